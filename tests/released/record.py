"""Writes what the tests of this folder compare with. It was run once, with commit 44b89b0 as ``linksim``.

Usage: python record.py FOLDER
"""

import dataclasses
import inspect
import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pydantic
import typer

import linksim
from linksim.cli import app

SMALL = {"slots": 24, "ofdm": {"subcarriers": 8, "symbols_per_slot": 2, "spacing": "120 kHz"}}
REPLAYED_SLOTS = (3, 20)
RUNS = {
    "multipath": {
        "secondary": {"users": 2, "power": 8, "mean_gain": 1.0},
        "primary": [{"limit": 1.5, "channel": {"profile": "multipath", "taps": 3}}],
        "estimation": {"rho": 0.5},
        "allocator": {"policy": "chance"},
        "events": [{"at": 8, "over": 8, "steps": 2, "name": "later", "set": {"primary.limit": 6}}],
        "sweep": {"allocator.policy": ["chance", "probabilistic"]},
    },
    "line-of-sight": {
        "secondary": {"users": 1, "power": 3, "mean_gain": 1.0, "channel": {"doppler": 900}},
        "primary": [{"limit": 5, "channel": {"profile": "TDL-D", "doppler": 700}}],
        "estimation": {"rho": 0.2, "delay": 1},
        "allocator": {"policy": "chance"},
        "sweep": {"secondary.channel.profile": ["TDL-D", "TDL-A"]},
    },
    "trace": {
        "secondary": {"users": 1, "power": 3, "channel": {"profile": "trace", "trace": "trace.npy"}},
        "primary": [{"limit": 5}],
        "allocator": {"policy": "level.py:allocate"},
    },
}
ALLOCATOR = "def allocate(seen):\n    return (seen.best_gain > 0.1) / seen.power_price\n"


def signature(function):
    return [
        [parameter.name, parameter.kind.name, None if parameter.default is parameter.empty else default]
        for parameter in inspect.signature(function).parameters.values()
        for default in [repr(parameter.default)]
    ]


def describe(value):
    """A function's signature, or a class's public fields, attributes and methods."""
    if not isinstance(value, type):
        return {"signature": signature(value)} if callable(value) else {}
    own = [base for base in value.__mro__ if base.__module__.startswith("linksim")]
    names = sorted({name for base in own for name in vars(base) if name[0] != "_" and not name.isupper()})
    members = {name: getattr(value, name) for name in names if not name.startswith("model_")}
    described = {
        name: describe(member) if inspect.isfunction(member) else {} for name, member in members.items()
    }
    if issubclass(value, pydantic.BaseModel):
        return {"members": described | {name: {} for name in value.model_fields}}
    if issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__]}
    if dataclasses.is_dataclass(value):
        described |= {field.name: {} for field in dataclasses.fields(value)}
    return {"signature": signature(value), "members": described}


def flags():
    return {
        name: {parameter.opts[0]: repr(parameter.default) for parameter in command.params}
        for name, command in typer.main.get_command(app).commands.items()
    }


def record(folder):
    modules = (linksim, linksim.theory)
    names = {m.__name__: {name: describe(getattr(m, name)) for name in m.__all__} for m in modules}
    (folder / "names.json").write_text(
        json.dumps({"modules": names, "flags": flags()}, sort_keys=True) + "\n"
    )

    # A null subcarrier and a lost packet, which a later linksim repairs.
    trace = np.random.default_rng(1).normal(size=(24, 8, 2)).astype(np.float32).view(np.complex64)[..., 0]
    trace[:, 4] = 0
    trace[20] = 0
    np.save("trace.npy", trace)
    Path("level.py").write_text(ALLOCATOR)
    for name, scenario in RUNS.items():
        results = linksim.sweep(SMALL | scenario, out=name, workers=1, name=name)
        assert not results.failures
        slots = [[linksim.replay(result, slot).to_dict() for slot in REPLAYED_SLOTS] for result in results]
        (folder / "stored" / name).mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(name, "run.json"), folder / "stored" / name)
        (folder / "stored" / name / "slots.json").write_text(json.dumps(slots) + "\n")
    for file in ("trace.npy", "level.py"):
        shutil.copy(file, folder / "stored")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
