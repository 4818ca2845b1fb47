"""SimPy processes for the changes that a scenario lists."""

from collections.abc import Generator
from typing import TypeAlias

import numpy as np
import simpy
from simpy.events import URGENT, EventPriority

from linksim.core.streams import Purpose, stream_key
from linksim.engine.control import Control
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import phases

Process: TypeAlias = Generator[simpy.Event, object, None]


class SlotStart(simpy.Event):
    """Fires at the very start of a slot, so that what waits for it is done before any script acts."""

    def __init__(self, env: simpy.Environment, slot: int) -> None:
        super().__init__(env)
        self._ok = True
        self._value = None
        env.schedule(self, EventPriority(URGENT - 1), slot - env.now)


def start_schedule(env: simpy.Environment, scenario: Scenario, control: Control) -> None:
    """Start the listed events and the random switching, and apply what they do in slot 0."""
    env.process(_events(env, scenario, control))
    for number in range(len(scenario.switching)):
        env.process(_switching(env, scenario, control, number))
    while env.peek() == 0:
        env.step()


def _events(env: simpy.Environment, scenario: Scenario, control: Control) -> Process:
    for phase in phases(scenario):
        yield SlotStart(env, phase.start)
        control.enter(phase)
        for slot in phase.steps:
            yield SlotStart(env, slot)
            control.move_ramp(phase, slot)


def _switching(env: simpy.Environment, scenario: Scenario, control: Control, number: int) -> Process:
    """Geometric periods have no memory, so a first state drawn by the duty cycle makes the run stationary."""
    switch = scenario.switching[number]
    draws = np.random.default_rng(int(stream_key(scenario.seed, Purpose.SWITCHING, number)))
    on = bool(draws.random() < switch.on / (switch.on + switch.off))
    slot = 0
    while slot < scenario.slots:
        yield SlotStart(env, slot)
        control.change({switch.key: on}, recalibrate=switch.recalibrate)
        slot += int(draws.geometric(1 / (switch.on if on else switch.off)))
        on = not on
