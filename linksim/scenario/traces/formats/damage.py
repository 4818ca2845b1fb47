"""One refusal for the many ways in which a library fails on a damaged file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from linksim.core.errors import InputError


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Turn any failure inside into a refusal. A damaged header fails in `ast`, `zlib`, `struct` and more."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(message) from None
