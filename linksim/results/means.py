"""The long-run means of the whole link that a result holds, as their declarations describe them."""

from typing import NamedTuple

from linksim.results.catalogue import BUILT_IN
from linksim.results.fields import Estimate, Measurements
from linksim.results.measurement import Per

_DECLARED = {each.path: each for each in BUILT_IN if each.label and each.per is Per.SLOT}


class Mean(NamedTuple):
    """One mean of a result. ``name`` is that of its measurement, and ``field`` its dotted place."""

    name: str
    field: str
    label: str
    unit: str
    estimate: Estimate


def means_of(measured: Measurements) -> list[Mean]:
    """The built-in means in the order of their declarations, and then the user's metrics."""
    means = []
    for path, measurement in _DECLARED.items():
        if estimate := _follow(measured, path):
            label = measurement.label or measurement.name
            means.append(Mean(measurement.name, ".".join(path), label, measurement.unit, estimate))
    for name, estimate in measured.metrics.items():
        if ("metrics", name) not in _DECLARED:
            means.append(Mean(f"metrics.{name}", f"metrics.{name}", name, "", estimate))
    return means


def _follow(measured: Measurements, path: tuple[str, ...]) -> Estimate | None:
    found: object = measured
    for name in path:
        found = found.get(name) if isinstance(found, dict) else getattr(found, name, None)
    return found if isinstance(found, Estimate) else None
