"""Runs the examples of each page in order, in an empty folder.

A block whose first line is a comment with a file name is saved as that file.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import linksim
from linksim.results import fields

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def case(page):
    takes_minutes = any(language == "sh" for language, _ in blocks(page))
    return pytest.param(page, id=page.name, marks=[pytest.mark.manual] if takes_minutes else [])


@pytest.mark.parametrize("page", [case(p) for p in PAGES if {"sh", "python"} & dict(blocks(p)).keys()])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code in blocks(page):
        if named := re.match(r"# (\S+\.(?:toml|py|csv))\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        # The commands that make the environment are the ones that .ci/run has run to get here.
        elif language == "sh" and "-m venv" not in code:
            subprocess.run(["bash", "-e", "-c", code], check=True, cwd=ROOT if "benchmarks" in code else None)


@pytest.mark.parametrize(
    "page", PAGES + sorted(ROOT.glob("results/*/README.md")), ids=lambda p: str(p.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_result_field_is_documented():
    documented = set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/results.md").read_text("utf-8")))
        )
    )
    parts = [
        part for part in vars(fields).values() if isinstance(part, type) and issubclass(part, fields.Part)
    ]
    assert {name for part in (*parts, linksim.Result) for name in part.model_fields} - documented == {
        "detail"
    }


@pytest.mark.manual
def test_the_readme_shows_real_output(tmp_path):
    command = [sys.executable, "-m", "linksim", "run", "--no-report", "--out", tmp_path]
    printed = subprocess.check_output(command, encoding="utf-8")

    # Another kind of processor may round differently, so the last digits are not compared.
    def numbers(text):
        return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,]*\.?\d*", text)]

    assert numbers(dict(blocks(PAGES[0]))["text"]) == pytest.approx(numbers(printed), rel=0.01)
