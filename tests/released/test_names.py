"""Every name, signature and flag of the first release still works as it did. New ones may be added."""

import json
import runpy
from importlib import import_module
from pathlib import Path

import pytest

RELEASED = json.loads(Path(__file__).with_name("names.json").read_text())
RECORD = runpy.run_path(str(Path(__file__).with_name("record.py")))


def broken(released, today, place):
    """What a program written for the released description could no longer do."""
    for name, member in released.get("members", {}).items():
        if name not in today["members"]:
            yield f"{place}.{name} is gone"
        else:
            yield from broken(member, today["members"][name], f"{place}.{name}")
    for base in set(released.get("bases", ())) - set(today.get("bases", ())):
        yield f"{place} is no longer a {base}"
    if "signature" in released:
        yield from broken_calls(released["signature"], today["signature"], place)


def broken_calls(released, today, place):
    for position, parameter in enumerate(released):
        name, kind, default = parameter
        candidates = today if kind == "KEYWORD_ONLY" else today[position : position + 1]
        if not any(now[:2] == [name, kind] and default in (None, now[2]) for now in candidates):
            yield f"{place}({name}) is gone, has moved or has another default"
    for name, kind, default in today:
        if default is None and not kind.startswith("VAR") and name not in [old[0] for old in released]:
            yield f"{place}({name}) is new and has no default"


@pytest.mark.parametrize("module", RELEASED["modules"])
def test_names_and_signatures(module):
    home = import_module(module)
    today = {name: RECORD["describe"](getattr(home, name)) for name in home.__all__}
    assert list(broken({"members": RELEASED["modules"][module]}, {"members": today}, module)) == []


def test_a_break_is_noticed():
    def released(a, b=1, *, c=2): ...
    def today(b, a, d, *, c=3): ...

    assert len(list(broken(RECORD["describe"](released), RECORD["describe"](today), "f"))) == 4


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_and_their_defaults(command):
    assert RELEASED["flags"][command].items() <= RECORD["flags"]()[command].items()
