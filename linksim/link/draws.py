"""The addresses of a link's random draws. The fused link and the chain use the same ones."""

from typing import NamedTuple

import numpy as np

from linksim.core.kernel import kernel
from linksim.core.streams import Purpose, stream_key, subkey


class Keys(NamedTuple):
    """The keys of the streams that every link draws from."""

    data: np.uint64
    noise: np.uint64
    interferer: np.uint64


def link_keys(seed: int) -> Keys:
    """The keys that follow from a run's seed."""
    return Keys(
        data=stream_key(seed, Purpose.DATA),
        noise=stream_key(seed, Purpose.NOISE),
        interferer=stream_key(seed, Purpose.INTERFERER_DATA),
    )


@kernel()
def block_key(key: np.uint64, slot: int, first_symbol: int) -> np.uint64:
    """The key of the block of a slot's symbols that starts at ``first_symbol``."""
    return subkey(subkey(key, slot), first_symbol)
