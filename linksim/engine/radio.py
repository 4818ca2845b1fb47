"""One batch of slots, from channel to record."""

import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from linksim.allocation.allocator import allocator_for
from linksim.allocation.interface import Allocator, Observation
from linksim.channel.channels import ChannelBatch, Channels
from linksim.core.arrays import Floats
from linksim.engine.measure import Decision, measure
from linksim.engine.observe import observe
from linksim.link.fused.transmission import Capture, Link, Transmission, Transmitter
from linksim.results.records import Records
from linksim.scenario.model import Scenario


@dataclass(frozen=True)
class Batch:
    """Everything that happened in consecutive slots. ``capture`` holds the symbols, if asked for."""

    settings: Scenario
    channels: ChannelBatch
    observation: Observation
    decision: Decision
    transmission: Transmission
    sinr: Floats
    records: Records
    capture: Capture | None


def _keep_freed_memory() -> None:
    """Stop glibc from handing each batch's arrays back to the system, and faulting them in again.

    It keeps up to twice the largest block, of at most 32 MiB, that was ever freed. This one is never touched.
    """
    np.empty(31 << 20, np.uint8)


class Radio:
    """The channels, allocator and transmitter of one run."""

    def __init__(self, scenario: Scenario) -> None:
        _keep_freed_memory()
        ofdm = scenario.ofdm
        self._channels = Channels(scenario)
        self._allocators: dict[str, Allocator] = {}
        self._transmitter = None
        if ofdm.waveform != "none":
            waveform: Literal["time", "frequency"] = "time" if ofdm.waveform == "time" else "frequency"
            self._transmitter = Transmitter(
                scenario.seed, waveform, ofdm.subcarriers, ofdm.symbols_per_slot, scenario.prefix
            )

    def copy(self) -> "Radio":
        """A snapshot to go back to. The allocators are shared, so it does not undo a stateful one."""
        twin = copy.copy(self)
        twin._channels, twin._transmitter = self._channels.copy(), copy.copy(self._transmitter)
        return twin

    def skip(self, settings: Scenario, slots: int) -> None:
        self._channels.skip(settings, slots)

    def step(self, settings: Scenario, power_price: float, slots: int, capture: bool = False) -> Batch:
        channels = self._channels.advance(settings, slots)
        observation = observe(settings, channels, power_price)
        decision = self._decide(settings.allocator.policy, observation)
        transmission, captured = self._transmit(settings, channels, decision, capture)
        records, sinr = measure(settings, channels, observation, decision, transmission)
        return Batch(settings, channels, observation, decision, transmission, sinr, records, captured)

    def _decide(self, policy: str, observation: Observation) -> Decision:
        if policy not in self._allocators:
            self._allocators[policy] = allocator_for(policy)
        allocation = self._allocators[policy](observation)
        assert allocation.user is not None and allocation.bits is not None and allocation.binding is not None
        return Decision(allocation.user, allocation.power, allocation.bits, allocation.binding)

    def _transmit(
        self, settings: Scenario, channels: ChannelBatch, decision: Decision, capture: bool
    ) -> tuple[Transmission, Capture | None]:
        if self._transmitter is None:
            shape = decision.power.shape
            return Transmission(np.zeros(shape, np.int32), np.zeros(shape, np.float32)), None
        # A QAM primary is sent as a signal of its own, so the Gaussian noise leaves it out.
        noise = settings.noise_power if channels.interferer is None else settings.thermal_noise
        interferer_bits = settings.secondary.interferer.bits
        link = Link(
            channels.direct, noise, channels.paths, channels.delays, channels.interferer, interferer_bits
        )
        slots = (channels.start, decision.user, decision.power, decision.bits, link)
        captured = copy.copy(self._transmitter).capture(*slots) if capture else None
        return self._transmitter.send(*slots), captured
