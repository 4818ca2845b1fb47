"""How a result comes to draw itself, though this package holds data alone and knows nothing of the report.

`linksim` installs a function that loads the report on first use.
"""

from collections.abc import Callable
from typing import Any, Protocol


class Display(Protocol):
    """What draws results."""

    def plot_result(self, result: Any, *arguments: Any, **options: Any) -> Any:
        """The figure of `Result.plot`."""

    def plot_results(self, results: Any, *arguments: Any, **options: Any) -> Any:
        """The figure of `Results.plot`."""

    def result_html(self, result: Any) -> str:
        """A result as a notebook shows it."""

    def results_html(self, results: Any) -> str:
        """Several results as a notebook shows them."""


_loaders: list[Callable[[], Display]] = []


def install(load: Callable[[], Display]) -> None:
    """Say what draws results. ``load`` is not called until one is drawn."""
    _loaders[:] = [load]


def installed() -> Display:
    """What draws results."""
    return _loaders[0]()
