"""A run's folder: saving the results, and reading them back."""

import hashlib
import json
from pathlib import Path
from typing import Any

from linksim.campaign.ber_curve import BerPoint
from linksim.campaign.files import write_atomically
from linksim.campaign.stale import remove_report
from linksim.core.errors import InputError
from linksim.results.collection import Failure, Results
from linksim.results.result import FORMAT, Result
from linksim.results.rows import to_csv

RUN_FILE = "run.json"


def json_line(fields: dict[str, Any]) -> str:
    return json.dumps(fields, allow_nan=False)


def write_results(results: Results, out: Path) -> None:
    """Replace the folder's results. Each distinct run also stays in ``history``."""
    run = _run_text(results)
    remove_report(out)
    _keep(out, run, ".json")
    write_atomically(out / RUN_FILE, run)
    # Another run may finish here meanwhile. The other files follow whichever wrote RUN_FILE last.
    while True:
        write_atomically(out / "results.jsonl", _json_lines([result.to_dict() for result in results]))
        write_atomically(out / "results.csv", to_csv(results.rows()))
        if (latest := _stored_text(out)) == run:
            break
        run, results = latest, read(out)
    remove_report(out)


def is_superseded(results: Results, out: Path) -> bool:
    """Whether another run has written its results to the folder."""
    return (out / RUN_FILE).exists() and _stored_text(out) != _run_text(results)


def _stored_text(out: Path) -> str:
    return (out / RUN_FILE).read_text(encoding="utf-8")


def _run_text(results: Results) -> str:
    return json_line(
        {
            "format": FORMAT,
            "name": results.name,
            "scenario": results.scenario,
            "points": [result.to_dict() for result in results],
            "details": [result.detail.to_dict() for result in results],
            "failures": [failure.to_dict() for failure in results.failures],
        }
    )


def write_ber(points: list[BerPoint], out: Path) -> None:
    rows = [point.to_dict() for point in points]
    remove_report(out)
    _keep(out, _json_lines(rows), ".jsonl")
    write_atomically(out / "ber.jsonl", _json_lines(rows))
    write_atomically(out / "ber.csv", to_csv(rows))


def _json_lines(rows: list[dict[str, Any]]) -> str:
    return "".join(json_line(row) + "\n" for row in rows)


def _keep(out: Path, text: str, suffix: str) -> None:
    write_atomically(out / "history" / (hashlib.sha256(text.encode()).hexdigest()[:16] + suffix), text)


def read(path: str | Path) -> Results:
    """The results in a run's folder, or in one file of its ``history``."""
    path = Path(path)
    file = path if path.is_file() else path / RUN_FILE
    try:
        run = json.loads(file.read_bytes())
        if run["format"] > FORMAT:
            raise InputError(f"{str(file)!r} has format {run['format']}, and needs a newer linksim")
        points = zip(run["points"], run["details"], strict=True)
        return Results(
            run["name"],
            run["scenario"],
            tuple(Result(**point, detail=detail) for point, detail in points),
            tuple(Failure(**failure) for failure in run["failures"]),
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"no finished run in {str(path)!r}: {RUN_FILE}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{str(file)!r} is damaged; the command that made it writes it again") from None
