"""The keys that a sweep varies, and how to name their values."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from linksim.plugins.code import label_of
from linksim.report import names
from linksim.report.formatting import key_unit, value_name
from linksim.report.scales import Scale, written_scale
from linksim.results.collection import POLICY, Results
from linksim.results.result import Result
from linksim.scenario.messages import printable
from linksim.scenario.spellings import Spellings, spelled


def setting_of(result: Result, dotted: str) -> Any:
    """The value of a scenario's key at a point, whether or not it was swept."""
    if dotted in result.point:
        return result.point[dotted]
    value = _follow(result.scenario, dotted.split("."))
    return label_of(value) if isinstance(value, str) and dotted == POLICY else value


def _follow(value: Any, path: list[str]) -> Any:
    if not path:
        return value
    name, *rest = path
    if isinstance(value, dict):
        return _follow(value.get(name), rest)
    if not isinstance(value, list):
        # One value stands for every user.
        return value if name.isdigit() else None
    if name.isdigit():
        return _follow(value[int(name)], rest) if int(name) < len(value) else None
    each = [_follow(item, path) for item in value]
    return each[0] if each and each.count(each[0]) == len(each) else each


@dataclass(frozen=True, eq=False)
class Key:
    """A key of the scenario, with its distinct values in the order of the sweep.

    Attributes:
        ambiguous: Another swept key ends in the same word.
        one_primary: No point has a second PRx, so the first needs no number.
    """

    dotted: str
    values: tuple[Any, ...]
    spellings: Spellings
    ambiguous: bool
    one_primary: bool

    @classmethod
    def of(cls, results: Results, dotted: str) -> "Key":
        values = (setting_of(result, dotted) for result in results)
        distinct = tuple({json.dumps(value): value for value in values}.values())
        ending = "." + dotted.rpartition(".")[2]
        ambiguous = any(other != dotted and other.endswith(ending) for other in results.swept)
        one_primary = all(len(result.primary) <= 1 for result in results)
        return cls(dotted, distinct, spellings_of(results), ambiguous, one_primary)

    @cached_property
    def numeric(self) -> bool:
        return all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values)

    @cached_property
    def scale(self) -> Scale:
        """The unit of the numbers in `texts`: the user's own, if every value has a place in it."""
        own = written_scale(self.spellings, self.dotted)
        if own is None:
            return Scale(key_unit(self.dotted))
        if not self.numeric:
            return Scale()
        return Scale(key_unit(self.dotted)) if own.decibels and min(self.values) <= 0 else own

    @property
    def _unnumbered(self) -> str:
        return self.dotted.replace("primary.0.", "primary.") if self.one_primary else self.dotted

    @property
    def words(self) -> str:
        """The key on an axis."""
        return names.long_words(self._unnumbered)

    @property
    def name(self) -> str:
        """The key in a legend."""
        if not self.ambiguous:
            return names.short_words(self._unnumbered)
        return printable(self.dotted.replace(".", " ").replace("_", " "))

    @property
    def title(self) -> str:
        """The key over a table's column, as the user types it. Its last word will do if that is clear."""
        whole = self.ambiguous or any(map(str.isdigit, self.dotted))
        return self.scale.titled(printable(self.dotted if whole else self.dotted.rpartition(".")[2]))

    @cached_property
    def texts(self) -> list[str]:
        """The values as text. Only values that look alike need to be told apart."""
        if any(map(names.is_table, self.values)):
            return names.table_names(self.spellings, self.dotted, self.values)
        if self.numeric and self.scale != Scale(key_unit(self.dotted)):
            shown = [
                round(level, 10) + 0.0 if self.scale.decibels else level
                for level in self.scale(self.values).tolist()
            ]
        else:
            shown = [self._spelled(value) for value in self.values]
        alike: dict[str, list[Any]] = {}
        for value in shown:
            alike.setdefault(value_name(value), []).append(value)
        return [value_name(value, alike[value_name(value)]) for value in shown]

    def _spelled(self, value: Any) -> Any:
        return value if self.scale.unit else spelled(self.spellings, self.dotted, value) or value

    @cached_property
    def _places(self) -> dict[str, int]:
        return {json.dumps(value): place for place, value in enumerate(self.values)}

    def place(self, result: Result) -> int:
        """Which of the values a point has."""
        return self._places[json.dumps(setting_of(result, self.dotted))]

    def text(self, result: Result) -> str:
        return self.texts[self.place(result)]

    def setting(self, result: Result) -> str:
        """The value in words that stand alone: a policy, a profile or a table needs no key in front of it."""
        value = self.values[self.place(result)]
        explains_itself = isinstance(value, str) and self.dotted.endswith(names.SELF_EXPLAINING)
        if (explains_itself or names.is_table(value)) and not self.ambiguous:
            return self.text(result)
        unit = "" if value is None or isinstance(value, str) else self.scale.unit
        return f"{self.name} = {self.text(result)}{'' if unit in ('', '%') else ' '}{unit}"


def spellings_of(results: Results) -> Spellings:
    """How the user wrote the scenario's values."""
    return results[0].detail.spellings if results else {}


def swept_keys(results: Results) -> list[Key]:
    """The swept keys, in the order of the scenario."""
    return [Key.of(results, dotted) for dotted in results.swept]


def varied_keys(results: Results) -> list[Key]:
    """The swept keys that have more than one value among the points that finished."""
    return [key for key in swept_keys(results) if len(key.values) > 1]


def setting_names(results: Results) -> list[str]:
    """What sets each point apart from the others."""
    keys = varied_keys(results)
    return [", ".join(key.setting(r) for key in keys) or f"point {n}" for n, r in enumerate(results)]
