"""A hash of everything that determines the slots of a point."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from linksim.channel.properties import repeat_length
from linksim.plugins.loading import source_files
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import phases
from linksim.version import __version__

SIMULATOR_PACKAGES = (
    "core",
    "plugins",
    "scenario",
    "theory",
    "channel",
    "estimation",
    "allocation",
    "link",
    "stats",
    "results",
    "engine",
)


def policies(scenario: Scenario) -> list[str]:
    """Every policy that the run uses."""
    return sorted({phase.settings.allocator.policy for phase in phases(scenario)})


def provenance(scenario: Scenario) -> dict[str, Any]:
    """What the slots depend on. The run's length is not part of it: a longer run has the same first slots."""
    files = {Path(channel.trace) for channel in scenario.channels().values() if channel.trace}
    files.update(path for policy in policies(scenario) for path in source_files(policy))
    return {
        "versions": versions(),
        "scenario": {k: v for k, v in scenario.to_dict().items() if k not in ("slots", "stop", "sweep")},
        "files": {str(path): _file_hash(path) for path in sorted(files)},
        "repeat_length": repeat_length(scenario),
    }


def identity(origin: dict[str, Any]) -> str:
    """The hash of a ``provenance``."""
    return hashlib.sha256(json.dumps(origin, sort_keys=True).encode()).hexdigest()[:24]


@cache
def versions() -> dict[str, str]:
    root = Path(__file__).parents[1]
    source = hashlib.sha256()
    for package in SIMULATOR_PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "linksim": __version__,
        "source": source.hexdigest()[:24],
        **{library.__name__: library.__version__ for library in (numba, np, scipy)},
    }


def _file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
