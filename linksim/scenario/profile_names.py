"""The names of channel profiles, as linksim, MATLAB and 3GPP spell them."""

import re
from dataclasses import dataclass
from typing import Any

from linksim.core.errors import InputError
from linksim.scenario.rules.words import Choice
from linksim.scenario.tap_tables import LTE, TDL

PROFILES = ("iid", "flat", "awgn", "multipath", *TDL, *LTE, "trace")

_NUMBER = r"[0-9]{1,6}(?:\.[0-9]{1,6})?"
_LTE_WITH_DOPPLER = re.compile(rf"(?P<profile>{'|'.join(LTE)})[ _-]?(?P<doppler>{_NUMBER}) ?(?:HZ)?")
_TDL_WITH_SPREAD = re.compile(
    rf"TDL[ _-]?(?P<letter>[A-E])[ _-]?(?P<spread>{_NUMBER})(?:NS)?(?:-(?P<doppler>{_NUMBER}))?"
)


@dataclass(frozen=True)
class ProfileName(Choice):
    """A profile. An LTE profile may end in its Doppler shift, as in TS 36.101: EVA70 is EVA at 70 Hz."""

    names: tuple[str, ...] = PROFILES

    def read(self, value: Any) -> str:
        text = value.strip().upper() if isinstance(value, str) else ""
        if lte := _LTE_WITH_DOPPLER.fullmatch(text):
            return lte["profile"] + lte["doppler"]
        if tdl := _TDL_WITH_SPREAD.fullmatch(text):
            doppler = f' and doppler = "{tdl["doppler"]} Hz"' if tdl["doppler"] else ""
            raise InputError(
                "TS 38.101-4 gives such names to shortened tables, which differ from those of TR 38.901. For "
                f'the latter, write profile = "TDL-{tdl["letter"]}" with delay_spread = "{tdl["spread"]} ns"'
                f'{doppler}. For the shortened table itself, use profile = "multipath" with taps and delays'
            )
        return super().read(value)


def split_profile(name: str) -> tuple[str, float | None]:
    """The profile in a name that `ProfileName` gave, and its Doppler shift in Hz if it has one.

    >>> split_profile("EVA70"), split_profile("TDL-C")
    (('EVA', 70.0), ('TDL-C', None))
    """
    lte = _LTE_WITH_DOPPLER.fullmatch(name)
    return (lte["profile"], float(lte["doppler"])) if lte else (name, None)
