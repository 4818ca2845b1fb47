"""What can be said of a scenario's channels without drawing them."""

import math
from collections.abc import Iterator
from functools import lru_cache

from linksim.channel.links import motion_of, profile_of, trace_of
from linksim.channel.playback import trace_memory
from linksim.core.streams import Purpose
from linksim.estimation.error_models import Posterior, posterior
from linksim.scenario.model import Channel, Scenario
from linksim.scenario.traces.trace import Trace

USELESS_CORRELATION = 0.01


def has_interferer(settings: Scenario) -> bool:
    """Whether the primary transmitter reaches the CRx as a signal through a link, and not as noise."""
    return settings.secondary.interferer.signal == "qam" and settings.secondary.primary_interference > 0


def cross_posterior(settings: Scenario, m: int, model: str, rho: float, delay: int) -> Posterior:
    """The posterior of the scattered part of cross-link ``m``, for one who holds this model, ρ and delay."""
    return posterior(model, rho).aged(
        motion_of(settings.primary[m].channel, settings).correlation_over(delay)
    )


def estimation_error(settings: Scenario, m: int) -> float:
    """``v/vH`` under the true law, the estimate's age included. A fixed ray adds nothing to v."""
    truth = settings.estimation
    scattered = profile_of(settings.primary[m].channel, settings).scattered
    return scattered * cross_posterior(settings, m, truth.model, truth.rho, truth.delay).error


def posterior_is_exact(settings: Scenario, m: int) -> bool:
    """Whether independent ``CN(true_mean, true_variance)`` subcarriers are the law given the estimate."""
    channel = settings.primary[m].channel
    if settings.cross_variance(m) == 0:
        return True
    if channel.profile == "trace":
        return settings.estimation.rho == 0 and settings.estimation.delay == 0
    return channel.profile == "iid" or settings.ofdm.subcarriers == 1 or estimation_error(settings, m) == 0


def past_tells_more(settings: Scenario, m: int) -> bool:
    """Whether earlier slots say anything of cross-link ``m`` that its latest estimate does not."""
    return estimation_error(settings, m) > 0 and _memory_of(settings.primary[m].channel, settings) > 0


def memory(settings: Scenario) -> float:
    """The longest correlation time of any link, in slots: 0 for independent slots, inf if frozen."""
    return max((_memory_of(channel, settings) for _, channel in _varying_links(settings)), default=0.0)


def repeat_length(scenario: Scenario) -> int | None:
    """The rows of the shortest trace that the run plays more than once, even if only an event turns it on."""
    most = slots_without_repeats(scenario)
    return int(most) + scenario.trace_lead if scenario.slots > most else None


def slots_without_repeats(scenario: Scenario) -> float:
    """The longest run that plays no trace twice: infinite if there is none."""
    links = _varying_links(scenario, silent_too=True)
    lengths = [len(trace_of(channel).values) for _, channel in links if channel.profile == "trace"]
    return min(lengths) - scenario.trace_lead if lengths else math.inf


def trace_length(scenario: Scenario) -> int | None:
    """The rows of the longest trace that the CTx observes, if there is one."""
    traces = (channel for _, channel in _observed_links(scenario) if channel.profile == "trace")
    return max((len(trace_of(channel).values) for channel in traces), default=None)


def observes_traces_alone(scenario: Scenario) -> bool:
    """Whether nothing random, no fading and no estimation error, enters what the CTx observes."""
    links, estimation = _observed_links(scenario), scenario.estimation
    estimated = estimation.rho > 0 and any(purpose == Purpose.CROSS for purpose, _ in links)
    return not (estimation.direct_error or estimated) and all(link.profile == "trace" for _, link in links)


def channel_warnings(settings: Scenario) -> list[str]:
    """What a reader of the results should know about these channels."""
    warnings = [warning for m in range(len(settings.primary)) for warning in _cross_warnings(settings, m)]
    warnings += _shared_series(settings)
    delay = settings.estimation.direct_delay
    if abs(motion_of(settings.secondary.channel, settings).correlation_over(delay)) < USELESS_CORRELATION:
        warnings.append(
            f"The direct links are uncorrelated over estimation.direct_delay = {delay}, so the gains that "
            "the transmitter knows say nothing about them. Give secondary.channel a correlation or a doppler "
            "that outlasts the delay."
        )
    return warnings


def _shared_series(settings: Scenario) -> Iterator[str]:
    direct = settings.secondary.channel
    for m, primary in enumerate(settings.primary):
        if direct.profile == primary.channel.profile == "trace" and direct.trace == primary.channel.trace:
            user = trace_of(direct).link_of_primary(m, primary.channel.link)
            if user < settings.secondary.users:
                yield f"The cross-link of primary.{m} plays the same series as the link of user {user}."


def _cross_warnings(settings: Scenario, m: int) -> Iterator[str]:
    if settings.allocator.policy == "perfect" or settings.cross_variance(m) == 0:
        return
    channel, delay = settings.primary[m].channel, settings.estimation.delay
    if abs(motion_of(channel, settings).correlation_over(delay)) < USELESS_CORRELATION:
        yield (
            f"The cross-link of primary.{m} is uncorrelated over estimation.delay = {delay}, so its estimate "
            f"says nothing. Give primary.{m}.channel a correlation or a doppler that outlasts the delay."
        )
    if not posterior_is_exact(settings, m):
        cause = (
            "is a trace, which the posterior takes to be Gaussian and unchanged since it was estimated"
            if channel.profile == "trace"
            else f"({channel.profile}) is correlated across subcarriers, which the posterior ignores"
        )
        yield (
            f"The collision target ε is not guaranteed for primary.{m}: its cross-link {cause}. "
            "Go by the measured rate; there is no expected one."
        )


def _observed_links(settings: Scenario) -> list[tuple[Purpose, Channel]]:
    return [link for link in _varying_links(settings) if link[0] != Purpose.INTERFERER]


def _varying_links(settings: Scenario, silent_too: bool = False) -> list[tuple[Purpose, Channel]]:
    links = [(Purpose.DIRECT, settings.secondary.channel)]
    links += [
        (Purpose.CROSS, primary.channel)
        for m, primary in enumerate(settings.primary)
        if silent_too or settings.cross_variance(m)
    ]
    if has_interferer(settings) or (silent_too and settings.secondary.interferer.signal == "qam"):
        links.append((Purpose.INTERFERER, settings.secondary.interferer.channel))
    return [(purpose, channel) for purpose, channel in links if channel.profile != "awgn"]


def _memory_of(channel: Channel, settings: Scenario) -> float:
    if channel.profile == "trace":
        return _trace_memory(trace_of(channel))
    return motion_of(channel, settings).memory


@lru_cache(maxsize=32)
def _trace_memory(trace: Trace) -> float:
    """Every change of settings asks again, and the answer takes transforms of the whole trace."""
    return trace_memory(trace.values)
