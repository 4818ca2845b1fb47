import gc
import importlib
import sys

import numba
import pytest

from linksim.core import kernel as kernels

INNER = """
from linksim.core.kernel import kernel

@kernel()
def inner(x):
    return x * {factor}
"""
OUTER = """
from linksim.core.kernel import kernel
from inner_kernels import inner

@kernel()
def outer(x):
    return inner(x) + 1
"""


@pytest.fixture
def fresh_kernels(tmp_path, monkeypatch):
    """Imports a kernel, and one from another file that calls it, as a new process would."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer_kernels.py").write_text(OUTER)

    def load(factor):
        (tmp_path / "inner_kernels.py").write_text(INNER.format(factor=factor))
        monkeypatch.setattr(kernels, "_fingerprints", {})
        for name in ("inner_kernels", "outer_kernels"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        module = importlib.import_module("outer_kernels")
        return module.inner, module.outer

    return load


def test_the_cache_serves_until_a_kernel_that_is_called_changes(fresh_kernels):
    outcomes = []
    for factor in (2, 2, 3):
        _, outer = fresh_kernels(factor)
        with kernels.on_first_compile(lambda: outcomes.append("compiled")):
            outcomes.append(outer(5.0))
    assert outcomes == ["compiled", 11, 11, "compiled", 16]


def test_python_and_kernels_can_call_the_same_kernel(fresh_kernels):
    inner, outer = fresh_kernels(2)
    assert (outer(5.0), inner(5.0)) == (11, 10)


def test_a_failed_compile_leaves_numba_and_the_collector_as_they_were(fresh_kernels):
    resolve = numba.types.Function.get_call_type
    _, outer = fresh_kernels(None)
    with pytest.raises(numba.TypingError):
        outer(5.0)
    assert gc.isenabled()
    assert numba.types.Function.get_call_type is resolve
    assert numba.njit(lambda x: x + 1)(1) == 2
