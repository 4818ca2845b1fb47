"""The link of `waveform = "none"`, which sends nothing."""

from dataclasses import dataclass

import numpy as np

from linksim.link.contract import DirectLinks, Loading, Reception


@dataclass(frozen=True)
class SilentLink:
    """Makes no errors and radiates nothing, for runs that only need the allocation."""

    data_symbols: int
    lookback: int = 0

    def transmit(self, decision: Loading, truth: DirectLinks, capture: bool = False) -> Reception:
        shape = decision.power.shape
        return Reception(errors=np.zeros(shape, np.int32), radiated=np.zeros(shape))

    def copy(self) -> "SilentLink":
        return self
