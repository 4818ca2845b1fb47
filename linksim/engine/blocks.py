"""How a run is cut up. Batches are for speed and leave no trace; blocks are what is stored and shared out."""

from linksim.scenario.model import Scenario

# Link-subcarrier values in a run's first block. Stored runs and stopping rules rest on it.
BLOCK_VALUES = 1 << 20
FEWEST_BLOCK_SLOTS = 4
# Blocks grow with the run, to at most this many times the first.
BLOCK_GROWTH = 8
# Few enough to hide the cost of Python, and enough for a batch's arrays to stay in the cache.
BATCHES_PER_BLOCK = 2
# An estimator reads its whole history anew for each batch, so a batch should hold a few histories' slots.
HISTORIES_PER_BATCH = 4
# But not at more link-subcarrier values than this, which take about 100 MB.
MOST_BATCH_VALUES = 1 << 21


def is_sequential(scenario: Scenario) -> bool:
    """Whether each block needs the outcome of the one before, so that workers cannot share a point."""
    return scenario.allocator.stateful or scenario.feedback.on


def batch_slots(scenario: Scenario) -> int:
    """The most slots in a batch: a power of two."""
    return _first_block_slots(scenario) // BATCHES_PER_BLOCK


def block_end(scenario: Scenario, slot: int) -> int:
    """The first block boundary after ``slot``. Boundaries depend neither on the workers nor on ``slots``."""
    first = _first_block_slots(scenario)
    # The size doubles after 16 blocks, and then each time that the run has doubled.
    doublings = (slot // (16 * first)).bit_length()
    size = first * min(2**doublings, BLOCK_GROWTH)
    return min((slot // size + 1) * size, scenario.slots)


def _first_block_slots(scenario: Scenario) -> int:
    links = scenario.secondary.users + len(scenario.primary)
    values = max(links, 4) * max(scenario.ofdm.subcarriers, 32)
    earlier_rows = scenario.estimation.history - 1
    batch_for_history = min(HISTORIES_PER_BATCH * earlier_rows, MOST_BATCH_VALUES // values)
    slots = max(BLOCK_VALUES // values, BATCHES_PER_BLOCK * batch_for_history, FEWEST_BLOCK_SLOTS)
    return 1 << (slots.bit_length() - 1)
