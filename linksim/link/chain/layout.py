"""Which of a slot's OFDM symbols carry pilots, and which carry data."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from linksim.core.arrays import Bools, Ints, Singles
from linksim.link.chain.signals import from_array


@dataclass(frozen=True)
class SymbolSet:
    """Some of a slot's OFDM symbols.

    Attributes:
        numbers: Their places in the slot.
        mask: ``[block, part, lane]``: 1 in their lanes, and 0 in the others.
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
