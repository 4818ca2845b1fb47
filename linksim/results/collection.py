"""The results of all the points of a run."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from linksim.plugins.code import label_of
from linksim.results import display
from linksim.results.fields import Part
from linksim.results.paired import Difference, difference
from linksim.results.result import Result
from linksim.results.rows import swept_cells, tidy_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POLICY = "allocator.policy"


class Failure(Part):
    """A point that did not finish: its swept values, its whole scenario, and what went wrong."""

    point: dict[str, Any]
    scenario: dict[str, Any]
    error: str

    def __str__(self) -> str:
        settings = ", ".join(f"{key} = {value}" for key, value in self.point.items())
        return f"the point with {settings} failed: {self.error}" if settings else self.error


@dataclass(frozen=True)
class Comparison:
    """A point less its baseline: the point with the same settings but the first policy."""

    result: Result
    baseline: Result
    difference: Difference


@dataclass(frozen=True, repr=False)
class Results(Sequence[Result]):
    """A sequence of ``Result``, in the order of the sweep; a run without a sweep has one.

    Attributes:
        scenario: As it was asked for, with its ``sweep``.
        failures: The points that did not finish. They are not in the sequence.
    """

    name: str
    scenario: dict[str, Any]
    points: tuple[Result, ...]
    failures: tuple[Failure, ...] = ()

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Results {self.name!r}: {len(self)} points, {len(self.failures)} failed>"

    @property
    def swept(self) -> list[str]:
        """The swept keys."""
        return list(self.scenario.get("sweep") or ())

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Where the policy is swept, each against the first that ran, with paired intervals."""
        if POLICY not in self.swept or not self.points:
            return []
        policies = [label_of(policy) for policy in self.scenario["sweep"][POLICY]]
        first = min((result.point[POLICY] for result in self.points), key=policies.index)
        # Of points that are alike, the first is the baseline.
        by_point = {json.dumps(result.point): result for result in reversed(self.points)}
        comparisons = []
        for result in self.points:
            baseline = by_point.get(json.dumps({**result.point, POLICY: first}), result)
            if baseline is not result:
                comparisons.append(Comparison(result, baseline, difference(result, baseline)))
        return comparisons

    def rows(self) -> list[dict[str, Any]]:
        """One flat row per point, as in ``results.csv``. Any that failed come last, with an ``error``."""
        compared = {id(c.result): (c.baseline.point[POLICY], c.difference) for c in self.comparisons}
        rows = [tidy_row(result, compared.get(id(result))) for result in self.points]
        return rows + [swept_cells(failure.point) | {"error": failure.error} for failure in self.failures]

    def plot(
        self,
        figure: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        by: str | Sequence[str] | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw the points, and return the figure. Without arguments, it holds the main measurements.

        Args:
            figure: A figure by its name: ``"tradeoff"`` (throughput against measured collisions), ``"ase"``,
                ``"targets"``, ``"coding"``, ``"metrics"``, ``"predicted"``, ``"differences"`` or
                ``"timeline"``.
            x: In place of a name: a swept key, a field such as ``"primary.0.collision"``, or ``"slot"``.
            y: Likewise; by default ``"throughput"``. A field is drawn with its 95% interval.
            by: A key, or a list of keys, whose values each get a curve of their own.
            ax: The matplotlib axes to draw into. One gets the figure's first panel, and several one each.
        """
        drawn: Figure = display.installed().plot_results(self, figure, x=x, y=y, by=by, ax=ax)
        return drawn

    def _repr_html_(self) -> str:
        return display.installed().results_html(self)
