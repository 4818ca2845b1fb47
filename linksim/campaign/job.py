"""One point as the workers and the store know it."""

import uuid
from dataclasses import dataclass
from typing import Any

from linksim.core.errors import InputError
from linksim.engine.identity import identity, provenance, sources, versions
from linksim.plugins.loading import fingerprint
from linksim.scenario.model import Scenario


@dataclass(frozen=True)
class Job:
    """A point's settings, and what the run saw when it started.

    Attributes:
        values: The swept keys and their values.
        identity: The hash of what determines the slots.
        surroundings: The versions, and the hashes of the user's traces and code, by name.
        token: Unique to this call, so that no worker goes on from another call's state.
    """

    values: dict[str, Any]
    scenario: Scenario
    identity: str
    surroundings: dict[str, str]
    token: str

    @classmethod
    def described(cls, values: dict[str, Any], scenario: Scenario) -> tuple["Job", dict[str, Any]]:
        """The job, and all that its stored blocks depend on."""
        origin = provenance(scenario)
        job = cls(values, scenario, identity(origin), _surroundings(scenario), uuid.uuid4().hex)
        return job, origin | {"metrics": [*_metric_hashes(scenario).items()]}


def check_surroundings(expected: dict[str, str], settings: Scenario) -> None:
    """A worker may have another version or another file, and a file may be edited in mid-run."""
    if changed := [name for name, found in _surroundings(settings).items() if expected.get(name) != found]:
        raise InputError(
            f"a worker does not see what the run started with; these differ: {', '.join(changed)}"
        )


def _surroundings(scenario: Scenario) -> dict[str, str]:
    return versions() | sources(scenario) | _metric_hashes(scenario)


def _metric_hashes(scenario: Scenario) -> dict[str, str]:
    metrics = {f"metrics.{name}": code for name, code in scenario.metrics.items()}
    return {key: fingerprint(code, key) for key, code in metrics.items()}
