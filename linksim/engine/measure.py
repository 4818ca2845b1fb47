"""Writes each slot's record: the counts, and beside them what the analysis predicts."""

from dataclasses import dataclass

import numpy as np

from linksim.allocation.interface import Observation
from linksim.arrays import Bools, Floats, Ints
from linksim.engine.count import FIRST_USER, count_allocation, count_groups, count_interference
from linksim.phy.channels import ChannelBatch, estimation_error, posterior_is_exact
from linksim.phy.transmission import Transmission
from linksim.scenario.model import Scenario
from linksim.stats.records import COLLISION_SLACK, Records, record_type
from linksim.theory.ber import tabulated_ber
from linksim.theory.collision import collision_probability


@dataclass(frozen=True)
class Decision:
    """An allocation with every field filled in: ``[slot, subcarrier]``, and ``binding`` ``[slot, prx]``."""

    user: Ints
    power: Floats
    bits: Ints
    binding: Bools


def measure(
    settings: Scenario, channels: ChannelBatch, seen: Observation, decision: Decision, sent: Transmission
) -> tuple[Records, Floats]:
    """The records of a batch, and the real SINR ``[slot, subcarrier]``."""
    user, power, bits = decision.user, decision.power, decision.bits
    slots, users = len(power), settings.secondary.users
    records = np.zeros(slots, record_type(users, len(settings.primary)))

    sinr, totals = np.empty_like(power), np.empty((4, slots))
    count_allocation(user, power, bits, channels.direct, settings.noise_power, seen.gap, sinr, totals)
    records["allocated"], records["sent"], records["power"], records["padding_power"] = totals
    records["slots"] = 1
    records["power_budget"], records["power_price"] = seen.power_budget, seen.power_price
    records["over_cap"] = totals[2] > seen.power_cap * COLLISION_SLACK
    if channels.interferer is not None:
        sinr *= settings.noise_power / (settings.thermal_noise + _served(channels.interferer, user))

    sums = np.zeros((slots, 3, FIRST_USER + users))
    count_groups(user, bits, sent.errors, tabulated_ber(bits, sinr), settings.ofdm.symbols_per_slot, sums)
    records["bits"], records["errors"], records["expected_errors"] = sums.transpose(1, 0, 2)
    records["allowed_errors"] = sums[:, 0] * seen.ber_target

    arrived = np.empty((2, slots, len(settings.primary)))
    count_interference(power, sent.energy, channels.cross, arrived)
    for m, primary in enumerate(settings.primary):
        if not primary.active:
            continue
        collided, waveform_collided = arrived[:, :, m] > primary.limit * COLLISION_SLACK
        columns = {
            "active": 1,
            "interference": arrived[0, :, m],
            "waveform_interference": arrived[1, :, m],
            "limit": primary.limit,
            "collision": collided,
            "waveform_collision": waveform_collided,
            "allowed_collision": primary.collision,
            "binding": decision.binding[:, m],
            "estimation_error": estimation_error(settings, m),
            **_predict_collisions(settings, channels, power, m),
        }
        for field, values in columns.items():
            records[field][:, m] = values
    return records, sinr


def _served(links: np.ndarray, user: Ints) -> Floats:
    """The power gain of the served user's link on each subcarrier."""
    gain: Floats = np.abs(np.take_along_axis(links, user[:, None], axis=1)[:, 0]) ** 2
    return gain


def _predict_collisions(
    settings: Scenario, channels: ChannelBatch, power: Floats, m: int
) -> dict[str, Floats | float]:
    if settings.allocator.policy == "perfect":
        # The powers depend on the truth, so the prediction must be given the truth too.
        mean, variance = channels.cross, 0.0
    elif posterior_is_exact(settings, m):
        mean, variance = channels.true_mean, float(channels.true_variance[m])
    else:
        return {"unpredicted": 1}
    limit = settings.primary[m].limit
    return {
        "expected_collision": collision_probability(power, np.ascontiguousarray(mean[:, m]), variance, limit)
    }
