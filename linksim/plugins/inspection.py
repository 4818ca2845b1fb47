"""What a user's code seems to do, judged from its text: read data files, or remember earlier calls."""

import ast
import dis
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from linksim.plugins.local_modules import syntax_of

_DATA_READERS = frozenset(
    {"loadtxt", "genfromtxt", "fromfile", "memmap", "loadmat", "load_model", "read_csv", "read_trace"}
)
_LIBRARIES_THAT_LOAD = frozenset({"np", "numpy", "torch", "json", "pickle", "joblib", "tomllib", "yaml"})
# These serve logs and flags as often as data, so they are no reason to give up resuming.
_MAY_READ = frozenset({"open", "read_text", "read_bytes", "File", "environ", "getenv"})


class DataRead(NamedTuple):
    """A call such as ``np.load(...)``. ``file`` is None where only running the code would tell."""

    reader: str
    file: Path | None


def data_reads(source: Path) -> Iterator[DataRead]:
    """The calls in a Python file that read a data file."""
    for node in ast.walk(syntax_of(source)):
        if isinstance(node, ast.Call):
            reader = ast.unparse(node.func)
            library, _, name = reader.rpartition(".")
            if name in _DATA_READERS or (name == "load" and library in _LIBRARIES_THAT_LOAD):
                yield DataRead(reader, _file_named(node.args[0], source) if node.args else None)


def other_reads(source: Path) -> set[str]:
    """The names in a Python file, such as ``open``, by which it may read anything else."""
    nodes = list(ast.walk(syntax_of(source)))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return (names | attributes) & _MAY_READ


def sign_of_memory(function: Callable[..., object]) -> str | None:
    """What in an allocator's own body suggests that it learns from earlier slots; None if nothing."""
    body = inspect.unwrap(function)
    while isinstance(body, partial):
        body = body.func
    code = getattr(body if inspect.isroutine(body) else type(body).__call__, "__code__", None)
    if code is None:
        return None
    if "outcome" in code.co_names:
        return "reads outcome"
    for step in dis.get_instructions(code):
        is_captured = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if is_captured or step.opname in ("STORE_ATTR", "STORE_GLOBAL"):
            return f"sets {step.argval}"
    return None


def _file_named(argument: ast.expr, source: Path) -> Path | None:
    match argument:
        case ast.Constant(str(name)):
            file = Path(name)
        case ast.BinOp(left, ast.Div(), ast.Constant(str(name))) if (
            ast.unparse(left) == "Path(__file__).parent"
        ):
            file = source.parent / name
        case _:
            return None
    return file if file.is_file() else None
