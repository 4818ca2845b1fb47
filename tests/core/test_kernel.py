import errno
import importlib
import sys
import weakref

import numba
import numpy as np
import pytest

from linksim.core import kernel_cache
from linksim.core.kernel import TurnLoop, kernel, on_first_compile

SOURCES = {
    "some_numbers": """
from typing import NamedTuple
import numpy as np

FACTOR = 2
TABLE = np.array([10.0, 20.0])
DOTTED = 100
UNUSED = 7

class Pair(NamedTuple):
    first: float
    second: float
""",
    "inner_kernels": """
from linksim.core.kernel import kernel
from some_numbers import FACTOR

@kernel()
def inner(x):
    return x * FACTOR + 0

@kernel()
def unrelated(x):
    return x - 3
""",
    "outer_kernels": """
import some_numbers
from inner_kernels import inner
from linksim.core.kernel import kernel
from some_numbers import TABLE, Pair

@kernel()
def outer(pair: Pair):
    return inner(pair.first) + TABLE[1] + some_numbers.DOTTED
""",
}
FIRST_VALUE = 5 * 2 + 20 + 100


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the files anew after an edit, and calls the outer kernel: (its value, was it compiled)."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def call(old="", new=""):
        for name, source in SOURCES.items():
            file = tmp_path / f"{name}.py"
            edited = source.replace(old, new)
            if not file.exists() or file.read_text() != edited:
                file.write_text(edited)
            sys.modules.pop(name, None)
        monkeypatch.setattr(kernel_cache, "PACKAGE", tmp_path)
        monkeypatch.setattr(kernel_cache, "BUILD", kernel_cache.build_name())
        importlib.invalidate_caches()
        module = importlib.import_module("outer_kernels")
        compiled = []
        with on_first_compile(lambda: compiled.append(True)):
            return module.outer(module.Pair(first=5.0, second=6.0)), bool(compiled)

    return call


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("FACTOR + 0", "FACTOR + 1", FIRST_VALUE + 1),
        ("FACTOR = 2", "FACTOR = 3", FIRST_VALUE + 5),
        ("20.0]", "22.0]", FIRST_VALUE + 2),
        ("DOTTED = 100", "DOTTED = 103", FIRST_VALUE + 3),
        ("first: float\n    second: float", "second: float\n    first: float", FIRST_VALUE),
    ],
    ids=["callee", "constant", "table", "module attribute", "order of fields"],
)
def test_a_change_to_anything_that_a_kernel_uses_compiles_it_again(start, old, new, value):
    assert start() == (FIRST_VALUE, True)
    assert start(old, new) == (value, True)


def test_the_cache_serves_the_same_source_and_keeps_only_the_newest_builds(start, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "KEPT_BUILDS", 1)
    assert start() == (FIRST_VALUE, True)
    assert start() == (FIRST_VALUE, False)
    start("UNUSED = 7", "UNUSED = 8")
    start("UNUSED = 7", "UNUSED = 9")
    assert len(list((tmp_path / "cache").iterdir())) == 2


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], flip_a_bit])
def test_a_damaged_file_is_compiled_again_and_mended(start, tmp_path, suffix, damage):
    start()
    (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert start() == (FIRST_VALUE, True)
    assert start() == (FIRST_VALUE, False)


def test_with_nowhere_to_write_nothing_is_cached_anywhere(start, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file is in the way")
    assert start() == (FIRST_VALUE, True)
    assert start("FACTOR = 2", "FACTOR = 3") == (FIRST_VALUE + 5, True)
    assert not list(tmp_path.rglob("*.nb?"))
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_a_disk_that_fills_does_not_end_the_run(start, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(kernel_cache.os, "replace", fail)
    assert start() == (FIRST_VALUE, True)


def test_the_processors_features_are_in_the_key(monkeypatch):
    here = kernel_cache.build_name()
    features = kernel_cache.binding.get_host_cpu_features()
    features["avx2"] = not features.get("avx2")
    monkeypatch.setattr(kernel_cache.binding, "get_host_cpu_features", lambda: features)
    assert kernel_cache.build_name() != here


def test_python_and_kernels_can_call_the_same_kernel(start):
    start()
    assert sys.modules["inner_kernels"].inner(5.0) == 10


def test_a_failed_compile_leaves_numba_as_it_was():
    with pytest.raises(numba.TypingError):
        kernel()(lambda x: x.no_such_thing)(np.float64(5))
    assert "<lambda>" not in numba.config.CACHE_DIR


@kernel()
def plain_sum(values):
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


def test_a_kernel_adds_in_the_order_that_it_is_written():
    """A compiler that may reorder a sum does not do it alike each time."""
    values = np.random.default_rng(1).lognormal(sigma=8, size=1000) * np.resize([1, -1], 1000)
    in_order = np.cumsum(values)[-1]
    assert in_order != values.sum()
    assert plain_sum(values) == in_order


@kernel()
def sum_of_rows(start, stop, values):
    return plain_sum(values[start:stop])


@kernel()
def sums_of_turns(turn, arguments):
    while True:
        yield sum_of_rows(turn[0], turn[1], *arguments)


def test_a_turn_loop_keeps_its_arguments_and_takes_turns_in_any_order():
    values = np.arange(10.0)
    held = weakref.ref(values)
    loop = TurnLoop(sum_of_rows, sums_of_turns, values)
    del values
    assert [loop.run(slice(*rows)) for rows in ((0, 4), (9, 10), (3, 3), (0, 10))] == [6, 9, 0, 45]
    held()[9] = 0
    assert loop.run(slice(8, 10)) == 8
    del loop
    assert held() is None
