"""Changes to numba that shorten the wait for kernels, whether they are compiled or loaded from disk.

Left to itself, numba optimises every function and turns it into machine code, and then does both again
inside each function that calls it. Here only a function that Python calls gets that work, once, along with
all that it calls. The methods that are overridden are private to numba, so check them on a new release.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from numba.core import types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_Function: Any = types.Function
_resolve = _Function.get_call_type


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module repeat those over single functions."""
        module.data_layout = self._final_module.data_layout


class _CalleeLibrary(_EntryLibrary):
    def _optimize_final_module(self) -> None:
        """Each caller optimises its own copy."""

    def _finalize_final_module(self) -> None:
        """Keep the functions for callers to link, and emit no machine code for them."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()


class EntryCompiler(Compiler):  # type: ignore[misc]
    """For a function that Python calls."""

    library = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _without_repeats():
            return super().compile_extra(function)


class CalleeCompiler(EntryCompiler):
    """For a function that only compiled code calls."""

    library = _CalleeLibrary


class KernelCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without first importing all that numba can compile, which is a quarter of a run's start-up."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@contextmanager
def _without_repeats() -> Iterator[None]:
    """Spare numba two kinds of repeated work, while it holds its compiler lock.

    It would search all its templates for each use of an operator, in each pass. And the garbage collector
    would keep scanning the millions of objects that live until the compilation ends.
    """
    collecting, resolve = gc.isenabled(), _Function.get_call_type
    gc.disable()
    _Function.get_call_type = _call_type
    try:
        yield
    finally:
        _Function.get_call_type = resolve
        if collecting:
            gc.enable()


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
        return _resolve(function, context, arguments, keywords)
    return _operator_type(function, context, *arguments)


@cache
def _operator_type(function: Any, context: Any, *arguments: Any) -> Any:
    return _resolve(function, context, arguments, {})
