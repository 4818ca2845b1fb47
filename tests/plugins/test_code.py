import functools
import os
import pickle
import subprocess
import sys
import types

import pytest

import linksim
from linksim.plugins.code import PythonCode, read_code, with_callables, with_snapshots
from linksim.plugins.loading import check_parameters, fingerprint, load_function

# Each is a notebook that defines `f`, whose value is VALUE by another route.
NOTEBOOKS = {
    "constant": "def f(seen): return VALUE",
    "global": "level = VALUE\ndef f(seen): return level",
    "helper": "def helper(): return VALUE\nf = lambda seen: helper()",
    "global of a helper": "level = VALUE\ndef g(): return [level for _ in 'a'][0]\ndef f(seen): return g()",
    "closure": "f = (lambda level: lambda seen: level)(VALUE)",
    "default": "def f(seen, a=0, *, b=VALUE): return b",
    "attribute": "def f(seen): return f.level\nf.level = VALUE",
    "array": "import numpy as np\na = np.zeros(9000)\na[4000] = VALUE\ndef f(seen): return a.sum()",
    "set": "levels = {'a', 'b', 'c', VALUE}\ndef f(seen): return (levels - set('abc')).pop()",
    "partial": "import functools\nf = functools.partial(lambda seen, a: a, a=VALUE)",
    "object": "class A:\n def __call__(self, seen): return self.level\nf = A()\nf.level = VALUE",
    "method": "class A:\n def get(self, seen): return VALUE\nf = A().get",
    "base": "class B:\n @property\n def p(self): return VALUE\nclass A(B): pass\nf = lambda seen: A().p",
    "dataclass": "import dataclasses as d\n@d.dataclass\nclass A:\n x: int = VALUE\nf = lambda seen: A().x",
    "enum": "import enum\nclass E(enum.Enum):\n A = VALUE\nf = lambda seen: E.A.value",
    "cached": "import functools\n@functools.cache\ndef f(n): return f(0) if n is None else VALUE",
    "lock": "import threading\nlock = threading.Lock()\ndef f(seen):\n with lock: return VALUE",
    "library function": "import math\ng = {1: math.floor, 2: math.ceil}[VALUE]\nf = lambda seen: g(1.5)",
}


def defined(source, value, cell="<cell 1>"):
    namespace = {"__name__": "__main__"}
    exec(compile(source.replace("VALUE", str(value)), cell, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("source", NOTEBOOKS.values(), ids=NOTEBOOKS)
def test_the_fingerprint_follows_what_a_callable_does_and_not_where_it_was_written(source):
    one, two = (PythonCode.of(defined(source, value)["f"]) for value in (1, 2))
    assert [load_function(pickle.loads(pickle.dumps(code)))(None) for code in (one, two)] == [1, 2]
    assert one.digest != two.digest
    assert one.digest == PythonCode.of(defined("\n\n" + source, 1, "<cell 9>")["f"]).digest


def test_the_fingerprint_is_the_same_in_another_process():
    script = "from linksim.plugins.code import PythonCode\n" + "".join(
        f"{source.replace('VALUE', '1')}\nprint(PythonCode.of(f).digest)\n" for source in NOTEBOOKS.values()
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second
    assert len(set(first.split())) == len(NOTEBOOKS)


@pytest.mark.parametrize("use", ["import mine\nf = lambda seen: mine.get(seen)", "from mine import get as f"])
def test_the_users_own_modules_travel_with_the_callable(tmp_path, monkeypatch, use):
    (tmp_path / "mine.py").write_text("LEVEL = 1\ndef get(seen): return LEVEL")
    monkeypatch.syspath_prepend(tmp_path)
    function = defined(use, 0)["f"]
    before = PythonCode.of(function)
    sys.modules["mine"].LEVEL = 2
    after = PythonCode.of(function)
    del sys.modules["mine"]
    (tmp_path / "mine.py").unlink()
    assert before.digest != after.digest
    assert (load_function(before)(None), load_function(after)(None)) == (1, 2)


def test_the_fingerprint_holds_neither_the_scripts_place_nor_what_else_is_imported(monkeypatch):
    def digest(file):
        return PythonCode.of(
            defined(f"__file__ = {file!r}\nimport json\nf = lambda s: json.late", 0)["f"]
        ).digest

    before = digest("/a/script.py")
    monkeypatch.setitem(sys.modules, "json.late", types.ModuleType("json.late"))
    assert digest("/b/script.py") == before


def test_each_copy_has_its_own_state_and_the_original_is_untouched():
    source = "step = 1\nclass A:\n n = []\n def __call__(self, seen): self.n.append(step); return sum(self.n)"
    notebook = defined(source + "\nf = A()", 0)
    code = PythonCode.of(notebook["f"])
    first, second = load_function(code), load_function(code)
    assert [first(None), first(None), second(None)] == [1, 2, 1]
    notebook["step"] = 5
    assert load_function(PythonCode.of(notebook["f"]))(None) == notebook["f"](None) == 5


def test_a_callable_that_cannot_be_copied_is_refused_by_name():
    levels = (level for level in range(9))

    def stepping(seen):
        return next(levels)

    with pytest.raises(linksim.InputError, match=r"stepping cannot be copied.*generator"):
        PythonCode.of(stepping)


def test_labels_are_names_and_never_collide():
    def chance(seen, share=1): ...

    given = [chance, lambda s: 1, lambda s: 2, functools.partial(chance, share=0.5), chance]
    held = with_snapshots(given, reserved=["chance"])
    assert list(map(str, held)) == ["chance 2", "lambda", "lambda 2", "chance(share=0.5)", "chance 2"]
    assert with_snapshots(held, reserved=["chance"]) == held


def test_a_stored_label_says_what_it_needs():
    stored = {"allocator": {"policy": "<a>"}, "events": [{"name": "<c>", "set": {"allocator.policy": "<b>"}}]}
    with pytest.raises(linksim.InputError, match="stores no code"):
        load_function(read_code("<a>"))
    with pytest.raises(linksim.InputError, match=r"policy=\{'a': \.\.\., 'b': \.\.\.\}"):
        with_callables(stored, abs)
    restored = with_callables(stored, {"a": abs, "b": str})
    assert load_function(restored["events"][0]["set"]["allocator.policy"])(-1) == "-1"


def test_parameters_are_checked_against_the_signature():
    def mine(seen, share, floor=0): ...

    function = load_function(PythonCode.of(mine))
    check_parameters(function, {"share": 1}, "mine")
    check_parameters(lambda seen, **any_name: 0, {"x": 1}, "mine")
    with pytest.raises(linksim.InputError, match=r'parameters\.shar: .* Did you mean "share"'):
        check_parameters(function, {"shar": 1}, "mine")
    with pytest.raises(linksim.InputError, match=r"missing .* 'share'"):
        check_parameters(function, {}, "mine")


def test_a_files_fingerprint_covers_its_imports_and_not_its_folder(tmp_path):
    for folder, level in (("a", 1), ("b", 1), ("c", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mine.py").write_text("from level import LEVEL\ndef f(seen): return LEVEL")
        (tmp_path / folder / "level.py").write_text(f"LEVEL = {level}")
    a, b, c = (fingerprint(f"{tmp_path}/{folder}/mine.py:f") for folder in "abc")
    assert a == b != c


def test_loading_copies_a_callable_once():
    class Counting:
        copies = 0

        def __call__(self, seen):
            raise AssertionError("loading calls nothing")

        def __reduce__(self):
            Counting.copies += 1
            return functools.partial, (print,)

    PythonCode.of(Counting())
    for_one_snapshot, Counting.copies = Counting.copies, 0
    linksim.load({}, {"allocator.policy": Counting()})
    assert Counting.copies == for_one_snapshot > 0
