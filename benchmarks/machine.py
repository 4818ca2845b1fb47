"""The hardware and the software that the figures belong to."""

import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from llvmlite import binding

CAN_PIN = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(os.cpu_count() or 1))
PACKAGES = ("numpy", "scipy", "numba", "scikit-commpy", "komm", "sionna-no-rt", "torch", "cvxpy")


@contextmanager
def pinned(cores: Sequence[int]) -> Iterator[None]:
    """Keep this process and its children on some cores, where the system allows that."""
    if not CAN_PIN:
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def has_feature(name: str) -> bool:
    return bool(binding.get_host_cpu_features().get(name))


def processor() -> str:
    cpu = platform.processor()
    with suppress(OSError, IndexError):
        cpu = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    vectors = "AVX-512" if has_feature("avx512f") else "AVX2" if has_feature("avx2") else platform.machine()
    return f"{cpu} ({binding.get_host_cpu_name()}, {vectors})"


def machine_section(quick: bool) -> str:
    software = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            software.append(f"{package} {version(package)}")
    return (
        f"{processor()}, {len(CORES)} cores, {platform.system()}. "
        f"{', '.join(software)}." + " A quick run: its figures are rough." * quick
    )
