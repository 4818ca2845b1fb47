"""The BER of fixed constellations, measured until enough errors are seen."""

import math
import struct
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal

from linksim.campaign.scheduler import complete
from linksim.campaign.work import InOrder, Progress
from linksim.campaign.workers import ThreadWorkers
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
GROWTH = 4
MOST_FRAMES = 1 << 17
FRAMES_PER_TASK = 1024
LARGEST_DB = 200
# A point's length is not known beforehand, so its progress is in thousandths.
PROGRESS_STEPS = 1000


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
    sizes = list(bits)
    levels = [float(level) + 0.0 for level in ebn0_db]  # Adding 0 turns −0 into 0, for the stream's key.
    _require("bits", sizes, bool(sizes) and set(sizes) <= set(CONSTELLATIONS), "among 2, 4, 6, 8 and 10")
    within = bool(levels) and all(abs(level) <= LARGEST_DB for level in levels)
    _require("ebn0", levels, within, f"from -{LARGEST_DB} to {LARGEST_DB} dB")
    _require("channel", channel, channel in ("awgn", "rayleigh"), "awgn or rayleigh")
    _require("errors", errors, errors >= 1, "1 or more")
    _require("max-bits", max_bits, 1 <= max_bits < 2**62, "from 1 to 4e18")
    _require("seed", seed, 0 <= seed < 2**64, "from 0 to 2^64 - 1")
    grid = list(product(map(int, sizes), levels))
    counters = [
        ErrorCounter(_sender(size, level, channel, seed), errors, int(max_bits) // (size * FRAME_SYMBOLS))
        for size, level in grid
    ]
    with closing(ThreadWorkers(workers)) as threads:
        complete(counters, threads, progress)
    return [
        _point(counter.counts, size, level, channel)
        for counter, (size, level) in zip(counters, grid, strict=True)
    ]


@dataclass(frozen=True)
class SendFrames:
    """The task of sending some frames of one point."""

    send: Callable[[int, int], Counts]
    frames: range
    size = 0
    sequence = None

    def perform(self) -> Counts:
        return self.send(self.frames.start, len(self.frames))


class ErrorCounter:
    """The work of one point. It looks at its errors only between rounds, which workers cannot move.

    Args:
        send: Takes the first frame's number and a count of frames, and returns what was counted.
    """

    size = PROGRESS_STEPS
    sequence = None

    def __init__(self, send: Callable[[int, int], Counts], wanted_errors: int, most_frames: int) -> None:
        self.counts = Counts()
        self.finished = False
        self._send = send
        self._wanted_errors = wanted_errors
        self._most_frames = max(most_frames, 1)
        self._answers: InOrder[Counts] = InOrder()
        self._claimed = 0
        self._round_end = self._end_of_round(0)

    @property
    def settled(self) -> int:
        share = max(self.counts.errors / self._wanted_errors, self.counts.frames / self._most_frames)
        return int(self.size * min(share, 1))

    def next_task(self) -> SendFrames | None:
        frames = range(self._claimed, min(self._claimed + FRAMES_PER_TASK, self._round_end))
        self._claimed = frames.stop
        return SendFrames(self._send, frames) if frames else None

    def accept(self, task: SendFrames, answer: Counts) -> None:
        self.counts = sum(self._answers.put(task.frames, answer), self.counts)
        if self._answers.reached < self._round_end:
            return
        self.finished = self.counts.errors >= self._wanted_errors or self._round_end == self._most_frames
        if not self.finished:
            self._round_end = self._end_of_round(self._round_end)

    def fail(self, task: SendFrames, error: BaseException) -> None:
        raise error

    def _end_of_round(self, start: int) -> int:
        length = min(max(start // GROWTH, FIRST_FRAMES), MOST_FRAMES)
        return min(start + length, self._most_frames)


def _require(name: str, value: Any, allowed: bool, rule: str) -> None:
    if not allowed:
        raise InputError(f"{name} = {value!r}: must be {rule}")


def _sinr(bits: int, ebn0_db: float) -> float:
    return bits * 10 ** (ebn0_db / 10)


def _sender(bits: int, ebn0_db: float, channel: Channel, seed: int) -> Callable[[int, int], Counts]:
    key = stream_key(seed, Purpose.BER, bits, *struct.unpack("<2I", struct.pack("<d", ebn0_db)))
    return partial(count_errors, bits, _sinr(bits, ebn0_db), channel, key)


def _point(counts: Counts, bits: int, ebn0_db: float, channel: Channel) -> BerPoint:
    sinr = _sinr(bits, ebn0_db)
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
