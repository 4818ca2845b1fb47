"""Removes an earlier run's report, which would mislead beside new results."""

import warnings
from pathlib import Path

from linksim.core.errors import ResultWarning

PAGE = "report.html"
FIGURES = (
    *("timeline", "interference", "ber", "bursts", "users", "constellations", "slot"),
    *("ase", "targets", "predicted", "differences"),
    *("tradeoff", "coding", "metrics", "channel"),
)
# How each kind of file says that linksim made it.
_SIGNATURES = {
    ".html": b'<meta name="generator" content="linksim',
    ".png": b"tEXtSoftware\0linksim",
    ".pdf": b"/Creator (linksim)",
}


def remove_report(out: Path) -> None:
    """Delete a folder's page and figures: only under their own names, and only if linksim made them."""
    figures = [out / "figures" / f"{name}{suffix}" for name in FIGURES for suffix in (".png", ".pdf")]
    for file in (out / PAGE, *figures):
        try:
            if _SIGNATURES[file.suffix] in file.read_bytes():
                file.unlink()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            continue
        except PermissionError:
            message = f"{file} is from an earlier run, and could not be deleted; is it open in a program?"
            warnings.warn(message, ResultWarning, stacklevel=2)
