"""The sections of a scenario, with each key's rule and default. Values are held in SI units."""

from linksim.scenario.sections.channel import Channel
from linksim.scenario.sections.decisions import POLICIES, Allocator, Estimation, FeedbackLoops
from linksim.scenario.sections.network import Interferer, PathLoss, Primary, Secondary
from linksim.scenario.sections.radio import Coding, Ofdm, Receiver, Transmitter
from linksim.scenario.sections.run import Stop, Switching

__all__ = [
    "POLICIES",
    "Allocator",
    "Channel",
    "Coding",
    "Estimation",
    "FeedbackLoops",
    "Interferer",
    "Ofdm",
    "PathLoss",
    "Primary",
    "Receiver",
    "Secondary",
    "Stop",
    "Switching",
    "Transmitter",
]
