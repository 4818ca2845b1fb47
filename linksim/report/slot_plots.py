"""Panels that show replayed slots: their symbols, powers and bits."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from linksim.core.arrays import Bools, Complexes, Floats
from linksim.core.errors import AllocatorError, InputError, ResultWarning
from linksim.engine.replay import Slot, replay_slots
from linksim.link.constellations import COLUMNS, ROWS, SPACING, constellation
from linksim.report.formatting import constellation_name, counted, si_unit
from linksim.report.style import BLUE, INK, PALETTE, VERMILION, label, remark
from linksim.results.result import Result

# Symbols replayed in all, and drawn for one constellation.
REPLAYED, DRAWN = 250_000, 12_000
MOST_SLOTS = 300
PADDING = "#C4C4C4"


def sample_slots(result: Result) -> list[Slot]:
    """Slots from where the run first sent data; none, with a warning, if its allocator or trace is gone."""
    ofdm, series = result.scenario["ofdm"], result.detail.series
    count = min(max(REPLAYED // (ofdm["subcarriers"] * ofdm["symbols_per_slot"]), 1), MOST_SLOTS)
    first = next((place * series.width for place, sent in enumerate(series.sent) if sent), 0)
    try:
        return replay_slots(result, first, count)
    except (InputError, AllocatorError) as error:
        warnings.warn(f"the plots of single slots are left out: {error}", ResultWarning, stacklevel=2)
        return []


def typical_slot(slots: Sequence[Slot]) -> Slot:
    """Among those with any power, the one with the median number of bits."""
    ranked = sorted(
        [slot for slot in slots if slot.power.any()] or slots, key=lambda slot: int(slot.bits.sum())
    )
    return ranked[len(ranked) // 2]


def received_symbols(slots: Sequence[Slot]) -> dict[int, tuple[Complexes, Complexes]]:
    """For each constellation in use, the first symbols that were sent and what was received for them."""
    pairs = [(slot.bits, slot.sent, slot.received) for slot in slots if slot.sent is not None]
    if not pairs:
        return {}
    bits, sent, received = (np.concatenate(parts, axis=-1) for parts in zip(*pairs, strict=True))
    return {
        int(size): (sent[:, bits == size].T.ravel()[:DRAWN], received[:, bits == size].T.ravel()[:DRAWN])
        for size in np.unique(bits[bits > 0])
    }


def misread(bits: int, sent: Complexes, received: Complexes) -> Bools:
    """Which symbols were received nearer to another point of the constellation."""
    spacing = SPACING[bits]
    wrong = np.zeros(sent.shape, bool)
    for part, levels in (np.real, COLUMNS[bits]), (np.imag, ROWS[bits]):
        outermost = spacing * (levels - 1) / 2
        wrong |= np.abs(np.clip(part(received), -outermost, outermost) - part(sent)) > spacing / 2
    return wrong


def draw_constellation(axes: Axes, bits: int, sent: Complexes, received: Complexes) -> None:
    ideal, wrong = constellation(bits), misread(bits, sent, received)
    size = {2: 1.6, 4: 1.4, 6: 1.1}.get(bits, 0.8) * (1 if len(sent) > 1000 else 1.6)
    alpha = 0.35 if len(sent) > 200 * len(ideal) else 0.75
    # A PDF with a vector mark for every symbol is slow to open.
    axes.plot(received.real, received.imag, "o", ms=size, mew=0, color=BLUE, alpha=alpha, rasterized=True)
    axes.plot([], [], "o", ms=3, mew=0, color=BLUE, label="received")
    axes.plot(
        ideal.real, ideal.imag, "+", ms=min(18 * SPACING[bits], 5), mew=0.7 if bits < 8 else 0.3, color=INK
    )
    axes.plot([], [], "+", ms=5, mew=0.7, color=INK, label="sent")
    errors = received[wrong]
    look: dict[str, Any] = {
        "ms": 3.2 if len(errors) < 100 else 1.2,
        "mew": 0,
        "rasterized": len(errors) >= 100,
    }
    axes.plot(
        errors.real, errors.imag, "o", color=VERMILION, label="misread" if len(errors) else None, **look
    )
    reach = ideal.real.max() + max(0.7 * SPACING[bits], 0.1)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=(-1, 0, 1), yticks=(-1, 0, 1))
    axes.grid(False)
    label(axes, "in-phase", "quadrature", f"{constellation_name(bits)}, {counted(len(sent), 'symbol')}")


def _bars(axes: Axes, heights: Floats, chosen: Bools, color: str, name: str) -> None:
    """One artist for all the bars: ``Axes.bar`` takes seconds over thousands of subcarriers."""
    if chosen.any():
        half = 0.42 if len(heights) <= 128 else 0.5
        x = np.flatnonzero(chosen)[:, None] + half * np.array([-1, -1, 1, 1])
        y = heights[chosen, None] * np.array([0, 1, 1, 0])
        corners = list(np.stack((x, y), axis=-1))
        axes.add_collection(PolyCollection(corners, facecolors=color, linewidths=0, label=name, snap=False))


def _data_bars(axes: Axes, slot: Slot, heights: Floats) -> None:
    users = len(slot.direct)
    if users > len(PALETTE):
        _bars(axes, heights, slot.bits > 0, BLUE, "data")
    else:
        for user in range(users):
            _bars(axes, heights, (slot.bits > 0) & (slot.user == user), PALETTE[user], f"user {user}")
    axes.set_xlim(-0.7, len(heights) - 0.3)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.grid(False, axis="x")


def draw_power(axes: Axes, slot: Slot) -> None:
    unit = si_unit("W", float(slot.power.max()))
    heights = unit.scale * slot.power
    _data_bars(axes, slot, heights)
    _bars(axes, heights, (slot.bits == 0) & (slot.power > 0), PADDING, "padding (no data)")
    axes.set_ylim(0, 1.08 * heights.max() or 1)
    label(axes, "subcarrier", f"power ({unit.name})", f"Power in slot {slot.slot:,}")
    if not heights.any():
        remark(axes, "no power in this slot")


def draw_bits(axes: Axes, slot: Slot) -> None:
    _data_bars(axes, slot, slot.bits.astype(float))
    most = max(int(slot.bits.max()), 2)
    axes.set(ylim=(0, 1.08 * most), yticks=range(0, most + 1, 2))
    label(
        axes, "subcarrier", "bits per symbol", f"Bits in slot {slot.slot:,}: {int(slot.bits.sum()):,} in all"
    )
