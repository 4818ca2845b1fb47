"""The one way in which a hot loop is compiled and cached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, typeof_impl

from linksim.core.kernel_cache import cached_dispatcher, kernel_folder, warn_of_no_cache, write_checksums
from linksim.core.kernel_lock import turn_to_compile

Function = TypeVar("Function", bound=Callable[..., Any])
Answer = TypeVar("Answer")

# `_nrt` is numba's documented switch for reference counting, which would cost more than a short kernel does.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class Kernel:
    """A function that Python and other kernels can both call. Each gets a form compiled for it."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        update_wrapper(self, function)
        self._inline = inline
        self._function = function
        self._dispatcher: Any = None
        self._folder: Path | None = None
        self._signatures = 0

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            folder = kernel_folder(self._function)
            with turn_to_compile(folder):
                self._open_cache(folder)
                return self(*arguments)
        try:
            value = self._dispatcher(*arguments)
        except OSError:
            # The disk failed while numba read or wrote its cache, which is before the kernel runs.
            if self._folder is None:
                raise
            warn_of_no_cache(self._folder.parents[1])
            self._do_without_cache()
            return self(*arguments)
        if len(self._dispatcher.overloads) != self._signatures:
            self._note_new_code()
        return value

    @cached_property
    def compile_options(self) -> dict[str, Any]:
        """numba's options for the form that other kernels call."""
        return {**_OPTIONS, "forceinline": self._inline}

    @cached_property
    def callee(self) -> Any:
        """The form that other kernels call. It is cached as a part of them."""
        return numba.njit(no_cpython_wrapper=True, **self.compile_options)(self._function)

    def _open_cache(self, folder: Path) -> None:
        self._folder = folder
        self._dispatcher = cached_dispatcher(self._function, self._entry_options(), folder)
        if self._dispatcher is None:
            self._do_without_cache()

    def _do_without_cache(self) -> None:
        self._folder = None
        self._dispatcher = numba.njit(**self._entry_options())(self._function)

    def _entry_options(self) -> dict[str, Any]:
        return {**self.compile_options, "forceinline": False}

    def _note_new_code(self) -> None:
        self._signatures = len(self._dispatcher.overloads)
        if self._folder is not None and self._dispatcher.stats.cache_misses:
            write_checksums(self._folder)


@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _type_of_kernel(called: Kernel, context: Any) -> Any:
    """What numba takes a kernel for when it meets one inside another."""
    return numba.typeof(called.callee)


def kernel(*, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a function with numba on its first call, and keep the machine code on disk.

    The code is compiled again when any of linksim's source changes.
    Kernels count no references, so they can neither allocate an array nor return one.
    They may not reorder a sum, since two compilations would then round differently. So a sum that has
    to be fast is written on the vectors of `linksim.core.vectors`.

    Args:
        inline: Always inline the function into the kernels that call it, however long it is.
    """

    def compile_lazily(function: Function) -> Function:
        return cast(Function, Kernel(function, inline))

    return compile_lazily


class TurnLoop(Generic[Answer]):
    """Runs ``kernel(start, stop, *arguments)`` on one turn's rows after another.

    numba takes as long to check and unpack a link's arguments as the link takes to send a slot. So from the
    second turn on, a generator holds them. It is slow to compile, which a run of whole batches is spared.

    Args:
        repeated: That generator of ``(turn, arguments)``. It yields ``kernel(turn[0], turn[1], *arguments)``.
    """

    def __init__(
        self, kernel: Callable[..., Answer], repeated: Callable[..., Iterator[Answer]], *arguments: Any
    ) -> None:
        self._kernel = kernel
        self._repeated = repeated
        self._arguments = arguments  # A kernel counts no references, so the generator would not keep them.
        self._has_begun = False
        self._answers: Iterator[Answer] | None = None

    def run(self, rows: slice) -> Answer:
        """Take one turn."""
        if self._answers is None:
            if not self._has_begun:
                self._has_begun = True
                return self._kernel(rows.start, rows.stop, *self._arguments)
            turn = np.zeros(2, np.int64)
            self._turn = turn.data  # A memoryview keeps the array, and is quicker to write to.
            self._answers = self._repeated(turn, self._arguments)
        self._turn[0] = rows.start
        self._turn[1] = rows.stop
        return next(self._answers)


def inlined(function: Function) -> Function:
    """Mark a step of a kernel that is a function for the reader's sake alone.

    A kernel is optimised together with all that it calls, and again within each of its callers. So a thin
    kernel around a large one would double that one's compile time. An inlined step is never compiled alone.
    """
    return cast(Function, numba.njit(inline="always")(function))


def builtin(define: Callable[..., Any]) -> Callable[..., Any]:
    """A function of kernels, from one that takes argument types and returns a signature and its code."""
    function: Callable[..., Any] = intrinsic(define)
    return function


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
