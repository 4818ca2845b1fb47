"""Sends the frames of one point of a BER curve until enough errors are counted."""

from dataclasses import astuple, dataclass
from typing import Protocol

from linksim.campaign.ber_point import BerPoint
from linksim.campaign.work import InOrder

FIRST_FRAMES = 32
# Each round adds a quarter, so a point stops soon after its last wanted error; the cap keeps Ctrl-C quick.
GROWTH = 4
MOST_FRAMES = 1 << 17
# A point's length is not known beforehand, so its progress is in thousandths.
PROGRESS_STEPS = 1000


@dataclass(frozen=True)
class FrameCounts:
    """What some frames gave. Counts add, and frames are independent samples.

    Attributes:
        squared_errors: The sum over frames of the square of each frame's bit errors.
        block_errors: With a code, where a frame is a block, the frames with a bit error.
    """

    frames: int = 0
    errors: int = 0
    squared_errors: int = 0
    block_errors: int = 0

    def __add__(self, other: "FrameCounts") -> "FrameCounts":
        return FrameCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def design_effect(self, frame_bits: int) -> float:
        """The variance of ``errors``, as the frames show it, over the binomial one. It needs two frames."""
        variance = (self.squared_errors - self.errors**2 / self.frames) * self.frames / (self.frames - 1)
        return variance / (self.errors * (1 - self.errors / (self.frames * frame_bits)))


class FrameSource(Protocol):
    """The link at one point of a curve."""

    @property
    def frame_bits(self) -> int:
        """The data bits of a frame."""

    @property
    def frames_per_task(self) -> int: ...

    def send(self, frames: range) -> FrameCounts:
        """Each frame depends on its number alone. Several threads may call this at once."""

    def counted_errors(self, counts: FrameCounts) -> int:
        """The errors by which a point is stopped: of bits, or of blocks."""

    def point(self, counts: FrameCounts) -> BerPoint: ...


@dataclass(frozen=True)
class SendFrames:
    """The task of sending some frames of one point."""

    source: FrameSource
    frames: range
    size = 0
    sequence = None

    def perform(self) -> FrameCounts:
        return self.source.send(self.frames)


class ErrorCounter:
    """The work of one point. It looks at its errors only between rounds, which workers cannot move."""

    size = PROGRESS_STEPS
    sequence = None

    def __init__(self, source: FrameSource, wanted_errors: int, most_bits: int) -> None:
        self.counts = FrameCounts()
        self.finished = False
        self._source = source
        self._wanted_errors = wanted_errors
        self._most_frames = max(most_bits // source.frame_bits, 1)
        self._answers: InOrder[FrameCounts] = InOrder()
        self._claimed = 0
        self._round_end = self._end_of_round(0)

    @property
    def settled(self) -> int:
        by_errors = self._source.counted_errors(self.counts) / self._wanted_errors
        return int(self.size * min(max(by_errors, self.counts.frames / self._most_frames), 1))

    def point(self) -> BerPoint:
        return self._source.point(self.counts)

    def next_task(self) -> SendFrames | None:
        frames = range(self._claimed, min(self._claimed + self._source.frames_per_task, self._round_end))
        self._claimed = frames.stop
        return SendFrames(self._source, frames) if frames else None

    def accept(self, task: SendFrames, answer: FrameCounts) -> None:
        self.counts = sum(self._answers.put(task.frames, answer), self.counts)
        if self._answers.reached < self._round_end:
            return
        enough_errors = self._source.counted_errors(self.counts) >= self._wanted_errors
        self.finished = enough_errors or self._round_end == self._most_frames
        if not self.finished:
            self._round_end = self._end_of_round(self._round_end)

    def fail(self, task: SendFrames, error: BaseException) -> None:
        raise error

    def _end_of_round(self, start: int) -> int:
        length = min(max(start // GROWTH, FIRST_FRAMES), MOST_FRAMES)
        return min(start + length, self._most_frames)
