"""Writes each slot's record: the counts, and beside them what the analysis predicts."""

from dataclasses import dataclass

import numpy as np

from linksim.allocation.interface import Observation
from linksim.channel.channels import ChannelBatch
from linksim.channel.properties import estimation_error, posterior_is_exact
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.constants import COLLISION_SLACK
from linksim.link.fused.transmission import Transmission
from linksim.results.count import FIRST_USER, columns_of, count_allocation, count_groups, count_interference
from linksim.results.records import Records, as_matrix, as_records, record_type
from linksim.scenario.model import Scenario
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
    fixed = _fixed_fields(settings, seen)
    matrix, at = as_matrix(fixed).repeat(slots, axis=0), columns_of(fixed.dtype)
    records = as_records(matrix, fixed.dtype)

    sinr = np.empty_like(power)
    count_allocation(user, power, bits, channels.direct, settings.noise_power, seen.gap, sinr, at, matrix)
    if seen.power_cap < np.inf:
        records["over_cap"] = records["power"] > seen.power_cap * COLLISION_SLACK
    if channels.interferer is not None:
        sinr *= settings.noise_power / (settings.thermal_noise + _served(channels.interferer, user))

    ber, cells = tabulated_ber(bits, sinr), np.zeros((users, FIRST_USER + 1, 3))
    symbols = settings.ofdm.symbols_per_slot
    count_groups(user, bits, sent.errors, ber, symbols, seen.ber_target, cells, at, matrix)

    for m, primary in enumerate(settings.primary):
        if not primary.active:
            continue
        count_interference(power, sent.energy, channels.cross, m, at, matrix)
        level = primary.limit * COLLISION_SLACK
        columns = {
            "collision": records["interference"][:, m] > level,
            "waveform_collision": records["waveform_interference"][:, m] > level,
            "binding": decision.binding[:, m],
            **_predict_collisions(settings, channels, power, m),
        }
        for field, values in columns.items():
            records[field][:, m] = values
    return records, sinr


def _fixed_fields(settings: Scenario, seen: Observation) -> Records:
    """One record, with what is the same in every slot of a batch."""
    record = np.zeros(1, record_type(settings.secondary.users, len(settings.primary)))
    record["slots"], record["power_budget"], record["power_price"] = 1, seen.power_budget, seen.power_price
    for m, primary in enumerate(settings.primary):
        if primary.active:
            record["active"][0, m], record["limit"][0, m] = 1, primary.limit
            record["allowed_collision"][0, m] = primary.collision
            record["estimation_error"][0, m] = estimation_error(settings, m)
    return record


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
