"""The kernels that count what a batch of slots radiated, what arrived and what was decided wrongly."""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.constants import CONSTELLATIONS
from linksim.core.kernel import kernel

_MOST_BITS = max(CONSTELLATIONS)
_SIZES = np.array(CONSTELLATIONS)
# What is added up for each user and constellation.
_SUBCARRIERS, _ERRORS, _EXPECTED_BER = range(3)


class Tallied(NamedTuple):
    """Bits and bit errors, each ``[slot, group]``, where a group is a user or a constellation."""

    bits: Floats
    errors: Floats
    expected_errors: Floats


class Totals(NamedTuple):
    """Sums over the subcarriers, each ``[slot]``: in bits per OFDM symbol, and in watts."""

    sent: Floats
    power: Floats
    padding_power: Floats


def signal_to_noise(user: Ints, power: Floats, direct: Complexes, noise: float) -> Floats:
    """``[slot, k]``, ``P·|Hss|²/σ²`` through the true link of the user who is served."""
    sinr = np.empty(power.shape)
    _fill_signal_to_noise(user, power, direct, 1 / noise, sinr)
    return sinr


@kernel()
def _fill_signal_to_noise(
    user: Ints, power: Floats, direct: Complexes, per_noise: float, sinr: Floats
) -> None:
    for slot in range(power.shape[0]):
        for k in range(power.shape[1]):
            response = direct[slot, np.uint32(user[slot, k]), k]
            gain = response.real * response.real + response.imag * response.imag
            sinr[slot, k] = power[slot, k] * per_noise * gain


def allocated_rate(sinr: Floats, gap: float) -> Floats:
    """``[slot]``, ``Σ log2(1 + ζγ)`` in bits per OFDM symbol."""
    rate = np.empty(len(sinr))
    _fill_rate(sinr, gap, rate)
    return rate


@kernel(fastmath={"reassoc"})
def _fill_rate(sinr: Floats, gap: float, rates: Floats) -> None:
    for slot in range(sinr.shape[0]):
        # The logarithm of a product serves many subcarriers at the cost of one.
        rate = 0.0
        product = 1.0
        for k in range(sinr.shape[1]):
            product *= 1.0 + gap * sinr[slot, k]
            if product > 1e100:
                rate += math.log2(product)
                product = 1.0
        rate += math.log2(product)
        if rate < 1e-6:
            # The product loses so small a rate to rounding, and here ln(1 + x) is x.
            rate = 0.0
            for k in range(sinr.shape[1]):
                rate += gap * sinr[slot, k] / math.log(2.0)
        rates[slot] = rate


def totals(power: Floats, bits: Ints) -> Totals:
    """The bits and the power of each slot."""
    sums = np.empty((3, len(power)))
    _fill_totals(power, bits, sums)
    return Totals(*sums)


@kernel(fastmath={"reassoc"})
def _fill_totals(power: Floats, bits: Ints, sums: Floats) -> None:
    for slot in range(power.shape[0]):
        sent = spent = padding = 0.0
        for k in range(power.shape[1]):
            watts = power[slot, k]
            sent += bits[slot, k]
            spent += watts
            padding += watts if bits[slot, k] == 0 else 0.0
        sums[0, slot] = sent
        sums[1, slot] = spent
        sums[2, slot] = padding


def tally_bits(
    user: Ints, bits: Ints, errors: Ints, expected_ber: Floats, *, users: int, symbols: int
) -> tuple[Tallied, Tallied]:
    """Bits and errors by user, and by constellation. ``symbols`` is the number of data symbols in a slot."""
    by_user = np.zeros((3, len(bits), users))
    by_constellation = np.zeros((3, len(bits), len(CONSTELLATIONS)))
    cells = np.zeros((users, _MOST_BITS + 1, 3))
    _fill_groups((user, bits), (errors, expected_ber), symbols, cells, by_user, by_constellation)
    return Tallied(*by_user), Tallied(*by_constellation)


@kernel()
def _fill_groups(
    loading: tuple[Ints, Ints],
    outcome: tuple[Ints, Floats],
    symbols: int,
    cells: Floats,
    by_user: Floats,
    by_constellation: Floats,
) -> None:
    """``cells`` is ``[user, bits, 3]``. With a sum for each pair, neighbours seldom wait for the same one."""
    user, bits = loading
    errors, expected_ber = outcome
    for slot in range(bits.shape[0]):
        for k in range(bits.shape[1]):
            cell = cells[np.uint32(user[slot, k]), np.uint8(bits[slot, k])]
            cell[_SUBCARRIERS] += 1.0
            cell[_ERRORS] += errors[slot, k]
            cell[_EXPECTED_BER] += expected_ber[slot, k]
        for n in range(len(cells)):
            for place in range(len(_SIZES)):
                cell = cells[n, _SIZES[place]]
                carried = _SIZES[place] * symbols
                cell[_SUBCARRIERS] *= carried
                cell[_EXPECTED_BER] *= carried
                for kind in range(3):
                    by_user[kind, slot, n] += cell[kind]
                    by_constellation[kind, slot, place] += cell[kind]
                    cell[kind] = 0.0


def received_power(power: Floats, cross: Complexes, active: Floats) -> Floats:
    """``[slot, prx]``, ``Σ P·|H|²`` in watts through the true cross-links. It is 0 for a PRx that is off."""
    watts = np.empty(cross.shape[:2])
    _fill_received_power(power, cross, active, watts)
    return watts


@kernel(fastmath={"reassoc"})
def _fill_received_power(power: Floats, cross: Complexes, active: Floats, watts: Floats) -> None:
    for slot in range(cross.shape[0]):
        for m in range(cross.shape[1]):
            total = 0.0
            for k in range(cross.shape[2]):
                link = cross[slot, m, k]
                total += power[slot, k] * (link.real * link.real + link.imag * link.imag)
            watts[slot, m] = total if active[m] else 0.0
