"""A point of an uncoded BER curve, where a frame is 2,048 symbols."""

from dataclasses import dataclass

from linksim.campaign.ber_point import BerPoint, Channel, point_key
from linksim.campaign.error_counter import FIRST_FRAMES, FrameCounts
from linksim.link.fused.fixed_link import FRAME_SYMBOLS, count_errors
from linksim.stats.intervals import NORMAL_QUANTILE, clustered_interval, student_quantile
from linksim.theory.ber import exact_ber, rayleigh_ber


@dataclass(frozen=True)
class UncodedFrames:
    """Random symbols of a constellation of ``bits`` bits."""

    bits: int
    ebn0_db: float
    channel: Channel
    seed: int
    frames_per_task = 1024

    @property
    def frame_bits(self) -> int:
        return self.bits * FRAME_SYMBOLS

    def send(self, frames: range) -> FrameCounts:
        key = point_key(self.seed, self.bits, self.ebn0_db)
        counts = count_errors(self.bits, self._sinr, self.channel, key, frames.start, len(frames))
        return FrameCounts(counts.frames, counts.errors, counts.squared_errors)

    def counted_errors(self, counts: FrameCounts) -> int:
        return counts.errors

    def point(self, counts: FrameCounts) -> BerPoint:
        bits = counts.frames * self.frame_bits
        value, low, high = clustered_interval(counts.errors, bits, self._design_effect(counts))
        formula = exact_ber if self.channel == "awgn" else rayleigh_ber
        return BerPoint(
            value=value,
            low=low,
            high=high,
            bits_per_symbol=self.bits,
            ebn0_db=self.ebn0_db,
            channel=self.channel,
            bits=bits,
            errors=counts.errors,
            expected=float(formula(self.bits, self._sinr)),
        )

    @property
    def _sinr(self) -> float:
        return self.bits * 10 ** (self.ebn0_db / 10)

    def _design_effect(self, counts: FrameCounts) -> float:
        """How many times the binomial variance the count has. At worst, a symbol's bits all err together."""
        if counts.frames < FIRST_FRAMES or not counts.errors:
            return self.bits if counts.errors or self.channel == "rayleigh" else 1
        return (
            counts.design_effect(self.frame_bits) * (student_quantile(counts.frames) / NORMAL_QUANTILE) ** 2
        )
