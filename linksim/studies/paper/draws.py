"""The simulator's channels, for the figures that the paper draws before any allocation.

The public API shows channels only inside a run, so this one file takes them from the slot's first two steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import linksim
from linksim.core.arrays import Complexes, Floats
from linksim.engine.assemble import channels
from linksim.engine.assemble.estimator import assemble_estimator

_VALUES_AT_ONCE = 2**18


class Draws(NamedTuple):
    """Consecutive slots of a scenario with one PRx.

    Attributes:
        direct: ``[slot, user, subcarrier]``, the true direct links.
        believed_gain: ``[slot, user, subcarrier]``, what the transmitter takes for their ``|Hss|²``.
        cross: ``[slot, subcarrier]``, the true cross-link.
        posterior_mean: ``[slot, subcarrier]``, the transmitter's best guess of it.
        posterior_variance: The variance that it believes to be left.
    """

    direct: Complexes
    believed_gain: Floats
    cross: Complexes
    posterior_mean: Complexes
    posterior_variance: float


def draws(scenario: linksim.Scenario, *, independent: bool = True) -> Iterator[Draws]:
    """The scenario's slots, in batches: independent ones, or the very ones that a run meets."""
    links = channels.assemble_channels(scenario, 0, calibration=independent)
    estimator = assemble_estimator(scenario, calibration=independent)
    batch = max(_VALUES_AT_ONCE // (scenario.secondary.users * scenario.ofdm.subcarriers), 1)
    for start in range(0, scenario.slots, batch):
        truth = links.evolve(range(start, min(start + batch, scenario.slots)))
        belief = estimator.estimate(truth)
        yield Draws(
            direct=truth.direct,
            believed_gain=belief.gain,
            cross=truth.cross[:, 0],
            posterior_mean=belief.posterior_mean[:, 0],
            posterior_variance=float(belief.posterior_variance[0]),
        )


def mean_gains(scenario: linksim.Scenario, subcarrier: int) -> list[float]:
    """Each user's mean gain ḡ on one subcarrier, as the scenario's seed draws it."""
    gains: list[float] = channels.mean_gains(scenario)[:, subcarrier].tolist()
    return gains
