"""Keeps Python's garbage collector from going through the same long-lived objects again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Python's own choice is 10.
PASSES_BEFORE_A_FULL_ONE = 100


@contextmanager
def few_full_collections() -> Iterator[None]:
    """A full pass visits all of numba and every result so far, and would take a fifth of a long sweep.

    Young garbage, which is nearly all of it, is collected as often as ever.
    """
    young, middle, old = gc.get_threshold()
    # Another thread's run may have raised it, and will then put it back.
    if old >= PASSES_BEFORE_A_FULL_ONE:
        yield
        return
    gc.set_threshold(young, middle, PASSES_BEFORE_A_FULL_ONE)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


@contextmanager
def kept_for_good() -> Iterator[None]:
    """Hide all that exists after the block from the collector. It is for imports, in linksim's own workers.

    A worker's pool may ask for a full pass every second.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
