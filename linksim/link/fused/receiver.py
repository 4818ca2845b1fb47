"""The receiver, which equalises and decides, and the counter, which adds up its errors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import empty_rows, first_lanes, load, store, sum_rows, to_words
from linksim.core.lanes import LANES
from linksim.link.constellations import SPACING, bit_errors, levels_of, pick_points
from linksim.link.gains import zero_forcing

# One word tallies both errors and energy. A block's errors on a subcarrier fit its low byte, and 4·|level|²
# is a whole number, which goes above that.
_ERROR_BITS = 8
_ERROR_MASK = 2**_ERROR_BITS - 1
_ENERGY_SCALE = 4 << _ERROR_BITS
_ENERGY_PER_COUNT = SPACING**2 / 4


class Block(NamedTuple):
    """The symbols that are in the lanes."""

    slot: int  # counted from the start of the batch
    first_symbol: int
    symbols: int


class Receiver(NamedTuple):
    """What is heard of one block. Only the subcarriers that carry data are *listed*."""

    spectrum: Singles  # [row, part, lane]
    rows: NDArray[np.uint32]  # [k]: the row of the spectrum that holds a subcarrier
    subcarriers: NDArray[np.uint32]  # [listed]
    gains: Complexes  # [listed]: what is heard for each unit of level
    equalisers: NDArray[np.complex64]  # [listed]
    tallies: NDArray[np.uint32]  # [(listed + 1) · lane]: errors and energy


class Counters(NamedTuple):
    """The outcome of a batch."""

    errors: NDArray[np.int32]  # [slot, k]
    energy: Singles  # [slot, k]: the mean |x|² of the unit-energy symbols. It starts at 1, which QPSK keeps
    received: NDArray[np.complex64]  # [slot, block, k, lane], with no slots unless they are captured


def empty_receiver(rows: NDArray[np.uint32], height: int) -> Receiver:
    """A receiver whose spectrum has ``height`` rows, with subcarrier ``k`` in row ``rows[k]``."""
    subcarriers = len(rows)
    return Receiver(
        spectrum=empty_rows(height),
        rows=rows,
        subcarriers=np.empty(subcarriers, np.uint32),
        gains=np.empty(subcarriers, np.complex128),
        equalisers=np.empty(subcarriers, np.complex64),
        tallies=empty_rows(subcarriers // 2 + 1).view(np.uint32).reshape(-1),
    )


@kernel()
def list_data(
    served: NDArray[np.uint32], bits: NDArray[np.uint8], slot: int, user: int, listed: NDArray[np.uint32]
) -> np.int64:
    """List the subcarriers that carry data to one user, and return how many there are."""
    count = np.int64(0)
    for k in range(len(listed)):
        # Writing every subcarrier and keeping some is faster than a branch that cannot be predicted.
        listed[np.uint64(count)] = k
        count += (bits[slot, k] > 0) & (served[slot, k] == user)
    return count


@kernel()
def decide(
    receiver: Receiver,
    listed: np.int64,
    words: NDArray[np.uint32],
    bits: NDArray[np.uint8],
    block: Block,
    received: NDArray[np.complex64],
) -> None:
    """Equalise the listed subcarriers, decide, and tally each symbol against the ``words`` that were sent."""
    spectrum, rows, subcarriers, gains, equalisers, tallies = receiver
    first_captured = (block.slot * received.shape[1] + block.first_symbol // LANES) * len(rows)
    for index in range(listed):
        equalisers[index] = zero_forcing(gains[index])
    for index in range(listed):
        k = subcarriers[index]
        size = bits[block.slot, k]
        equalised = load(spectrum, rows[k]) * equalisers[index]
        points = pick_points(words, np.int64(k), size)
        levels = levels_of(points, size)
        energy = to_words((levels.real * levels.real + levels.imag * levels.imag) * _ENERGY_SCALE)
        store(tallies, index, first_lanes(bit_errors(points, equalised, size) + energy, block.symbols))
        if len(received):
            store(received, first_captured + k, equalised * SPACING[size])


@kernel()
def count(
    receiver: Receiver,
    listed: np.int64,
    bits: NDArray[np.uint8],
    block: Block,
    symbols_per_slot: int,
    counters: Counters,
) -> None:
    """Add the tallies of a block's symbols to the counters of their slot."""
    tallies = receiver.tallies
    per_symbol = 1 / symbols_per_slot
    sum_rows(tallies, listed)
    for index in range(listed):
        k = receiver.subcarriers[index]
        energy = (tallies[index] >> _ERROR_BITS) * _ENERGY_PER_COUNT[bits[block.slot, k]]
        counters.errors[block.slot, k] += tallies[index] & _ERROR_MASK
        counters.energy[block.slot, k] += (energy - block.symbols) * per_symbol
