"""How the user wrote each value, so that a report can show "-104 dBm" and not 3.98e-14.

A scenario holds SI values. Beside them it keeps, for each key, the texts with units that were given for it
anywhere: in a table, an override, an event or a sweep. A value is then matched to its text.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from linksim.core.errors import InputError
from linksim.scenario.rules.base import is_list
from linksim.scenario.rules.containers import ListOf, scalar_rule
from linksim.scenario.rules.numbers import Number, Ratio
from linksim.scenario.schema import find
from linksim.scenario.settings import Settings
from linksim.scenario.units import read_quantity

Spellings = dict[str, list[str]]

_WRAPPERS = ("sweep", "events", "set", "from", "to")
_MOST_KEPT = 200  # for one key


def spellings_in(document: Mapping[str, Any], earlier: Spellings) -> Spellings:
    """The spellings of a document as it was written, ahead of the ``earlier`` ones."""
    found: Spellings = {}
    for key, text in _texts(document, ""):
        rule = _rule_of(key)
        if rule is not None and _has_unit(text, rule):
            found.setdefault(_general(key), []).append(text.strip())
    for key, texts in earlier.items():
        found.setdefault(key, []).extend(texts)
    return {key: list(dict.fromkeys(texts))[:_MOST_KEPT] for key, texts in found.items()}


def spelled(spellings: Spellings, key: str, value: Any) -> str | None:
    """A value as the user wrote it, or else in the unit that they used; None if they used no unit.

    >>> spellings = {"primary.limit": ["-104dBm"]}
    >>> spelled(spellings, "primary.0.limit", 10**-13.4), spelled(spellings, "primary.limit", 0.001)
    ('-104dBm', '0 dBm')
    """
    texts = spellings.get(_general(key))
    rule = _rule_of(key)
    if not texts or rule is None:
        return None
    if is_list(value):
        return f"[{', '.join(spelled(spellings, key, item) or str(item) for item in value)}]"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    for text in texts:
        with suppress(InputError):
            if math.isclose(rule.unbounded(text), value, rel_tol=1e-12):
                return text
    converted = in_written_unit(spellings, key, [value])
    return None if converted is None else f"{converted[0][0]:.6g} {converted[1]}"


def in_written_unit(
    spellings: Spellings, key: str, values: Sequence[float]
) -> tuple[list[float], str] | None:
    """SI values in the first unit that the user wrote for their key, and that unit: a plot's axis.

    None if they used no unit, or if it is in decibels and a value is 0.
    """
    texts = spellings.get(_general(key))
    rule = _rule_of(key)
    if not texts or rule is None:
        return None
    units = rule.units
    try:
        unit = read_quantity(texts[0], units).unit
    except InputError:
        return None
    if unit in units.linear:
        return [value / float(units.linear[unit]) for value in values], unit
    if unit not in units.decibel or not all(0 < value < math.inf for value in values):
        return None
    levels = [units.decibels_per_decade * math.log10(value) - units.decibel[unit] for value in values]
    return [round(level, 10) + 0.0 for level in levels], unit


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _texts(item, f"{key}.{name}")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item, key)


def _general(key: str) -> str:
    """The setting that a key ends at, without indices, and without the event or sweep around it."""
    parts = (part.strip() for part in key.split("."))
    return ".".join(part for part in parts if part and not part.isdigit() and part not in _WRAPPERS)


def _rule_of(key: str) -> Number | None:
    """The rule for one number of a key; None if it holds none, or if there is no such key."""
    try:
        rule = scalar_rule(find(Settings, _general(key)).rule)
    except InputError:
        return None
    if isinstance(rule, ListOf):
        rule = rule.item
    return rule if isinstance(rule, Number) else None


def _has_unit(text: str, rule: Number) -> bool:
    with suppress(InputError):
        return (isinstance(rule, Ratio) and "/" in text) or bool(read_quantity(text, rule.units).unit)
    return False
