"""How a run is cut up. Batches are for speed and leave no trace; blocks are what is stored and shared out."""

from linksim.channel.doppler import SEGMENT
from linksim.scenario.model import Scenario

# Link-subcarrier values in a run's first block. Stored runs and stopping rules rest on it.
BLOCK_VALUES = 1 << 20
FEWEST_BLOCK_SLOTS = 4
# Blocks grow with the run, to at most this many times the first.
BLOCK_GROWTH = 8
# A batch this much smaller than the first block fits the last cache, and still hides the cost of Python.
BATCHES_PER_BLOCK = 4
# With wide slots, what each batch sets up costs more, so it keeps this many slots if half a block has them.
FEWEST_BATCH_SLOTS = 128
# Some rows are drawn anew for each batch: an estimator's history, and the noise of wide Jakes fading.
# So a batch grows to a few times that many slots, but to no more than these values, which take about 100 MB.
SLOTS_PER_REDRAWN_ROW = 4
MOST_BATCH_VALUES = 1 << 21
# Each drop is calibrated, so a block of many short ones would take long.
MOST_BLOCK_DROPS = 64


def is_closed_loop(scenario: Scenario) -> bool:
    """Whether a slot needs the outcome of the earlier ones of its drop."""
    return scenario.allocator.stateful or scenario.feedback.on


def is_sequential(scenario: Scenario) -> bool:
    """Whether each block needs the outcome of the one before, so that workers cannot share a point."""
    return is_closed_loop(scenario) and not _has_blocks_of_drops(scenario)


def batch_slots(scenario: Scenario) -> int:
    """The most slots in a batch: a power of two."""
    block = _first_block_slots(scenario)
    usual = max(block // BATCHES_PER_BLOCK, min(FEWEST_BATCH_SLOTS, block // 2))
    most = MOST_BATCH_VALUES // _values_per_slot(scenario)
    return _power_of_two(max(usual, min(SLOTS_PER_REDRAWN_ROW * _redrawn_rows(scenario), most)))


def block_end(scenario: Scenario, slot: int) -> int:
    """The first block boundary after ``slot``. Boundaries never depend on the workers.

    A block holds whole drops, or a part of one. With a single drop, boundaries do not depend on ``slots``.
    """
    first = _first_block_slots(scenario)
    length = scenario.drop_slots
    if _has_blocks_of_drops(scenario):
        size = length * _power_of_two(min(max(first // length, 1), MOST_BLOCK_DROPS))
        return min((slot // size + 1) * size, scenario.slots)
    into_drop = slot % length
    # The size doubles after 16 blocks, and then each time that the drop has doubled.
    doublings = (into_drop // (16 * first)).bit_length()
    size = first * min(2**doublings, BLOCK_GROWTH)
    return min(slot - into_drop + min((into_drop // size + 1) * size, length), scenario.slots)


def _has_blocks_of_drops(scenario: Scenario) -> bool:
    return scenario.drops.count > 1 and scenario.drop_slots <= BLOCK_GROWTH * _first_block_slots(scenario)


def _first_block_slots(scenario: Scenario) -> int:
    return _power_of_two(max(BLOCK_VALUES // _values_per_slot(scenario), FEWEST_BLOCK_SLOTS))


def _values_per_slot(scenario: Scenario) -> int:
    links = scenario.secondary.users + len(scenario.primary)
    return max(links, 4) * scenario.secondary.antennas * max(scenario.most_bins, 32)


def _redrawn_rows(scenario: Scenario) -> int:
    channels = scenario.channels().values()
    is_wide_jakes = any(channel.follows_jakes and channel.profile == "iid" for channel in channels)
    return scenario.estimation.history - 1 + SEGMENT * is_wide_jakes


def _power_of_two(number: int) -> int:
    """The largest that is not above it."""
    return 1 << (number.bit_length() - 1)
