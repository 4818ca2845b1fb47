"""Time the realistic runs beside those of another checkout: ``python -m benchmarks.against PATH``."""

import argparse
import json
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.machine import CORES, pinned
from benchmarks.processes import ROOT
from benchmarks.timing import figure, table

DEFAULTS = {"allocator.policy": "probabilistic", "slots": 100_000}
# A scenario, its settings, and how often it is timed. Short runs are the noisiest.
RUNS: dict[str, tuple[Any, dict[str, Any], int]] = {
    "`cbrs`": ("cbrs", {}, 1),
    "`cbrs`, `truncated` loading": ("cbrs", {"allocator.loading": "truncated"}, 1),
    "`real-radio`": ("real-radio", {}, 3),
    "the whole `frequency` run": (DEFAULTS, {"ofdm.waveform": "frequency"}, 9),
    "the whole `time` run": (DEFAULTS, {"ofdm.waveform": "time"}, 9),
}
# It is run in a checkout's own folder, and so imports that checkout. The first run only loads the kernels.
TIMED_RUN = """
import json, sys, time, linksim
name, settings = json.loads(sys.argv[1])
linksim.run(linksim.load(name, {**settings, "slots": 20, "seed": 12345}), workers=1)
started = time.process_time()
result = linksim.run(linksim.load(name, settings), workers=1)
seconds = time.process_time() - started
print(json.dumps([seconds, result.ase.allocated.value, [prx.collision.expected for prx in result.primary]]))
"""


def timed(checkout: Path, name: Any, settings: dict[str, Any]) -> tuple[float, str, str]:
    """The CPU seconds of a whole run with its calibration, its bits a symbol, and its expected collisions."""
    command = [sys.executable, "-W", "ignore", "-c", TIMED_RUN, json.dumps([name, settings])]
    done = subprocess.run(command, cwd=checkout, stdout=subprocess.PIPE, text=True, check=True)
    seconds, bits, collisions = json.loads(done.stdout)
    return seconds, f"{bits:,.1f}", ", ".join(f"{share:.2%}" for share in collisions)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against", description=__doc__)
    parser.add_argument("checkout", type=Path, help="such as a git worktree of an older commit")
    parser.add_argument("--slots", type=int, help="default: each scenario's own")
    options = parser.parse_args()
    if not (options.checkout / "linksim" / "__init__.py").is_file():
        parser.error(f"{options.checkout} is not a checkout of linksim")
    length = {} if options.slots is None else {"slots": options.slots}
    rows = []
    with pinned(CORES[-1:]):
        for label, (name, settings, rounds) in RUNS.items():
            folders = options.checkout, ROOT
            pairs = [[timed(folder, name, settings | length) for folder in folders] for _ in range(rounds)]
            medians = (statistics.median(run[0] for run in runs) for runs in zip(*pairs, strict=True))
            ratio = statistics.median(theirs[0] / ours[0] for theirs, ours in pairs)
            theirs, ours = pairs[0]
            outcomes = (f"{old} → {new}" for old, new in zip(theirs[1:], ours[1:], strict=True))
            rows.append([label, " → ".join(map(figure, medians)), figure(ratio), *outcomes])
    print(table(["run", "seconds", "times as fast", "bits a symbol", "expected collisions"], rows))


if __name__ == "__main__":
    main()
