"""The chain's arrays, and the steps that the transmitter, the air and the receiver share.

A *signal* is float32 ``[item, subslot, row, part, lane]``. An item is a slot, or a slot as one user hears it.
Its OFDM symbol ``s`` lies in lane ``s % LANES`` of subslot ``s // LANES``. A row is a subcarrier in a
*spectrum*, and an instant in *samples*. The parts are the real and the imaginary. So a step works on
``LANES`` symbols at once, and ``+`` adds two signals. ``to_array`` and ``from_array`` convert a signal to and
from plain complex numbers.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Bools, Ints, Singles
from linksim.core.kernel import kernel
from linksim.core.streams import fill_noise, subkey
from linksim.core.vectors.access import empty_rows, load, store
from linksim.core.vectors.types import LANES
from linksim.link.batch import subslot_key
from linksim.link.fourier import Plan, plan_for, transform

Signal: TypeAlias = Singles


def empty_signal(items: int, subslots: int, rows: int) -> Signal:
    """Room for a signal."""
    return empty_rows(items * subslots * rows).reshape(items, subslots, rows, 2, LANES)


def from_array(values: NDArray[Any]) -> Signal:
    """The signal of complex ``[item, row, symbol]``. The lanes after the last symbol hold 0."""
    items, rows, symbols = values.shape
    signal = empty_signal(items, math.ceil(symbols / LANES), rows)
    signal.fill(0)
    _scatter(np.ascontiguousarray(values, np.complex64), signal)
    return signal


@kernel()
def _scatter(values: NDArray[np.complex64], signal: Signal) -> None:
    for item in range(values.shape[0]):
        for row in range(values.shape[1]):
            for symbol in range(values.shape[2]):
                subslot = np.uint64(symbol) // np.uint64(LANES)
                lane = np.uint64(symbol) % np.uint64(LANES)
                signal[item, subslot, row, 0, lane] = values[item, row, symbol].real
                signal[item, subslot, row, 1, lane] = values[item, row, symbol].imag


def to_array(signal: Signal, symbols: Ints) -> NDArray[np.complex64]:
    """``[item, row, symbol]``: the values of the OFDM symbols whose numbers are given."""
    values = np.empty((len(signal), signal.shape[2], len(symbols)), np.complex64)
    _gather(signal, symbols, values)
    return values


@kernel()
def _gather(signal: Signal, symbols: Ints, values: NDArray[np.complex64]) -> None:
    for item in range(values.shape[0]):
        for row in range(values.shape[1]):
            for index in range(len(symbols)):
                subslot = np.uint64(symbols[index]) // np.uint64(LANES)
                lane = np.uint64(symbols[index]) % np.uint64(LANES)
                real = signal[item, subslot, row, 0, lane]
                values[item, row, index] = complex(real, signal[item, subslot, row, 1, lane])


def weighted(
    signal: Signal, weights: NDArray[np.inexact], items: Ints | None = None, out: Signal | None = None
) -> Signal:
    """Each row times its weight ``[item, row]``, which is the same for all the symbols.

    Args:
        items: Which item of ``signal`` each item of the result is made from. By default, its own.
        out: Where to write the result. Without ``items``, it may be the signal itself.
    """
    picked = np.arange(len(signal)) if items is None else items
    product = empty_signal(len(picked), *signal.shape[1:3]) if out is None else out
    _weight(signal, picked, np.ascontiguousarray(weights, np.complex64), False, product)
    return product


def add_weighted(total: Signal, signal: Signal, weights: NDArray[np.inexact], items: Ints) -> None:
    """Add a `weighted` signal to another, in place."""
    _weight(signal, items, np.ascontiguousarray(weights, np.complex64), True, total)


@kernel()
def _weight(signal: Signal, items: Ints, weights: NDArray[np.complex64], adds: bool, out: Signal) -> None:
    for item in range(len(out)):
        for subslot in range(out.shape[1]):
            source = signal[items[item], subslot]
            target = out[item, subslot]
            for row in range(len(target)):
                product = load(source, row) * weights[item, row]
                store(target, row, load(target, row) + product if adds else product)


def to_samples(spectrum: Signal, out: Signal | None = None) -> Signal:
    """The unitary inverse DFT of each symbol: ``x[n] = Σ X[k]·exp(j2πkn/N) / √N``.

    It is written over the spectrum, or else to ``out``. If that has more rows, the further bins are 0.
    """
    samples = spectrum if out is None else out
    plan = plan_for(samples.shape[2])
    _transform_subslots(spectrum, plan, plan.inverse, scratch_for(plan), samples)
    return samples


def to_spectrum(samples: Signal) -> Signal:
    """The unitary DFT of each symbol, ``X[k] = Σ x[n]·exp(−j2πkn/N) / √N``, written over the samples."""
    plan = plan_for(samples.shape[2])
    _transform_subslots(samples, plan, plan.forward, scratch_for(plan), samples)
    return samples


def scratch_for(plan: Plan) -> Singles:
    """``[2, row, part, lane]``: the rows that a transform works on, and its spare ones."""
    scratch: Singles = empty_signal(1, 2, len(plan.twiddles))[0]
    return scratch


@kernel()
def _transform_subslots(
    signal: Signal, plan: Plan, order: NDArray[np.uint32], scratch: Singles, result: Signal
) -> None:
    work, spare = scratch[0], scratch[1]
    scale = 1 / math.sqrt(len(order))
    for item in range(len(signal)):
        for subslot in range(signal.shape[1]):
            source = signal[item, subslot]
            target = result[item, subslot]
            for row in range(len(source)):
                store(work, row, load(source, row) * scale)
            for row in range(len(source), len(order)):
                store(work, row, load(work, 0) * 0)
            transform(work, spare, plan)
            for row in range(len(order)):
                store(target, row, load(work, order[row]))


def add_noise(
    signal: Signal, deviation: float, key: np.uint64, slots: Ints, users: Ints | None = None
) -> None:
    """Add white Gaussian noise ``CN(0, deviation²)`` to a signal, in place.

    Args:
        key: The stream to draw from.
        slots: ``[item]``, each item's slot in the run. With ``users``, it is the address of the item's noise.
        users: ``[item]``, who hears each item, if there is one for each user.
    """
    listeners = np.zeros_like(slots) if users is None else users
    _add_noise(signal, float(deviation), key, slots, listeners, empty_rows(signal.shape[2]))


@kernel()
def _add_noise(
    signal: Signal, deviation: float, key: np.uint64, slots: Ints, users: Ints, noise: Singles
) -> None:
    for item in range(len(signal)):
        for subslot in range(signal.shape[1]):
            fill_noise(subkey(subslot_key(key, slots[item], subslot * LANES), users[item]), noise, len(noise))
            target = signal[item, subslot]
            for row in range(len(noise)):
                store(target, row, load(target, row) + load(noise, row) * deviation)


@dataclass(frozen=True)
class SymbolSet:
    """Some of a slot's OFDM symbols.

    Attributes:
        numbers: Their places in the slot.
        mask: ``[subslot, part, lane]``: 1 in their lanes, and 0 in the others.
    """

    numbers: Ints
    mask: Singles


@dataclass(frozen=True)
class Layout:
    """A slot's OFDM symbols: ``every`` one is either ``data`` or one of the ``pilots``."""

    every: SymbolSet
    data: SymbolSet
    pilots: SymbolSet


@lru_cache(maxsize=16)
def slot_layout(symbols: int, pilots: int) -> Layout:
    """Spread n pilots evenly over S symbols: pilot i is symbol ``floor((i + 0.5)·S/n)``.

    >>> slot_layout(14, 2).pilots.numbers
    array([ 3, 10])
    """
    if not 0 <= pilots < symbols:
        raise ValueError(f"a slot of {symbols} symbols cannot hold {pilots} pilots and some data")
    is_pilot = np.zeros(symbols, bool)
    is_pilot[[(2 * index + 1) * symbols // (2 * pilots) for index in range(pilots)]] = True

    def symbol_set(chosen: Bools) -> SymbolSet:
        return SymbolSet(np.flatnonzero(chosen), from_array(chosen[None, None].astype(float))[0, :, 0])

    return Layout(symbol_set(np.ones(symbols, bool)), symbol_set(~is_pilot), symbol_set(is_pilot))
