"""The BER of fixed constellations, measured until enough errors are seen."""

import math
import struct
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, Literal

from linksim.campaign.scheduler import Progress
from linksim.campaign.workers import worker_count
from linksim.core.constants import CONSTELLATIONS
from linksim.core.errors import InputError
from linksim.core.streams import Purpose, stream_key
from linksim.link.fused.fixed_link import FRAME_SYMBOLS, Counts, count_errors
from linksim.results.fields import Estimate
from linksim.stats.intervals import NORMAL_QUANTILE, clustered_interval, student_quantile
from linksim.theory.ber import exact_ber, rayleigh_ber

Channel = Literal["awgn", "rayleigh"]

FIRST_FRAMES = 32
# Each round adds a quarter, so a point stops soon after its last wanted error; the cap keeps Ctrl-C quick.
GROWTH, MOST_FRAMES = 4, 1 << 17
FRAMES_PER_TASK = 1024
LARGEST_DB = 200


class BerPoint(Estimate):
    """A measured bit error rate, with its 95% interval and the exact value."""

    bits_per_symbol: int
    ebn0_db: float
    channel: Channel
    bits: int
    errors: int
    expected: float


def measure_ber(
    bits: Iterable[int],
    ebn0_db: Iterable[float],
    *,
    channel: Channel = "awgn",
    errors: int = 1000,
    max_bits: int = 10**9,
    seed: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[BerPoint]:
    """Send each constellation at each Eb/N0 until ``errors`` bit errors are counted or ``max_bits`` are sent.

    Symbols go in whole frames of 2,048. On ``rayleigh`` each symbol has a fade of its own. A point's counts
    depend neither on the other points nor on ``workers``.
    """
    sizes, levels = list(bits), [float(level) + 0.0 for level in ebn0_db]
    _require("bits", sizes, bool(sizes) and set(sizes) <= set(CONSTELLATIONS), "among 2, 4, 6, 8 and 10")
    within = bool(levels) and all(abs(level) <= LARGEST_DB for level in levels)
    _require("ebn0", levels, within, f"from -{LARGEST_DB} to {LARGEST_DB} dB")
    _require("channel", channel, channel in ("awgn", "rayleigh"), "awgn or rayleigh")
    _require("errors", errors, errors >= 1, "1 or more")
    _require("max-bits", max_bits, 1 <= max_bits < 2**62, "from 1 to 4e18")
    _require("seed", seed, 0 <= seed < 2**64, "from 0 to 2^64 - 1")
    grid = list(product(map(int, sizes), levels))
    points: list[BerPoint] = []

    def report(share: float) -> None:
        if progress:
            progress(int(1000 * (len(points) + min(share, 1))), 1000 * len(grid))

    # The kernel releases the interpreter lock, so threads use every core.
    with ThreadPoolExecutor(worker_count(workers)) as threads:
        for size, level in grid:
            points.append(_measure(threads, size, level, channel, errors, int(max_bits), seed, report))
    return points


def _require(name: str, value: Any, allowed: bool, rule: str) -> None:
    if not allowed:
        raise InputError(f"{name} = {value!r}: must be {rule}")


def _measure(
    threads: Executor,
    bits: int,
    ebn0_db: float,
    channel: Channel,
    errors: int,
    max_bits: int,
    seed: int,
    report: Callable[[float], None],
) -> BerPoint:
    sinr = bits * 10 ** (ebn0_db / 10)
    key = stream_key(seed, Purpose.BER, bits, *struct.unpack("<2I", struct.pack("<d", ebn0_db)))
    send = partial(count_errors, bits, sinr, channel, key)
    last = max(max_bits // (bits * FRAME_SYMBOLS), 1)
    counts = Counts()
    while counts.errors < errors and counts.frames < last:
        stop = min(counts.frames + min(max(counts.frames // GROWTH, FIRST_FRAMES), MOST_FRAMES), last)
        firsts = range(counts.frames, stop, FRAMES_PER_TASK)
        counts = sum(
            threads.map(send, firsts, [min(FRAMES_PER_TASK, stop - first) for first in firsts]), counts
        )
        report(max(counts.errors / errors, counts.frames / last))
    value, low, high = clustered_interval(counts.errors, counts.bits, _design_effect(counts, bits, channel))
    return BerPoint(
        value=value,
        low=low,
        high=high,
        bits_per_symbol=bits,
        ebn0_db=ebn0_db,
        channel=channel,
        bits=counts.bits,
        errors=counts.errors,
        expected=float((exact_ber if channel == "awgn" else rayleigh_ber)(bits, sinr)),
    )


def _design_effect(counts: Counts, bits: int, channel: Channel) -> float:
    """How many times the binomial variance the count has. At worst, all the bits of a symbol err together."""
    frames, errors = counts.frames, counts.errors
    if frames < FIRST_FRAMES or not errors:
        return bits if errors or channel == "rayleigh" else 1
    variance = (counts.squared_errors - errors**2 / frames) * frames / (frames - 1)
    return (
        variance
        / (errors * (1 - errors / counts.bits))
        * math.pow(student_quantile(frames) / NORMAL_QUANTILE, 2)
    )
