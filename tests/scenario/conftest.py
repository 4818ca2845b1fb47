import numpy as np
import pytest

from linksim.core.errors import InputError
from linksim.scenario.loading import load


@pytest.fixture
def refused():
    """Checks that a scenario is refused in one printable line that holds all the given words."""

    def check(source, *words, overrides=None, reader=None):
        with pytest.raises(InputError) as caught:
            reader(source) if reader else load(source, overrides)
        message = str(caught.value)
        assert message.isprintable()
        assert "pydantic" not in message
        for word in words:
            assert word in message

    return check


@pytest.fixture
def write(tmp_path):
    def save(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def trace_channel(tmp_path):
    """A channel table whose trace has the given shape."""

    def make(*shape, **keys):
        path = tmp_path / f"{'x'.join(map(str, shape))}.npy"
        np.save(path, np.ones(shape, complex))
        return {"profile": "trace", "trace": str(path), **keys}

    return make
