"""What a parity check tells each of its bits: min-sum on the three weakest inputs, corrected.

A log-likelihood ratio (LLR) is ``ln(P(bit = 0) / P(bit = 1))``, held in a byte in steps of a quarter. The
exact sum-product rule joins two magnitudes a ≤ b into ``a − ln(1 + e^(a−b)) + ln(1 + e^(−a−b))``, and
min-sum keeps only a. Here a straight line in b − a stands for the correction, and never takes more than half
of a. The weakest bit is sent the join of the next two. All other bits are sent the join of all three, which
counts their own input too, as in the "approximate min*" rule of Jones, Vallés, Smith and Villasenor (2003).
"""

from linksim.core.kernel import kernel
from linksim.link.coding.byte_lanes import ByteLanes, excess, larger, shift_right, smaller

STEPS_PER_LLR = 4
# In steps. Three checks together must be able to overrule the channel, and a byte must hold their sum.
MAX_CHANNEL_LLR = 31
_MAX_MESSAGE = 47

# The correction is a quarter of what b − a lacks of this, rounded down: 3 steps at a = b, and none from 11.
_CORRECTION_REACH = 14


@kernel(inline=True)
def keep_weakest(
    size: ByteLanes, first: ByteLanes, second: ByteLanes, third: ByteLanes
) -> tuple[ByteLanes, ByteLanes, ByteLanes]:
    """The three smallest magnitudes in rising order, after one more is seen."""
    past_first = larger(size, first)
    past_second = larger(past_first, second)
    return smaller(size, first), smaller(past_first, second), smaller(past_second, third)


@kernel(inline=True)
def reply_sizes(first: ByteLanes, second: ByteLanes, third: ByteLanes) -> tuple[ByteLanes, ByteLanes]:
    """The magnitudes of a check's messages to its weakest bit, and to each other bit."""
    to_weakest = _join(second, third)
    to_others = _join(first, to_weakest)
    return smaller(to_weakest, _MAX_MESSAGE), smaller(to_others, _MAX_MESSAGE)


@kernel(inline=True)
def _join(weaker: ByteLanes, stronger: ByteLanes) -> ByteLanes:
    correction = shift_right(excess(_CORRECTION_REACH, excess(stronger, weaker)), 2)
    return larger(excess(weaker, correction), shift_right(weaker, 1))
