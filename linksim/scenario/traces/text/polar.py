"""Amplitude and phase, whose units a file often leaves out."""

import numpy as np

from linksim.core.arrays import Complexes, Floats
from linksim.core.errors import InputError
from linksim.scenario.messages import refusal
from linksim.scenario.traces.recording import Layout

_TURN = 2 * np.pi + 0.01  # and a little for rounding
_HIGHEST_DECIBELS = 200


def from_polar(
    amplitude: Floats, phase: Floats, stated: dict[str, str], layout: Layout
) -> tuple[Complexes, list[str]]:
    """Complex values, and a remark for each unit that had to be inferred.

    Args:
        amplitude: ``[slot, link, subcarrier]``, linear or in dB.
        phase: The same axes, in radians or degrees.
        stated: The units in the file's header.
        layout: The units that the user gave.
    """
    remarks = []
    units = {}
    for role, given, numbers, infer in (
        ("amplitude", layout.amplitude_unit, amplitude, _amplitude_unit),
        ("phase", layout.phase_unit, phase, _phase_unit),
    ):
        if given and stated.get(role, given) != given:
            raise refusal(f"{role}_unit", given, f"the file's header says {stated[role]}")
        units[role] = given or stated.get(role) or infer(numbers)
        if not given and role not in stated:
            remarks.append(
                f'Its {role} has no unit, and the values suggest "{units[role]}". Set {role}_unit to be sure.'
            )
    if units["amplitude"] == "linear" and (amplitude < 0).any():
        raise InputError(f'a linear amplitude cannot be {np.nanmin(amplitude):g}; is amplitude_unit "dB"?')
    if np.isinf(phase).any() or (amplitude == np.inf).any():
        raise InputError("an amplitude or a phase is infinite")
    if units["amplitude"] == "dB":
        # Capped so that it stays finite. What is that large is refused later.
        amplitude = 10 ** (np.minimum(amplitude, 3000) / 20)
    if units["phase"] == "deg":
        phase = np.radians(phase)
    return amplitude * np.exp(1j * phase), remarks


def _amplitude_unit(amplitude: Floats) -> str:
    """Only decibels are negative. A linear amplitude fades to near 0, and seldom nears its peak."""
    known = amplitude[np.isfinite(amplitude) & (amplitude != 0)]
    if (amplitude < 0).any():
        return "dB"
    if not len(known) or not 1 < known.max() < _HIGHEST_DECIBELS:
        return "linear"
    if known.min() < 0.2 * known.max() and np.median(known) < 0.6 * known.max():
        return "linear"
    raise InputError(
        f"the amplitude has no unit, and its values, from {known.min():g} to {known.max():g}, could be "
        'linear or in dB; set amplitude_unit = "linear" or "dB", or write the unit in the header: '
        "amplitude (dB)"
    )


def _phase_unit(phase: Floats) -> str:
    """Radians stay within a turn, unless they were unwrapped; and then they move by small steps."""
    phase = np.where(np.isfinite(phase), phase, np.nan)
    largest = np.nanmax(np.abs(phase), initial=0)
    if largest <= _TURN:
        return "rad"
    if 90 < largest <= 360 and (np.abs(np.diff(phase)) > _TURN).any():
        return "deg"
    raise InputError(
        f"the phase has no unit, and its values, from {np.nanmin(phase):g} to {np.nanmax(phase):g}, could be "
        'degrees or unwrapped radians; set phase_unit = "deg" or "rad", or write the unit in the header: '
        "phase (deg)"
    )
