"""A link whose data is coded: the chain, with an encoder before it and a decoder after it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes
from linksim.core.streams import Purpose, stream_key
from linksim.link.chain.link import ChainLink
from linksim.link.coding.codec import Codec
from linksim.link.coding.interleaver import gather_heard, scatter_labels, symbol_places
from linksim.link.coding.shares import find_shares
from linksim.link.coding.sizes import cut_into_blocks
from linksim.link.contract import CodedCounts, DirectLinks, Loading, Reception, concatenated, part_of

# A symbol takes about 100 bytes on its way, so a batch is coded in pieces that stay in the cache.
_SYMBOLS_AT_ONCE = 1 << 17


class CodedLink:
    """Cuts each user's bits of a slot into LDPC blocks, sends them through ``chain``, and decodes them.

    Args:
        rate: Data bits over sent bits.
        iterations: The most that the decoder gives a block.
    """

    def __init__(self, chain: ChainLink, seed: int, users: int, rate: float, iterations: int) -> None:
        self.chain = chain
        self._users = users
        self._rate = rate
        self._codec = Codec(stream_key(seed, Purpose.CODED_DATA), iterations)
        self._spreading_key = stream_key(seed, Purpose.INTERLEAVER)

    @property
    def data_symbols(self) -> int:
        return self.chain.data_symbols

    def transmit(
        self, decision: Loading, truth: DirectLinks, capture: bool = False, tail: Complexes | None = None
    ) -> Reception:
        """Send consecutive slots. The reception's ``errors`` are those before decoding."""
        slots, subcarriers = decision.bits.shape
        length = max(_SYMBOLS_AT_ONCE // (subcarriers * self.data_symbols), 1)
        pieces = []
        for first in range(0, slots, length):
            rows = slice(first, min(first + length, slots))
            pieces.append(self._send(*part_of(decision, truth, rows), capture, tail))
            tail = pieces[-1].tail
        return concatenated(pieces)

    def _send(
        self, decision: Loading, truth: DirectLinks, capture: bool, tail: Complexes | None
    ) -> Reception:
        shares = find_shares(truth.start, self._users, self.data_symbols, decision.user, decision.bits)
        encoded = self._codec.encode(shares, cut_into_blocks(shares.starts, self._rate))
        places = symbol_places(self._spreading_key, shares, self.data_symbols, decision.user, decision.bits)
        labels = scatter_labels(encoded.labels, places, (*decision.bits.shape, self.data_symbols))
        equalised = self.chain.send_labels(labels, decision, truth, capture, tail)
        errors = self._codec.count_errors(encoded, gather_heard(equalised.symbols, equalised.noise, places))
        return replace(equalised.reception, coded=self._add_up(encoded.blocks, errors, len(decision.user)))

    def _add_up(self, blocks: NDArray[np.void], errors: NDArray[np.int64], slots: int) -> CodedCounts:
        def by_share(amounts: NDArray[np.generic] | None) -> NDArray[np.int64]:
            totals = np.bincount(blocks["share"], amounts, minlength=slots * self._users)
            return totals.astype(np.int64).reshape(slots, self._users)

        return CodedCounts(
            blocks=by_share(None),
            block_errors=by_share(errors > 0),
            data_bits=by_share(blocks["data_bits"]),
            data_errors=by_share(errors),
            good_bits=by_share(blocks["data_bits"] * (errors == 0)),
        )
