"""What an allocator is told, and what it answers. Built-in policies and users' own share both."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from linksim.core.arrays import Bools, Complexes, Floats, Ints
from linksim.theory import ber


@dataclass(frozen=True)
class Observation:
    """What the cognitive transmitter knows in a batch of consecutive slots. Powers are in watts.

    Attributes:
        start: The number of the batch's first slot.
        gain: ``[slot, user, subcarrier]``, the believed ``|Hss|²`` over the SINR margin.
            It is 0 for a user who is off.
        noise: σ², noise and the primary's signal on one subcarrier.
        posterior_mean: ``[slot, prx, subcarrier]``, m: given its estimate, a cross-link is ``CN(m, v)``.
        posterior_variance: ``[prx]``, v.
        limit: ``[prx]``, Ith; infinite for a primary receiver that is off.
        collision: ``[prx]``, ε, the allowed probability of passing the limit.
        power_budget: Pt, the allowed long-run mean of a slot's total power.
        power_price: μP, in bits per watt: the price at which the mean power comes to ``power_budget``.
        power_cap: The most that any one slot may spend; infinite without a cap.
        active: ``[user]``, who is on. A subcarrier that is given to a user who is off stays silent.
        weights: ``[user]``, what a bit to each user is worth. The built-in policies use only their ratios.
        ber_target: ξ.
        confidence: pr, for the worst-case policies.
        bits: The allowed bits per symbol.
        thresholds: ``"bound"`` or ``"exact"``.
        loading: ``"truncated"`` or ``"optimal"``.
        padding: Whether a subcarrier too weak for any data still radiates its power.
    """

    start: int
    gain: Floats
    noise: float
    posterior_mean: Complexes
    posterior_variance: Floats
    limit: Floats
    collision: Floats
    power_budget: float
    power_price: float
    power_cap: float
    active: Bools
    weights: Floats
    ber_target: float
    confidence: float
    bits: tuple[int, ...]
    thresholds: str
    loading: str
    padding: bool

    @property
    def slots(self) -> int:
        """The slots in this batch."""
        return int(self.gain.shape[0])

    @property
    def users(self) -> int:
        """N."""
        return int(self.gain.shape[1])

    @property
    def subcarriers(self) -> int:
        """K."""
        return int(self.gain.shape[2])

    @property
    def gap(self) -> float:
        """ζ: at the BER target, a SINR of γ carries ``log2(1 + ζγ)`` bits."""
        return ber.gap(self.ber_target)

    @property
    def best_gain(self) -> Floats:
        """``[slot, subcarrier]``, the largest ``gain`` of any user."""
        best: Floats = self.gain.max(axis=1)
        return best

    @property
    def effective_gain(self) -> Floats:
        """``[slot, subcarrier]``, ``ζ·best_gain/σ²``: P watts carry ``log2(1 + effective_gain·P)`` bits."""
        return self.best_gain * (self.gap / self.noise)

    @property
    def cross_gain(self) -> Floats:
        """``[slot, prx, subcarrier]``, ``v + |m|²``: the watts expected at a receiver per watt sent."""
        mean = self.posterior_mean
        return mean.real**2 + mean.imag**2 + self.posterior_variance[:, None]


@dataclass(frozen=True)
class Allocation:
    """An allocator's decision for a batch of slots.

    Attributes:
        power: ``[slot, subcarrier]``, in watts.
        user: ``[slot, subcarrier]``, who is served. Default: the user with the largest gain.
        bits: ``[slot, subcarrier]``, bits per symbol. Default: the most whose SINR threshold is met.
        binding: ``[slot, prx]``, whether that limit held the slot back.
            Default: whether the expected interference reaches it.
    """

    power: Floats
    user: Ints | None = None
    bits: Ints | None = None
    binding: Bools | None = None


Allocator: TypeAlias = Callable[[Observation], Allocation]
