"""The scenario: every setting of a run, and the quantities that follow from them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.consistency import check_change, check_settings
from linksim.scenario.edits import ABSENT, Document, edited
from linksim.scenario.messages import refusal
from linksim.scenario.profiles import paths
from linksim.scenario.ranges import read_sweep
from linksim.scenario.rules import Maybe, Number, Slots, Text, is_unset
from linksim.scenario.schema import find, flatten, read_value, validated
from linksim.scenario.sections import (
    Allocator,
    Channel,
    Estimation,
    Interferer,
    Ofdm,
    PathLoss,
    Primary,
    Secondary,
    Stop,
    Switching,
)
from linksim.scenario.table import Table, plain

__all__ = [
    "Allocator",
    "Channel",
    "Estimation",
    "Event",
    "Interferer",
    "Ofdm",
    "PathLoss",
    "Primary",
    "Scenario",
    "Secondary",
    "Stop",
    "Switching",
]

SPEED_OF_LIGHT = 299_792_458.0


class Event(Table):
    """Sets keys in slot ``at``, or ramps them over the ``over`` slots from there, in ``steps`` steps."""

    at: Annotated[int, Slots(0, limits.SLOTS, whole=True)]
    set: dict[str, Any]
    over: Annotated[int, Slots(0, limits.SLOTS, whole=True)] = 0
    steps: Annotated[int | None, Maybe(Number(1, limits.RAMP_STEPS, whole=True))] = None
    name: Annotated[str | None, Maybe(Text())] = None

    @field_validator("set", mode="plain")
    @classmethod
    def _read_changes(cls, changes: Any) -> dict[str, Any]:
        return _mid_run_changes(changes)


class Scenario(Table):
    """What to simulate. Get one from `linksim.load`, which also checks it as a whole."""

    seed: Annotated[int, Number(0, 2**64 - 1, whole=True)] = 1
    slots: Annotated[int, Number(1, limits.SLOTS, whole=True)] = 10_000
    ofdm: Ofdm = Ofdm()
    secondary: Secondary = Secondary()
    primary: tuple[Primary, ...] = (Primary(),)
    path_loss: PathLoss = PathLoss()
    estimation: Estimation = Estimation()
    allocator: Allocator = Allocator()
    events: tuple[Event, ...] = ()
    switching: tuple[Switching, ...] = ()
    stop: Stop = Stop()
    sweep: dict[str, tuple[Any, ...]] = Field(default_factory=dict)

    # The keys that loading worked out from others, as they were written: None if they were not.
    _as_written: dict[str, str | None] = PrivateAttr(default_factory=dict)

    @field_validator("primary", "events", "switching", mode="before")
    @classmethod
    def _list_of_tables(cls, tables: Any, info: ValidationInfo) -> Any:
        longest = limits.PRIMARIES if info.field_name == "primary" else limits.EVENTS
        if isinstance(tables, Mapping):
            return [tables]
        if not isinstance(tables, list | tuple):
            raise InputError(f"must be a list of tables, each written [[{info.field_name}]]")
        if len(tables) > longest:
            raise InputError(f"there are {len(tables):,} tables, and the limit is {longest:,}")
        return tables

    @field_validator("sweep", mode="plain")
    @classmethod
    def _read_sweep(cls, sweep: Any) -> dict[str, tuple[Any, ...]]:
        return read_sweep(cls, sweep)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash((self.seed, self.ofdm, self.secondary, self.primary, self.estimation, self.allocator))

    @property
    def sample_rate(self) -> float:
        """Samples a second."""
        return self.ofdm.subcarriers * self.ofdm.spacing

    @property
    def needed_prefix(self) -> int:
        """The longest delay of a direct link in samples, rounded up; 0 for ``iid`` and traces."""
        direct = paths(self.secondary.channel, self.sample_rate)
        return 0 if direct is None else math.ceil(direct.delays.max() * (1 - 1e-12))

    @property
    def prefix(self) -> int:
        """The cyclic prefix, in samples."""
        if self.ofdm.cyclic_prefix is not None:
            return self.ofdm.cyclic_prefix
        has_delays = self.secondary.channel.profile not in ("iid", "trace")
        return self.needed_prefix if has_delays else self.ofdm.subcarriers // 4

    @property
    def short_prefix(self) -> bool:
        """Whether symbols spill into one another."""
        return self.prefix < self.needed_prefix

    @property
    def slot_duration(self) -> float:
        """In seconds, prefixes included."""
        return self.ofdm.symbols_per_slot * (self.ofdm.subcarriers + self.prefix) / self.sample_rate

    @property
    def trace_lead(self) -> int:
        """The row that every trace plays in slot 0. Those before it give the first late estimates."""
        delays = [self.estimation.delay for primary in self.primary if primary.channel.profile == "trace"]
        return max([self.estimation.direct_delay * (self.secondary.channel.profile == "trace"), *delays])

    @property
    def thermal_noise(self) -> float:
        """σ²n, in watts per subcarrier."""
        secondary = self.secondary
        if secondary.noise_density is None:
            return secondary.noise or 0.0
        return secondary.noise_density * self.ofdm.spacing * math.pow(10, secondary.noise_figure / 10)

    @property
    def noise_power(self) -> float:
        """σ² = σ²n + σ²ps, in watts per subcarrier."""
        return self.thermal_noise + self.secondary.primary_interference

    @property
    def user_gains(self) -> tuple[float, ...] | None:
        """Each user's mean gain ḡ, path loss included; None where the gains are drawn (``"uniform"``)."""
        secondary = self.secondary
        if secondary.distance is not None:
            return tuple(map(self.path_gain, self._per_user(secondary.distance)))
        return None if secondary.mean_gain == "uniform" else self._per_user(secondary.mean_gain)

    @property
    def user_weights(self) -> tuple[float, ...]:
        return self._per_user(self.secondary.weights or 1.0)

    @property
    def users_active(self) -> tuple[bool, ...]:
        return self._per_user(self.secondary.active)

    def _per_user(self, value: Any) -> tuple[Any, ...]:
        return value if isinstance(value, tuple) else (value,) * self.secondary.users

    def path_gain(self, distance: float) -> float:
        """The mean gain at ``distance`` metres. At the reference d₀ it defaults to Friis's (λ / 4πd₀)²."""
        law = self.path_loss
        gain = law.reference_gain
        if gain is None:
            if self.ofdm.carrier is None:
                raise refusal("distance", distance, "needs ofdm.carrier or path_loss.reference_gain")
            gain = (SPEED_OF_LIGHT / (4 * math.pi * self.ofdm.carrier * law.reference_distance)) ** 2
        return gain * math.pow(law.reference_distance / distance, law.exponent)

    def cross_variance(self, m: int) -> float:
        """vH, the variance of the true cross-link to PRx ``m``."""
        primary = self.primary[m]
        if primary.distance is not None:
            return self.path_gain(primary.distance)
        if primary.estimate_variance is not None:
            return primary.estimate_variance * self.estimation.variance_ratio
        return primary.variance or 0.0

    def doppler_of(self, channel: Channel) -> float | None:
        """The largest Doppler shift in Hz; None for a channel that does not follow Jakes's model."""
        if channel.speed is None:
            return channel.doppler
        if self.ofdm.carrier is None:
            raise refusal("speed", channel.speed, "needs ofdm.carrier")
        return channel.speed * self.ofdm.carrier / SPEED_OF_LIGHT

    def channels(self) -> dict[str, Channel]:
        """Every channel table, by its dotted key."""
        return {
            "secondary.channel": self.secondary.channel,
            "secondary.interferer.channel": self.secondary.interferer.channel,
            **{f"primary.{m}.channel": primary.channel for m, primary in enumerate(self.primary)},
        }

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """These settings after a change in mid-run, without events, switching or sweep.

        Every vH stays as it is unless the change sets it, even where it was given as vĤ and ρ changes.
        """
        flat = _mid_run_changes(changes)
        document = {key: value for key, value in self if key not in ("events", "switching", "sweep")}
        if "estimation.rho" in flat:
            held = [m for m, primary in enumerate(self.primary) if primary.estimate_variance is not None]
            document = edited(
                Scenario, document, {f"primary.{m}.variance": self.cross_variance(m) for m in held}
            )
        settings = validated(Scenario, edited(Scenario, document, flat))
        check_change(self, settings)
        check_settings(settings)
        return settings

    def document(self) -> Document:
        """The scenario as if read from its file again, to be edited: what loading worked out is undone."""
        undone = {key: ABSENT if text is None else text for key, text in self._as_written.items()}
        return edited(Scenario, self.written(), undone)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON with the defaults filled in, which `linksim.load` takes back unchanged.

        With a sweep, what may differ from point to point (the prefix, times in slots) stays as written.
        """
        return dict(plain(self.document() if self.sweep else self))


def _mid_run_changes(changes: Any) -> dict[str, Any]:
    flat = flatten(Scenario, changes)
    for key, value in flat.items():
        target = find(Scenario, key)
        if target.name not in target.owner.MUTABLE:
            others = f"; here only {', '.join(target.owner.MUTABLE)} can" if target.owner.MUTABLE else ""
            raise refusal(key, value, f"cannot change in mid-run{others}")
        if len(target.rivals) > 1 and is_unset(value):
            raise refusal(key, value, f"cannot be unset in mid-run; set one of {', '.join(target.rivals)}")
    return {key: read_value(Scenario, key, value) for key, value in flat.items()}
