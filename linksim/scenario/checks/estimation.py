"""What the transmitter's estimator cannot be asked for."""

from functools import lru_cache

from linksim.estimation.modes import MOST_MODES, path_modes, recorded_modes
from linksim.scenario.messages import refusal
from linksim.scenario.profiles import paths
from linksim.scenario.sections import Channel
from linksim.scenario.settings import Settings
from linksim.scenario.traces.selection import played_links, trace_of
from linksim.scenario.traces.trace import Trace


def estimated_channels(settings: Settings) -> dict[str, Channel]:
    """The channels on which ``estimation.posterior`` and ``history`` act, by their dotted keys."""
    channels = {f"primary.{m}.channel": primary.channel for m, primary in enumerate(settings.primary)}
    if settings.allocator.thresholds == "posterior":
        channels["secondary.channel"] = settings.secondary.channel
    return channels


def check_history(settings: Settings) -> None:
    """Refuse to predict a trace from its past."""
    history = settings.estimation.history
    if history == 1:
        return
    for key, channel in estimated_channels(settings).items():
        if channel.profile == "trace":
            reason = (
                f"must be 1, since {key} is a trace: measured packets have arbitrary phases, so they cannot "
                "be averaged. [feedback] keeps the targets on a trace"
            )
            raise refusal("estimation.history", history, reason)


def check_modes(settings: Settings) -> None:
    """Refuse a joint posterior that is asked for by name, on a link with too many modes."""
    if settings.estimation.posterior != "joint":
        return
    for key, channel in estimated_channels(settings).items():
        if _is_uncertain(settings, key) and _has_too_many_modes(settings, key, channel):
            reason = (
                f"{key} varies across its subcarriers in more than the limit of {MOST_MODES} modes; "
                'use "subcarrier", with feedback.collisions = true to keep the collision target'
            )
            raise refusal("estimation.posterior", "joint", reason)


def _is_uncertain(settings: Settings, key: str) -> bool:
    """A link that is known exactly needs no posterior."""
    estimation = settings.estimation
    if key == "secondary.channel":
        return bool(estimation.direct_error or estimation.direct_delay)
    believed = estimation.believed
    return settings.allocator.policy != "perfect" and bool(believed.rho or believed.delay)


def _has_too_many_modes(settings: Settings, key: str, channel: Channel) -> bool:
    subcarriers = settings.ofdm.subcarriers
    if subcarriers <= MOST_MODES:
        return False
    if channel.profile == "trace":
        trace = trace_of(channel, subcarriers)
        return any(_records_too_many_modes(trace, link) for link in set(played_links(settings, key)))
    taps = paths(channel, settings.sample_rate)
    if taps is None or len(taps.delays) <= MOST_MODES:
        return False
    return path_modes(tuple(taps.delays), tuple(taps.powers), subcarriers) is None


@lru_cache(maxsize=64)
def _records_too_many_modes(trace: Trace, link: int) -> bool:
    values = trace.values[:, link]
    return bool(values.any()) and recorded_modes(values) is None
