"""Measures a batch of slots: what was radiated, what arrived and what was decided wrongly.

The kernels write straight into the slots' records, seen as a matrix ``[slot, column]``.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Complexes, Floats, Ints, Singles
from linksim.core.constants import CONSTELLATIONS
from linksim.core.kernel import kernel

FIRST_USER = len(CONSTELLATIONS)


class Columns(NamedTuple):
    """The first column of each field that is counted here."""

    allocated: int
    sent: int
    power: int
    padding_power: int
    bits: int
    errors: int
    expected_errors: int
    allowed_errors: int
    interference: int
    waveform_interference: int


@cache
def columns_of(record: np.dtype[np.void]) -> Columns:
    assert record.fields is not None
    return Columns(*(record.fields[name][1] // 8 for name in Columns._fields))


@kernel(fastmath={"reassoc"})
def count_allocation(
    user: Ints,
    power: Floats,
    bits: Ints,
    direct: Complexes,
    noise: float,
    gap: float,
    sinr: Floats,
    at: Columns,
    records: Floats,
) -> None:
    """Record the rates and powers, and fill ``sinr`` ``[slot, subcarrier]``."""
    slots, subcarriers = power.shape
    per_noise = 1 / noise
    for t in range(slots):
        rate, product = 0.0, 1.0
        for k in range(subcarriers):
            response = direct[t, np.uint32(user[t, k]), k]
            heard = power[t, k] * per_noise * (response.real * response.real + response.imag * response.imag)
            sinr[t, k] = heard
            # One logarithm serves many subcarriers. Apart from 1, the product keeps its precision.
            product *= 1.0 + gap * heard
            if product > 1e100:
                rate, product = rate + math.log2(product), 1.0
        rate += math.log2(product)
        sent = spent = padding = all_heard = 0.0
        for k in range(subcarriers):
            watts = power[t, k]
            sent += bits[t, k]
            spent += watts
            padding += watts if bits[t, k] == 0 else 0.0
            all_heard += sinr[t, k]
        # The product loses a tiny rate to rounding; there log(1 + x) is x.
        records[t, at.allocated] = gap * all_heard / math.log(2.0) if rate < 1e-6 else rate
        records[t, at.sent], records[t, at.power], records[t, at.padding_power] = sent, spent, padding


@kernel()
def count_groups(
    user: Ints,
    bits: Ints,
    errors: Ints,
    ber: Floats,
    symbols: int,
    target: float,
    cells: Floats,
    at: Columns,
    records: Floats,
) -> None:
    """Add up bits and errors by group: constellations, then users.

    Args:
        cells: Zeros, ``[user, constellation + 1, 3]``, so that neighbours seldom wait for the same sum.
    """
    slots, subcarriers = bits.shape
    for t in range(slots):
        for k in range(subcarriers):
            cell = cells[np.uint32(user[t, k]), np.uint8(bits[t, k] >> 1)]
            cell[0] += 1.0
            cell[1] += errors[t, k]
            cell[2] += ber[t, k]
        for n in range(len(cells)):
            for size in range(1, FIRST_USER + 1):
                cell, carried = cells[n, size], 2 * size * symbols
                for group in (size - 1, FIRST_USER + n):
                    records[t, np.uint64(at.bits + group)] += cell[0] * carried
                    records[t, np.uint64(at.errors + group)] += cell[1]
                    records[t, np.uint64(at.expected_errors + group)] += cell[2] * carried
                cell[0] = cell[1] = cell[2] = 0.0
        for group in range(FIRST_USER + len(cells)):
            records[t, at.allowed_errors + group] = records[t, at.bits + group] * target


@kernel(fastmath={"reassoc"})
def count_interference(
    power: Floats, energy: Singles, cross: Complexes, m: int, at: Columns, records: Floats
) -> None:
    """Record what reaches PRx ``m``: at unit symbol energy, and at the energy really sent."""
    slots, subcarriers = power.shape
    for t in range(slots):
        nominal = real = 0.0
        for k in range(subcarriers):
            link = cross[t, np.uint64(m), k]
            watts = power[t, k] * (link.real * link.real + link.imag * link.imag)
            nominal += watts
            real += watts * energy[t, k]
        records[t, at.interference + m], records[t, at.waveform_interference + m] = nominal, real
