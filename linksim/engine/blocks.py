"""How a run is cut up. Batches are for speed and leave no trace; blocks are what is stored and shared out."""

from linksim.scenario.model import Scenario

# Link-subcarrier values in a batch: enough to hide the cost of Python, few enough to stay in the cache.
BATCH_VALUES = 1 << 18
BATCHES_PER_BLOCK = 4
# Blocks grow with the run, to at most this many times the first.
BLOCK_GROWTH = 8


def is_sequential(scenario: Scenario) -> bool:
    """Whether each block needs the outcome of the one before, so that workers cannot share a point."""
    return scenario.allocator.stateful or scenario.feedback.on


def batch_slots(scenario: Scenario) -> int:
    """The most slots in a batch: a power of two."""
    links = scenario.secondary.users + len(scenario.primary)
    values = max(links, 4) * max(scenario.ofdm.subcarriers, 32)
    return 1 << max((BATCH_VALUES // values).bit_length() - 1, 0)


def block_end(scenario: Scenario, slot: int) -> int:
    """The first block boundary after ``slot``. Boundaries depend neither on the workers nor on ``slots``."""
    first = BATCHES_PER_BLOCK * batch_slots(scenario)
    # The size doubles after 16 blocks, and then each time that the run has doubled.
    doublings = (slot // (16 * first)).bit_length()
    size = first * min(2**doublings, BLOCK_GROWTH)
    return min((slot // size + 1) * size, scenario.slots)
