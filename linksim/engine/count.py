"""Measures a batch of slots: what was radiated, what arrived and what was decided wrongly."""

import math

import numpy as np

from linksim.arrays import Complexes, Floats, Ints, Singles
from linksim.kernel import kernel
from linksim.stats.records import CONSTELLATIONS

FIRST_USER = len(CONSTELLATIONS)


@kernel()
def count_allocation(
    user: Ints,
    power: Floats,
    bits: Ints,
    direct: Complexes,
    noise: float,
    gap: float,
    sinr: Floats,
    totals: Floats,
) -> None:
    """Fill ``sinr`` ``[slot, subcarrier]``, and ``totals`` ``[4, slot]``: allocated, sent, power, padding."""
    slots, subcarriers = power.shape
    for t in range(slots):
        rate, product, sent, spent, padding = 0.0, 1.0, 0, 0.0, 0.0
        for k in range(subcarriers):
            response = direct[t, user[t, k], k]
            sinr[t, k] = power[t, k] / noise * (response.real**2 + response.imag**2)
            # One logarithm serves many subcarriers. Apart from 1, the product keeps its precision.
            product *= 1.0 + gap * sinr[t, k]
            if product > 1e100:
                rate, product = rate + math.log2(product), 1.0
            sent += bits[t, k]
            spent += power[t, k]
            padding += power[t, k] * (bits[t, k] == 0)
        totals[0, t] = rate + math.log2(product)
        if totals[0, t] < 1e-6:
            # The product has lost the rate to rounding; here log(1 + x) is x.
            totals[0, t] = 0.0
            for k in range(subcarriers):
                totals[0, t] += gap * sinr[t, k] / math.log(2.0)
        totals[1, t], totals[2, t], totals[3, t] = sent, spent, padding


@kernel()
def count_groups(user: Ints, bits: Ints, errors: Ints, ber: Floats, symbols: int, sums: Floats) -> None:
    """Add bits, errors and expected errors to ``sums`` ``[slot, 3, group]``: constellations, then users."""
    slots, subcarriers = bits.shape
    users = sums.shape[2] - FIRST_USER
    # One cell for each pair of constellation and user, so that neighbours seldom wait for the same cell.
    cells = np.empty((users, FIRST_USER + 1, 3))
    for t in range(slots):
        cells.fill(0.0)
        for k in range(subcarriers):
            n, size = user[t, k], bits[t, k] >> 1
            cells[n, size, 0] += 1.0
            cells[n, size, 1] += errors[t, k]
            cells[n, size, 2] += ber[t, k]
        for n in range(users):
            for size in range(1, FIRST_USER + 1):
                for field in range(3):
                    amount = cells[n, size, field] * (1 if field == 1 else 2 * size * symbols)
                    sums[t, field, size - 1] += amount
                    sums[t, field, FIRST_USER + n] += amount


@kernel(fastmath={"reassoc"})
def count_interference(power: Floats, energy: Singles, cross: Complexes, arrived: Floats) -> None:
    """Fill ``arrived`` ``[2, slot, prx]``: at unit symbol energy, and at the energy really sent."""
    slots, primaries, subcarriers = cross.shape
    for t in range(slots):
        for m in range(primaries):
            nominal, real = 0.0, 0.0
            for k in range(subcarriers):
                watts = power[t, k] * (cross[t, m, k].real ** 2 + cross[t, m, k].imag ** 2)
                nominal += watts
                real += watts * energy[t, k]
            arrived[0, t, m], arrived[1, t, m] = nominal, real
