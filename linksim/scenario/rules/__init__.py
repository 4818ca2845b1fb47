"""What each key accepts. A rule turns a value as written into its canonical form, or says why it cannot."""

from linksim.scenario.rules.containers import Maybe, PerUser
from linksim.scenario.rules.numbers import Number

__all__ = ["Maybe", "Number", "PerUser"]
