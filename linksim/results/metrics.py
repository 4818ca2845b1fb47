"""Users' own measurements: a function of a batch of slots, which returns one number for each slot."""

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.core.errors import OWN_TRACEBACK, MetricError, own_traceback
from linksim.results.batch import Batch
from linksim.results.measurement import Layout, Measurement
from linksim.results.slot_log import Measured, SlotRecords

Metric = Callable[[SlotRecords], object]

# What a metric sees beside the per-slot records. Each is a copy, so that a metric can spoil nothing.
_WHOLE_SLOT: dict[str, Callable[[Batch], NDArray[Any]]] = {
    "sinr": lambda batch: batch.sinr.copy(),
    "subcarrier_power": lambda batch: batch.decision.power.copy(),
    "subcarrier_bits": lambda batch: batch.decision.bits.astype(np.int64),
    "subcarrier_user": lambda batch: batch.decision.user.astype(np.int64),
    "subcarrier_errors": lambda batch: batch.reception.errors.astype(np.int64),
    "direct": lambda batch: batch.truth.direct.copy(),
    "cross": lambda batch: batch.truth.cross.copy(),
}


class MeasuredSlots(SlotRecords):
    """What a metric sees: the per-slot records, and the slots whole. A measurement may see the truth.

    Attributes:
        sinr: ``[slot, k]``, the true SINR of the user who is served.
        subcarrier_power: ``[slot, k]``, in watts.
        subcarrier_bits: ``[slot, k]``, bits per symbol.
        subcarrier_user: ``[slot, k]``, who is served.
        subcarrier_errors: ``[slot, k]``, the wrong bits.
        direct: ``[slot, user, k]``, the true complex gains of the direct links.
        cross: ``[slot, prx, k]``, those of the cross-links. On bands, k is a PRx's bin, and zeros follow.
    """

    def __init__(self, layout: Layout, batch: Batch, rows: slice) -> None:
        def read(name: str) -> NDArray[Any]:
            shape = (len(batch), *layout.dtype[name].shape)
            return np.broadcast_to(layout[name].compute(batch), shape)[rows]

        super().__init__(layout, Measured(batch.slots[rows], read))
        self._batch = batch
        self._rows = rows

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_WHOLE_SLOT]

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name in _WHOLE_SLOT:
            return _WHOLE_SLOT[name](self._batch)[self._rows]
        return super().__getattr__(name)


def metric_measurements(name: str, metric: Metric, built_in: Layout) -> tuple[Measurement, Measurement]:
    """A metric's values, and then a count of the slots in which they were booleans.

    A metric that returns booleans counts events, and gets the interval of a rate.
    """
    taken = _TakenMetric(name, metric, built_in)
    values = Measurement(f"metrics.{name}", taken.values, label=name, signed=True)
    return values, Measurement(f"boolean.metrics.{name}", taken.were_booleans, over=None, needs="metrics")


class _TakenMetric:
    """Calls a metric, and checks what it returns."""

    def __init__(self, name: str, metric: Metric, built_in: Layout) -> None:
        self._name = name
        self._metric = metric
        self._built_in = built_in
        self._booleans = False

    def were_booleans(self, _: Batch) -> bool:
        return self._booleans

    def values(self, batch: Batch) -> NDArray[Any]:
        start = batch.truth.start
        try:
            returned = self._metric(MeasuredSlots(self._built_in, batch, slice(None)))
        except Exception as error:
            raise self._failure(batch, error) from error
        values = _numbers(returned)
        if values is None or values.shape != (len(batch),):
            kind = getattr(returned, "dtype", type(returned).__name__)
            found = kind if values is None else f"the shape {values.shape}"
            raise MetricError(
                f"metrics.{self._name} returned {found} for the slots from slot {start} on; "
                f"it must return one real number for each, in the shape {(len(batch),)}"
            )
        unusable = np.flatnonzero(~np.isfinite(values))
        if len(unusable):
            raise MetricError(
                f"metrics.{self._name} is {values[unusable[0]]} in slot {start + unusable[0]}; "
                "a metric must be finite in every slot"
            )
        self._booleans = values.dtype == bool
        return values

    def _failure(self, batch: Batch, error: Exception) -> MetricError:
        slot = batch.truth.start + self._first_failing_row(batch)
        summary = f"metrics.{self._name} failed in slot {slot}: {type(error).__name__}: {error}"
        # The first frame is linksim's own call.
        own_frames = error.__traceback__.tb_next if error.__traceback__ else None
        trace = own_traceback(error) or "".join(traceback.format_exception(type(error), error, own_frames))
        failure = MetricError(summary)
        vars(failure)[OWN_TRACEBACK] = f"{summary}\n{trace}"
        return failure

    def _first_failing_row(self, batch: Batch) -> int:
        """The row that ends the shortest run of first rows on which the metric raises, by bisection."""
        passing = 0
        failing = len(batch)
        while failing - passing > 1:
            middle = (passing + failing) // 2
            try:
                self._metric(MeasuredSlots(self._built_in, batch, slice(middle)))
            except Exception:
                failing = middle
            else:
                passing = middle
        return failing - 1


def _numbers(returned: object) -> NDArray[Any] | None:
    """What a metric returned as an array of real numbers, if it is one. A masked value counts as NaN."""
    if isinstance(returned, np.ma.MaskedArray) and np.ma.is_masked(returned):
        returned = np.ma.filled(returned.astype(float), np.nan)
    try:
        values = np.asarray(returned)
    except ValueError:
        return None
    return values if values.dtype.kind in "biuf" else None
