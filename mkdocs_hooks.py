"""Lets the manual's pages and the docstrings be written for plain reading, and still make a good site.

MkDocs publishes docs/ alone. The two hooks add each file of the project that a page links to, and what that
file links to in turn, under ``project/`` in the site. They then point the links there.
"""

import posixpath
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent
DOCS = ROOT / "docs"
OUTSIDE = "project/"
# The path of a relative link, without its anchor.
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
# A browser would download these files, so each becomes a page that lists it.
LANGUAGES = {".toml": "toml", ".py": "python"}
CODE = re.compile(r"`[^`\n]+`")
DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class DocstringsAsMarkdown(griffe.Extension):
    """Fences a docstring's examples, which Markdown would take for quotations."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            fenced = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = fenced.replace("::\n", ":\n")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds the linked files. A link to a missing file is left for MkDocs to report."""
    unread = [DOCS / page.src_uri for page in files.documentation_pages()]
    while unread:
        page = unread.pop()
        for link in LINK.findall(page.read_text(encoding="utf-8")):
            target = (page.parent / link).resolve()
            if not _in_project(target) or _site_path(target) in files.src_uris:
                continue
            files.append(_published(target, config))
            if target.suffix == ".md":
                unread.append(target)
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Points each link at its target's place in the site, and mends the code in tables."""
    here = page.file.src_uri
    source = ROOT / here.removeprefix(OUTSIDE) if here.startswith(OUTSIDE) else DOCS / here

    def moved(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if not _in_project(target):
            return link[0]
        return posixpath.relpath(_site_path(target), posixpath.dirname(here) or ".")

    # A Git host needs a bar escaped even in a table's code, where MkDocs would show the backslash.
    markdown = CODE.sub(lambda code: code[0].replace(r"\|", "|"), markdown)
    return LINK.sub(moved, markdown)


def _in_project(path: Path) -> bool:
    return path.is_file() and path.is_relative_to(ROOT)


def _site_path(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    suffix = ".md" if path.suffix in LANGUAGES else ""
    return OUTSIDE + path.relative_to(ROOT).as_posix() + suffix


def _published(path: Path, config: MkDocsConfig) -> File:
    content = path.read_bytes()
    if path.suffix in LANGUAGES:
        name = path.relative_to(ROOT).as_posix()
        content = f"# {name}\n\n```{LANGUAGES[path.suffix]}\n".encode() + content + b"```\n"
    return File.generated(config, _site_path(path), content=content, inclusion=InclusionLevel.NOT_IN_NAV)
