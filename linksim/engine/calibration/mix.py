"""The slots that calibration meets: on and off under random switching, and busy and idle under sensing."""

import math
from itertools import count, islice, product
from typing import NamedTuple

import numpy as np

from linksim.channel.presence import Presence
from linksim.core.arrays import Bools, Floats, Ints
from linksim.engine.assemble.channels import assemble_attendance, assemble_switches
from linksim.engine.assemble.detector import listenings
from linksim.scenario.model import Scenario
from linksim.theory.detection import errors_by_noise, noise_levels

# So many draws in a row share a state, which spares a user's allocator a call for each.
DRAWS_PER_ROSTER = 8
# A rare state may spend most of the power. So it is drawn at least this often, and weighted down.
# The verdicts on several PRx divide this share among them.
LEAST_SHARE = 0.1
# Every verdict keeps some weight, so that a back-off is found even for a PRx that is off and never mistaken.
LEAST_CHANCE = 1e-12
# With sensing, up to so many PRx and users' switches are met in all their states on every draw.
MOST_LISTED = 4


class Verdicts(NamedTuple):
    """The law of a detector's verdicts. They are independent but for the level of the noise, which all share.

    Attributes:
        level: ``[level]``, the probability of each level.
        false_alarm: ``[level, prx]``, as is ``miss``.
        silences: Whether nothing is sent after *busy*.
    """

    level: Floats
    false_alarm: Floats
    miss: Floats
    silences: bool

    @classmethod
    def of(cls, settings: Scenario) -> "Verdicts":
        """Those in the drop in force. A transmitter can learn how often it says *busy*, if not why."""
        if any(primary.sensing.snr is None for primary in settings.primary):  # The verdicts are given.
            never = np.zeros((1, len(settings.primary)))
            return cls(np.ones(1), never, never, settings.sensing.silences)
        heard = listenings(settings)
        noise, level = noise_levels(max(each.samples for each in heard), settings.sensing.noise_error)
        errors = [errors_by_noise(each.threshold, each.samples, each.snr, each.gain, noise) for each in heard]
        false_alarm, miss = np.transpose(errors, (1, 2, 0))
        return cls(level, false_alarm, miss, settings.sensing.silences)

    def busy_chance(self, is_on: Bools, levels: Ints | slice) -> Floats:
        """The probability of *busy* at some levels. The last axis is the PRx."""
        chance = np.where(is_on, 1 - self.miss[levels], self.false_alarm[levels])
        return chance.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)

    def sensed(self, presence: Presence, busy: Bools) -> Presence:
        """The presence with these verdicts, for which no samples were drawn."""
        return presence.sensed_as(busy, self.silences, np.full(busy.shape, np.nan))


class Mix:
    """Each choice follows the multiples of a prime's root, which meet its odds sooner than chance would.

    Each drop starts at a multiple of its own, so that what few draws miss of the odds averages out.

    Attributes:
        varies: Whether the draws differ in who is on, or seems to be.
    """

    def __init__(self, settings: Scenario) -> None:
        self._attendance = attendance = assemble_attendance(settings, assemble_switches(settings))
        self._verdicts = verdicts = Verdicts.of(settings) if settings.sensing.symbols else None
        self._first_turn = settings.drops.number
        self._duty = np.array([switch.duty for switch in attendance.switches])
        choices = len(self._duty) + (len(attendance.primaries) + 1 if verdicts else 0)
        primes = (n for n in count(2) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
        self._steps = np.sqrt(list(islice(primes, choices)))
        self.varies = choices > 0
        self._primary_duty = np.ones(len(attendance.primaries))
        for switch in attendance.switches:
            self._primary_duty[switch.primaries] = switch.duty

    def presence(self, draws: range) -> Presence:
        """Who is on in these draws, and who seems to be."""
        return self._drawn(draws)[0]

    def weights(self, draws: range) -> Floats:
        """``[1 + prx, draw]``: a draw's weight among all slots, and among those in which a PRx is on."""
        presence, weight = self._drawn(draws)
        return np.vstack([weight, weight * (presence.primaries / self._primary_duty).T])

    def believed_presence(self, draws: range) -> Presence:
        """The same draws, were all those on who seem to be."""
        presence = self.presence(draws)
        return presence._replace(primaries=presence.seem_on, never_off=False)

    def believed_weights(self, draws: range) -> Floats:
        """``[prx, draw]``, in proportion to a draw's weight among the slots in which a PRx seems on."""
        presence, weight = self._drawn(draws)
        weights: Floats = weight * presence.seem_on.T
        return weights

    def every_roster(self) -> tuple[Presence, Floats] | None:
        """A slot for each way that things can seem, and its probability. None if these are too many.

        Rare idle slots can hold most of the power, so by chance it takes many times the draws.
        """
        verdicts = self._verdicts
        attendance = self._attendance
        primaries = len(attendance.primaries)
        of_users = sum(bool(switch.users) for switch in attendance.switches)
        if verdicts is None or primaries + of_users > MOST_LISTED:
            return None
        outcomes = np.array(list(product((False, True), repeat=len(self._duty) + primaries)))
        states, busy = np.hsplit(outcomes, [len(self._duty)])
        presence = verdicts.sensed(attendance.presence_under(states), busy)
        chance = verdicts.busy_chance(presence.primaries[:, None], slice(None))
        given_states = (_probability(busy[:, None], chance) * verdicts.level).sum(axis=1)
        probability = _probability(states, self._duty) * given_states
        _, firsts = np.unique(presence.roster, return_index=True)
        return presence.taken(firsts), np.bincount(presence.roster, probability).astype(float)

    def _drawn(self, draws: range) -> tuple[Presence, Floats]:
        turn = np.arange(draws.start, draws.stop) // DRAWS_PER_ROSTER + self._first_turn
        uniform: Floats = np.outer(turn.astype(float), self._steps) % 1
        of_switches, of_verdicts = np.hsplit(uniform, [len(self._duty)])
        states, weight = _chosen(of_switches, self._duty, LEAST_SHARE)
        presence = self._attendance.presence_under(states)
        verdicts = self._verdicts
        if verdicts is None:
            return presence, weight
        level = np.searchsorted(np.cumsum(verdicts.level[:-1]), of_verdicts[:, -1])
        chance = verdicts.busy_chance(presence.primaries, level)
        busy, likelihood = _chosen(of_verdicts[:, :-1], chance, LEAST_SHARE / chance.shape[1])
        return verdicts.sensed(presence, busy), weight * likelihood


def _probability(outcomes: Bools, chance: Floats) -> Floats:
    """That of independent choices, which lie along the last axis."""
    probability: Floats = np.where(outcomes, chance, 1 - chance).prod(axis=-1)
    return probability


def _chosen(uniform: Floats, chance: Floats, least_share: float) -> tuple[Bools, Floats]:
    """``[draw, choice]`` outcomes, each at least so often; and the weights that restore their ``chance``."""
    share = chance.clip(least_share, 1 - least_share)
    chosen = uniform < share
    return chosen, np.where(chosen, chance / share, (1 - chance) / (1 - share)).prod(axis=1)
