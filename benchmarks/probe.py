"""Measurements that need a fresh process: ``python -m benchmarks.probe NAME JSON`` prints a line of JSON."""

import json
import os
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any


def first_slot(arguments: list[str]) -> None:
    """Run the command line, and leave when the first batch of slots has been measured."""
    from linksim.cli import main
    from linksim.results.recorder import Recorder

    Recorder.add = lambda *_: os._exit(0)
    sys.argv[1:] = arguments
    try:
        main()
    finally:
        sys.exit("the command simulated no slot")


def run(settings: dict[str, Any]) -> dict[str, float]:
    import linksim

    scenario = linksim.load({}, settings)
    linksim.run(linksim.load({}, {**settings, "slots": 1, "allocator.power_price": 1.0}), workers=1)
    started = time.process_time()
    result = linksim.run(scenario, workers=1)
    return {"seconds": time.process_time() - started, "megabytes": _peak() / 1e6, "price": result.power_price}


def kernels(rounds: int) -> dict[str, tuple[float, ...]]:
    """Million symbols a second."""
    from benchmarks import modem, ofdm
    from benchmarks.timing import interleave

    works = {"modem, 16-QAM": modem.linksim_modem(4, 30.0), "OFDM chain": ofdm.linksim_ofdm(4, 30.0)}
    symbols = {name: work()[0] for name, work in works.items()}
    return {
        name: (symbols[name] / 1e6 / each).values for name, each in interleave(works, rounds, 0.05).items()
    }


def _peak() -> int:
    """Bytes. On Linux, ``getrusage`` would count the memory of the process that started this one."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    probes = {probe.__name__: probe for probe in (first_slot, run, kernels)}
    print(json.dumps(probes[sys.argv[1]](json.loads(sys.argv[2]))))
