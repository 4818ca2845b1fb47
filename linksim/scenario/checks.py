"""Checks on a scenario as a whole, made once before it runs."""

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.consistency import check_settings
from linksim.scenario.messages import refusal, shown, within
from linksim.scenario.model import Channel, Scenario
from linksim.scenario.schema import Step, find
from linksim.scenario.timeline import phases, settings_reached
from linksim.scenario.traces.reading import read_trace


def check_scenario(scenario: Scenario) -> None:
    """Refuse a scenario that cannot run as written."""
    check_settings(scenario)
    _check_prefix(scenario)
    if scenario.stop.ber is not None and scenario.ofdm.waveform == "none":
        raise refusal("stop.ber", scenario.stop.ber, 'no bits are sent with ofdm.waveform = "none"')
    if scenario.stop.collision is not None and not scenario.primary:
        raise refusal("stop.collision", scenario.stop.collision, "there is no primary to collide with")
    for key, channel in scenario.channels().items():
        if channel.trace is not None:
            _check_trace(scenario, key, channel, channel.trace)
    _check_switching(scenario)
    if scenario.events:
        phases(scenario)


def check_sizes(scenario: Scenario) -> None:
    """Refuse products of sizes that would not fit in memory."""
    ofdm, secondary, estimation = scenario.ofdm, scenario.secondary, scenario.estimation
    users, primaries, subcarriers = secondary.users, len(scenario.primary), ofdm.subcarriers
    links = users * (2 if secondary.interferer.signal == "qam" else 1) + primaries
    history = estimation.delay * primaries + estimation.direct_delay * users
    samples = (subcarriers + scenario.prefix) * ofdm.symbols_per_slot * (ofdm.waveform != "none")
    for key, channel in scenario.channels().items():
        taps = channel.taps if isinstance(channel.taps, int) else len(channel.taps)
        if taps > (most := max(4 * subcarriers, 64)):
            raise refusal(f"{key}.taps", channel.taps, f"{subcarriers} subcarriers allow at most {most} taps")
    for name, size, limit in (
        ("ofdm.subcarriers, from the trace,", subcarriers, limits.SUBCARRIERS),
        ("the prefix that secondary.channel needs, in samples,", scenario.prefix, limits.PREFIX),
        ("ofdm.subcarriers × links (secondary.users and primary)", subcarriers * links, limits.LINK_VALUES),
        (
            "ofdm.subcarriers × (estimation.delay × primaries + estimation.direct_delay × secondary.users)",
            subcarriers * history,
            limits.HISTORY_VALUES,
        ),
        (
            "secondary.users × ofdm.symbols_per_slot × (ofdm.subcarriers + ofdm.cyclic_prefix)",
            users * samples,
            limits.SLOT_SAMPLES,
        ),
    ):
        if size > limit:
            raise InputError(f"{name} is {size:,}, and the limit is {limit:,}")


def check_taps(scenario: Scenario) -> None:
    """Refuse a profile of the user's own whose delays and powers do not pair up."""
    for key, channel in scenario.channels().items():
        taps = channel.taps if isinstance(channel.taps, int) else len(channel.taps)
        if channel.profile == "multipath" and channel.delays is not None and len(channel.delays) != taps:
            reason = f"there are {taps} taps; give {key}.taps a list of powers in dB, one for each delay"
            raise refusal(f"{key}.delays", channel.delays, reason)


def _check_prefix(scenario: Scenario) -> None:
    prefix, needed, ofdm = scenario.prefix, scenario.needed_prefix, scenario.ofdm
    short = f"shorter than the channel's delays of {needed:,} samples"
    if prefix < needed and ofdm.waveform == "frequency":
        reason = f'{short}, which waveform = "frequency" cannot show; use "time", or a longer prefix'
        raise refusal("ofdm.cyclic_prefix", prefix, reason)
    if needed - prefix > ofdm.subcarriers:
        reason = f"{short} by more than a whole symbol; must be at least {needed - ofdm.subcarriers:,}"
        raise refusal("ofdm.cyclic_prefix", prefix, reason)


def _check_trace(scenario: Scenario, key: str, channel: Channel, path: str) -> None:
    with within(f"{key}.trace"):
        trace = read_trace(path)
    rows, links, subcarriers = trace.values.shape
    if subcarriers != scenario.ofdm.subcarriers:
        reason = f"has {subcarriers:,} subcarriers, but ofdm.subcarriers = {scenario.ofdm.subcarriers:,}"
        raise refusal(f"{key}.trace", path, f"{reason}; they must be equal")
    if key.startswith("primary"):
        m = int(key.split(".")[1])
        primary = scenario.primary[m]
        if (
            not channel.normalise
            and primary.variance is not None
            and "variance" not in primary.model_fields_set
        ):
            reason = f"the trace would still be scaled by the default variance; set primary.{m}.variance = 1"
            raise refusal(f"{key}.normalise", False, reason)
        if channel.link is not None and channel.link not in trace.links:
            raise refusal(f"{key}.link", channel.link, f"the trace's links are {shown(trace.links)}")
        if channel.link is None and 1 < links <= m:
            raise refusal(f"{key}.trace", path, f"has only {links} links; say which with {key}.link")
    else:
        if channel.link is not None:
            raise refusal(f"{key}.link", channel.link, "applies only to a primary; user n takes link n")
        if 1 < links < scenario.secondary.users:
            reason = (
                f"has {links} links; it needs one, or at least secondary.users = {scenario.secondary.users}"
            )
            raise refusal(f"{key}.trace", path, reason)
    delay = scenario.trace_lead
    if scenario.slots + delay > rows and not channel.repeat:
        early = f", of which the delay takes {delay:,}" if delay else ""
        fewer = f"set slots to at most {rows - delay:,}, or " if rows > delay else "set "
        reason = (
            f"longer than the trace of {key}, which has {rows:,} slots{early}; {fewer}{key}.repeat = true"
        )
        raise refusal("slots", scenario.slots, reason)


def _check_switching(scenario: Scenario) -> None:
    switched: set[tuple[Step, ...]] = set()
    for index, switching in enumerate(scenario.switching):
        label = f"switching.{index}.key"
        with within(label):
            target = find(Scenario, switching.key)
        if target.name != "active":
            raise refusal(label, switching.key, 'must be like "primary.0.active" or "secondary.active.1"')
        with within(label):
            scenario.changed({switching.key: False})
        reached = settings_reached(scenario, switching.key)
        if reached & switched:
            raise refusal(label, switching.key, "an earlier table switches it already")
        switched |= reached
    for index, event in enumerate(scenario.events if switched else ()):
        for key, value in event.set.items():
            with within(f"events.{index}"):
                if settings_reached(scenario, key) & switched:
                    raise refusal(key, value, "a [[switching]] table sets it at random, and would undo this")
