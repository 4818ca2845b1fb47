"""What all rules have in common."""

import re
from typing import Any

import numpy as np
from pydantic_core import CoreSchema, core_schema


class Rule:
    """Annotates a field of the model, and is its whole validation."""

    def read(self, value: Any) -> Any:
        """The canonical form of a value. An `InputError` says what is allowed, without naming the key."""
        raise NotImplementedError

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)


def is_list(value: object) -> bool:
    """Whether a value is a list, or what Python users pass for one."""
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_unset(value: object) -> bool:
    """TOML has no None, so the words "none" and "null" stand for it."""
    return value is None or (isinstance(value, str) and value.strip().lower() in ("none", "null"))


def folded(text: str) -> str:
    """A name without its case, spaces and hyphens."""
    return re.sub(r"[\s_\-‐‑–−]", "", text).casefold()
