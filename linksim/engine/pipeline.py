"""A slot: channels evolve, the transmitter estimates, allocates and transmits, and all is measured."""

from collections.abc import Hashable
from dataclasses import dataclass

from linksim.allocation.part import AllocatorPart
from linksim.channel.evolution import Channels
from linksim.core.arrays import Bools, Floats
from linksim.estimation.estimator import Estimator
from linksim.link.contract import Link
from linksim.results.batch import Batch, Yardstick


@dataclass(frozen=True)
class LoopRules:
    """How outcomes reach later decisions, if they do.

    Attributes:
        collisions: Whether the PRx report their collisions.
        errors: Whether the users report their errors.
        period: The slots between reports.
        step: The loops' step, in dB.
        floor: The least back-off and the least margin, in dB.
        collision_target: ``[prx]``, ε.
        reporting: ``[prx]``, who reports: not a PRx whose limit is on the mean interference.
        coded: Whether errors are counted in blocks, and not in bits.
        error_target: The rate of such errors that is allowed.
        users_active: ``[user]``, who is on.
        stateful: Whether the allocator sees each slot's outcome before it decides the next.
        policy: Which allocator that is.
    """

    collisions: bool
    errors: bool
    period: int
    step: float
    floor: float
    collision_target: Floats
    reporting: Bools
    coded: bool
    error_target: float
    users_active: Bools
    stateful: bool
    policy: Hashable


@dataclass(frozen=True)
class Parts:
    """What acts in a slot, under the settings in force. `linksim.engine.assemble` builds them."""

    channels: Channels
    estimator: Estimator
    allocator: AllocatorPart
    link: Link
    yardstick: Yardstick
    rules: LoopRules


def step(parts: Parts, slots: range, capture: bool = False) -> Batch:
    """Simulate consecutive slots. With ``capture``, the reception keeps its symbols."""
    truth = parts.channels.evolve(slots)
    belief = parts.estimator.estimate(truth)
    decision = parts.allocator.allocate(belief)
    reception = parts.link.transmit(decision, truth, capture)
    return Batch(truth, belief, decision, reception, parts.yardstick)
