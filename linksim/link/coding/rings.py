"""A column of the lifted graph as a *ring*, from which vectors can be read at any cyclic shift.

A ring is the column's Z values, followed by a copy of its first vector. A read that passes the end of the
column so goes on at its start. Lanes beyond the Z-th hold rubbish, which never reaches a lane before it.
"""

from linksim.core.kernel import kernel
from linksim.link.coding.byte_lanes import BYTE_LANES, ByteLanes, Bytes, copy_bytes, load_bytes, store_bytes
from linksim.link.coding.sizes import MAX_COLUMNS, MAX_LIFTING

# The bytes from one column's ring to the next, and in the rings of a whole graph.
RING_BYTES = MAX_LIFTING + BYTE_LANES
ALL_RINGS_BYTES = MAX_COLUMNS * RING_BYTES


@kernel(inline=True)
def write_ring(source: Bytes, start: int, rings: Bytes, column: int, lifting: int) -> None:
    """Make a column's ring out of the Z values of ``source`` from ``start`` on."""
    copy_bytes(source, start, rings, column * RING_BYTES, lifting)
    close_ring(rings, column, lifting)


@kernel(inline=True)
def close_ring(rings: Bytes, column: int, lifting: int) -> None:
    """Repeat the first vector of a column after its Z values."""
    store_bytes(rings, column * RING_BYTES + lifting, load_bytes(rings, column * RING_BYTES))


@kernel(inline=True)
def read_ring(rings: Bytes, column: int, position: int, lifting: int) -> ByteLanes:
    """The values of a column from a position on, which is below 2·Z."""
    wrapped = position - lifting if position >= lifting else position
    return load_bytes(rings, column * RING_BYTES + wrapped)
