"""Fading for calibration: each slot has the run's law, but the slots are independent."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.motion import Motion
from linksim.core.arrays import Complexes
from linksim.core.streams import complex_normals, stream_key

# Turning by this share of a cycle in each slot spreads a phase evenly over any number of slots.
GOLDEN_TURN = (math.sqrt(5) - 1) / 2


@dataclass
class Snapshots:
    """Links with the one-slot law of `Fading`, a late read included. Each is ``width`` CN(0, 1) draws."""

    keys: tuple[np.uint64, ...]
    width: int
    motion: Motion = field(default_factory=Motion)

    def move(self, slot: int, motion: Motion) -> None:
        """Take up a motion. It decides how a late read correlates with a prompt one."""
        self.motion = motion

    def split(self) -> tuple["Snapshots", ...]:
        """A source for each link, with the same draws."""
        return tuple(replace(self, keys=(key,)) for key in self.keys)

    def read(self, first: int, count: int, delay: int = 0) -> list[Gains]:
        """Each link's ``[slot, width]`` values, ``delay`` slots before the ``count`` from ``first``."""
        links: list[Gains] = [complex_normals(key, first, count, self.width) for key in self.keys]
        if delay:
            correlation = self.motion.correlation_over(delay)
            for key, link in zip(self.keys, links, strict=True):
                innovation = complex_normals(stream_key(int(key), 0), first, count, self.width)
                link *= correlation
                link += math.sqrt(1 - correlation**2) * innovation
        return links

    def ray_turn(self, slots: range, delay: int, share: float) -> Complexes | None:
        """``[slot]``, the phasor of a ray at this share of the Doppler shift. It takes every phase."""
        if not self.motion.doppler:
            return None
        cycles = GOLDEN_TURN * np.arange(slots.start, slots.stop) - share * self.motion.doppler * delay
        return np.exp(2j * np.pi * cycles)
