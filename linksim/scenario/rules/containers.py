"""Rules for keys that hold a list, or may be unset."""

from dataclasses import dataclass
from typing import Any

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import shown
from linksim.scenario.rules.base import Rule, folded, is_list, is_unset
from linksim.scenario.rules.numbers import Constellation


@dataclass(frozen=True)
class Maybe(Rule):
    """A key that may be unset: None in Python, ``"none"`` in TOML."""

    rule: Rule

    def read(self, value: Any) -> Any:
        return None if is_unset(value) else self.rule.read(value)


@dataclass(frozen=True)
class OneOrList(Rule):
    """One value, a list of up to ``longest`` items, or the ``word``."""

    one: Rule
    item: Rule
    longest: int
    word: str | None = None

    def read(self, value: Any) -> Any:
        if is_list(value):
            return _read_items(self.item, value, self.longest)
        if self.word and isinstance(value, str) and folded(value) == self.word:
            return self.word
        try:
            return self.one.read(value)
        except InputError as error:
            word = f', or "{self.word}"' if self.word else ""
            raise InputError(f"{error}, or a list{word}") from None


class PerUser(OneOrList):
    """One value for all users, or one each. ``key.n`` addresses user n."""


def per_user(rule: Rule, word: str | None = None) -> PerUser:
    """The rule of a key that takes one value of ``rule`` for all users, or one each."""
    return PerUser(rule, rule, limits.USERS, word)


@dataclass(frozen=True)
class ListOf(Rule):
    """A list of up to ``longest`` items. One item may be written without the brackets."""

    item: Rule
    longest: int
    may_be_empty: bool = False

    def read(self, value: Any) -> tuple[Any, ...]:
        items = value if is_list(value) else [value]
        if self.may_be_empty and (is_unset(value) or not len(items[:1])):
            return ()
        return _read_items(self.item, items, self.longest)


@dataclass(frozen=True)
class Constellations(Rule):
    """A set of constellations, held in ascending order."""

    def read(self, value: Any) -> tuple[int, ...]:
        items = value.split(",") if isinstance(value, str) else value
        return tuple(sorted(set(ListOf(Constellation(), longest=100).read(items))))


def _read_items(rule: Rule, items: Any, longest: int) -> tuple[Any, ...]:
    """Read every item of a list that is neither empty nor longer than ``longest``."""
    if not 0 < len(items[: longest + 1]) <= longest:
        raise InputError(f"the list must have 1 to {longest:,} items")
    values = []
    for item in items:
        try:
            values.append(rule.read(item))
        except InputError as error:
            raise InputError(f"item {shown(item)}: {error}") from None
    return tuple(values)


def scalar_rule(rule: Rule | None) -> Rule | None:
    """The rule for a single, set value of a key."""
    rule = rule.rule if isinstance(rule, Maybe) else rule
    return rule.one if isinstance(rule, OneOrList) else rule
