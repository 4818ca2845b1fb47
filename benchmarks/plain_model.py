"""The default scenario as one would first write it: a SimPy process, NumPy and CommPy, slot by slot."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import simpy
from commpy.modulation import QAMModem
from scipy.optimize import brentq

from linksim import Scenario
from linksim.core.arrays import Complexes, Floats
from linksim.engine.assemble.channels import mean_gains
from linksim.theory.ber import exact_ber, gap
from linksim.theory.bounds import probabilistic_budget


class PlainModel:
    """It is given linksim's mean gains and power price, so it does the same work and need not calibrate.

    Attributes:
        totals: Sums over the slots so far.
    """

    def __init__(self, scenario: Scenario, power_price: float) -> None:
        self.totals: Counter[str] = Counter()
        self._scenario = scenario
        self._price = power_price
        self._rng = np.random.default_rng(1)
        self._mean_gains = mean_gains(scenario)
        self._modems = {bits: QAMModem(2**bits) for bits in scenario.allocator.bits}
        primary = scenario.primary[0]
        self._budget = float(
            probabilistic_budget(primary.limit, primary.collision, scenario.ofdm.subcarriers)
        )
        self._env = simpy.Environment()
        self._env.process(self._radio())

    def run(self, slots: int) -> None:
        self._env.run(until=self._env.now + slots)

    def _radio(self) -> Iterator[simpy.Event]:
        scenario = self._scenario
        zeta = gap(scenario.allocator.ber_target)
        subcarriers = scenario.ofdm.subcarriers
        while True:
            direct = np.sqrt(self._mean_gains) * self._normal(self._mean_gains.shape)
            cross_gain = scenario.cross_variance(0) * np.abs(self._normal(subcarriers)) ** 2
            served = direct[np.abs(direct).argmax(axis=0), np.arange(subcarriers)]
            gain = np.abs(served) ** 2 / scenario.noise_power
            power = self._water_fill(zeta * gain, cross_gain)
            rate = np.log2(1 + zeta * gain * power)
            loading = np.minimum(rate // 2 * 2, max(self._modems))
            for bits in self._modems:
                if (chosen := loading == bits).any():
                    self._send(bits, (served * np.sqrt(power))[chosen])
            collided = power @ cross_gain > scenario.primary[0].limit
            self.totals.update(slots=1, rate=rate.sum(), squared_rate=rate.sum() ** 2, collisions=collided)
            yield self._env.timeout(1)

    def _water_fill(self, gain: Floats, weight: Floats) -> Floats:
        def powers(multiplier: float) -> Floats:
            return np.maximum(1 / (math.log(2) * (self._price + multiplier * weight)) - 1 / gain, 0)

        def excess(multiplier: float) -> float:
            return powers(multiplier) @ weight - self._budget

        highest = len(gain) / (math.log(2) * self._budget)
        return powers(brentq(excess, 0, highest) if excess(0) > 0 else 0)

    def _send(self, bits: int, amplitude: Complexes) -> None:
        modem = self._modems[bits]
        noise = self._scenario.noise_power
        symbols = self._scenario.ofdm.symbols_per_slot
        data = self._rng.integers(2, size=symbols * len(amplitude) * bits)
        gain = amplitude / np.sqrt(modem.Es)
        sent = modem.modulate(data).reshape(symbols, -1)
        received = gain * sent + math.sqrt(noise) * self._normal(sent.shape)
        decided = modem.demodulate((received / gain).ravel(), "hard")
        expected = exact_ber(bits, np.abs(amplitude) ** 2 / noise).sum() * symbols * bits
        self.totals.update(errors=np.count_nonzero(decided != data), expected_errors=expected)

    def _normal(self, shape: int | tuple[int, ...]) -> Complexes:
        return (self._rng.standard_normal(shape) + 1j * self._rng.standard_normal(shape)) / math.sqrt(2)
