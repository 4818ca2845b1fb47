"""A random permutation of each share, which spreads its blocks over subcarriers and label positions.

It is the shuffle of Fisher and Yates. The receiver draws the same swaps and undoes them from the last to
the first, so no permutation is ever stored.
"""

import numpy as np
from numpy.typing import NDArray

from linksim.core.kernel import kernel
from linksim.core.lanes import LANES
from linksim.core.streams import fill_words
from linksim.link.coding.byte_lanes import Bytes
from linksim.link.coding.shares import Shares, share_key


def interleave(key: np.uint64, shares: Shares, values: Bytes) -> None:
    """Shuffle each share of a flat array, in place."""
    _shuffle(key, shares, values, False, *_room_for_words(shares))


def deinterleave(key: np.uint64, shares: Shares, values: Bytes) -> None:
    """Undo ``interleave``, in place."""
    _shuffle(key, shares, values, True, *_room_for_words(shares))


def _room_for_words(shares: Shares) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """A random word for each bit of the longest share: as ``[row, lane]``, and the same memory flat."""
    longest = (shares.starts[1:] - shares.starts[:-1]).max(initial=0)
    rows = np.empty((longest // LANES + 1, LANES), np.uint32)
    return rows, rows.reshape(-1)


@kernel()
def _shuffle(
    key: np.uint64,
    shares: Shares,
    values: Bytes,
    undo: bool,
    rows: NDArray[np.uint32],
    words: NDArray[np.uint32],
) -> None:
    for share in range(len(shares.starts) - 1):
        own = values[shares.starts[share] : shares.starts[share + 1]]
        fill_words(share_key(key, shares, share), rows[: len(own) // LANES + 1])
        if undo:
            for position in range(len(own) - 1, -1, -1):
                _swap(own, np.uint64(position), words)
        else:
            for position in range(len(own)):
                _swap(own, np.uint64(position), words)


@kernel(inline=True)
def _swap(values: Bytes, position: np.uint64, words: NDArray[np.uint32]) -> None:
    """Swap a value with one drawn evenly from those up to it."""
    other = np.uint64(words[position]) * (position + np.uint64(1)) >> np.uint64(32)
    held = values[position]
    values[position] = values[other]
    values[other] = held
