import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture
def data_path():
    """The path of a published data file; skips the test where the file is absent."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not beside the project")
        return DATA / name

    return find


@pytest.fixture
def data_rows(data_path):
    return lambda name: list(csv.DictReader(data_path(name).read_text().splitlines()))


@pytest.fixture
def rng():
    return np.random.default_rng(1)
