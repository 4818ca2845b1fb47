"""Computes slots of a finished run again, and keeps all of them."""

import operator
import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from linksim.core.arrays import Bools, Complexes, Floats, Ints
from linksim.core.errors import InputError, ResultWarning
from linksim.engine.identity import identity, provenance
from linksim.engine.prices import PriceBook
from linksim.engine.radio import Batch
from linksim.engine.schedule import Process
from linksim.engine.stepper import Stepper
from linksim.results.result import Result
from linksim.scenario.loading import load


@dataclass(frozen=True)
class Slot:
    """One slot, whole. Powers are in watts, and channels are complex gains.

    Attributes:
        direct: ``[user, subcarrier]``; ``known_gain`` is the power gain that the allocator worked with.
        cross: ``[prx, subcarrier]``, the truth; likewise ``estimate`` and ``posterior_mean``.
        user: ``[subcarrier]``, as are ``power``, ``bits``, ``sinr`` and ``errors``.
        active: ``[prx]``, as are ``posterior_variance`` and all up to ``binding``.
        sent: ``[symbol, subcarrier]``, as is the equalised ``received``. None without a waveform,
            as are ``errors`` and ``waveform_interference``.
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
    sent: Complexes | None
    received: Complexes | None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that make strict JSON. A complex number is ``[re, im]``."""
        values = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}
        return {
            name: (np.stack((v.real, v.imag), axis=-1) if np.iscomplexobj(v) else v).tolist()
            for name, v in values.items()
        }


def replay(result: Result, slot: int) -> Slot:
    """Compute one slot of a result again, with the same channels, symbols and noise."""
    return replay_slots(result, operator.index(slot), 1)[0]


def replay_slots(result: Result, first: int, count: int) -> list[Slot]:
    if not 0 <= first < result.slots:
        raise InputError(f"slot {first} is not in the run, which has slots 0 to {result.slots - 1}")
    scenario = load(result.scenario)
    if identity(provenance(scenario)) != result.detail.identity:
        message = "the simulator, an allocator or a trace has changed since the run, so the replay may differ"
        warnings.warn(message, ResultWarning, stacklevel=2)
    stepper = Stepper(scenario, PriceBook(result.detail.prices))
    stepper.capture = True
    batches: list[Batch] = []
    stepper.listeners.append(batches.append)

    def script() -> Process:
        for change in result.detail.changes:
            yield stepper.env.timeout(change.slot - stepper.env.now)
            stepper.control.change(change.set, recalibrate=change.recalibrate)

    stepper.env.process(script())
    stepper.run(first, min(first + count, result.slots))
    return [_slot(batch, t) for batch in batches for t in range(len(batch.records))]


def _slot(batch: Batch, t: int) -> Slot:
    channels, seen, decision, record = batch.channels, batch.observation, batch.decision, batch.records[t]
    capture = batch.capture
    return Slot(
        slot=channels.start + t,
        policy=batch.settings.allocator.policy,
        power_price=seen.power_price,
        direct=channels.direct[t],
        known_gain=seen.gain[t],
        cross=channels.cross[t],
        estimate=channels.estimate[t],
        posterior_mean=seen.posterior_mean[t],
        posterior_variance=seen.posterior_variance,
        user=decision.user[t],
        power=decision.power[t],
        bits=decision.bits[t],
        sinr=batch.sinr[t],
        errors=batch.transmission.errors[t] if capture else None,
        active=record["active"] > 0,
        limit=np.array([primary.limit for primary in batch.settings.primary]),
        interference=record["interference"],
        waveform_interference=record["waveform_interference"] if capture else None,
        collision=record["collision"] > 0,
        binding=record["binding"] > 0,
        sent=capture.sent[t] if capture else None,
        received=capture.received[t] if capture else None,
    )
