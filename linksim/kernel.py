"""The one way in which a hot loop is compiled and cached."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_fingerprints: dict[str, str] = {}


def kernel(*, fastmath: bool | set[str] = False, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a function with numba on its first call, and keep the machine code on disk.

    Args:
        fastmath: The LLVM fast-math flags that the function can bear.
        inline: Paste the function into the kernels that call it, so that their loops vectorise.
    """

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(
            nogil=True, error_model="numpy", fastmath=fastmath, inline="always" if inline else "never"
        )(function)
        users_folder = numba.config.CACHE_DIR
        root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("linksim")
        numba.config.CACHE_DIR = str(Path(root, _fingerprint(function)))
        # With nowhere to write, each process compiles afresh. NUMBA_DISABLE_JIT leaves a plain function.
        with suppress(RuntimeError, AttributeError):
            compiled.enable_caching()
        numba.config.CACHE_DIR = users_folder
        return cast(Function, compiled)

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
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        for source in sorted(sources & _fingerprints.keys()):
            digest.update(_fingerprints[source].encode())
        _fingerprints[module] = digest.hexdigest()[:16]
    return _fingerprints[module]
