"""A hash of what a callable does: its code, and every value and helper that it can reach.

The callable is pickled into a hash. Where its code was written (the file, the line, the notebook's
cell) is left out, so the same function has the same hash tomorrow and on another machine.
"""

import dis
import hashlib
import io
import os
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import IO, Any, NamedTuple

import numpy as np

from linksim.plugins.copying import ByValuePickler, home_of
from linksim.plugins.local_modules import is_local, is_local_name

# Code that uses one of these names may depend on something that no hash of it covers.
_READS_OUTSIDE = frozenset(
    {
        *("open", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "loadmat", "File", "load_model"),
        *("read", "readline", "readlines", "imread", "mmap", "iterdir"),
        *("environ", "getenv", "argv", "input", "urlopen", "connect", "subprocess", "listdir", "glob"),
        *("eval", "exec", "globals", "modules", "import_module", "__import__", "__main__", "exists"),
    }
)


class Fingerprint(NamedTuple):
    """``doubt`` names what the callable may read beyond what ``digest`` covers; None if nothing."""

    digest: str
    doubt: str | None


def fingerprint_of(function: object) -> Fingerprint:
    """The hash of a callable as it is now."""
    file = io.BytesIO()
    pickler = _Describer(file)
    pickler.dump(function)
    return Fingerprint(hashlib.sha256(file.getbuffer()).hexdigest()[:24], min(pickler.doubts, default=None))


class _Describer(ByValuePickler):
    """Writes a pickle that is only ever hashed, so its recipes need not rebuild anything."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.doubts: set[str] = set()

    def persistent_id(self, value: object) -> object:
        """Hide what differs from one process to the next: the order of sets, and which texts are shared."""
        if type(value) is str:
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            assert isinstance(value, set | frozenset)
            return [type(value).__name__, *sorted(value, key=repr)]
        return None

    def reducer_override(self, value: Any) -> Any:
        if value is _described:
            return NotImplemented
        if isinstance(value, CodeType):
            self._note_names(value.co_names)
            return _described, _instructions(value)
        if isinstance(value, ModuleType):
            if not is_local(value):
                return _described, (value.__name__, _release(value))
            return _described, (), {name: item for name, item in vars(value).items() if name[:2] != "__"}
        if isinstance(value, os.PathLike):
            self.doubts.add(os.fspath(value))
        recipe = super().reducer_override(value)
        if isinstance(value, FunctionType) and recipe is not NotImplemented:
            # As the state, which is written last, since a function may refer to itself.
            return _described, (), self._reach(value)
        if isinstance(value, FunctionType | BuiltinFunctionType):
            self._note_names((value.__name__,))
        if isinstance(value, FunctionType | type) and recipe is NotImplemented:
            return _described, (value.__module__, value.__qualname__, _release(home_of(value)))
        return recipe

    def _reach(self, function: FunctionType) -> list[object]:
        """A function's code, and the values that it can see."""
        used = {}
        loaded = None
        for instruction in _all_instructions(function.__code__):
            name = instruction.argval
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                loaded = used[name] = function.__globals__[name]
            elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(loaded, ModuleType):
                # An installed module counts by its source, which does not show what a script has set in it.
                dotted = f"{loaded.__name__}.{name}"
                loaded = getattr(loaded, name, None)
                if isinstance(loaded, int | float | complex | str | np.ndarray):
                    used[dotted] = loaded
                if isinstance(getattr(loaded, "__self__", None), random.Random | np.random.RandomState):
                    self.doubts.add(dotted)
            else:
                loaded = None
            if instruction.opname == "IMPORT_NAME" and is_local_name(name):
                self.doubts.add(f"import {name}")
        captured = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # A variable that has no value yet.
                captured.append(cell.cell_contents)
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [function.__code__, defaults, vars(function), captured, used]

    def _note_names(self, names: tuple[str, ...]) -> None:
        self.doubts.update(name for name in names if name in _READS_OUTSIDE or name.startswith("read_"))


def _described(*parts: object) -> None:
    """Stands in a recipe where the function that rebuilds a value would be."""


def _instructions(code: CodeType) -> tuple[object, ...]:
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    names = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    # As text and lists: the compiler shares equal tuples, and a pickle would show where it did.
    return (repr((code.co_code, code.co_exceptiontable, arguments, names)), [*code.co_consts])


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_instructions(constant)


def _release(module: ModuleType | None) -> str:
    """What tells one state of an installed module from another: its package's version, and its source."""
    if module is None:
        return ""
    package = sys.modules.get(module.__name__.partition(".")[0])
    source = Path(getattr(module, "__file__", None) or "")
    text = source.read_bytes() if source.suffix == ".py" and source.is_file() else b""
    return f"{getattr(package, '__version__', '')} {hashlib.sha256(text).hexdigest()}"
