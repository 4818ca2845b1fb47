"""The parts of a result."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from linksim.stats.verdicts import Verdict


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that make strict JSON."""
        return self.model_dump(mode="json")


class Estimate(Part):
    """A long-run mean and its 95% interval. None stands for what was not measured."""

    value: float | None
    low: float | None
    high: float | None


class Judged(Estimate):
    """An estimate beside its prediction and its target.

    Attributes:
        slots_needed: For an inconclusive verdict, about how many slots would settle it.
    """

    expected: float | None
    target: float | None
    verdict: Verdict
    slots_needed: int | None


class BitErrors(Judged):
    bits: int
    errors: int


class Ber(BitErrors):
    by_bits: dict[str, BitErrors]
    by_user: list[BitErrors]


class Collision(Judged):
    count: int


class WaveformCollision(Estimate):
    count: int


class Interference(Part):
    """In watts, over the slots in which the PRx was on."""

    mean: float | None
    max: float | None
    quantiles: dict[str, float | None]


class Bursts(Part):
    """Runs of consecutive collisions. ``lengths`` counts the bursts of each length in slots."""

    count: int
    mean: float | None
    max: int
    lengths: dict[str, int]


class Primary(Part):
    active_slots: int
    limit: float | None
    collision: Collision
    waveform_collision: WaveformCollision | None
    binding_share: float | None
    estimation_error: float | None
    interference: Interference
    bursts: Bursts


class Ase(Part):
    """In bits per OFDM symbol, summed over the subcarriers."""

    allocated: Estimate
    sent: Estimate


class User(Part):
    """What one user was sent, in bits per OFDM symbol and in bit/s."""

    sent: Estimate
    throughput: Estimate


class Measurements(Part):
    """What is reported for the whole run, and again for each phase."""

    slots: int
    ase: Ase
    throughput: Estimate
    power: Estimate
    power_budget: float
    power_overspent: bool
    power_price: float
    padding_share: float | None
    ber: Ber
    users: list[User]
    jain_index: float | None
    primary: list[Primary]
    warnings: list[str]


class Phase(Measurements):
    start: int
    name: str | None


class WorstSlot(Part):
    """A slot worth replaying. ``value`` is its bit errors, or its interference over that PRx's limit."""

    slot: int
    reason: Literal["errors", "interference"]
    primary: int | None
    value: float
