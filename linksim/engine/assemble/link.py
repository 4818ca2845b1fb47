"""Builds the link that a scenario asks for."""

from collections.abc import Iterator
from dataclasses import dataclass

from linksim.engine.assemble.channels import mean_gains
from linksim.link.batch import SlotFormat
from linksim.link.chain.effects import Effects
from linksim.link.chain.link import ChainLink
from linksim.link.chain.receiver import ChannelPrior, profile_modes
from linksim.link.chain.transmitter import Amplifier
from linksim.link.contract import Link
from linksim.link.fused.link import FusedLink
from linksim.link.silent import SilentLink
from linksim.scenario.model import Scenario
from linksim.scenario.profiles import paths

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


def assemble_link(settings: Scenario, previous: Link | None = None) -> Link:
    """The link under these settings. It takes over what ``previous`` has still in the air."""
    if settings.ofdm.waveform == "none":
        return SilentLink(settings.ofdm.symbols_per_slot)
    if settings.coding.code != "none":
        return _coded_link(settings, previous)
    if _effect_names(settings):
        return _chain(settings, previous)
    if isinstance(previous, FusedLink):
        return previous.with_noise(_gaussian_noise(settings))
    interferer_bits = settings.secondary.interferer.bits
    return FusedLink(settings.seed, _slot_format(settings), _gaussian_noise(settings), interferer_bits)


def link_facts(settings: Scenario) -> LinkFacts:
    """The warnings and limits of the link under these settings."""
    return LinkFacts(warnings=list(_warnings(settings)), ideal=not _effect_names(settings))


def _effect_names(settings: Scenario) -> list[str]:
    """The imperfections that are on."""
    effects = {
        "the transmitter's EVM": settings.transmitter.evm > 0,
        "clipping": settings.transmitter.clipping is not None,
        "fading within the slot": settings.ofdm.fading == "sample",
        "the frequency offset": any(settings.frequency_offsets),
        "the error of the receivers' channel estimates": settings.pilot_symbols > 0,
    }
    return [name for name, is_on in effects.items() if is_on]


def _gaussian_noise(settings: Scenario) -> float:
    """A QAM primary is sent as a signal of its own, so the Gaussian noise leaves it out."""
    return settings.thermal_noise if settings.secondary.interferer.signal == "qam" else settings.noise_power


def _chain(settings: Scenario, previous: Link | None) -> ChainLink:
    offsets = tuple(offset / settings.ofdm.spacing for offset in settings.frequency_offsets)
    effects = Effects(
        amplifier=Amplifier(settings.transmitter.evm, settings.transmitter.clipping),
        moving=settings.ofdm.fading == "sample",
        offsets=offsets if any(offsets) else (),
        pilots=settings.pilot_symbols,
        prior=_channel_prior(settings) if settings.receiver.estimator == "lmmse" else None,
    )
    chain = ChainLink(
        settings.seed,
        _slot_format(settings),
        _gaussian_noise(settings),
        settings.secondary.interferer.bits,
        effects,
        assumed_noise=settings.noise_power,
    )
    if isinstance(previous, ChainLink):
        chain.follow(previous)
    return chain


def _coded_link(settings: Scenario, previous: Link | None) -> Link:
    # Imported here, so that a run without a code never loads the code's tables.
    from linksim.link.coding.link import CodedLink

    chain = _chain(settings, previous.chain if isinstance(previous, CodedLink) else None)
    coding = settings.coding
    return CodedLink(chain, settings.seed, settings.secondary.users, coding.rate, coding.iterations)


def _channel_prior(settings: Scenario) -> ChannelPrior:
    """A receiver does not know the phase of a line-of-sight ray, so the ray counts as power of its path."""
    profile = paths(settings.secondary.channel, settings.sample_rate)
    if profile is None:
        return ChannelPrior(mean_gains(settings), modes=None)
    powers = profile.powers.tolist()
    powers[0] += profile.line_of_sight
    modes = profile_modes(tuple(profile.delays.tolist()), tuple(powers), settings.ofdm.subcarriers)
    return ChannelPrior(mean_gains(settings), modes)


def _slot_format(settings: Scenario) -> SlotFormat:
    ofdm = settings.ofdm
    profile = paths(settings.secondary.channel, settings.sample_rate)
    delays = () if profile is None else tuple(profile.delays.tolist())
    return SlotFormat(ofdm.waveform, ofdm.subcarriers, ofdm.symbols_per_slot, settings.prefix, delays)


def _warnings(settings: Scenario) -> Iterator[str]:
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
    if effects := _effect_names(settings):
        yield f"the allocator and ber.expected assume an ideal radio, and so leave out {', '.join(effects)}"
    doppler = max(settings.user_dopplers or (0.0,))
    too_fast = doppler * settings.slot_duration > HELD_CYCLES or doppler > HELD_SHIFT * ofdm.spacing
    if too_fast and transmitted and ofdm.fading == "slot":
        yield (
            f"at a Doppler shift of {doppler:.4g} Hz the direct links change within a slot, but they are "
            'held still, so the BER is too low; ofdm.fading = "sample" lets them move (it needs the "time" '
            "waveform and a profile with taps)"
        )
