"""The keys that a sweep varies, and how to name their values."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from linksim.report.formatting import key_unit, value_name
from linksim.results.collection import Results
from linksim.results.result import Result
from linksim.scenario.messages import printable


@dataclass(frozen=True)
class Key:
    """A swept key, with its shortest clear name and its distinct values in the order of the sweep."""

    dotted: str
    name: str
    values: tuple[Any, ...]

    @cached_property
    def numeric(self) -> bool:
        return all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values)

    @cached_property
    def unit(self) -> str:
        return key_unit(self.dotted)

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @cached_property
    def texts(self) -> list[str]:
        """The values as text. Only values that look alike need to be told apart."""
        alike: dict[str, list[Any]] = {}
        for value in self.values:
            alike.setdefault(value_name(value), []).append(value)
        return [value_name(value, alike[value_name(value)]) for value in self.values]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {json.dumps(value): place for place, value in enumerate(self.values)}

    def place(self, result: Result) -> int:
        """Which of the values a point has."""
        return self._places[json.dumps(result.point[self.dotted])]

    def text(self, result: Result) -> str:
        return self.texts[self.place(result)]

    def setting(self, result: Result) -> str:
        """The value in words that stand alone: a policy or a profile needs no key in front of it."""
        if isinstance(result.point[self.dotted], str) and self.name in ("policy", "profile"):
            return self.text(result)
        return f"{self.name} = {self.text(result)} {self.unit}".rstrip()


def swept_keys(results: Results) -> list[Key]:
    # The last word names a key, unless another key ends in it too or it says too little alone.
    endings = [key.rpartition(".")[2] for key in results.swept]
    return [
        Key(
            dotted,
            printable(dotted if endings.count(ending) > 1 or any(map(str.isdigit, dotted)) else ending),
            tuple({json.dumps(r.point[dotted]): r.point[dotted] for r in results}.values()),
        )
        for dotted, ending in zip(results.swept, endings, strict=True)
    ]


def varied_keys(results: Results) -> list[Key]:
    return [key for key in swept_keys(results) if len(key.values) > 1]


def setting_names(results: Results) -> list[str]:
    """What sets each point apart from the others."""
    keys = varied_keys(results)
    return [", ".join(key.setting(r) for key in keys) or f"point {n}" for n, r in enumerate(results)]
