"""Computes slots of a finished run again, and keeps all of them."""

import operator
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Bools, Complexes, Floats, Ints
from linksim.core.errors import InputError, ResultWarning
from linksim.engine.identity import identity, provenance
from linksim.engine.prices import PriceBook
from linksim.engine.schedule import Process
from linksim.engine.stepper import Stepper
from linksim.plugins.code import label_of, with_callables
from linksim.results.batch import Batch
from linksim.results.records import Records
from linksim.results.result import Result
from linksim.scenario.loading import load
from linksim.scenario.model import Scenario

Policy: TypeAlias = Callable[..., object] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Slot:
    """One slot, whole. Powers are in watts, and channels are complex gains.

    Attributes:
        direct: ``[user, subcarrier]``, the true direct links.
        known_gain: ``[user, subcarrier]``, the power gain that the allocator worked with.
        cross: ``[prx, subcarrier]``, the true cross-links. ``estimate`` and ``posterior_mean`` are alike.
        user: ``[subcarrier]``, as are ``power``, ``bits``, ``sinr`` and ``errors``.
        active: ``[prx]``, as are ``posterior_variance``, ``limit``, ``interference``,
            ``waveform_interference``, ``collision`` and ``binding``.
        sent: ``[symbol, subcarrier]``, the data symbols at unit mean energy. It is None without a waveform,
            as are ``received``, ``radiated``, ``errors`` and ``waveform_interference``.
        received: ``[symbol, subcarrier]``, the same after the equaliser.
        radiated: ``[subcarrier]``, the mean power that really left the antenna, distortion included.
        channel_estimate: ``[subcarrier]``, what the served user made of its link from the pilots. It is NaN
            on a subcarrier without data, and None if receivers know their channels.
        backoff: ``[prx]``, in dB, under ``feedback.collisions``.
        margin: ``[user]``, in dB, under ``feedback.errors``.
    """

    slot: int
    policy: str
    power_price: float
    direct: Complexes
    known_gain: Floats
    cross: Complexes
    estimate: Complexes
    posterior_mean: Complexes
    posterior_variance: Floats
    user: Ints
    power: Floats
    bits: Ints
    sinr: Floats
    errors: Ints | None
    active: Bools
    limit: Floats
    interference: Floats
    waveform_interference: Floats | None
    collision: Bools
    binding: Bools
    sent: NDArray[np.complex64] | None
    received: NDArray[np.complex64] | None
    radiated: Floats | None = None
    channel_estimate: Complexes | None = None
    backoff: Floats | None = None
    margin: Floats | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that make strict JSON. A complex number is ``[re, im]``, and NaN is None."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    if not np.iscomplexobj(array):
        return array.tolist()
    pairs = np.stack((array.real, array.imag), axis=-1)
    return np.where(np.isnan(pairs), np.array(None), pairs).tolist()


def replay(result: Result, slot: int, *, policy: Policy = None) -> Slot:
    """Compute one slot of a result again, with the same channels, symbols and noise.

    Under feedback or a stateful allocator, all the slots before it are computed again too.

    Args:
        result: The result of a run, fresh or read from its folder.
        slot: The slot's number, from 0.
        policy: The callable that the run had as its allocator, since a result holds only its name.
            If events changed from one callable to another, give a dictionary of them by name.

    Returns:
        The slot whole: its channels, estimate, decision and symbols.
    """
    return replay_slots(result, operator.index(slot), 1, policy)[0]


def replay_slots(result: Result, first: int, count: int, policy: Policy = None) -> list[Slot]:
    """Up to ``count`` slots from ``first`` on. See `replay`."""
    if not 0 <= first < result.slots:
        raise InputError(f"slot {first} is not in the run, which has slots 0 to {result.slots - 1}")
    changes = result.detail.changes
    # A replay measures nothing, so it needs no metric's code.
    stored = {"scenario": {**result.scenario, "metrics": {}}, "changes": [change.set for change in changes]}
    runnable = with_callables(stored, policy)
    scenario = load(runnable["scenario"])
    if identity(provenance(scenario)) != result.detail.identity:
        message = "the simulator, an allocator or a trace has changed since the run, so the replay may differ"
        warnings.warn(message, ResultWarning, stacklevel=2)

    stepper = Stepper(scenario, PriceBook(result.detail.prices))
    stepper.capture = True
    slots: list[Slot] = []

    def keep(batch: Batch, _: Records) -> None:
        # A belief works its raw estimates out anew at each reading.
        estimates = batch.belief.estimate
        slots.extend(_slot(batch, t, estimates[t], stepper.control.settings) for t in range(len(batch)))

    def script() -> Process:
        for change, settings in zip(changes, runnable["changes"], strict=True):
            yield stepper.env.timeout(change.slot - stepper.env.now)
            stepper.control.change(settings, recalibrate=change.recalibrate)

    stepper.listeners.append(keep)
    stepper.env.process(script())
    stepper.run(first, min(first + count, result.slots))
    return slots


def _slot(batch: Batch, t: int, estimate: Complexes, settings: Scenario) -> Slot:
    truth = batch.truth
    belief = batch.belief
    decision = batch.decision
    symbols = batch.reception.symbols
    estimated = symbols.channel_estimate if symbols else None
    active = batch.yardstick.active > 0
    return Slot(
        slot=truth.start + t,
        policy=label_of(settings.allocator.policy),
        power_price=batch.yardstick.power_price,
        direct=truth.direct[t],
        known_gain=decision.observation.gain[t],
        cross=truth.cross[t],
        estimate=estimate,
        posterior_mean=belief.posterior_mean[t],
        posterior_variance=belief.posterior_variance,
        user=decision.user[t],
        power=decision.power[t],
        bits=decision.bits[t].astype(np.int64),
        sinr=batch.sinr[t],
        errors=batch.reception.errors[t] if symbols else None,
        active=active,
        limit=np.array([primary.limit for primary in settings.primary]),
        interference=batch.interference[t],
        waveform_interference=batch.waveform_interference[t] if symbols else None,
        collision=batch.collision[t],
        binding=decision.binding[t] & active,
        sent=symbols.sent[t] if symbols else None,
        received=symbols.received[t] if symbols else None,
        radiated=batch.reception.radiated[t] if symbols else None,
        channel_estimate=None if estimated is None else estimated[t],
        backoff=None if batch.backoff is None else batch.backoff[t],
        margin=None if batch.margin is None else batch.margin[t],
    )
