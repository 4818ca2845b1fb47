"""Collision rates too small to count, by importance sampling of the cross-links' estimation error."""

import math
import warnings
from collections.abc import Callable

from linksim.channel.properties import past_tells_more, posterior_is_exact, repeat_length
from linksim.core.constants import COLLISION_SLACK
from linksim.core.errors import InputError, ResultWarning
from linksim.core.streams import Purpose, stream_key
from linksim.engine.blocks import block_end
from linksim.engine.prices import PriceBook
from linksim.engine.radio import Batch
from linksim.engine.rare.intervals import WeightedTally
from linksim.engine.rare.sampling import Sampler
from linksim.engine.rare.tilts import IndependentTilt
from linksim.engine.stepper import Stepper
from linksim.results.fields import Estimate
from linksim.results.summary import tidy
from linksim.scenario.loading import Source, load
from linksim.scenario.model import Scenario
from linksim.stats.intervals import slots_for_memory
from linksim.stats.verdicts import Verdict, judge

MOST_DRAWS = 4096


class RareCollision(Estimate):
    """One PRx's long-run collision rate, with a 95% interval for both the sampling and the choice of slots.

    Attributes:
        these_slots: The same value, with the interval of the sampling alone. It is for the mean over this
            run's estimates and allocations, which is what ``expected`` predicts.
        count: The collisions of the run itself, by plain counting.
        draws: Channels drawn from the tilted law; ``hits`` of them collided.
    """

    these_slots: Estimate
    expected: float | None
    target: float | None
    verdict: Verdict
    active_slots: int
    count: int
    draws: int
    hits: int
    warnings: list[str]


def rare_collisions(
    scenario: Source, *, draws: int = 4, progress: Callable[[int, int], None] | None = None
) -> list[RareCollision]:
    """Measure each PRx's collision rate, however small, on the allocations that a run of the scenario makes.

    In every slot, true cross-links are drawn again given the estimate, from a law tilted toward collisions,
    and each collision counts with its likelihood ratio. All the ``slots`` are run, without a waveform.

    The upper end extrapolates from the slots likeliest to collide. Where the run shows too few of those,
    it falls back to what counting proves, about ``3.7/slots``, with a warning.

    Args:
        scenario: One point, as anything that ``load`` takes. The law of each cross-link given its estimate
            must be known: the ``iid`` profile, one subcarrier, or no estimation error.
        draws: About how many channels to draw per slot. Slots that are likelier to collide get more.
        progress: Called with the slots that are done and the slots in all.

    >>> (rate,) = rare_collisions(load("noisy", {"slots": 2000, "primary.collision": 0.5}))
    >>> rate.count, rate.low < 2.4e-5 < rate.high < 3e-5
    (0, True)
    """
    if isinstance(draws, bool) or not isinstance(draws, int) or not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"draws = {draws!r}: must be a whole number from 1 to {MOST_DRAWS:,}")
    loaded = load(scenario)
    if loaded.sweep:
        raise InputError("rare_collisions measures one point, and this scenario has a [sweep]")
    point = load(loaded, {"ofdm.waveform": "none", "stop.ber": None})
    receivers = [_Receiver(point, m, draws) for m in range(len(point.primary))]
    stepper, memory = Stepper(point, PriceBook()), 0.0

    def keep_up(batch: Batch) -> None:
        nonlocal memory
        memory = max(memory, stepper.control.conditions.memory)
        if stepper.slot == block_end(point, stepper.slot - 1):
            stepper.recorder.close_block()  # Or it would hold every slot.
        if progress:
            progress(stepper.slot, point.slots)

    stepper.listeners += [*(receiver.take for receiver in receivers), keep_up]
    stepper.env.run(until=stepper.finished)
    # A trace's repeats show no new channel.
    rates = [receiver.rate(math.inf if repeat_length(point) else memory) for receiver in receivers]
    for message in dict.fromkeys(message for rate in rates for message in rate.warnings):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return rates


class _Receiver:
    """Samples the slots in which one PRx is on."""

    def __init__(self, scenario: Scenario, m: int, draws: int) -> None:
        _check_posterior(scenario, m)
        self._m, self._slots = m, scenario.slots
        self._sampler = Sampler(stream_key(scenario.seed, Purpose.IMPORTANCE, m), draws)
        self._tally = WeightedTally(scenario.slots)
        self._sums = dict.fromkeys(("collision", "expected_collision", "allowed_collision"), 0.0)

    def take(self, batch: Batch) -> None:
        m, settings, channels = self._m, batch.settings, batch.channels
        if not settings.primary[m].active:
            return
        _check_posterior(settings, m)
        mean, variance = channels.true_mean[:, m], channels.true_variance[m]
        if settings.allocator.policy == "perfect":
            # These powers were chosen for the true cross-link, so no other may be drawn.
            mean, variance = channels.cross[:, m], 0.0
        level = settings.primary[m].limit * COLLISION_SLACK
        self._tally.add(
            channels.start,
            self._sampler.sample(IndependentTilt(batch.decision.power, mean, variance, level), level),
        )
        for field in self._sums:
            self._sums[field] += float(batch.records[field][:, m].sum())

    def rate(self, memory: float) -> RareCollision:
        tally, slots, notes = self._tally, self._tally.active_slots, []
        these_slots = tally.these_slots()
        if self._slots < slots_for_memory(memory):
            long_run = Estimate(value=these_slots.value, low=None, high=None)
            notes.append(
                f"{self._slots:,} slots show too few independent channels for a long-run interval; "
                "these_slots holds for the channels that were run"
            )
        else:
            long_run = tally.long_run(memory)
            if tally.hits and not tally.tail_is_seen:
                notes.append(
                    f"a few slots hold nearly all the collision probability of primary.{self._m}, so its "
                    "long-run rate may be far above the value; the upper end is only what counting proves"
                )
        target = tidy(self._sums["allowed_collision"] / slots) if slots else None
        return RareCollision(
            **long_run.to_dict(),
            these_slots=these_slots,
            expected=self._sums["expected_collision"] / slots if slots else None,
            target=target,
            verdict=judge((long_run.value, long_run.low, long_run.high), target),
            active_slots=slots,
            count=int(self._sums["collision"]),
            draws=tally.draws,
            hits=tally.hits,
            warnings=notes,
        )


def _check_posterior(settings: Scenario, m: int) -> None:
    primary = settings.primary[m]
    if settings.allocator.policy == "perfect" or not primary.active:
        return
    if not posterior_is_exact(settings, m):
        raise InputError(
            f'primary.{m}.channel.profile = "{primary.channel.profile}": importance sampling draws the '
            'cross-link given its estimate, and that law is known only for "iid"; count with linksim.run'
        )
    if settings.allocator.stateful and past_tells_more(settings, m):
        raise InputError(
            f"allocator.stateful = true: earlier estimates say more of the slow cross-link of primary.{m} "
            "than the latest one, from which importance sampling draws it; count with linksim.run"
        )
