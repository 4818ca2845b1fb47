"""Checks between keys that hold at every moment of a run. They are cheap, and read no trace."""

import math
from pathlib import Path

from linksim.core.errors import InputError
from linksim.plugins.code import Code
from linksim.scenario.limits import LARGEST, SMALLEST
from linksim.scenario.messages import printable, refusal, within
from linksim.scenario.sections.channel import APPLIES_TO, Channel
from linksim.scenario.settings import Settings
from linksim.scenario.text import is_file


def check_settings(settings: Settings) -> None:
    """Refuse keys that contradict one another, or that would have no effect."""
    secondary = settings.secondary
    _check_per_user(settings)
    if secondary.noise_figure and secondary.noise_density is None:
        reason = 'needs secondary.noise_density, such as "-174 dBm/Hz", in place of secondary.noise'
        raise refusal("secondary.noise_figure", secondary.noise_figure, reason)
    for key, channel in settings.channels().items():
        _check_channel(settings, key, channel)
    _check_magnitudes(settings)
    _check_file("allocator.policy", settings.allocator.policy)
    for name, metric in settings.metrics.items():
        _check_file(f"metrics.{name}", metric)


def check_change(before: Settings, after: Settings) -> None:
    """Refuse a change of fading process, whose state could not be carried over."""
    for (key, old), new in zip(before.channels().items(), after.channels().values(), strict=True):
        jakes = [channel.doppler is not None or channel.speed is not None for channel in (old, new)]
        # Independent slots have no state, and so can lead to either.
        if jakes[0] != jakes[1] and (old.correlation or new.correlation):
            raise InputError(
                f"{key}: a link cannot switch between correlation (Gauss-Markov) and doppler or speed "
                "(Jakes) in mid-run; start it with the key that will change"
            )


def _check_file(key: str, code: Code) -> None:
    place = code.rpartition(":")[0] if isinstance(code, str) else ""
    if place.endswith(".py") and not is_file(Path(place)):
        raise refusal(key, code, f"there is no file {printable(place)}")


def _check_per_user(settings: Settings) -> None:
    secondary = settings.secondary
    per_user = {
        "secondary.mean_gain": secondary.mean_gain,
        "secondary.distance": secondary.distance,
        "secondary.weights": secondary.weights,
        "secondary.active": secondary.active,
        "secondary.channel.correlation": secondary.channel.correlation,
        "secondary.channel.doppler": secondary.channel.doppler,
        "secondary.channel.speed": secondary.channel.speed,
        "receiver.frequency_offset": settings.receiver.frequency_offset,
    }
    for key, values in per_user.items():
        if isinstance(values, tuple) and len(values) != secondary.users:
            reason = f"must be one value, or one for each of secondary.users = {secondary.users}"
            raise refusal(key, values, reason)


def _check_channel(settings: Settings, key: str, channel: Channel) -> None:
    for name in sorted(channel.model_fields_set):
        value, profiles = getattr(channel, name), APPLIES_TO.get(name)
        if profiles and channel.profile not in profiles and value is not None:
            reason = f'has no effect with profile = "{channel.profile}"; it applies to {", ".join(profiles)}'
            raise refusal(f"{key}.{name}", value, reason)
    if channel.profile == "trace" and channel.trace is None:
        raise refusal(f"{key}.profile", "trace", f"needs {key}.trace, the path of the file")
    for name in ("correlation", "doppler", "speed"):
        value = getattr(channel, name)
        if isinstance(value, tuple) and key != "secondary.channel":
            raise refusal(f"{key}.{name}", value, "must be one value; only secondary.channel takes a list")
    if channel.speed is not None:
        with within(key):
            settings.doppler_of(channel)


def _check_magnitudes(settings: Settings) -> None:
    secondary, span = settings.secondary, f"must be from {SMALLEST:g} to {LARGEST:g}"
    if not SMALLEST <= settings.noise_power <= LARGEST:
        key = "noise" if secondary.noise_density is None else "noise_density"
        reason = f"the noise and primary_interference on a subcarrier {span} W"
        raise refusal(f"secondary.{key}", getattr(secondary, key), reason)
    distances = {f"primary.{m}": primary.distance for m, primary in enumerate(settings.primary)}
    for key, distance in {"secondary": secondary.distance, **distances}.items():
        for metres in distance if isinstance(distance, tuple) else [distance] if distance else []:
            with within(key):
                gain = settings.path_gain(metres)
            if not SMALLEST <= gain <= LARGEST:
                raise refusal(f"{key}.distance", metres, f"gives a gain of {gain:.3g}, which {span}")
    snr = secondary.power * max(settings.user_gains or (1.0,)) / settings.noise_power
    if snr > LARGEST and math.isfinite(secondary.power):
        reason = f"power × gain / noise is {snr:.3g}, and the limit is {LARGEST:g}"
        raise refusal("secondary.power", secondary.power, reason)
