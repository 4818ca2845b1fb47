"""The sections that steer a run: random switching, and when to stop."""

from typing import Annotated

from linksim.scenario import limits, units
from linksim.scenario.rules.containers import Maybe
from linksim.scenario.rules.numbers import Number, SlotsOrTime
from linksim.scenario.rules.words import Flag, Text
from linksim.scenario.sections.base import Section


class Switching(Section):
    """Turns a PRx or a user on and off at random. ``on`` and ``off`` are mean periods, in slots."""

    key: Annotated[str, Text()]
    on: Annotated[float, SlotsOrTime(1, limits.SLOTS)]
    off: Annotated[float, SlotsOrTime(1, limits.SLOTS)]
    recalibrate: Annotated[bool, Flag()] = False


class Stop(Section):
    """The relative half-widths of the 95% intervals at which a run may end early."""

    ber: Annotated[float | None, Maybe(Number(1e-6, 1, units.SHARE, below=True))] = None
    collision: Annotated[float | None, Maybe(Number(1e-6, 1, units.SHARE, below=True))] = None
