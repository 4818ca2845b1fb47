"""A recording made fit to play: lost packets are held, and null subcarriers are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.errors import InputError
from linksim.scenario.messages import refusal
from linksim.scenario.traces.arrays import digest_of
from linksim.scenario.traces.flaws import describe_flaws, describe_odd_slots
from linksim.scenario.traces.recording import Recording


@dataclass(frozen=True, eq=False)
class Trace:
    """A measured channel as a run plays it. The arrays are shared, and read-only.

    Attributes:
        recording: The same channel as its file has it.
        values: ``[slot, link, subcarrier]``, finite, at the file's own scale. Null subcarriers are 0.
        null: ``[link, subcarrier]``, where nothing was measured, or where the user said to skip.
        lost: ``[slot, link]``, where the last good slot is held.
        skipped: The file's numbers of the subcarriers that the user said to skip.
        repaired: False where the user asked for the file's values as they are.
    """

    recording: Recording
    values: Complexes
    null: NDArray[np.bool_]
    lost: NDArray[np.bool_]
    skipped: tuple[int, ...] = ()
    repaired: bool = True

    @property
    def subcarriers(self) -> Ints:
        """``[subcarrier]``, the file's numbers for them, ascending."""
        return self.recording.subcarriers

    @property
    def links(self) -> tuple[int, ...]:
        """The file's numbers for its links, ascending."""
        return self.recording.links

    @cached_property
    def digest(self) -> str:
        """A hash of what is played, whatever the file's name and format."""
        return digest_of(self.values, self.null, self.lost, self.subcarriers, np.array(self.links, np.int64))

    @cached_property
    def subcarrier_power(self) -> Floats:
        """``[link, subcarrier]``, the mean of |H|² over the slots."""
        power: Floats = np.mean(self.values.real**2 + self.values.imag**2, axis=0)
        return power

    @cached_property
    def _whole_power(self) -> float:
        return float(np.mean(self.values.real**2 + self.values.imag**2))

    @cached_property
    def _odd_slots(self) -> list[list[str]]:
        return [describe_odd_slots(self.values[:, link], null) for link, null in enumerate(self.null)]

    def link_of_primary(self, m: int, link: int | None) -> int:
        """Where the link of PRx ``m`` lies: the one numbered ``link``, or else the m-th, or the only one."""
        if link is not None:
            return self.links.index(link)
        return m if len(self.links) > 1 else 0

    def mean_power(self, links: Sequence[int]) -> float:
        """The mean of |H|² over the live subcarriers of the links at these positions; 1 if there are none.

        Without repair it is the mean over the whole file.
        """
        played = sorted(set(links))
        live = ~self.null[played]
        if not self.repaired or np.count_nonzero(live) == self.null.size:
            return self._whole_power
        return float(self.subcarrier_power[played][live].sum() / max(np.count_nonzero(live), 1)) or 1.0

    def flaws(self, links: Sequence[int], prefix: str = "") -> list[str]:
        """Sentences on the flaws of the links at these positions. ``prefix`` goes before each key's name."""
        played = sorted(set(links))
        if not self.repaired:
            has_zeros = (
                not self.subcarrier_power[played].all() or not self.values[:, played].any(axis=2).all()
            )
            return [_UNREPAIRED.format(prefix=prefix)] if has_zeros else []
        sentences = describe_flaws(
            self.subcarrier_power[played],
            self.null[played],
            self.lost[:, played],
            self.subcarriers,
            self.skipped,
            f"{prefix}skip",
        )
        return sentences + list(dict.fromkeys(said for link in played for said in self._odd_slots[link]))

    def warnings(self, links: Sequence[int], key: str) -> list[str]:
        """What a reader of the results must know of the links that the channel ``key`` plays."""
        sentences = [*self.recording.remarks, *self.flaws(links, f"{key}.")]
        return [f"The trace of {key}: {sentence[0].lower()}{sentence[1:]}" for sentence in sentences]


_UNREPAIRED = "It has null subcarriers or lost packets, which {prefix}repair = false plays as deep fades."


@lru_cache(maxsize=32)
def playable(recording: Recording, skip: tuple[int, ...], repair: bool) -> Trace:
    """The trace of a recording.

    A subcarrier that is 0 or NaN in every slot of a link is null. A link's packet is lost if it is 0 on all
    the other subcarriers, or NaN on any of them.
    """
    values = recording.values
    slots, links, width = values.shape
    if not repair:
        if skip or np.isnan(values).any():
            raise refusal("repair", False, "a trace with skip, NaN or gaps in its counter needs repair")
        return Trace(
            recording, values, np.zeros((links, width), bool), np.zeros((slots, links), bool), (), False
        )
    missing = np.isnan(values)
    blank = missing | (values == 0)
    null = blank.all(axis=0) | _skipped(recording, skip)
    if null.all():
        raise refusal("skip", skip, "leaves no subcarrier that carries anything")
    lost = ((missing & ~null).any(axis=2) | (blank | null).all(axis=2)) & ~null.all(axis=1)
    if lost.all(axis=0).any():
        link = recording.links[int(np.argmax(lost.all(axis=0)))]
        raise InputError(f"every slot of link {link} has a NaN; leave the faulty subcarriers out with skip")
    if lost.any() or null.any():
        values = np.where(null, 0, values[_last_good(lost), np.arange(links)])
    for array in (values, null, lost):
        array.flags.writeable = False
    return Trace(recording, values, null, lost, skip)


def _skipped(recording: Recording, skip: tuple[int, ...]) -> NDArray[np.bool_]:
    numbers = recording.subcarriers
    unknown = np.setdiff1d(np.array(skip, np.int64), numbers)
    if len(unknown):
        reason = (
            f"the trace has no subcarrier {unknown[0]}; its numbers run from {numbers[0]} to {numbers[-1]}"
        )
        raise refusal("skip", skip, reason)
    return np.isin(numbers, skip)


def _last_good(lost: NDArray[np.bool_]) -> Ints:
    """``[slot, link]``, the latest slot that is not lost. Before the first such slot, it is that one."""
    first_good = np.argmin(lost, axis=0)
    slots = np.arange(len(lost))[:, None]
    latest: Ints = np.maximum.accumulate(np.where(lost, first_good, slots), axis=0)
    return latest
