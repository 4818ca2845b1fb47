import dataclasses
import io
import warnings

import pytest
from rich.console import Console

import linksim

# Short runs at a fixed price, with errors, collisions and several constellations to show.
BASE = {
    "slots": 600,
    "ofdm.subcarriers": 16,
    "ofdm.waveform": "frequency",
    "secondary.mean_gain": 1.0,
    "primary.variance": 0.3,
    "estimation.rho": 0.5,
    "allocator.policy": "average",
    "allocator.ber_target": 1e-2,
    "allocator.power_price": 0.3,
}
HOSTILE = "[bold red]<script>x</script>$\\frac{$\x1b[2J中_"
EVENTS = [
    {"at": 200, "name": "away", "set": {"primary.0.active": False}},
    {"at": 400, "name": "stricter", "set": {"primary.0.active": True, "primary.0.limit": 2.0}},
]


def _simulate(settings=None, *, without=(), name="test", **tables):
    without = (*without, *tables.get("sweep", ()))
    chosen = {key: value for key, value in BASE.items() if not key.startswith(without)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.ResultWarning)
        return linksim.sweep(linksim.load(tables, chosen | (settings or {})), workers=1, name=name)


@pytest.fixture(scope="session")
def simulate():
    return _simulate


@pytest.fixture(scope="session")
def single():
    return _simulate()


@pytest.fixture(scope="session")
def phased():
    return _simulate(events=EVENTS)


@pytest.fixture(scope="session")
def swept():
    return _simulate(sweep={"allocator.policy": ["average", "probabilistic"], "primary.limit": [1, 10, 100]})


@pytest.fixture(scope="session")
def hostile_text():
    return HOSTILE


@pytest.fixture(scope="session")
def hostile():
    """A run whose title and phase name would be markup, mathtext or terminal commands if they were obeyed."""
    results = _simulate(name=HOSTILE, events=[{"at": 300, "set": {"primary.0.limit": 2.0}}])
    # A scenario refuses control characters in a name, but a saved run can be edited.
    first, second = results[0].phases
    phases = [first, second.model_copy(update={"name": HOSTILE})]
    return dataclasses.replace(results, points=(results[0].model_copy(update={"phases": phases}),))


@pytest.fixture(scope="session")
def failing(tmp_path_factory):
    """A sweep whose first policy raises an exception."""
    plug_in = tmp_path_factory.mktemp("plug-ins") / "broken.py"
    plug_in.write_text("def allocate(observation):\n    raise ValueError('<b>no</b> \\x1b[0m')\n")
    return _simulate(sweep={"allocator.policy": [f"{plug_in}:allocate", "average", "probabilistic"]})


@pytest.fixture(scope="session")
def printed():
    def text(renderable, width=100):
        console = Console(file=io.StringIO(), width=width)
        console.print(renderable)
        return console.file.getvalue()

    return text
