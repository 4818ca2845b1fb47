"""``linksim scenarios``."""

from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.console import guarded
from linksim.core.errors import InputError


def scenarios(
    name: Annotated[str | None, typer.Argument(help="The scenario or script to print.")] = None,
) -> None:
    """List the bundled scenarios and scripts, or print one to start from."""
    with guarded():
        from linksim.scenario.loading import bundled
        from linksim.scenario.messages import shown, suggestion

        files = bundled()
        if name is None:
            width = max(map(len, files))
            for stem, path in files.items():
                print(f"{stem:{width}}  {path.suffix[1:]:4}  {_headline(path)}")
            return
        stem = Path(name).stem.casefold()
        if stem not in files:
            raise InputError(
                f"{shown(name)}: no such bundled scenario ({', '.join(files)}){suggestion(name, files)}"
            )
        print(_standalone(files[stem]), end="")


def _headline(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')


def _standalone(path: Path) -> str:
    """The file's text, with the bundled files that it names given in full, so that a copy runs anywhere."""
    text = path.read_text(encoding="utf-8")
    for companion in path.parent.iterdir():
        if companion.suffix in (".py", ".csv"):
            text = text.replace(f'"{companion.name}', f'"{companion.as_posix()}')
    return text
