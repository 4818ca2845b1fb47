"""Puts together the reception of a batch that the chain sends in chunks."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats
from linksim.link.batch import SlotBatch
from linksim.link.chain.air import Air
from linksim.link.chain.effects import Effects
from linksim.link.chain.signals import Signal, SymbolSet, to_array
from linksim.link.contract import (
    ByAntenna,
    Distortion,
    Overheard,
    Reception,
    Symbols,
    concatenated,
)


class ChunkOutcome(NamedTuple):
    """What came of a chunk of slots."""

    errors: NDArray[np.int32]  # [slot, k]
    radiated: Floats  # [slot, k], in watts
    distortion: Distortion | None
    sent: Signal  # at unit mean energy
    equalised: Signal
    # What the receiver expects to hear of a unit-energy symbol, in units of the noise's deviation:
    # [slot, k], or a signal if each symbol has a gain of its own.
    gains: NDArray[Any]
    tail: Complexes | None
    overheard: Overheard | None
    antennas: ByAntenna | None
    air: Air


class Collector:
    """Fills in the ``reception`` of a batch, a chunk at a time.

    Args:
        data: The OFDM symbols that carry data.
        noise: The watts that are the unit of the receiver's gains squared.
        capture: Whether to keep the symbols.
        effects: With pilots, the receiver's gains are estimates, and are kept with the symbols.
    """

    def __init__(
        self, batch: SlotBatch, data: SymbolSet, noise: float, capture: bool, effects: Effects
    ) -> None:
        self._batch = batch
        self._data = data
        self._noise = noise
        grid = batch.bits.shape
        symbols = None
        if capture:
            shape = grid[0], len(data.numbers), grid[1]
            estimate = np.full(grid, np.nan, np.complex128) if effects.pilots else None
            symbols = Symbols(np.empty(shape, np.complex64), np.empty(shape, np.complex64), estimate)
        distortion = None
        if effects.amplifier.clipping is not None:
            distortion = Distortion(np.empty(grid[0]), np.empty(grid))
        self.reception = Reception(np.empty(grid, np.int32), np.empty(grid), symbols, distortion=distortion)
        self._overheard: list[Overheard | None] = []
        self._antennas: list[ByAntenna | None] = []

    def finished(self, tail: Complexes | None) -> Reception:
        """The reception, once every chunk has been added."""
        overheard = concatenated(self._overheard or [None])
        return replace(
            self.reception, tail=tail, overheard=overheard, antennas=concatenated(self._antennas or [None])
        )

    def add(self, slots: slice, chunk: ChunkOutcome) -> None:
        """Take in the chunk that holds these slots of the batch."""
        self._overheard.append(chunk.overheard)
        self._antennas.append(chunk.antennas)
        self.reception.errors[slots] = chunk.errors
        self.reception.radiated[slots] = chunk.radiated
        if self.reception.distortion and chunk.distortion:
            self.reception.distortion.linear_gain[slots] = chunk.distortion.linear_gain
            self.reception.distortion.power[slots] = chunk.distortion.power
        symbols = self.reception.symbols
        if symbols is None:
            return
        power = self._batch.power[slots]
        has_data = self._batch.bits[slots] > 0
        in_use = has_data | (power > 0)
        symbols.sent[slots] = to_array(chunk.sent, self._data.numbers).swapaxes(1, 2) * in_use[:, None]
        symbols.received[slots] = to_array(chunk.equalised, self._data.numbers).swapaxes(1, 2)
        if symbols.channel_estimate is not None:
            amplitude = np.sqrt(power / self._noise)
            was_estimated = has_data & (power > 0)
            np.divide(chunk.gains, amplitude, out=symbols.channel_estimate[slots], where=was_estimated)
