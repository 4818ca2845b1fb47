"""The one way in which a hot loop is compiled and cached."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from linksim.core import compiler
from linksim.core.compiler import CalleeCompiler, EntryCompiler, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fast-math flags that let a sum over subcarriers vectorise, and leave infinities alone.
VECTOR_SUMS = {"reassoc", "contract", "nsz"}

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HOW_COMPILED = b"".join(Path(file).read_bytes() for file in (__file__, compiler.__file__))

_fingerprints: dict[str, str] = {}


class Kernel:
    """A function that Python and other kernels can both call. Each gets a form compiled for it."""

    def __init__(self, function: Callable[..., Any], fastmath: bool | set[str], inline: bool) -> None:
        update_wrapper(self, function)
        self._function, self._inline, self._fingerprint = function, inline, _fingerprint(function)
        self._options = {**_OPTIONS, "fastmath": fastmath}

    def __call__(self, *arguments: Any) -> Any:
        return self._entry(*arguments)

    @cached_property
    def _entry(self) -> Any:
        entry = numba.njit(pipeline_class=EntryCompiler, forceinline=False, **self._options)(self._function)
        root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("linksim")
        with global_compiler_lock:
            users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(Path(root, self._fingerprint))
            # With nowhere to write, each process compiles afresh.
            with suppress(RuntimeError):
                entry._cache = KernelCache(self._function)
            numba.config.CACHE_DIR = users_folder
        return entry

    @cached_property
    def _numba_type_(self) -> Any:
        """What numba takes this object for when it meets it in another kernel."""
        self._callee = numba.njit(
            pipeline_class=CalleeCompiler, no_cpython_wrapper=True, forceinline=self._inline, **self._options
        )(self._function)
        return numba.typeof(self._callee)


def kernel(*, fastmath: bool | set[str] = False, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a function with numba on its first call, and keep the machine code on disk.

    Kernels count no references, so they can neither allocate an array nor return one.

    Args:
        fastmath: The LLVM fast-math flags that the function can bear.
        inline: Always paste the function into the kernels that call it, however long it is.
    """

    def compile_lazily(function: Function) -> Function:
        return cast(Function, Kernel(function, fastmath, inline))

    return compile_lazily


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call ``announce`` if a kernel has to be compiled, rather than loaded from disk."""
    unannounced = [announce]

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            while unannounced:
                unannounced.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of a kernel's file and of those it imports kernels from: numba watches the first alone."""
    module = function.__module__
    if module not in _fingerprints:
        sources = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        digest = hashlib.sha256(_HOW_COMPILED + Path(function.__code__.co_filename).read_bytes())
        for source in sorted(sources & _fingerprints.keys()):
            digest.update(_fingerprints[source].encode())
        _fingerprints[module] = digest.hexdigest()[:16]
    return _fingerprints[module]
