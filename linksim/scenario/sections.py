"""The tables of a scenario, with each key's rule and default. Values are held in SI units."""

from typing import Annotated, Any, ClassVar, NamedTuple

from linksim.scenario import limits, units
from linksim.scenario.limits import LARGEST, SMALLEST
from linksim.scenario.profiles import APPLIES_TO, PROFILES
from linksim.scenario.rules import (
    Choice,
    Constellation,
    Constellations,
    File,
    Flag,
    Maybe,
    Number,
    OneOrList,
    PerUser,
    Policy,
    Rule,
    Slots,
    Text,
)
from linksim.scenario.table import CORRELATION, Table

POLICIES = (
    "perfect",
    "average",
    "worst",
    "worst-printed",
    "probabilistic",
    "probabilistic-printed",
    "chance",
)

_POWER = Number(SMALLEST, LARGEST, units.POWER)
_POWER_OR_ZERO = Number(SMALLEST, LARGEST, units.POWER, zero=True)
_GAIN = Number(SMALLEST, LARGEST, units.GAIN, zero=True)
_DISTANCE = Number(1e-3, 1e9, units.LENGTH)
_PROBABILITY = Number(1e-12, 1, units.SHARE, below=True)
_FRACTION = Number(0, 1, units.SHARE, below=True)
_DELAY = Number(0, limits.DELAY, whole=True)
_MODEL = Choice(("correlated", "pilot"))
_TAPS = OneOrList(Number(1, limits.TAPS, whole=True), Number(-300, 300, units.DECIBELS), limits.TAPS)


def _per_user(rule: Rule, word: str | None = None) -> PerUser:
    return PerUser(rule, rule, limits.USERS, word)


class Ofdm(Table):
    """The waveform. Loading fills in ``cyclic_prefix`` (samples); ``spacing`` and ``carrier`` are in Hz."""

    subcarriers: Annotated[int, Number(1, limits.SUBCARRIERS, whole=True)] = 64
    symbols_per_slot: Annotated[int, Number(1, limits.SYMBOLS, whole=True)] = 14
    spacing: Annotated[float, Number(1e-3, 1e12, units.FREQUENCY)] = 15e3
    cyclic_prefix: Annotated[int | None, Maybe(Number(0, limits.PREFIX, whole=True))] = None
    waveform: Annotated[str, Choice(("time", "frequency", "none"))] = "time"
    carrier: Annotated[float | None, Maybe(Number(1, 1e15, units.FREQUENCY))] = None


class Channel(Table):
    """How a link fades, over frequency and from slot to slot."""

    EXCLUSIVE = (("correlation", "doppler", "speed"),)
    MUTABLE = ("correlation", "doppler", "speed")

    profile: Annotated[str, Choice(PROFILES)] = "iid"
    taps: Annotated[int | tuple[float, ...], _TAPS] = 8
    delay_spread: Annotated[float, Number(0, 1, units.TIME)] = 300e-9
    correlation: Annotated[float, CORRELATION] = 0.0
    doppler: Annotated[float | None, Maybe(Number(1e-9, 1e9, units.FREQUENCY, zero=True))] = None
    speed: Annotated[float | None, Maybe(Number(1e-9, 1e5, units.SPEED, zero=True))] = None
    trace: Annotated[str | None, Maybe(File())] = None
    link: Annotated[int | None, Maybe(Number(-(2**53), 2**53, whole=True))] = None
    repeat: Annotated[bool, Flag()] = False
    normalise: Annotated[bool, Flag()] = True

    def written(self) -> dict[str, Any]:
        """Leaves out the defaults of keys that belong to other profiles."""
        return {
            key: value
            for key, value in self.__dict__.items()
            if self.profile in APPLIES_TO.get(key, PROFILES) or value != _DEFAULT_CHANNEL[key]
        }


_DEFAULT_CHANNEL = dict(Channel())


class Interferer(Table):
    """The primary transmitter as each CRx hears it. Its mean power is ``primary_interference``."""

    signal: Annotated[str, Choice(("gaussian", "qam"))] = "gaussian"
    bits: Annotated[int, Constellation()] = 2
    channel: Channel = Channel()


class Secondary(Table):
    """The cognitive transmitter and its receivers. Noise is per subcarrier; ``noise_figure`` is in dB."""

    EXCLUSIVE = (("noise", "noise_density"), ("mean_gain", "distance"))
    PER_USER: ClassVar[tuple[str, ...]] = ("mean_gain", "distance", "weights", "active")
    MUTABLE = (
        *("power", "power_cap", "noise", "noise_density", "noise_figure", "primary_interference"),
        *("mean_gain", "distance", "weights", "active"),
    )

    users: Annotated[int, Number(1, limits.USERS, whole=True)] = 3
    power: Annotated[float, _POWER] = 30.0
    power_cap: Annotated[float | None, Maybe(_POWER)] = None
    noise: Annotated[float | None, Maybe(_POWER_OR_ZERO)] = 0.075
    noise_density: Annotated[float | None, Maybe(Number(1e-40, LARGEST, units.DENSITY))] = None
    noise_figure: Annotated[float, Number(0, 100, units.DECIBELS)] = 0.0
    primary_interference: Annotated[float, _POWER_OR_ZERO] = 0.0
    mean_gain: Annotated[str | float | tuple[float, ...] | None, Maybe(_per_user(_GAIN, "uniform"))] = (
        "uniform"
    )
    distance: Annotated[float | tuple[float, ...] | None, Maybe(_per_user(_DISTANCE))] = None
    weights: Annotated[float | tuple[float, ...] | None, Maybe(_per_user(Number(1e-6, 1e6)))] = None
    active: Annotated[bool | tuple[bool, ...], _per_user(Flag())] = True
    channel: Channel = Channel()
    interferer: Interferer = Interferer()


class Primary(Table):
    """One primary receiver, and the cross-link to it."""

    EXCLUSIVE = (("variance", "estimate_variance", "distance"),)
    MUTABLE = ("limit", "collision", "mean", "variance", "estimate_variance", "distance", "active")

    limit: Annotated[float, _POWER_OR_ZERO] = 10.0
    collision: Annotated[float, _PROBABILITY] = 0.05
    mean: Annotated[float, Number(-1e15, 1e15)] = 0.0
    variance: Annotated[float | None, Maybe(_GAIN)] = 0.1
    estimate_variance: Annotated[float | None, Maybe(_GAIN)] = None
    distance: Annotated[float | None, Maybe(_DISTANCE)] = None
    active: Annotated[bool, Flag()] = True
    channel: Channel = Channel()


class PathLoss(Table):
    """Mean gain at distance d: ``reference_gain * (reference_distance / d) ** exponent``."""

    exponent: Annotated[float, Number(0, 10)] = 3.0
    reference_distance: Annotated[float, _DISTANCE] = 1.0
    reference_gain: Annotated[float | None, Maybe(Number(SMALLEST, LARGEST, units.GAIN))] = None


class Belief(NamedTuple):
    """What the CTx takes its cross-link estimates to be."""

    model: str
    rho: float
    delay: int


class Estimation(Table):
    """What the CTx knows of the cross-links and of the direct links. Delays are in slots."""

    MUTABLE = ("rho", "assumed_model", "assumed_rho", "assumed_delay")

    model: Annotated[str, _MODEL] = "correlated"
    rho: Annotated[float, _FRACTION] = 0.0
    delay: Annotated[int, _DELAY] = 0
    assumed_model: Annotated[str | None, Maybe(_MODEL)] = None
    assumed_rho: Annotated[float | None, Maybe(_FRACTION)] = None
    assumed_delay: Annotated[int | None, Maybe(_DELAY)] = None
    direct_delay: Annotated[int, _DELAY] = 0
    direct_error: Annotated[float, _FRACTION] = 0.0

    @property
    def believed(self) -> Belief:
        """The ``assumed_*`` keys, with the truth where they are unset."""
        return Belief(
            self.assumed_model or self.model,
            self.rho if self.assumed_rho is None else self.assumed_rho,
            self.delay if self.assumed_delay is None else self.assumed_delay,
        )

    @property
    def variance_ratio(self) -> float:
        """vH / vĤ: the variance of a cross-link over that of its estimate."""
        return 1 + 3 * self.rho**2 if self.model == "correlated" else 1 - self.rho**2


class Allocator(Table):
    """How power and bits are given out. ``margin`` is SINR held back, in dB."""

    MUTABLE = (
        *("policy", "ber_target", "confidence", "loading", "thresholds", "bits", "padding"),
        *("power_price", "margin"),
    )

    policy: Annotated[str, Policy(POLICIES)] = "probabilistic"
    ber_target: Annotated[float, Number(1e-20, 0.3, units.SHARE, below=True)] = 1e-3
    confidence: Annotated[float, _PROBABILITY] = 0.95
    loading: Annotated[str, Choice(("truncated", "optimal"))] = "truncated"
    thresholds: Annotated[str, Choice(("bound", "exact"))] = "bound"
    bits: Annotated[tuple[int, ...], Constellations()] = (2, 4, 6, 8, 10)
    padding: Annotated[bool, Flag()] = True
    power_price: Annotated[float | None, Maybe(Number(1e-40, 1e40))] = None
    margin: Annotated[float, Number(-100, 100, units.DECIBELS)] = 0.0
    stateful: Annotated[bool, Flag()] = False


class Switching(Table):
    """Turns a PRx or a user on and off at random. ``on`` and ``off`` are mean periods, in slots."""

    key: Annotated[str, Text()]
    on: Annotated[float, Slots(1, limits.SLOTS)]
    off: Annotated[float, Slots(1, limits.SLOTS)]
    recalibrate: Annotated[bool, Flag()] = False


class Stop(Table):
    """The relative half-widths of the 95% intervals at which a run may end early."""

    ber: Annotated[float | None, Maybe(Number(1e-6, 1, units.SHARE, below=True))] = None
    collision: Annotated[float | None, Maybe(Number(1e-6, 1, units.SHARE, below=True))] = None
