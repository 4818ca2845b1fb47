"""Rules for flags, text and names."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.core.errors import InputError
from linksim.scenario.messages import suggestion
from linksim.scenario.rules.base import Rule, folded

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff]")


@dataclass(frozen=True)
class Flag(Rule):
    """True or false, also as yes and no, or on and off."""

    def read(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        word = folded(value) if isinstance(value, str) else None
        if word not in ("true", "yes", "on", "false", "no", "off"):
            raise InputError("must be true or false")
        return word in ("true", "yes", "on")


@dataclass(frozen=True)
class Text(Rule):
    """A short line of text that cannot steer a terminal."""

    def read(self, value: Any) -> str:
        if not isinstance(value, str) or len(value) > 200 or _CONTROL.search(value):
            raise InputError("must be one line of text, of at most 200 characters")
        return value


@dataclass(frozen=True)
class Choice(Rule):
    """One of some names, whatever its letter case and hyphens."""

    names: tuple[str, ...]

    def read(self, value: Any) -> str:
        if isinstance(value, str):
            if value in self.names:
                return self.names[self.names.index(value)]
            for name in self.names:
                if folded(name) == folded(value):
                    return name
        hint = suggestion(value, self.names) if isinstance(value, str) else ""
        raise InputError(f"must be {self.allowed}{hint}")

    @property
    def allowed(self) -> str:
        """What the rule takes, in words."""
        return f"one of {', '.join(self.names)}"
