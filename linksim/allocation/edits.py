"""The checks of what a user changes in an observation, so that the solvers can rely on its values."""

from collections.abc import Callable
from itertools import takewhile
from typing import Any, TypeAlias

import numpy as np

from linksim.core.arrays import Complexes
from linksim.core.constants import CONSTELLATIONS

Fields: TypeAlias = dict[str, Any]
"""Those of an observation, by name and in its order."""


def _is_size(value: Any) -> Any:
    return (value >= 0) & (value < np.inf)


_SIZE = ("finite and not negative", _is_size)
_POSITIVE = ("finite and above 0", lambda value: _is_size(value) & (value > 0))
_LIMIT = ("0 or more", lambda value: value >= 0)
_PROBABILITY = ("between 0 and 1", lambda value: (value > 0) & (value < 1))
# What the solvers rely on, in words and as a test.
_RULES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    **dict.fromkeys(("gain", "posterior_variance", "subcarrier_variance"), _SIZE),
    **dict.fromkeys(("weights", "interference_price"), _SIZE),
    **dict.fromkeys(("noise", "power_price"), _POSITIVE),
    **dict.fromkeys(("limit", "power_cap"), _LIMIT),
    **dict.fromkeys(("collision", "confidence", "ber_target"), _PROBABILITY),
    **dict.fromkeys(("posterior_mean", "backoff"), ("finite", np.isfinite)),
    "gap_db": ("finite, or None", lambda gap: gap is None or np.isfinite(gap)),
    "bits": ("whole numbers from 1 to 10", lambda bits: len(bits) and set(bits) <= set(CONSTELLATIONS)),
    "loading": ('"truncated" or "optimal"', ("truncated", "optimal").__contains__),
    "thresholds": ('"bound", "exact" or "posterior"', ("bound", "exact", "posterior").__contains__),
}


def checked_changes(old: Fields, changes: Fields) -> Fields:
    """The new values, and those of the other fields that follow from them."""
    if "posterior_mean" in changes and old["radiation"].has_bands:
        raise ValueError("seen.replace: where a primary has a band, change bin_mean, not posterior_mean")
    if "bin_mean" in changes:
        changes["posterior_mean"] = _side_by_side(changes.pop("bin_mean"), old)
    new = {name: _fitted(name, value, old) for name, value in changes.items()}
    if "active" in new:
        new["gain"] = new.get("gain", old["gain"]) * new["active"][:, None]
    if "posterior_variance" in new and old["subcarrier_variance"] is not None:
        variance = old["posterior_variance"]
        scale = np.divide(new["posterior_variance"], variance, np.ones(len(variance)), where=variance > 0)
        roots = zip(old["posterior_root"], np.sqrt(scale), strict=True)
        new.setdefault("posterior_root", tuple(None if root is None else root * by for root, by in roots))
        by_subcarrier = old["subcarrier_variance"] * scale[:, None]
        flat = new["posterior_variance"][:, None]
        new.setdefault("subcarrier_variance", np.where(variance[:, None] > 0, by_subcarrier, flat))
    new["is_edited"] = old["is_edited"] or any(name.startswith(("posterior_", "subcarrier_")) for name in new)
    return new


def unit_beam(given: Any, usual: Complexes | None, start: int) -> Complexes:
    """``[slot, antenna, subcarrier]``, from a user's beams of any length. The error continues "beam …".

    They take the place of the ``usual`` beams, those of the slots from ``start`` on.
    """
    if usual is None:
        raise ValueError("needs secondary.antennas above 1")
    shape = usual.shape
    try:
        beam: Complexes = np.ma.filled(np.ma.array(given, complex), np.nan)
    except (TypeError, ValueError):
        beam = np.empty(0, complex)
    if beam.shape != shape:
        raise ValueError(f"must be an array of numbers with shape {shape}: [slot, subcarrier, antenna]")
    with np.errstate(all="ignore"):
        length = np.linalg.norm(beam, axis=2, keepdims=True)
    if not (is_sound := (length > 0) & (length < np.inf)).all():
        slot, k, _ = np.argwhere(~is_sound)[0]
        raise ValueError(f"must be finite and not 0, and is not so on subcarrier {k} of slot {start + slot}")
    # A beam that came from linksim keeps its digits, and so its links.
    return np.ascontiguousarray((beam / np.where(abs(length - 1) < 1e-14, 1, length)).swapaxes(1, 2))


def _side_by_side(bin_mean: Any, old: Fields) -> Complexes:
    mean: Complexes = np.zeros_like(old["posterior_mean"])
    try:
        for m, given in zip(range(len(old["limit"])), bin_mean, strict=True):
            mean[:, m, old["radiation"].own(m)] = given
    except (TypeError, ValueError):
        raise ValueError("seen.replace: bin_mean needs [slot, bin] for each PRx") from None
    return mean


def _replaceable(old: Fields) -> list[str]:
    names = takewhile("slot_numbers".__ne__, old)
    return [*(name for name in names if name != "radiation"), "beam"]


def _fitted(name: str, value: Any, old: Fields) -> Any:
    """A field's new value, in the form of the old one. The kernels check no bounds."""
    if name == "power_budget":
        raise ValueError("seen.replace: power_budget acts only through power_price, so change that")
    if name not in (replaceable := _replaceable(old)):
        names = ", ".join(replaceable)
        raise ValueError(f"seen.replace: there is no field {name!r} to change; the fields are {names}")
    if name == "posterior_root":
        _, primaries, width = old["posterior_mean"].shape
        value = tuple(None if root is None else np.asarray(root, complex) for root in value)
        bins = (len(range(width)[old["radiation"].own(m)]) for m in range(primaries))
        fits = (root is None or root.shape[:-1] == (count,) for root, count in zip(value, bins, strict=False))
        if len(value) != primaries or not all(fits):
            raise ValueError("seen.replace: posterior_root needs None or [bin, mode] for each PRx")
    elif isinstance(old[name], np.ndarray):
        given = value
        value = np.empty_like(old[name])
        try:
            np.copyto(value, given)
        except (TypeError, ValueError):
            wanted = f"{value.dtype} values that fit the shape {value.shape}"
            raise ValueError(f"seen.replace: {name} needs {wanted}, and got {np.shape(given)}") from None
    elif old[name] is None and name != "gap_db" and value is not None:
        raise ValueError(f"seen.replace: this scenario has no {name}, so it cannot be changed")
    elif np.ndim(value) != np.ndim(old[name]):
        raise ValueError(
            f"seen.replace: {name} is {old[name]!r}, and cannot take the shape {np.shape(value)}"
        )
    if name in _RULES and not np.all(_RULES[name][1](value)):
        raise ValueError(f"seen.replace: {name} must be {_RULES[name][0]}")
    return value
