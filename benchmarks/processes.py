"""Start-up, memory, growth and workers: what takes processes of its own to measure."""

import json
import subprocess
import sys
import time
from functools import partial
from itertools import count
from os import environ
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import linksim
from benchmarks.machine import CORES, has_feature, pinned, processor
from benchmarks.runs import run
from benchmarks.timing import Sample, at_least, at_most, figure, interleave, table

ROOT = Path(__file__).parents[1]
# Subcarriers, users and primary receivers.
SIZES = [
    *((subcarriers, 3, 1) for subcarriers in (16, 64, 76, 256, 600, 1024, 1200, 4096)),
    *((64, 16, 1), (64, 64, 1), (64, 3, 4), (64, 3, 16), (4096, 64, 16)),
]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt"}


def python(*arguments: str, **variables: str) -> str:
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env={**environ, **variables}, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    return done.stdout


def probe(name: str, argument: Any, **variables: str) -> Any:
    return json.loads(python("-m", "benchmarks.probe", name, json.dumps(argument), **variables) or "null")


def start_section(quick: bool) -> str:
    with TemporaryDirectory() as folder:
        numbers = count()
        # An installed package has its bytecode, so the children may keep theirs.
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        variables = bytecode if sys.dont_write_bytecode else {}

        def first_slot(**cache: str) -> None:
            probe("first_slot", ["run", "--out", f"{folder}/{next(numbers)}"], **variables, **cache)

        works = {"help": partial(python, "-m", "linksim", "--help", **variables), "warm": first_slot}
        first_slot()
        seconds = interleave(works, 1 if quick else 5, clock=time.perf_counter)
        rows = [
            ("`linksim --help`", seconds["help"], 0.5),
            ("`linksim run`, to the end of its first batch of slots", seconds["warm"], 2),
        ]
        if not quick:
            cold = {"cold": partial(first_slot, NUMBA_CACHE_DIR=f"{folder}/kernels")}
            compiling = interleave(cold, 1, clock=time.perf_counter)["cold"]
            rows.append(("the same with no kernel compiled yet", compiling, 30))
    return table(["", "seconds", "target"], [(name, each, at_most(each, goal)) for name, each, goal in rows])


def growth_section(quick: bool) -> str:
    works, values, peaks = {}, {}, {}
    for size in [(76, 3, 1)] if quick else SIZES:
        subcarriers, users, primaries = size
        per_slot = subcarriers * (users + primaries)
        slots = max((200_000 if quick else 6_000_000) // per_slot, 16)
        settings = {
            "slots": slots,
            "ofdm.subcarriers": subcarriers,
            "secondary.users": users,
            "secondary.power": 30 * subcarriers / 64,
            "primary": [{"limit": 10 * subcarriers / 64}] * primaries,
        }
        peaks[size], values[size] = probe("run", settings), slots * per_slot
        priced = {**settings, "allocator.power_price": peaks[size]["price"]}
        for waveform in ("frequency", "time"):
            works[size, waveform] = partial(run, {**priced, "ofdm.waveform": waveform})
            run({**priced, "ofdm.waveform": waveform, "slots": 1})
    seconds = interleave(works, 1 if quick else 3)
    rows = [
        [
            *(f"{number:,}" for number in size),
            *(seconds[size, waveform] * (1e9 / values[size]) for waveform in ("frequency", "time")),
            figure(peak["megabytes"]),
            at_most(Sample((peak["megabytes"],)), 1000),
        ]
        for size, peak in peaks.items()
    ]
    return table(["K", "N", "M", "`frequency`, ns", "`time`, ns", "peak memory, MB", "target"], rows)


def length_section(quick: bool) -> str:
    rows = []
    for slots in (10**5,) if quick else (10**5, 10**6, 10**7):
        used = probe("run", {"slots": slots, "ofdm.waveform": "frequency", "ofdm.subcarriers": 16})
        seconds, megabytes = used["seconds"], used["megabytes"]
        verdict = at_most(Sample((megabytes,)), 500)
        rows.append(
            [f"{slots:,}", figure(seconds), figure(1e6 * seconds / slots), figure(megabytes), verdict]
        )
    return table(["slots", "seconds", "µs a slot", "peak memory, MB", "target"], rows)


def workers_section(quick: bool) -> str:
    if len(CORES) < 2:
        return "Only one core is available, so workers were not measured."
    slots, points = (20_000, 20) if quick else (3_000_000, 1000)
    rounds = 1 if quick else 3
    limits = [5 + 5 * point / points for point in range(points)]
    sweep = {"slots": 100, "allocator": {"power_price": 1.5}, "sweep": {"primary.limit": limits}}
    cases = {
        f"one run of {slots:,} slots": {"slots": slots},
        f"a sweep of {points:,} points of 100 slots, at a given power price": sweep,
    }
    run({"slots": 1})
    rows = []
    for name, scenario in cases.items():
        works = {workers: partial(linksim.sweep, scenario, workers=workers) for workers in (1, 2)}
        with pinned(CORES):
            one, two = interleave(works, rounds, clock=time.perf_counter).values()
        rows.append([name, one, two, one / two, "" if "sweep" in scenario else at_least(one / two, 1.7)])
    # Two logical cores may share one physical core, and then no program gains 1.7.
    ber = partial(linksim.measure_ber, [2], [20], max_bits=2000 * slots)
    ber(max_bits=1)
    with pinned(CORES):
        threads = {workers: partial(ber, workers=workers) for workers in (1, 2)}
        one, two = interleave(threads, rounds, clock=time.perf_counter).values()
    rows.append(
        ["this machine's ceiling: the bare modem, on threads that share nothing", one, two, one / two, ""]
    )
    return table(["", "one worker, seconds", "two", "ratio", "target"], rows)


def vectors_section(quick: bool) -> str:
    if not has_feature("avx512f"):
        return "This CPU has no AVX-512, so there is no comparison."
    if quick:
        return "The comparison compiles the kernels again for AVX2, so `--quick` leaves it out."
    wide, narrow = probe("kernels", 9), probe("kernels", 9, **AVX2)
    rows = [[name, Sample(tuple(wide[name])), Sample(tuple(narrow[name]))] for name in wide]
    return f"On {processor()}:\n\n" + table(["million symbols a second", "AVX-512", "AVX2"], rows)
