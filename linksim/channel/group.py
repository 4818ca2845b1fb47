"""The links that one channel table describes: those to every user, or the one to a PRx."""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.gains import Gains
from linksim.channel.levels import Level
from linksim.channel.motion import Motion
from linksim.channel.nakagami import nakagami
from linksim.channel.playback import Playback
from linksim.channel.profile import Profile
from linksim.channel.snapshots import Snapshots
from linksim.channel.truth import LinkPast
from linksim.core.arrays import Complexes, Floats
from linksim.core.memory import aligned_empty

Source: TypeAlias = Fading | Snapshots | Playback


class Lookback(NamedTuple):
    """The past that an estimator uses: ``history`` slots, of which the newest is ``delay`` slots old."""

    delay: int = 0
    history: int = 1


class Drawn(NamedTuple):
    """A batch of a group's links at unit power. Each list has an entry for each link.

    Attributes:
        draws: ``[slot, width]``, the fading of each path, or of each subcarrier.
        scattered: ``[slot, subcarrier]``, the frequency response of those.
        ray_turns: ``[slot]``, the phasor of the line-of-sight ray. None while it stands at 1.
    """

    draws: list[Gains]
    scattered: list[Gains]
    ray_turns: list[Complexes | None]


def moved(sources: tuple[Source, ...], slot: int, motions: tuple[Motion, ...]) -> tuple[Source, ...]:
    """Copies of the sources, which take up their links' ``motions`` from ``slot`` on.

    Links that move alike share one source, which is cheaper. It is split, for good, once they differ.
    """
    if len(sources) == 1 and len(set(motions)) > 1:
        sources = sources[0].split()
    copies = tuple(map(copy.copy, sources))
    for source, motion in zip(copies, motions, strict=False):
        source.move(slot, motion)
    return copies


@dataclass(frozen=True)
class LinkGroup:
    """Links that share a profile.

    Attributes:
        sources: What draws their fading: one for all of them, or one for each.
        profile: How they fade across subcarriers.
        levels: Each link's mean gain, mean and ray.
        lookback: How much of their past is measured.
        ray_doppler: The ray's Doppler shift, as a share of the largest.
        nakagami: The shape m of Nakagami fading, or None for Rayleigh.
    """

    sources: tuple[Source, ...]
    profile: Profile
    levels: tuple[Level, ...]
    lookback: Lookback
    ray_doppler: float = 0.0
    nakagami: float | None = None

    def copy(self) -> "LinkGroup":
        """A snapshot that goes on independently."""
        return replace(self, sources=tuple(map(copy.copy, self.sources)))

    def draw(self, slots: range) -> Drawn:
        """The links in these slots."""
        draws = self._read(self.sources, slots.start, len(slots), delay=0)
        return Drawn(draws, list(map(self.profile.response, draws)), self._ray_turns(slots, delay=0))

    def place(self, drawn: Drawn, out: Complexes, first_link: int = 0) -> None:
        """Write the real gains to ``out``, ``[slot, link, subcarrier]``."""
        for link, level in enumerate(self.levels):
            level.place(drawn.scattered[link], drawn.ray_turns[link], out, first_link + link)

    def gains(self, drawn: Drawn) -> Complexes:
        """``[slot, link, subcarrier]``, the real gains."""
        out = aligned_empty((len(drawn.draws[0]), len(self.levels), self.profile.subcarriers), np.complex128)
        self.place(drawn, out)
        return out

    def paths(self, drawn: Drawn) -> Complexes | None:
        """``[slot, link, path]``, the real path gains, if the profile has paths."""
        if self.profile.amplitudes is None:
            return None
        out = np.empty((len(drawn.draws[0]), len(self.levels), self.profile.width), np.complex128)
        for link in range(len(self.levels)):
            self._path_level(link).place(drawn.draws[link], drawn.ray_turns[link], out, link)
        return out

    def paths_at(self, slots: range, offsets: Floats) -> Gains:
        """``[slot, link, offset, path]``, the real path gains at ``offsets`` slots from each mid-slot."""
        out = np.empty((len(slots), len(self.levels), len(offsets), self.profile.width), np.complex64)
        gains = np.empty((len(slots) * len(offsets), 1, self.profile.width), np.complex128)
        link = 0
        for source in self.sources:
            assert isinstance(source, Fading)
            clock = source.clock_within(slots, offsets).ravel()
            turn = np.exp(2j * np.pi * self.ray_doppler * clock) if self.profile.ray_power else None
            for draws in source.at_clock(clock):
                self._path_level(link).place(self._shaped(draws), turn, gains, 0)
                out[:, link] = gains.reshape(len(slots), len(offsets), -1)
                link += 1
        return out

    def past(self, slots: range, drawn: Drawn) -> list[LinkPast]:
        """What there was to measure of each link, for the ``slots`` that were ``drawn``."""
        delay, history = self.lookback
        if delay == 0 and history == 1:
            return list(map(LinkPast, drawn.scattered, drawn.ray_turns, drawn.ray_turns))
        oldest = delay + history - 1
        draws = self._read(self.sources, slots.start, len(slots), oldest)
        if history > 1:
            # The next batch needs these rows again, so the sources themselves must not move past them.
            newest = self._read(self.copy().sources, slots.stop, history - 1, oldest)
            draws = [np.concatenate(rows) for rows in zip(draws, newest, strict=True)]
        scattered = map(self.profile.response, draws)
        return list(map(LinkPast, scattered, drawn.ray_turns, self._ray_turns(slots, delay)))

    def _read(self, sources: tuple[Source, ...], first: int, count: int, delay: int) -> list[Gains]:
        return [self._shaped(draws) for source in sources for draws in source.read(first, count, delay)]

    def _shaped(self, draws: Gains) -> Gains:
        return draws if self.nakagami is None else nakagami(draws, self.nakagami)

    def _ray_turns(self, slots: range, delay: int) -> list[Complexes | None]:
        if not (self.ray_doppler and self.profile.ray_power):
            return [None] * len(self.levels)
        turns = [source.ray_turn(slots, delay, self.ray_doppler) for source in self.sources]
        return turns * (len(self.levels) // len(self.sources))

    def _path_level(self, link: int) -> Level:
        """A link's level with a column for each path. With paths, all subcarriers have one mean gain."""
        assert self.profile.amplitudes is not None
        level = self.levels[link]
        amplitudes = level.amplitude[0] * self.profile.amplitudes
        if level.ray is None:
            return Level(amplitudes)
        ray = np.zeros(len(amplitudes), np.complex128)
        ray[0] = level.ray[0]
        return Level(amplitudes, ray=ray)
