"""The air: each user's paths, the primary's signal, the frequency offset, and noise.

What comes out is in units of the noise's deviation, which suits float32 whatever the real powers are.

Fading within a symbol is a weighted sum of a few channels that stand still.
A path's gain is smooth over one symbol, since its spectrum ends at the Doppler shift. So it is the polynomial
through its values at a few Chebyshev *nodes*: ``h(n) = Σ weight[node, n]·h(node)``. The received samples are
then the same sum, of what the channel at each node would have delivered.

The gain is smooth over a subslot too. So the paths are looked at only at a few *knots* of each subslot, and
the channel at each node is in turn a weighted sum of the channels at those.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import count, starmap
from operator import iadd
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from linksim.channel.superposition import Rows, complex_rows
from linksim.core.arrays import Complexes, Floats, Ints, Singles
from linksim.core.kernel import kernel
from linksim.core.vectors.access import load, store
from linksim.core.vectors.functions import multiply_add
from linksim.core.vectors.types import LANES, Vector
from linksim.link.batch import SlotBatch, SlotFormat
from linksim.link.chain.short_prefix import late_paths
from linksim.link.chain.signals import (
    Signal,
    add_noise,
    add_weighted,
    empty_signal,
    from_array,
    scratch_for,
    to_samples,
    to_spectrum,
    weighted,
)
from linksim.link.fourier import Plan, plan_for, transform

# The polynomial's largest error on the fastest ray, as a share of its amplitude: −80 dB.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Nodes:
    """The instants at which the paths are looked at, and how to fill in the nodes and then the samples.

    Attributes:
        knots: ``[subslot, knot]``, in slots from mid-slot.
        shares: ``[node, knot, symbol]``, the Lagrange polynomials of its subslot's knots at a symbol's nodes.
        weights: ``[node, sample]``, the nodes' Lagrange polynomials over the receiver's window.
    """

    knots: Floats
    shares: Floats
    weights: Floats


@lru_cache(maxsize=16)
def nodes_for(slot_format: SlotFormat, doppler: float) -> Nodes:
    """Enough knots and nodes for a Doppler shift of ``doppler`` cycles a slot."""
    window = slot_format.subcarriers
    symbol_length = slot_format.period
    slot_length = slot_format.duration * symbol_length
    subslot_length = min(slot_format.symbols, LANES) * symbol_length

    # The window runs from −1 to 1, and so does a subslot.
    at_nodes = _points_for(doppler * window / slot_length)
    at_knots = _points_for(doppler * subslot_length / slot_length)
    at_samples = (2 * np.arange(window) + 1) / window - 1
    sent = np.arange(slot_format.silent, slot_format.duration)
    window_middles = (sent + 1) * symbol_length - window / 2
    instants = window_middles + at_nodes[:, None] * window / 2
    subslot_middles = sent[::LANES] * symbol_length + subslot_length / 2
    from_middle = instants - subslot_middles[np.arange(len(sent)) // LANES]
    shares = np.array([_lagrange(at_knots, 2 * own / subslot_length) for own in from_middle])
    knots = subslot_middles[:, None] + at_knots * subslot_length / 2
    return Nodes(knots / slot_length - 0.5, shares, _lagrange(at_nodes, at_samples))


def _points_for(cycles: float) -> Floats:
    """Chebyshev's points from −1 to 1, enough for a ray that turns so often between those.

    n points follow a ray that turns by ±z radians to within ``2·(z/2)ⁿ/n!``.
    """
    points = next(n for n in count(1) if 2 * (math.pi * cycles / 2) ** n / math.factorial(n) < _TOLERANCE)
    return np.asarray(chebyshev.chebpts1(points), np.float64)


def _lagrange(points: Floats, wanted: Floats) -> Floats:
    """``[point, wanted]``, each point's weight in the polynomial through them all."""
    degree = len(points) - 1
    weights = np.linalg.solve(chebyshev.chebvander(points, degree).T, chebyshev.chebvander(wanted, degree).T)
    return np.ascontiguousarray(weights, np.float64)


def frequency_response(gains: NDArray[np.complexfloating], slot_format: SlotFormat) -> NDArray[np.complex64]:
    """``[..., k]``: ``H[k] = Σ gain·exp(−j2πk·delay/K)``, from gains ``[..., path]``."""
    *items, paths = gains.shape
    rows = np.ascontiguousarray(gains, np.complex64).reshape(-1, paths)
    return _path_responses(slot_format).applied_to(rows).reshape(*items, slot_format.subcarriers)


@lru_cache(maxsize=16)
def _path_responses(slot_format: SlotFormat) -> Rows:
    """``[path, k]``."""
    cycles = np.outer(slot_format.delays, np.arange(slot_format.subcarriers)) / slot_format.subcarriers
    return complex_rows(np.exp(-2j * np.pi * cycles))


def between_knots(responses: NDArray[np.complex64], shares: NDArray[np.inexact]) -> Signal:
    """Each symbol's response, from ``[item, subslot, knot, k]`` and shares ``[item or 1, knot, symbol]``."""
    by_lane = from_array(shares)
    response = empty_signal(len(responses), responses.shape[1], responses.shape[3])
    _sum_knots(responses, by_lane, response)
    return response


@kernel()
def _sum_knots(responses: NDArray[np.complex64], shares: Signal, response: Signal) -> None:
    for item in range(len(response)):
        for subslot in range(response.shape[1]):
            knots = shares[min(item, len(shares) - 1), subslot]
            target = response[item, subslot]
            for k in range(len(target)):
                store(target, k, _response_at(responses[item, subslot], knots, k))


@kernel(inline=True)
def _response_at(responses: NDArray[np.complex64], shares: Singles, k: int) -> Vector:
    """One subcarrier's response in a subslot's symbols."""
    total: Vector = load(shares, 0) * responses[0, k]
    for knot in range(1, len(shares)):
        total = multiply_add(load(shares, knot), responses[knot, k], total)
    return total


@kernel()
def _sum_nodes(
    responses: NDArray[np.complex64],
    shares: Signal,
    weights: Floats,
    spectrum: Signal,
    slots: Ints,
    plan: Plan,
    scratch: Singles,
    samples: Signal,
) -> None:
    """Set each listener's samples to the weighted sum of what the channel at each node delivers."""
    work, spare = scratch[0], scratch[1]
    scale = 1 / math.sqrt(len(plan.inverse))
    for listener in range(len(samples)):
        for subslot in range(samples.shape[1]):
            at_knots = responses[listener, subslot]
            sent = spectrum[slots[listener], subslot]
            total = samples[listener, subslot]
            for node in range(len(weights)):
                for k in range(len(sent)):
                    store(work, k, _response_at(at_knots, shares[node, subslot], k) * load(sent, k))
                transform(work, spare, plan)
                for n in range(len(total)):
                    arriving = load(work, plan.inverse[n]) * (weights[node, n] * scale)
                    store(total, n, load(total, n) + arriving if node else arriving)


Value = TypeVar("Value", bound=np.generic)


@dataclass(frozen=True)
class Listeners:
    """Each user in each slot in which it has data. The arrays are ``[listener]``.

    Attributes:
        slot: Counted from the start of the batch.
        user: Who listens.
    """

    slot: Ints
    user: Ints


def listeners_of(batch: SlotBatch) -> Listeners:
    """Who has to listen, and when."""
    slots, users, _ = batch.response.shape
    has_data = np.zeros((slots, users), bool)
    _mark_users(batch.user, batch.bits, has_data)
    slot, user = np.divmod(np.flatnonzero(has_data), users)
    return Listeners(slot, user)


@kernel()
def _mark_users(user: NDArray[np.uint32], bits: NDArray[np.uint8], has_data: NDArray[np.bool_]) -> None:
    for slot in range(user.shape[0]):
        for k in range(user.shape[1]):
            has_data[slot, user[slot, k]] |= bits[slot, k] > 0


def served(links: NDArray[Value], batch: SlotBatch) -> NDArray[Value]:
    """``[slot, k]``: of ``[slot, user, k]``, the values of the user that each subcarrier serves."""
    slots, users, subcarriers = links.shape
    rows = users * np.arange(slots)[:, None] + batch.user
    values: NDArray[Value] = links.take(rows * subcarriers + np.arange(subcarriers))
    return values


@lru_cache(maxsize=16)
def rotations(offsets: tuple[float, ...], subcarriers: int) -> Complexes:
    """``[user, sample]``: ``exp(j2πδn/K)`` for offsets of δ subcarriers.

    n counts from the middle of the window, because the receiver tracks each symbol's common phase. The mean
    over the window, ``sin(πδ) / (K·sin(πδ/K))``, is the gain that a subcarrier keeps (Moose, 1994).
    """
    from_middle = np.arange(subcarriers) - (subcarriers - 1) / 2
    return np.exp(2j * np.pi * np.outer(offsets, from_middle) / subcarriers)


@dataclass(frozen=True)
class MovingPaths:
    """The paths' gains ``[slot, user, subslot, knot, path]``."""

    nodes: Nodes
    gains: NDArray[np.complex64]


@dataclass(frozen=True)
class Emission:
    """What is in the air during some slots.

    Attributes:
        spectrum: The secondary transmitter's signal, in units of ``amplitude``.
        amplitude: ``[slot]``, in √W.
        isi: ``[slot, late path, sample, symbol]``, in √W. None if the prefix is long enough.
        primary: The primary transmitter's unit-energy symbols. None if they count as noise.
    """

    spectrum: Signal
    amplitude: Floats
    isi: Complexes | None
    primary: Signal | None


@dataclass(frozen=True)
class Air:
    """The channels of some slots.

    Attributes:
        deviation: That of the Gaussian noise on a subcarrier, in √W.
        offsets: Each user's frequency offset, in subcarriers. Empty if there is none.
        moving: The paths within each symbol. None if they are held for the slot.
        antennas: With several, each one's own air and its ``[slot, k]`` part of the beams. This air's batch
            then has the links through the beams, which are what the receivers know.
    """

    slot_format: SlotFormat
    batch: SlotBatch
    deviation: float
    noise_key: np.uint64
    offsets: tuple[float, ...]
    moving: MovingPaths | None
    antennas: tuple[tuple["Air", Complexes], ...] = ()

    @cached_property
    def listeners(self) -> Listeners:
        """Who has to listen, and when."""
        return listeners_of(self.batch)

    def carry(self, *emissions: Emission) -> Signal:
        """The spectrum that is heard of every antenna: on each subcarrier, by the user that it serves."""
        sources = list(zip([air for air, _ in self.antennas] or [self], emissions, strict=True))
        primary = emissions[0].primary
        if self.slot_format.waveform == "frequency":
            return self._hear_subcarriers(reduce(iadd, starmap(Air._on_subcarriers, sources)), primary)
        moving = [air._through_moving_paths(sent, air.moving) for air, sent in sources if air.moving]
        samples = reduce(iadd, moving) if moving else self._through_held_paths(sources)
        return self.own_subcarriers(to_spectrum(self._hear_samples(samples, primary)))

    def own_subcarriers(self, spectra: Signal) -> Signal:
        """One spectrum for each slot, from one for each listener. It is 0 where nobody listens."""
        merged = empty_signal(len(self.batch.user), *spectra.shape[1:3])
        merged.fill(0)
        _copy_own(spectra, self.listeners.slot, self.listeners.user, self.batch.user, merged)
        return merged

    def held_gains(self) -> Complexes:
        """``[slot, k]``: the true gain from a subcarrier to itself, if the paths are held."""
        gains = served(self.batch.response, self.batch)
        if self.offsets:
            gains *= self._rotations.mean(axis=1).real.take(self.batch.user)
        return gains

    def moving_gains(self, scale: Floats) -> Signal:
        """Each symbol's true gain from a subcarrier to itself, times ``scale[slot]``.

        It is the response of the paths' mean gains over the symbol, as the frequency offset turns them.
        """
        if self.antennas:
            return reduce(iadd, (weighted(air.moving_gains(scale), beam) for air, beam in self.antennas))
        moving = self.moving
        assert moving is not None, "only moving paths have a gain for each symbol"
        listeners = self.listeners
        turns = (
            self._rotations[listeners.user] if self.offsets else np.ones((1, self.slot_format.subcarriers))
        )
        node_shares = turns @ moving.nodes.weights.T / self.slot_format.subcarriers
        shares = np.einsum("ln,nis->lis", node_shares, moving.nodes.shares)
        gains = moving.gains[listeners.slot, listeners.user] * scale[listeners.slot, None, None, None]
        return self.own_subcarriers(between_knots(frequency_response(gains, self.slot_format), shares))

    @property
    def _rotations(self) -> Complexes:
        return rotations(self.offsets, self.slot_format.subcarriers)

    def _on_subcarriers(self, emission: Emission) -> Signal:
        """Each of one antenna's symbols times its gain."""
        scale = emission.amplitude[:, None] / self.deviation
        return weighted(emission.spectrum, served(self.batch.response, self.batch) * scale)

    def _hear_subcarriers(self, heard: Signal, primary: Signal | None) -> Signal:
        """The `frequency` waveform: add the primary's symbols, and noise."""
        batch = self.batch
        slots = np.arange(len(heard))
        if primary is not None:
            add_weighted(heard, primary, served(batch.interferer, batch) / self.deviation, slots)
        add_noise(heard, 1.0, self.noise_key, batch.start + slots)
        return heard

    def _hear_samples(self, samples: Signal, primary: Signal | None) -> Signal:
        """The `time` waveform: the same in the windows, which start after the prefix, and the offset."""
        slot = self.listeners.slot
        user = self.listeners.user
        if primary is not None:
            gains = self.batch.interferer[slot, user] / self.deviation
            samples += to_samples(weighted(primary, gains, slot))
        if self.offsets:
            weighted(samples, self._rotations.astype(np.complex64)[user], out=samples)
        add_noise(samples, 1.0, self.noise_key, self.batch.start + slot, user)
        return samples

    def _through_held_paths(self, sources: list[tuple["Air", Emission]]) -> Signal:
        """Behind a prefix, each antenna's convolution with its paths is a product with their response."""
        slot = self.listeners.slot
        user = self.listeners.user

        def gains(air: Air, emission: Emission) -> Complexes:
            response = air.batch.response[slot, user]
            response *= emission.amplitude[slot, None] / self.deviation
            return response

        (air, emission), *others = sources
        arriving = weighted(emission.spectrum, gains(air, emission), slot)
        for air, emission in others:
            add_weighted(arriving, emission.spectrum, gains(air, emission), slot)
        samples = to_samples(arriving)
        for air, emission in sources:
            if emission.isi is not None:
                self._add_isi(samples, emission.isi, air.batch.paths[slot, user, :, None])
        return samples

    def _through_moving_paths(self, emission: Emission, moving: MovingPaths) -> Signal:
        """The sum over the nodes of what the paths deliver when they are held at that node."""
        slot = self.listeners.slot
        gains = moving.gains[slot, self.listeners.user]  # [listener, subslot, knot, path]
        scale = (emission.amplitude[slot, None, None, None] / self.deviation).astype(np.float32)
        responses = frequency_response(gains * scale, self.slot_format)
        nodes = moving.nodes
        plan = plan_for(self.slot_format.subcarriers)
        samples = empty_signal(len(slot), *emission.spectrum.shape[1:3])
        by_lane = from_array(nodes.shares)
        _sum_nodes(
            responses, by_lane, nodes.weights, emission.spectrum, slot, plan, scratch_for(plan), samples
        )
        if emission.isi is not None:
            by_symbol = gains[:, np.arange(nodes.shares.shape[2]) // LANES]
            for shares, weights in zip(nodes.shares, nodes.weights, strict=True):
                weighted_isi = emission.isi * weights[: emission.isi.shape[2], None]
                self._add_isi(samples, weighted_isi, np.einsum("lsip,is->lps", by_symbol, shares))
        return samples

    def _add_isi(self, samples: Signal, isi: Complexes, gains: NDArray[np.complexfloating]) -> None:
        """Add the ISI through paths of ``gains[listener, path, symbol]``, in place."""
        late_gains = gains[:, late_paths(self.slot_format), None]
        arriving = (late_gains * isi[self.listeners.slot]).sum(axis=1) / self.deviation
        samples[:, :, : arriving.shape[1]] += from_array(arriving)


@kernel()
def _copy_own(
    spectra: Signal, slots: Ints, users: Ints, served_user: NDArray[np.uint32], merged: Signal
) -> None:
    for listener in range(len(spectra)):
        slot = slots[listener]
        for subslot in range(spectra.shape[1]):
            source = spectra[listener, subslot]
            target = merged[slot, subslot]
            for k in range(len(target)):
                if served_user[slot, k] == users[listener]:
                    store(target, k, load(source, k))
