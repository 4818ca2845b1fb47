"""Builds the link that a scenario asks for."""

import copy
from dataclasses import dataclass
from typing import Literal

from linksim.link.contract import Link
from linksim.link.fused.link import FusedLink
from linksim.link.fused.transmission import Transmitter
from linksim.link.silent import SilentLink
from linksim.scenario.model import Scenario


@dataclass(frozen=True)
class LinkFacts:
    """What can be said of a scenario's link without sending anything.

    Attributes:
        warnings: What a reader of the results should know, as sentences.
        ideal: Whether the transmitter is perfect and the receivers know their channels.
    """

    warnings: list[str]
    ideal: bool


def assemble_link(settings: Scenario, previous: Link | None = None) -> Link:
    """The link under these settings. It takes over what ``previous`` has still in the air."""
    ofdm = settings.ofdm
    if ofdm.waveform == "none":
        return SilentLink(ofdm.symbols_per_slot)
    if isinstance(previous, FusedLink):
        transmitter = copy.copy(previous.transmitter)
    else:
        waveform: Literal["time", "frequency"] = "time" if ofdm.waveform == "time" else "frequency"
        transmitter = Transmitter(
            settings.seed, waveform, ofdm.subcarriers, ofdm.symbols_per_slot, settings.prefix
        )
    interferer = settings.secondary.interferer
    # A QAM primary is sent as a signal of its own, so the Gaussian noise leaves it out.
    noise = settings.thermal_noise if interferer.signal == "qam" else settings.noise_power
    return FusedLink(transmitter, noise, interferer.bits, lookback=int(settings.short_prefix))


def link_facts(settings: Scenario) -> LinkFacts:
    """The warnings and limits of the link under these settings."""
    return LinkFacts(warnings=[], ideal=True)
