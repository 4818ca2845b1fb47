"""``linksim study``."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.console import Workers, guarded, progress_bar, saved
from linksim.errors import InputError

STUDIES = ("paper", "ber-target", "collision")


def study(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(STUDIES)}.")],
    quick: Annotated[bool, typer.Option("--quick", help="A rough version, in under a minute.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.  [default: results/NAME]")
    ] = None,
    workers: Workers = None,
) -> None:
    """Make a study's figures, their data and its findings."""
    with guarded():
        from linksim.scenario.messages import shown, suggestion

        if name not in STUDIES:
            raise InputError(
                f"{shown(name)}: the studies are {', '.join(STUDIES)}{suggestion(name, STUDIES)}"
            )
        out = out or Path("results", name)
        module = import_module(f"linksim.studies.{name.replace('-', '_')}")
        with progress_bar(name) as progress:
            findings = module.run_study(out, quick=quick, workers=workers, progress=progress)
        print(findings)
        saved(out)
