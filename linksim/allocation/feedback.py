"""The outer loops, which keep both targets even where the transmitter's model is wrong.

Each loop adds up how far its count has run ahead of its target, and backs off in proportion. This is the
outer-loop link adaptation of cellular systems, applied to collisions as well as to errors.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Bools, Floats
from linksim.core.kernel import kernel

# Errors come in bursts, so a margin moves by at most this many dB at one report.
LARGEST_MOVE = 1.0
# The most, in dB, that a margin gets back of what it lost while its user was sent nothing.
LARGEST_RESTORE = 3.0
FIRST_PATIENCE = 4
PATIENCE_GROWTH = 2
# An allocator that ignores the margin would otherwise drive it to overflow.
LARGEST_MARGIN = 100.0
# The usual size of a user's report is the mean over about this many of them.
REPORTS_AVERAGED = 256


Receivers: TypeAlias = NDArray[Any]
"""A record of numbers for each receiver that reports. A kernel moves them all for the cost of one array."""


def _numbers(names: str) -> np.dtype[np.void]:
    return np.dtype([(name, float) for name in names.split()])


@dataclass(slots=True)
class Loop:
    """What a loop has learnt and counted. A step gives a new loop, and leaves the old one whole."""

    RECORD: ClassVar[np.dtype[np.void]]

    receivers: Receivers

    def to_json(self) -> dict[str, list[float]]:
        """A list for each number of the record."""
        return {name: self.receivers[name].tolist() for name in self.RECORD.names or ()}

    @classmethod
    def from_json(cls, stored: dict[str, list[float]]) -> Self:
        """The reverse."""
        columns = (stored[name] for name in cls.RECORD.names or ())
        return cls(np.array(list(zip(*columns, strict=True)), cls.RECORD))

    def _copied(self) -> Receivers:
        """NumPy's own copy goes field by field."""
        return np.frombuffer(bytearray(self.receivers.tobytes()), self.RECORD)


class CollisionLoop(Loop):
    """Backs each PRx's limit off by θ dB, with ``θ ← max(floor, θ + step·(count − ε·n)/(1 − ε))``.

    Summing the updates gives ``count − ε·slots ≤ (1 − ε)·θ/step`` at every report. So on any channel the
    long-run collision rate is at most ε, as long as some finite back-off stops the collisions.

    Each PRx's record has:
        backoff: θ in dB.
        collisions: The count since the last report.
        slots: n, the slots since then in which the PRx was on.
    """

    RECORD = _numbers("backoff collisions slots")

    @classmethod
    def start(cls, reporting: Bools, floor: float) -> "CollisionLoop":
        """A loop at 0 dB, or at its floor if that is higher. ``reporting`` marks the PRx that report."""
        receivers = np.zeros(len(reporting), cls.RECORD)
        receivers["backoff"][reporting] = max(floor, 0.0)
        return cls(receivers)

    @property
    def backoff(self) -> Floats:
        """``[prx]``, in dB."""
        return self.receivers["backoff"]

    def counting(self, collided: Bools, was_on: Bools) -> "CollisionLoop":
        """The loop after some more slots. Both arrays are ``[slot, prx]``."""
        receivers = self._copied()
        _count_collisions(receivers, collided, was_on)
        return CollisionLoop(receivers)

    def reported(self, target: Floats, reporting: Bools, step: float, floor: float) -> "CollisionLoop":
        """Each back-off moved by what was counted since the last report. ``target`` is ε, ``[prx]``."""
        receivers = self._copied()
        _move_backoffs(receivers, target, reporting, float(step), float(floor))
        return CollisionLoop(receivers)


@kernel()
def _count_collisions(receivers: Receivers, collided: Bools, was_on: Bools) -> None:
    for slot in range(len(collided)):
        for m, prx in enumerate(receivers):
            prx.collisions += collided[slot, m]
            prx.slots += was_on[slot, m]


@kernel()
def _move_backoffs(receivers: Receivers, target: Floats, reporting: Bools, step: float, floor: float) -> None:
    for m, prx in enumerate(receivers):
        excess = (prx.collisions - target[m] * prx.slots) / (1 - target[m])
        prx.backoff = max(prx.backoff + step * excess, floor) * reporting[m]
        prx.collisions = 0.0
        prx.slots = 0.0


class ErrorLoop(Loop):
    """Moves each user's SINR margin by ``step·(errors − allowed)/max(1, usual allowed)`` dB.

    ``allowed`` is the target times the trials, which are bits, or blocks with a code. Its usual value is its
    running mean. Without that divisor the loop would be unstable on a wide band.

    A user who is sent nothing reports nothing, so a margin that is too high would stay so. Once such a user
    has been free of excess errors for ``patience`` reports, its margin falls by ``step`` at each silent one.
    But a weak user is often silent for other reasons. So if errors follow a fall, the fall is undone and the
    patience grows. Falls then become rare, and do not lift the long-run error rate.

    Each user's record has:
        margin: In dB.
        carried: The part of the earlier moves that `LARGEST_MOVE` has put off, in dB.
        fallen: What the margin has lost in silence, in dB.
        quiet: The reports since the last one with more errors than allowed.
        patience: How many quiet reports must pass before silence lowers the margin.
        usual_allowed: The mean of the errors allowed in a report.
        reports: How many reports that mean is over.
        errors: The count since the last report.
        trials: The bits or blocks since then.
        active: 1 for a user who was on in the last slot. One who was off keeps its margin.
    """

    RECORD = _numbers("margin carried fallen quiet patience usual_allowed reports errors trials active")

    @classmethod
    def start(cls, users: int, floor: float) -> "ErrorLoop":
        """A loop at 0 dB, or at its floor if that is higher."""
        receivers = np.zeros(users, cls.RECORD)
        receivers["margin"] = max(floor, 0.0)
        receivers["patience"] = FIRST_PATIENCE
        return cls(receivers)

    @property
    def margin(self) -> Floats:
        """``[user]``, in dB."""
        return self.receivers["margin"]

    def counting(self, errors: Floats, trials: Floats, active: Bools) -> "ErrorLoop":
        """The loop after some more slots. The arrays are ``[user]``."""
        receivers = self._copied()
        _count_errors(receivers, errors, trials, active)
        return ErrorLoop(receivers)

    def reported(self, target: float, step: float, floor: float) -> "ErrorLoop":
        """Each margin moved by what was counted since the last report."""
        receivers = self._copied()
        _move_margins(receivers, float(target), float(step), float(floor))
        return ErrorLoop(receivers)


@kernel()
def _count_errors(receivers: Receivers, errors: Floats, trials: Floats, active: Bools) -> None:
    for n, user in enumerate(receivers):
        user.errors += errors[n]
        user.trials += trials[n]
        user.active = active[n]


@kernel()
def _move_margins(receivers: Receivers, target: float, step: float, floor: float) -> None:
    for user in receivers:
        user.quiet += user.active
        if user.trials:
            _move_after_errors(user, target * user.trials, step, floor)
        elif user.active and user.quiet > user.patience:
            _move_after_silence(user, step, floor)
        user.errors = 0.0
        user.trials = 0.0


@kernel()
def _move_after_errors(user: Any, allowed: float, step: float, floor: float) -> None:
    user.reports = min(user.reports + 1, REPORTS_AVERAGED)
    user.usual_allowed += (allowed - user.usual_allowed) / user.reports

    excess = user.errors - allowed
    wanted = user.margin + user.carried + step * excess / max(1.0, user.usual_allowed)
    if excess > 0:
        if user.fallen:
            wanted += user.fallen
            user.patience = PATIENCE_GROWTH * user.quiet
        user.fallen = 0.0
        user.quiet = 0.0
    wanted = min(max(wanted, floor), LARGEST_MARGIN)

    user.margin = min(max(wanted, user.margin - LARGEST_MOVE), user.margin + LARGEST_MOVE)
    user.carried = wanted - user.margin


@kernel()
def _move_after_silence(user: Any, step: float, floor: float) -> None:
    moved = max(user.margin - min(step, LARGEST_MOVE), floor)
    lost = user.margin - moved + max(user.carried, 0.0)
    user.fallen = min(user.fallen + lost, LARGEST_RESTORE)
    user.carried = 0.0
    user.margin = moved
