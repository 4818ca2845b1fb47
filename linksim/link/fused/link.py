"""The ideal link, in fused kernels."""

import copy
from dataclasses import dataclass, replace

from linksim.link.contract import DirectLinks, Loading, Reception, Symbols
from linksim.link.fused import transmission


@dataclass(frozen=True)
class FusedLink:
    """A perfect transmitter and receivers that know their channels."""

    transmitter: transmission.Transmitter
    noise: float
    interferer_bits: int
    lookback: int

    @property
    def data_symbols(self) -> int:
        return self.transmitter.symbols

    def transmit(self, decision: Loading, truth: DirectLinks, capture: bool = False) -> Reception:
        links = transmission.Link(
            truth.direct, self.noise, truth.paths, truth.delays, truth.interferer, self.interferer_bits
        )
        slots = (truth.start, decision.user, decision.power, decision.bits, links)
        symbols = None
        if capture:
            captured = copy.copy(self.transmitter).capture(*slots)
            symbols = Symbols(captured.sent, captured.received)
        sent = self.transmitter.send(*slots)
        return Reception(sent.errors, decision.power * sent.energy, symbols)

    def copy(self) -> "FusedLink":
        return replace(self, transmitter=copy.copy(self.transmitter))
