"""The transmitter's amplifier: its error vector, its clipping, and the power that it really radiates.

Signals here are in units of their slot's RMS amplitude. So the mean power per subcarrier that the allocator
gave, which is also the mean power per sample, is 1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints, Singles
from linksim.core.kernel import kernel
from linksim.core.vectors.access import load, store
from linksim.core.vectors.functions import conjugate, square_root, squared_magnitude, sum_of, where
from linksim.link.chain.signals import Signal, SymbolSet, add_noise, empty_signal, to_samples, to_spectrum
from linksim.link.contract import Distortion

# float32's rounding of a symbol's power. It must not turn a slot that meets its limit into a collision.
_ROUNDING = 1e-6
# These keep Rapp's gain clear of log(0), and of the slow numbers near 0. Beyond them it no longer changes.
_LEAST_DRIVE = 1e-36
_KNEE_REACH = 40


class Output(NamedTuple):
    """What leaves the amplifier.

    Attributes:
        power: ``[slot, k]``, in watts.
        distortion: What the clipper did, on the subcarriers. None without one.
        spectrum: The symbols. With oversampling, the rows past K are the bins above and then those below.
        rest: The same, less α times the input. None without a clipper.
    """

    power: Floats
    distortion: Distortion | None
    spectrum: Signal
    rest: Signal | None = None


@dataclass(frozen=True)
class Amplifier:
    """What the transmitter does to its signal.

    Attributes:
        evm: The RMS error vector, as a fraction of the slot's RMS amplitude.
        clipping: The most power of a sample, in dB above the slot's mean. None for no limit.
        smoothness: Rapp's p. None for a hard clipper.
        oversampling: The rate of the samples that are clipped, over that of the symbols' own.
        leakage: The power of the noise floor in a bin outside the subcarriers, over their mean.
    """

    evm: float = 0.0
    clipping: float | None = None
    smoothness: float | None = None
    oversampling: int = 1
    leakage: float = 0.0

    @property
    def linear_gain(self) -> float:
        """α, the share of a Gaussian signal's amplitude that passes the clipper undistorted (Bussgang).

        For a hard one, ``α = 1 − exp(−c) + √(πc)/2·erfc(√c)``. c is the limit over the power that enters.

        >>> round(Amplifier(clipping=3.0).linear_gain, 4)
        0.9213
        """
        if self.clipping is None:
            return 1.0
        ratio = self._headroom(self.clipping)
        if self.smoothness:
            return _rapp_moment(ratio, self.smoothness, 1)
        return -math.expm1(-ratio) + math.sqrt(math.pi * ratio) / 2 * math.erfc(math.sqrt(ratio))

    @property
    def distortion(self) -> float:
        """The power of the error vector and of the clipper's noise, over that of the signal that is left.

        The clipper passes ``1 − exp(−c)`` of the power that enters it, and α² of it is undistorted.
        """
        if self.clipping is None:
            return self.evm**2
        ratio = self._headroom(self.clipping)
        passed = _rapp_moment(ratio, self.smoothness, 2) if self.smoothness else -math.expm1(-ratio)
        return self.evm**2 + (1 + self.evm**2) * max(passed / self.linear_gain**2 - 1, 0.0)

    def _headroom(self, clipping: float) -> float:
        return math.pow(10, clipping / 10) / (1 + self.evm**2)

    def radiate(
        self,
        spectrum: Signal,
        key: np.uint64,
        slots: Ints,
        symbols: SymbolSet,
        watts: Callable[[Signal], Floats],
    ) -> Output:
        """Add the error vector to all subcarriers and then clip the samples, in place.

        The prefix repeats samples of its symbol, so clipping it too would change nothing more.

        Args:
            symbols: Those that are sent.
            watts: Gives a spectrum's power on each subcarrier.
        """
        if self.evm:
            add_noise(spectrum, self.evm, key, slots)
        if self.clipping is None:
            return Output(watts(spectrum), None, spectrum)
        items, subslots, subcarriers = spectrum.shape[:3]
        samples = to_samples(spectrum, empty_signal(items, subslots, self.oversampling * subcarriers))
        _keep_the_excess(
            samples, math.pow(10, self.clipping / 20) / math.sqrt(self.oversampling), self.smoothness
        )
        rest = to_spectrum(samples)
        linear_gain = np.empty(items)
        _take_off(spectrum, rest, symbols.mask, linear_gain)
        wide = spectrum
        if self.oversampling > 1:
            wide = np.concatenate([spectrum, rest[:, :, subcarriers:]], axis=2)
        return Output(watts(spectrum), Distortion(linear_gain, watts(rest)), wide, rest)


@kernel()
def _take_off(spectrum: Signal, cut: Signal, mask: Singles, linear_gain: Floats) -> None:
    """Take the cut off the spectrum, measure each slot's α, and turn the cut into ``output − α·input``.

    `Amplifier.linear_gain` holds for a Gaussian signal. A slot with few subcarriers on is far from that: a
    lone QPSK tone is not clipped at all. Past the spectrum's rows, the input is 0.
    """
    subcarriers = spectrum.shape[2]
    for slot in range(len(cut)):
        energy = overlap = 0.0
        for subslot in range(len(mask)):
            sent = spectrum[slot, subslot]
            taken = cut[slot, subslot]
            energies = overlaps = load(mask, subslot).real * 0
            for k in range(subcarriers):
                energies += squared_magnitude(load(sent, k))
                overlaps += (load(taken, k) * conjugate(load(sent, k))).real
            energy += sum_of(energies * load(mask, subslot).real)
            overlap += sum_of(overlaps * load(mask, subslot).real)
        lost = overlap / energy if energy > 0 else 0.0
        linear_gain[slot] = 1 - lost
        for subslot in range(len(mask)):
            sent = spectrum[slot, subslot]
            taken = cut[slot, subslot]
            for k in range(subcarriers):
                entering = load(sent, k)
                store(sent, k, entering - load(taken, k))
                store(taken, k, entering * lost - load(taken, k))
            for k in range(subcarriers, len(taken)):
                store(taken, k, load(taken, k) * -1.0)


def rapp_gain(drive: NDArray[Any], smoothness: float) -> NDArray[Any]:
    """``(1 + drive^p)^(−1/2p)``, the gain at ``drive`` times the limit's power, without overflow.

    >>> rapp_gain(np.array([0.0, 1.0, 1e30]), 1.0) ** 2
    array([1.e+00, 5.e-01, 1.e-30])
    """
    # NumPy's logarithm and exponential are several times as fast as its power.
    level = smoothness * np.log(np.maximum(drive, _LEAST_DRIVE))
    knee = np.log(1 + np.exp(-np.minimum(abs(level), _KNEE_REACH)))
    gain: NDArray[Any] = np.exp((np.maximum(level, 0) + knee) * (-0.5 / smoothness))
    return gain


@lru_cache(maxsize=64)
def _rapp_moment(headroom: float, smoothness: float, order: int) -> float:
    """``E[u·gain^order]`` over a Gaussian signal's power u, by the trapezoid rule in ``ln u``."""
    logarithms, step = np.linspace(-20, 4, 4801, retstep=True)
    power = np.exp(logarithms)
    return float((power**2 * np.exp(-power) * rapp_gain(power / headroom, smoothness) ** order).sum() * step)


def _keep_the_excess(samples: Signal, limit: float, smoothness: float | None) -> None:
    """Leave only what is cut off. A hard clipper cuts ``x·(1 − limit/|x|)`` above the limit, and else 0."""
    if smoothness:
        power = np.square(samples[..., :1, :]) + np.square(samples[..., 1:, :])
        samples *= 1 - rapp_gain(power * limit**-2, smoothness)
    else:
        _keep_the_peaks(samples, limit, math.prod(samples.shape[:3]))


@kernel()
def _keep_the_peaks(samples: Signal, limit: float, rows: int) -> None:
    for row in range(rows):
        sample = load(samples, row)
        magnitude = square_root(squared_magnitude(sample))
        store(samples, row, sample * where(magnitude > limit, 1 - limit / magnitude, 0))


def radiated_power(spectrum: Signal, symbols: SymbolSet, mean_power: Floats, power: Floats) -> Floats:
    """``[slot, k]``: the mean ``|X|²`` over a slot's symbols, in watts.

    Args:
        mean_power: ``[slot]``, the watts of a unit of ``spectrum`` squared.
        power: ``[slot, k]``, the allocated watts. They are returned where only rounding differs from them.
    """
    radiated = np.empty_like(power)
    _radiated(spectrum, symbols.mask, mean_power / len(symbols.numbers), power, radiated)
    return radiated


@kernel()
def _radiated(spectrum: Signal, mask: Singles, scale: Floats, power: Floats, radiated: Floats) -> None:
    for slot in range(power.shape[0]):
        for k in range(power.shape[1]):
            energy = 0.0
            for subslot in range(len(mask)):
                value = load(spectrum[slot, subslot], k)
                energy += sum_of(
                    (value.real * value.real + value.imag * value.imag) * load(mask, subslot).real
                )
            watts = energy * scale[slot]
            allocated = power[slot, k]
            radiated[slot, k] = allocated if abs(watts - allocated) < _ROUNDING * allocated else watts


def covariance_of(
    spectra: Sequence[Signal], powers: Sequence[Floats], symbols: SymbolSet, mean_power: Floats
) -> Complexes:
    """``[slot, antenna, antenna, k]``: the mean of ``X·Xᴴ`` over a slot's symbols, in watts.

    ``powers`` are its diagonal, which is known already.
    """
    slots, subcarriers = powers[0].shape
    covariance = np.empty((slots, len(spectra), len(spectra), subcarriers), complex)
    for antenna, power in enumerate(powers):
        covariance[:, antenna, antenna] = power
    scale = mean_power / len(symbols.numbers)
    for a, b in combinations(range(len(spectra)), 2):
        _correlate(spectra[a], spectra[b], symbols.mask, scale, a, b, covariance)
    return covariance


@kernel()
def _correlate(
    one: Signal, other: Signal, mask: Singles, scale: Floats, a: int, b: int, covariance: Complexes
) -> None:
    for slot in range(len(covariance)):
        for k in range(covariance.shape[3]):
            total = load(one[slot, 0], k) * conjugate(load(other[slot, 0], k)) * load(mask, 0).real
            for subslot in range(1, len(mask)):
                product = load(one[slot, subslot], k) * conjugate(load(other[slot, subslot], k))
                total += product * load(mask, subslot).real
            entry = complex(sum_of(total.real) * scale[slot], sum_of(total.imag) * scale[slot])
            covariance[slot, a, b, k] = entry
            covariance[slot, b, a, k] = entry.conjugate()
