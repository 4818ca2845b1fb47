"""``linksim run``."""

import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.console import (
    FAILED,
    VIOLATED,
    Json,
    NoReport,
    Settings,
    Workers,
    guarded,
    progress_bar,
    saved,
    say,
    show,
)


def run(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a bundled name.")] = "quickstart",
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.  [default: results/runs/NAME]")
    ] = None,
    workers: Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    as_json: Json = False,
    no_report: NoReport = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with 3 if a verdict is violated.")] = False,
) -> None:
    """Simulate a scenario, or every point of its sweep.

    Finished work is stored as it comes: after an interruption, the same command goes on.

    \b
    Examples:
      linksim run quickstart --set allocator.policy=chance
      linksim run mine.toml --out results/runs/mine --workers 4
    """
    with guarded(), ExitStack() as stack:
        from linksim.report.helper import drawing_helper

        helper = None if no_report else stack.enter_context(drawing_helper(workers))

        from linksim.scenario.loading import load_plan, parse_override

        plan = load_plan(scenario, dict(map(parse_override, settings or ())))

        from linksim.campaign.folder import json_line
        from linksim.campaign.rehearsal import rehearsal_beside
        from linksim.campaign.running import campaign, warn_of

        name = Path(scenario).stem
        out = out or Path("results", "runs", name)
        rehearsal = rehearsal_beside(plan.scenario, workers)
        # What a user's allocator prints must not mix with the results.
        with redirect_stdout(sys.stderr), rehearsal, progress_bar("simulating") as progress:
            results, _ = campaign(plan, name, out, workers, cluster, progress, progress.beside("calibrating"))
        warn_of(results)
        for failure in results.failures:
            say(f"error: {failure}")
        if as_json:
            for result in results:
                print(json_line(result.to_dict()))
        elif results:
            from linksim.report.terminal import results_view

            show(results_view(results))
        sys.stdout.flush()
        if results and not no_report:
            with redirect_stdout(sys.stderr), progress_bar("plotting"):
                from linksim.report.saving import write_report

                write_report(results, out, helper)
        if results:
            saved(out)
    if results.failures:
        raise typer.Exit(FAILED)
    parts = (part for result in results for part in (result, *result.phases))
    if check and any("violated" in part.verdicts() for part in parts):
        raise typer.Exit(VIOLATED)
