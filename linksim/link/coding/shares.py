"""Where the bits of some slots lie in one flat array.

A *share* is the bits that one user is sent in one slot. Shares follow each other by slot, and then by user.
Within a share come its subcarriers in rising order. Within a subcarrier come groups of up to ``LANES``
symbols, then the positions of the label from the highest, and then the group's symbols.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Ints
from linksim.core.kernel import kernel
from linksim.core.streams import subkey


class Shares(NamedTuple):
    """The shares of consecutive slots."""

    first_slot: int
    users: int
    symbols: int  # that carry data in a slot
    starts: NDArray[np.int64]  # [slot·users + 1]: where each share starts, and where the last ends
    subcarriers: NDArray[np.int64]  # [slot, k]: the subcarriers' numbers, sorted by user
    bits: NDArray[np.int64]  # [slot, k]: bits per symbol, or 0 for no data


def find_shares(first_slot: int, users: int, symbols: int, user: Ints, bits: Ints) -> Shares:
    """The shares that a loading gives. ``user`` and ``bits`` are ``[slot, k]``.

    >>> find_shares(0, users=2, symbols=14, user=np.array([[1, 0, 1]]), bits=np.array([[2, 4, 6]])).starts
    array([  0,  56, 168])
    """
    slots = len(user)
    share = user + users * np.arange(slots)[:, None]
    bits_per_symbol = np.bincount(share.ravel(), bits.ravel(), minlength=slots * users)
    starts = np.zeros(slots * users + 1, np.int64)
    starts[1:] = symbols * bits_per_symbol.cumsum()
    subcarriers = np.ascontiguousarray(user.argsort(axis=1, kind="stable"), np.int64)
    return Shares(int(first_slot), users, symbols, starts, subcarriers, np.array(bits, np.int64, order="C"))


@kernel(inline=True)
def share_key(key: np.uint64, shares: Shares, share: int) -> np.uint64:
    """The key of one share's draws. It depends on the slot's number and the user, never on the batch."""
    slot = shares.first_slot + share // shares.users
    return subkey(subkey(key, slot), share % shares.users)
