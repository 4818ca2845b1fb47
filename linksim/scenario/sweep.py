"""The points of a sweep: every combination of its keys' values."""

import math
from itertools import combinations, product
from typing import Any

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.building import build
from linksim.scenario.edits import edited
from linksim.scenario.messages import printable, shown
from linksim.scenario.model import Origin, Scenario
from linksim.scenario.schema import find, flatten
from linksim.scenario.timeline import settings_reached


def points(scenario: Scenario) -> list[tuple[dict[str, Any], Scenario]]:
    """Each point's swept values and its validated scenario, the last key varying fastest.

    Without a sweep there is one point, with no values.
    """
    if not scenario.sweep:
        return [({}, scenario)]
    _check_grid(scenario)
    document = scenario.document()
    del document["sweep"]
    origin = Origin(spellings=scenario.spellings, notes=scenario.notes)
    result = []
    for values in product(*scenario.sweep.values()):
        point = dict(zip(scenario.sweep, values, strict=True))
        try:
            changes = flatten(Scenario, point)
            # Profiles go last, so that each drops the keys that are there for another.
            profiles = {key: changes.pop(key) for key in list(changes) if key.endswith(".profile")}
            result.append(
                (point, build(edited(Scenario, edited(Scenario, document, changes), profiles), origin))
            )
        except InputError as error:
            place = ", ".join(f"{printable(key)} = {shown(value)}" for key, value in point.items())
            raise InputError(f"at the sweep's point {place}: {error}") from None
    return result


def _check_grid(scenario: Scenario) -> None:
    work = math.prod(map(len, scenario.sweep.values())) * (len(scenario.events) + len(scenario.switching))
    if work > limits.SWEEP_EVENTS:
        raise InputError(f"sweep: points × events is {work:,}, and the limit is {limits.SWEEP_EVENTS:,}")
    keys = sorted(scenario.sweep, key=lambda key: find(Scenario, key).specificity)
    for pair in combinations(keys, 2):
        # The later key wins, which matters only if the earlier one varies.
        if len(scenario.sweep[pair[0]]) == 1:
            continue
        first, second = (settings_reached(scenario, key) for key in pair)
        if first == second and all(find(Scenario, key).rule for key in pair):
            raise InputError(f"sweep: {' and '.join(pair)} set the same thing; keep one")
