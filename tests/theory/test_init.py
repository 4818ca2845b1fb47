import subprocess
import sys


def test_import_loads_neither_the_slow_parts_of_scipy_nor_the_simulator():
    script = "import sys, linksim.theory; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    unwanted = {"scipy.stats", "scipy.optimize", "scipy.integrate", "linksim.link", "linksim.allocation"}
    assert not unwanted & set(loaded.split())
