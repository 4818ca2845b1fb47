"""Every built-in measurement, declared once. Records, results, differences, CSV files and tables follow."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from linksim.core.constants import COLLISION_SLACK
from linksim.results import count
from linksim.results.batch import Batch, expected_collisions, unpredicted
from linksim.results.fields import Estimate, Measurements
from linksim.results.measurement import Measurement, Per

# A slot this near the power cap was held back by it.
_AT_THE_CAP = 1 - 1e-6

_RATE_AND_POWER = (
    Measurement("slots", lambda batch: 1, over=None),
    Measurement(
        "allocated",
        lambda batch: batch.totals.allocated,
        label="ASE allocated",
        field="ase.allocated",
        scripts_see=float,
    ),
    Measurement("sent", lambda batch: batch.totals.sent, label="ASE sent", field="ase.sent", scripts_see=int),
    Measurement(
        "throughput",
        lambda batch: batch.totals.bits / batch.targets.slot_duration,
        label="throughput",
        unit="bit/s",
        field="throughput",
    ),
    Measurement(
        "weighted_throughput",
        lambda batch: (batch.by_user.bits * batch.targets.weights).sum(axis=1) / batch.targets.slot_duration,
        label="weighted throughput",
        unit="bit/s",
        field="weighted_throughput",
        needs="weights",
    ),
    Measurement(
        "goodput",
        lambda batch: batch.coded.good_bits.sum(axis=1) / batch.targets.slot_duration,
        label="goodput",
        unit="bit/s",
        field="coded.goodput",
        needs="coding",
    ),
    Measurement(
        "power", lambda batch: batch.totals.power, label="power", unit="W", field="power", scripts_see=float
    ),
    Measurement("padding_power", lambda batch: batch.totals.padding_power, over=None),
    Measurement("power_budget", lambda batch: batch.targets.power_budget, over=None),
    Measurement(
        "power_price",
        lambda batch: batch.of_prices(lambda prices: prices.power),
        over=None,
        scripts_see=float,
    ),
    Measurement("price_on_floor", lambda batch: batch.of_prices(lambda prices: prices.on_floor), over=None),
    Measurement(
        "at_cap", lambda batch: batch.totals.power >= batch.targets.power_cap * _AT_THE_CAP, over=None
    ),
    Measurement(
        "over_cap", lambda batch: batch.totals.power > batch.targets.power_cap * COLLISION_SLACK, over=None
    ),
)

_BIT_ERRORS = (
    Measurement("bits", lambda batch: batch.totals.bits, over=None, scripts_see=int),
    Measurement("errors", lambda batch: batch.totals.errors, over="bits", scripts_see=int),
    Measurement("expected_errors", lambda batch: batch.by_user.expected_errors.sum(axis=1), over="bits"),
    Measurement("allowed_errors", lambda batch: batch.totals.bits * batch.targets.ber_target, over=None),
    Measurement(
        "user_bits", lambda batch: batch.user_errors_and_bits[1], Per.USER, over=None, scripts_see=int
    ),
    Measurement(
        "user_errors", lambda batch: batch.user_errors_and_bits[0], Per.USER, "user_bits", scripts_see=int
    ),
    Measurement("user_expected_errors", lambda batch: batch.by_user.expected_errors, Per.USER, "user_bits"),
    Measurement(
        "user_allowed_errors", lambda batch: batch.by_user.bits * batch.targets.ber_target, Per.USER, None
    ),
    Measurement("constellation_bits", lambda batch: batch.by_constellation.bits, Per.CONSTELLATION, None),
    Measurement(
        "constellation_errors",
        lambda batch: batch.by_constellation.errors,
        Per.CONSTELLATION,
        over="constellation_bits",
    ),
    Measurement(
        "constellation_expected_errors",
        lambda batch: batch.by_constellation.expected_errors,
        Per.CONSTELLATION,
        over="constellation_bits",
    ),
    Measurement(
        "constellation_allowed_errors",
        lambda batch: batch.by_constellation.bits * batch.targets.ber_target,
        Per.CONSTELLATION,
        over=None,
    ),
)

_USERS = (
    Measurement(
        "user_sent",
        lambda batch: batch.by_user.bits / batch.targets.data_symbols,
        Per.USER,
        label="ASE sent",
        field="sent",
    ),
    Measurement(
        "user_throughput",
        lambda batch: batch.by_user.bits / batch.targets.slot_duration,
        Per.USER,
        label="throughput",
        unit="bit/s",
        field="throughput",
    ),
    Measurement(
        "user_goodput",
        lambda batch: batch.coded.good_bits / batch.targets.slot_duration,
        Per.USER,
        label="goodput",
        unit="bit/s",
        field="coded.goodput",
        needs="coding",
    ),
)


def _while_on(compute: Callable[[Batch], Any]) -> Callable[[Batch], Any]:
    def while_on(batch: Batch) -> Any:
        return compute(batch) if batch.presence.never_off else compute(batch) * batch.presence.primaries

    return while_on


_PRIMARIES = (
    Measurement("calibrated_backoff", _while_on(lambda batch: batch.calibrated_backoff), Per.PRX, over=None),
    Measurement("offered_backoff", _while_on(lambda batch: batch.offered_backoff), Per.PRX, over=None),
    Measurement("active", lambda batch: batch.presence.primaries, Per.PRX, over=None, scripts_see=bool),
    Measurement("interference", lambda batch: batch.interference, Per.PRX, "active", scripts_see=float),
    Measurement(
        "waveform_interference", lambda batch: batch.waveform_interference, Per.PRX, None, scripts_see=float
    ),
    Measurement(
        "radiated_interference",
        lambda batch: batch.waveform_interference,
        Per.PRX,
        over="active",
        label="interference by the waveform",
        unit="W",
        field="waveform_interference",
        needs="waveform",
    ),
    Measurement("limit", _while_on(lambda batch: batch.targets.limit), Per.PRX, over=None, scripts_see=float),
    Measurement("collision", lambda batch: batch.collision, Per.PRX, over="active", scripts_see=bool),
    Measurement(
        "waveform_collision",
        lambda batch: count.collisions(batch.waveform_interference, batch.targets.limit),
        Per.PRX,
        over="active",
    ),
    Measurement(
        "binding",
        _while_on(lambda batch: batch.decision.binding),
        Per.PRX,
        over=None,
        scripts_see=bool,
    ),
    Measurement("expected_collision", expected_collisions, Per.PRX, over=None),
    Measurement("unpredicted", unpredicted, Per.PRX, over=None),
    Measurement(
        "allowed_collision", _while_on(lambda batch: batch.targets.allowed_collision), Per.PRX, over=None
    ),
    Measurement(
        "estimation_error", _while_on(lambda batch: batch.targets.estimation_error), Per.PRX, over=None
    ),
)


def _while_off(compute: Callable[[Batch], Any]) -> Callable[[Batch], Any]:
    return lambda batch: compute(batch) * ~batch.presence.primaries


_sensing = partial(Measurement, per=Per.PRX, over=None, needs="sensing")
_SENSING = (
    _sensing("busy", lambda batch: batch.sensed.busy, scripts_see=bool),
    _sensing("sensed_energy", lambda batch: batch.sensed.energy, scripts_see=float),
    _sensing("threshold", lambda batch: batch.detection.threshold),
    _sensing("inactive", lambda batch: ~batch.presence.primaries),
    _sensing("miss", _while_on(lambda batch: ~batch.sensed.busy), over="active"),
    _sensing("false_alarm", _while_off(lambda batch: batch.sensed.busy), over="inactive"),
    _sensing("expected_miss", _while_on(lambda batch: batch.detection.miss)),
    _sensing("expected_false_alarm", _while_off(lambda batch: batch.detection.false_alarm)),
)


def _served(name: str, over: str | None) -> Measurement:
    return Measurement(
        f"link_{name}", lambda batch: getattr(batch.served, name), Per.PRX, over, needs="primary link"
    )


_PRIMARY_LINKS = (
    *(_served(name, None) for name in ("bits", "expected_errors", "expected_errors_alone", "rate_alone")),
    *(_served(name, "link_bits") for name in ("errors", "errors_alone")),
    *(_served(name, "active") for name in ("outage", "outage_alone")),
    _served("rate_lost", "link_rate_alone"),
)


def _in_channel(name: str, place: int, over: str | None) -> Measurement:
    def compute(batch: Batch) -> Any:
        assert batch.reception.overheard is not None, "only a run with a spectrum measures this"
        return batch.reception.overheard.channels[:, place]

    return Measurement(name, compute, over=over, needs="spectrum")


_SPECTRUM = (
    _in_channel("power_below", 0, "power_within"),
    _in_channel("power_within", 1, None),
    _in_channel("power_above", 2, "power_within"),
)

_FEEDBACK = (
    Measurement("learnt_backoff", lambda batch: batch.learnt_backoff, Per.PRX, None, needs="backoff"),
    Measurement("backoff", lambda batch: batch.backoff, Per.PRX, None, scripts_see=float, needs="backoff"),
    Measurement("margin", lambda batch: batch.margin, Per.USER, None, scripts_see=float, needs="margin"),
)


def _decoded(name: str, over: str | None) -> tuple[Measurement, Measurement]:
    """One of the decoders' counts, in total and for each user."""
    total = Measurement(
        name,
        lambda batch: getattr(batch.coded, name).sum(axis=1),
        over=over,
        scripts_see=int,
        needs="coding",
    )
    by_user = Measurement(
        f"user_{name}",
        lambda batch: getattr(batch.coded, name),
        Per.USER,
        over=over and f"user_{over}",
        scripts_see=int,
        needs="coding",
    )
    return total, by_user


_CODING = (
    *_decoded("blocks", over=None),
    *_decoded("block_errors", over="blocks"),
    *_decoded("data_bits", over=None),
    *_decoded("data_errors", over="data_bits"),
    Measurement(
        "room_for_data", lambda batch: batch.totals.bits * batch.targets.code_rate, over=None, needs="coding"
    ),
    Measurement(
        "allowed_block_errors",
        lambda batch: batch.coded.blocks.sum(axis=1) * batch.targets.bler_target,
        over=None,
        needs="coding",
    ),
    Measurement(
        "user_allowed_block_errors",
        lambda batch: batch.coded.blocks * batch.targets.bler_target,
        Per.USER,
        over=None,
        needs="coding",
    ),
)

BUILT_IN = (
    *_RATE_AND_POWER,
    *_BIT_ERRORS,
    *_USERS,
    *_PRIMARIES,
    *_PRIMARY_LINKS,
    *_SPECTRUM,
    *_SENSING,
    *_FEEDBACK,
    *_CODING,
)


_DECLARED = {each.path: each for each in BUILT_IN if each.label and each.per is Per.SLOT}


class Mean(NamedTuple):
    """One mean of a result. ``name`` is that of its measurement, and ``field`` its dotted place."""

    name: str
    field: str
    label: str
    unit: str
    estimate: Estimate


def means_of(measured: Measurements) -> list[Mean]:
    """The built-in means in the order of their declarations, and then the user's metrics."""
    means = []
    for path, measurement in _DECLARED.items():
        if estimate := _follow(measured, path):
            label = measurement.label or measurement.name
            means.append(Mean(measurement.name, ".".join(path), label, measurement.unit, estimate))
    for name, estimate in measured.metrics.items():
        if ("metrics", name) not in _DECLARED:
            means.append(Mean(f"metrics.{name}", f"metrics.{name}", name, "", estimate))
    return means


def _follow(measured: Measurements, path: tuple[str, ...]) -> Estimate | None:
    found: object = measured
    for name in path:
        found = found.get(name) if isinstance(found, dict) else getattr(found, name, None)
    return found if isinstance(found, Estimate) else None
