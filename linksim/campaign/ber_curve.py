"""The BER of fixed constellations, with or without a code, measured until enough errors are seen.

No slot is run: a bare modem is many times as fast, and a curve that reaches 1e-9 needs that.
"""

import struct
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from operator import add
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from linksim.campaign.ber_point import BerPoint, BlockErrorRate, Channel
from linksim.campaign.scheduler import Progress, complete
from linksim.campaign.workers import LocalWorkers, Workers, worker_count
from linksim.core.constants import CONSTELLATIONS
from linksim.core.errors import InputError
from linksim.core.streams import Purpose, stream_key
from linksim.link.fused.fixed_link import FRAME_SYMBOLS, count_errors
from linksim.results.evidence import ends
from linksim.scenario.keys import number_key
from linksim.scenario.messages import refusal
from linksim.scenario.schema import read_value
from linksim.scenario.sections import Coding
from linksim.stats.intervals import NORMAL_QUANTILE, clustered_interval, student_quantile
from linksim.theory.ber import exact_ber, rayleigh_ber

if TYPE_CHECKING:  # An uncoded curve loads nothing of the code.
    from linksim.link.coding.fixed_link import FixedCode

LARGEST_DB = 200
DEFAULT_BLOCK = 1024
# The frames of the first round. Fewer do not show how errors cluster.
FIRST_FRAMES = 32
# Each round adds a quarter, so a point stops soon after its last wanted error; the cap keeps Ctrl-C quick.
GROWTH = 4
MOST_FRAMES = 1 << 17
# A task's size. With a code it is in sent bits, and takes a few milliseconds, which hides its Python.
TASK_FRAMES = 1024
TASK_BITS = 1 << 19
# A point's length is not known beforehand, so its progress is in thousandths.
PROGRESS_STEPS = 1000


def measure_ber(
    bits: int | Iterable[int],
    ebn0_db: float | Iterable[float],
    *,
    channel: Channel = "awgn",
    errors: int = 1000,
    max_bits: int = 10**9,
    seed: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
    code: Literal["none", "nr-ldpc"] = "none",
    rate: float | str | None = None,
    block: int | None = None,
    iterations: int | None = None,
) -> list[BerPoint]:
    """Send each constellation at each Eb/N0 until ``errors`` errors are counted or ``max_bits`` are sent.

    Symbols go in whole frames of 2,048, or with a code in whole blocks. A point's counts depend neither on
    the other points nor on ``workers``.

    Args:
        bits: One constellation or several, in bits per symbol.
        ebn0_db: The energy of a data bit over the noise density, in dB.
        channel: On ``rayleigh`` each symbol has a fade of its own, which the receiver knows.
        errors: Bit errors, or with a code block errors.
        max_bits: Data bits.
        code: With ``nr-ldpc``, the LDPC code of 5G NR, a point has a ``bler`` and the BER after decoding.
        rate: The code's, from 0.029 to 0.93, also as text such as ``"682.5/1024"``. By default 1/2.
        block: The data bits of a block, from 24 to 8,448. By default 1,024.
        iterations: The most that the decoder gives a block. By default 20.

    >>> (point,) = measure_ber([2], [0.0], code="nr-ldpc", rate="1/2", block=1024, errors=10)
    >>> point.bler.value > 0.9
    True
    """
    sizes = _listed(bits)
    levels = [float(level) + 0.0 for level in _listed(ebn0_db)]  # Adding 0 turns −0 into 0, for the key.
    known_sizes = bool(sizes) and set(sizes) <= set(CONSTELLATIONS)
    _require("bits", sizes, known_sizes, f"among {', '.join(map(str, CONSTELLATIONS))}")
    within = bool(levels) and all(abs(level) <= LARGEST_DB for level in levels)
    _require("ebn0", levels, within, f"from -{LARGEST_DB} to {LARGEST_DB} dB")
    _require("channel", channel, channel in ("awgn", "rayleigh"), "awgn or rayleigh")
    _require("errors", errors, errors >= 1, "1 or more")
    _require("max-bits", max_bits, 1 <= max_bits < 2**62, "from 1 to 4e18")
    _require("seed", seed, 0 <= seed < 2**64, "from 0 to 2^64 - 1")
    _require("code", code, code in ("none", "nr-ldpc"), "none or nr-ldpc")
    for name, value in {"rate": rate, "block": block, "iterations": iterations}.items():
        _require(name, value, value is None or code != "none", "left out, unless the code is nr-ldpc")
    fixed = None if code == "none" else _read_code(rate, block, iterations)
    counters = [
        _Counter(_Link(int(size), level, channel, seed, fixed), errors, int(max_bits))
        for size, level in product(sizes, levels)
    ]
    with closing(_threads(worker_count(workers))) as threads:
        complete(counters, threads, progress)
    return [counter.link.point(counter.counts) for counter in counters]


def _listed(values: Any) -> list[Any]:
    return list(values) if np.iterable(values) else [values]


def _threads(count: int) -> Workers:
    """The work is all in kernels, which release the interpreter lock, so threads use every core."""
    return LocalWorkers(1) if count == 1 else Workers(range(count), lambda _: ThreadPoolExecutor(1))


def _require(name: str, value: Any, allowed: bool, rule: str) -> None:
    if not allowed:
        raise InputError(f"{name} = {value!r}: must be {rule}")


def _read_code(rate: float | str | None, block: int | None, iterations: int | str | None) -> "FixedCode":
    """The code that a user asks for, by the rules and the defaults of a scenario's ``[coding]``."""
    from linksim.link.coding import sizes
    from linksim.link.coding.fixed_link import FixedCode

    defaults = Coding()
    code_rate = read_value(Coding, "rate", defaults.rate if rate is None else rate)
    most_iterations = read_value(
        Coding, "iterations", defaults.iterations if iterations is None else iterations
    )
    try:
        key = number_key(int, sizes.MIN_DATA_BITS, sizes.MAX_DATA_BITS)
        data_bits = key.read(DEFAULT_BLOCK if block is None else block)
    except InputError as error:
        raise refusal("block", block, error) from None
    sent_bits = sizes.sent_bits_for(data_bits, code_rate)
    if not sizes.fits_one_block(data_bits, sent_bits):
        most = sizes.MAX_DATA_BITS_OF_GRAPH_2
        raise refusal("block", block, f"must be at most {most:,} at a rate of 1/4 or less")
    if not sizes.can_decode(data_bits, sent_bits):
        cure = "take a longer block, or a rate of 0.9 or less"
        raise refusal("block", block, f"in {sent_bits} bits it cannot be decoded, even without noise; {cure}")
    return FixedCode(data_bits, sent_bits, most_iterations)


class _Counts(NamedTuple):
    """What some frames gave. Frames are independent: 2,048 symbols each, or with a code one block.

    Attributes:
        squared_errors: The sum over frames of the square of each frame's bit errors.
    """

    frames: int = 0
    errors: int = 0
    squared_errors: int = 0
    block_errors: int = 0


@dataclass(frozen=True)
class _Link:
    """The link at one point of a curve."""

    bits: int
    ebn0_db: float
    channel: Channel
    seed: int
    code: "FixedCode | None"

    @property
    def frame_bits(self) -> int:
        """The data bits of a frame."""
        return self.code.data_bits if self.code else self.bits * FRAME_SYMBOLS

    @property
    def sinr(self) -> float:
        symbols = self.code.symbols(self.bits) if self.code else FRAME_SYMBOLS
        return self.frame_bits / symbols * 10 ** (self.ebn0_db / 10)

    def send(self, frames: range) -> _Counts:
        """A frame's draws depend on its number and on this point alone."""
        level = struct.unpack("<2I", struct.pack("<d", self.ebn0_db))
        key = stream_key(self.seed, Purpose.BER, self.bits, *level)
        if self.code is None:
            counts = count_errors(self.bits, self.sinr, self.channel, key, frames.start, len(frames))
            return _Counts(counts.frames, counts.errors, counts.squared_errors)
        from linksim.link.coding.fixed_link import wrong_bits

        errors = wrong_bits(self.code, self.bits, self.sinr, self.channel, key, frames)
        return _Counts(len(frames), int(errors.sum()), int(errors @ errors), int((errors > 0).sum()))

    def point(self, counts: _Counts) -> BerPoint:
        bits = counts.frames * self.frame_bits
        fields = ends(clustered_interval(counts.errors, bits, self._design_effect(counts)))
        if code := self.code:
            lost = ends(clustered_interval(counts.block_errors, counts.frames, design_effect=1))
            fields |= {"code": "nr-ldpc", "rate": code.rate, "block": code.data_bits, "expected": None}
            fields["iterations"] = code.iterations
            fields["bler"] = BlockErrorRate(**lost, blocks=counts.frames, errors=counts.block_errors)
        else:
            formula = exact_ber if self.channel == "awgn" else rayleigh_ber
            fields["expected"] = float(formula(self.bits, self.sinr))
        return BerPoint(
            **fields,
            bits_per_symbol=self.bits,
            ebn0_db=self.ebn0_db,
            channel=self.channel,
            bits=bits,
            errors=counts.errors,
        )

    def _design_effect(self, counts: _Counts) -> float:
        """How many times the binomial variance the bit errors have.

        At worst, a symbol's bits all err together, and a block that fails has half of its bits wrong. That is
        assumed until the frames show the variance. With a code, it counts for less as more blocks fail.
        """
        frames, errors, squared_errors, block_errors = counts
        worst = self.frame_bits / 2 if self.code else self.bits
        if frames < FIRST_FRAMES or not errors:
            return worst if self.code or errors or self.channel == "rayleigh" else 1
        variance = (squared_errors - errors**2 / frames) * frames / (frames - 1)
        seen = variance / (errors * (1 - errors / (frames * self.frame_bits)))
        samples = max(block_errors, FIRST_FRAMES) if self.code else frames
        widened = seen * (student_quantile(samples) / NORMAL_QUANTILE) ** 2
        return max(widened, worst / (1 + block_errors)) if self.code else widened


@dataclass(frozen=True)
class _SendFrames:
    link: _Link
    frames: range
    size = 0

    def perform(self) -> _Counts:
        return self.link.send(self.frames)


class _Counter:
    """The work of one point. It looks at its errors only between rounds, which workers cannot move."""

    size = PROGRESS_STEPS
    is_sequential = False

    def __init__(self, link: _Link, wanted_errors: int, most_bits: int) -> None:
        self.link = link
        self.counts = _Counts()
        self.finished = False
        self._wanted_errors = wanted_errors
        self._most_frames = max(most_bits // link.frame_bits, 1)
        self._task_frames = max(TASK_BITS // link.code.sent_bits, 1) if link.code else TASK_FRAMES
        self._claimed = 0
        self._round_end = self._next_round_end()

    @property
    def settled(self) -> int:
        errors = self.counts.block_errors if self.link.code else self.counts.errors
        by_errors = self.size * errors // self._wanted_errors
        return int(min(max(by_errors, self.size * self.counts.frames // self._most_frames), self.size))

    def next_task(self) -> _SendFrames | None:
        frames = range(self._claimed, min(self._claimed + self._task_frames, self._round_end))
        self._claimed = frames.stop
        return _SendFrames(self.link, frames) if frames else None

    def accept(self, task: _SendFrames, answer: _Counts) -> None:
        self.counts = _Counts(*map(add, self.counts, answer))
        if self.counts.frames == self._round_end:
            self.finished = self.settled == self.size
            if not self.finished:
                self._round_end = self._next_round_end()

    def _next_round_end(self) -> int:
        """A block errs at most once, so rounds that cannot bring the wanted errors are taken as one."""
        end = self.counts.frames
        missing = self._wanted_errors - self.counts.block_errors if self.link.code else 1
        while end < min(self.counts.frames + missing, self._most_frames):
            end += min(max(end // GROWTH, FIRST_FRAMES), MOST_FRAMES)
        return min(end, self._most_frames)

    def fail(self, task: _SendFrames, error: BaseException) -> None:
        raise error
