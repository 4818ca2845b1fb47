"""The kernels that count what a batch of slots radiated, what arrived and what was decided wrongly."""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Bools, Complexes, Floats, Ints
from linksim.core.constants import COLLISION_SLACK, CONSTELLATIONS
from linksim.core.kernel import kernel
from linksim.core.memory import prefetch
from linksim.core.vectors.access import dot, row_sum, spans
from linksim.core.vectors.functions import everywhere, multiply_add, product_of
from linksim.link.contract import Loading

_MOST_BITS = max(CONSTELLATIONS)
_SIZES = np.array(CONSTELLATIONS)
# What is added up for each user and constellation.
_SUBCARRIERS, _ERRORS, _EXPECTED_BER = range(3)
# The rows of the sums behind `Totals`, in its order.
_ALLOCATED, _SENT, _BITS, _WRONG_BITS, _POWER, _PADDING_POWER = range(6)
# The sums of so many users and slots stay in the fastest cache, and fill the vectors that add them up.
_SUMS_AT_ONCE = 120
# A product of so many overflows only above about 16 bits on every subcarrier.
_FACTORS_AT_ONCE = 64


class Tallied(NamedTuple):
    """Bits and bit errors, each ``[slot, group]``, where a group is a user or a constellation."""

    bits: Floats
    errors: Floats
    expected_errors: Floats


class Totals(NamedTuple):
    """What slots came to. Rates are in bits per OFDM symbol, and powers in watts.

    Attributes:
        snr: ``[slot, k]``, ``P·|Hss|²/σ²`` through the true link of the user who is served.
        allocated: ``[slot]``, ``Σ log2(1 + ζγ)``. All that follow are ``[slot]`` too.
        bits: The data bits of the whole slot. ``errors`` of them were decided wrongly.
    """

    snr: Floats
    allocated: Floats
    sent: Floats
    bits: Floats
    errors: Floats
    power: Floats
    padding_power: Floats


def totals(
    sent: Loading, direct: Complexes, errors: Ints, *, noise: float, gap: float, symbols: int
) -> Totals:
    """The sums over each slot's subcarriers. ``symbols`` is the number of data symbols in a slot."""
    power = sent.power
    snr = np.empty(power.shape)
    sums = np.empty((6, len(power)))
    scratch = np.empty(power.shape[1])
    _fill_totals(sent.user, power, sent.bits, direct, errors, 1 / noise, gap, symbols, scratch, snr, sums)
    return Totals(snr, sums[0], sums[1], sums[2], sums[3], sums[4], sums[5])


@kernel()
def _fill_totals(
    user: Ints,
    power: Floats,
    bits: Ints,
    direct: Complexes,
    errors: Ints,
    per_noise: float,
    gap: float,
    symbols: int,
    is_padding: Floats,
    snr: Floats,
    sums: Floats,
) -> None:
    for slot in range(power.shape[0]):
        carried = 0
        wrong = 0
        for k in range(power.shape[1]):
            carried += bits[slot, k]
            wrong += errors[slot, k]
            is_padding[k] = bits[slot, k] == 0
        sums[_SENT, slot] = carried
        sums[_BITS, slot] = carried * symbols
        sums[_WRONG_BITS, slot] = wrong
        sums[_POWER, slot] = row_sum(power[slot])
        sums[_PADDING_POWER, slot] = dot(power[slot], is_padding)
    _fill_signal_to_noise(user, power, direct, per_noise, snr)
    _fill_rate(snr, gap, sums[_ALLOCATED])


@kernel()
def _fill_signal_to_noise(
    user: Ints, power: Floats, direct: Complexes, per_noise: float, sinr: Floats
) -> None:
    for slot in range(power.shape[0]):
        prefetch(direct[min(slot + 1, len(direct) - 1)])
        for k in range(power.shape[1]):
            response = direct[slot, np.uint32(user[slot, k]), k]
            gain = response.real * response.real + response.imag * response.imag
            sinr[slot, k] = power[slot, k] * per_noise * gain


@kernel()
def _fill_rate(sinr: Floats, gap: float, rates: Floats) -> None:
    for slot in range(sinr.shape[0]):
        rate = 0.0
        for first in range(0, sinr.shape[1], _FACTORS_AT_ONCE):
            # The logarithm of a product serves many subcarriers at the cost of one.
            some = sinr[slot, first : first + _FACTORS_AT_ONCE]
            products = everywhere(1.0)
            for span in spans(len(some)):
                products *= multiply_add(gap, some[span], 1.0)
            product = product_of(products)
            if product < math.inf:
                rate += math.log2(product)
            else:
                for k in range(len(some)):
                    rate += math.log2(1.0 + gap * some[k])
        if rate < 1e-6:
            # The product loses so small a rate to rounding, and here ln(1 + x) is x.
            rate = gap * row_sum(sinr[slot]) / math.log(2.0)
        rates[slot] = rate


def tally_bits(
    user: Ints, bits: Ints, errors: Ints, expected_ber: Floats, *, users: int, symbols: int
) -> tuple[Tallied, Tallied]:
    """Bits and errors by user, and by constellation. ``symbols`` is the number of data symbols in a slot."""
    # The slot is the last axis in memory, as it is in the columns that these are written to.
    by_user = np.zeros((3, users, len(bits)))
    by_constellation = np.zeros((3, len(CONSTELLATIONS), len(bits)))
    slots_at_once = min(max(_SUMS_AT_ONCE // users, 1), len(bits))
    cells = np.zeros((_MOST_BITS + 1, users, 3, slots_at_once))
    _fill_groups((user, bits), (errors, expected_ber), symbols, cells, by_user, by_constellation)
    return _by_slot(by_user), _by_slot(by_constellation)


def _by_slot(sums: Floats) -> Tallied:
    return Tallied(sums[_SUBCARRIERS].T, sums[_ERRORS].T, sums[_EXPECTED_BER].T)


@kernel()
def _fill_groups(
    loading: tuple[Ints, Ints],
    outcome: tuple[Ints, Floats],
    symbols: int,
    cells: Floats,
    by_user: Floats,
    by_constellation: Floats,
) -> None:
    """``cells`` is ``[bits, user, 3, slot]``. With a sum for each pair, neighbours seldom wait for one."""
    user, bits = loading
    errors, expected_ber = outcome
    for first in range(0, len(bits), cells.shape[3]):
        slots = min(cells.shape[3], len(bits) - first)
        for row in range(slots):
            slot = np.uint64(first + row)
            for k in range(bits.shape[1]):
                cell = cells[np.uint8(bits[slot, k]), np.uint32(user[slot, k])]
                cell[_SUBCARRIERS, row] += 1.0
                cell[_ERRORS, row] += errors[slot, k]
                cell[_EXPECTED_BER, row] += expected_ber[slot, k]
        for place in range(len(_SIZES)):
            for n in range(cells.shape[1]):
                for kind in range(3):
                    factor = 1.0 if kind == _ERRORS else float(_SIZES[place] * symbols)
                    cell = cells[_SIZES[place], n, kind]
                    for row in range(slots):
                        slot = np.uint64(first + row)
                        by_user[kind, n, slot] += factor * cell[row]
                        by_constellation[kind, place, slot] += factor * cell[row]
                        cell[row] = 0.0


def users_errors(sent: Loading, errors: Ints, users: int, symbols: int) -> Floats:
    """``[2, 1, user]``, the bit errors and the data bits of a few slots together."""
    sums = np.zeros((2, 1, users))
    _add_users_errors(sent.user, sent.bits, errors, symbols, sums)
    return sums


@kernel()
def _add_users_errors(user: Ints, bits: Ints, errors: Ints, symbols: int, sums: Floats) -> None:
    for slot in range(bits.shape[0]):
        for k in range(bits.shape[1]):
            served = np.uint32(user[slot, k])
            sums[0, 0, served] += errors[slot, k]
            sums[1, 0, served] += bits[slot, k] * symbols


def received_power(power: Floats, cross: Complexes, active: Bools) -> Floats:
    """``[slot, prx]``, ``Σ Q·|H|²`` in watts through the true cross-links. It is 0 for a PRx that is off.

    ``power`` is ``[slot, prx, bin]``, or has one row for all.
    """
    watts = np.empty(cross.shape[:2])
    _fill_received_power(power, cross, active, np.empty(cross.shape[2]), watts)
    return watts


@kernel()
def _fill_received_power(power: Floats, cross: Complexes, active: Bools, gain: Floats, watts: Floats) -> None:
    for slot in range(cross.shape[0]):
        for m in range(cross.shape[1]):
            for k in range(cross.shape[2]):
                link = cross[slot, m, k]
                gain[k] = link.real * link.real + link.imag * link.imag
            watts[slot, m] = dot(power[slot, min(m, power.shape[1] - 1)], gain) if active[slot, m] else 0.0


def collisions(watts: Floats, limit: Floats) -> Bools:
    """``[slot, prx]``, whether these watts pass each limit by more than rounding."""
    passed = np.empty(watts.shape, bool)
    _fill_collisions(watts, limit, passed)
    return passed


@kernel()
def _fill_collisions(watts: Floats, limit: Floats, passed: Bools) -> None:
    for slot in range(len(watts)):
        for m in range(len(limit)):
            passed[slot, m] = watts[slot, m] > limit[m] * COLLISION_SLACK
