"""Builds the link that a scenario asks for."""

from collections.abc import Iterator
from dataclasses import dataclass

from linksim.link.batch import SlotFormat
from linksim.link.contract import Link
from linksim.link.fused.link import FusedLink
from linksim.link.silent import SilentLink
from linksim.scenario.profiles import paths
from linksim.scenario.settings import Settings

# Past this many cycles of the Doppler shift in a slot, a gain's correlation with mid-slot falls below 0.975.
HELD_CYCLES = 0.1
# Past this share of the spacing, the leakage between subcarriers rises above −38 dB.
HELD_SHIFT = 0.01
# float32 holds about 140 dB, and the near user needs up to 50 of them.
GAIN_RANGE = 1e9


@dataclass(frozen=True)
class LinkFacts:
    """What can be said of a scenario's link without sending anything.

    Attributes:
        warnings: What a reader of the results should know, as sentences.
        ideal: Whether the transmitter is perfect and the receivers know their channels.
    """

    warnings: list[str]
    ideal: bool


def assemble_link(settings: Settings, previous: Link | None = None) -> Link:
    """The link under these settings. It takes over what ``previous`` has still in the air."""
    if settings.ofdm.waveform == "none":
        return SilentLink(settings.ofdm.symbols_per_slot)
    interferer = settings.secondary.interferer
    # A QAM primary is sent as a signal of its own, so the Gaussian noise leaves it out.
    noise = settings.thermal_noise if interferer.signal == "qam" else settings.noise_power
    if isinstance(previous, FusedLink):
        return previous.with_noise(noise)
    return FusedLink(settings.seed, _slot_format(settings), noise, interferer.bits)


def link_facts(settings: Settings) -> LinkFacts:
    """The warnings and limits of the link under these settings."""
    return LinkFacts(warnings=list(_warnings(settings)), ideal=True)


def _slot_format(settings: Settings) -> SlotFormat:
    ofdm = settings.ofdm
    profile = paths(settings.secondary.channel, settings.sample_rate)
    delays = () if profile is None else tuple(profile.delays.tolist())
    return SlotFormat(ofdm.waveform, ofdm.subcarriers, ofdm.symbols_per_slot, settings.prefix, delays)


def _warnings(settings: Settings) -> Iterator[str]:
    ofdm = settings.ofdm
    transmitted = ofdm.waveform != "none"
    if settings.short_prefix and transmitted:
        yield (
            "the cyclic prefix is shorter than the channel: symbols interfere, which ber.expected leaves out"
        )
    gains = [gain for gain in settings.user_gains or () if gain]
    if ofdm.waveform == "time" and gains and max(gains) > GAIN_RANGE * min(gains):
        yield (
            "the users' gains differ by over 90 dB, so the rounding of the far user's signal can cause bit "
            'errors at the near one; use waveform = "frequency"'
        )
    if settings.secondary.interferer.signal == "qam":
        yield "the primary's signal is QAM, and ber.expected treats it as Gaussian noise"
    doppler = max(settings.user_dopplers or (0.0,))
    too_fast = doppler * settings.slot_duration > HELD_CYCLES or doppler > HELD_SHIFT * ofdm.spacing
    if too_fast and transmitted and ofdm.fading == "slot":
        yield (
            f"at a Doppler shift of {doppler:.4g} Hz the direct links change within a slot, but they are "
            'held still, so the BER is too low; ofdm.fading = "sample" lets them move (it needs the "time" '
            "waveform and a profile with taps)"
        )
