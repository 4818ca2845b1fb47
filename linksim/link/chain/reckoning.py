"""The variance that a receiver reckons with on its equalised symbols, for its decoder.

It counts the distortion that it can know from the radios' specifications. With the noise alone, it would
trust its symbols the more as the noise fell, and lose blocks that it decodes at a lower SNR.
"""

import numpy as np
from scipy.special import j0

from linksim.core.arrays import Floats
from linksim.link.batch import SlotBatch, SlotFormat
from linksim.link.chain.air import rotations
from linksim.link.chain.effects import Effects
from linksim.link.chain.layout import slot_layout


def reckoned_variance(
    strength: Floats,
    noise: float,
    batch: SlotBatch,
    effects: Effects,
    slot_format: SlotFormat,
    doppler: Floats | None,
) -> Floats:
    """``[slot, k, data symbol or 1]``: the variance around unit-energy symbols. Infinite without a signal.

    The transmitter's distortion is spread evenly over the subcarriers, and fades with the signal. Leakage
    and a stale estimate are in proportion to the mean power that the user hears on its own subcarriers.

    Args:
        strength: ``[slot, k, data symbol or 1]``, the receiver's ``|gain|²``; 0 where there is no data.
        noise: The power of the noise, in the unit of ``strength``.
        doppler: ``[user]``, the largest Doppler shifts, in cycles a slot. None if the paths are held.
    """
    variance = np.full(strength.shape, noise)
    if distortion := effects.amplifier.distortion:
        share = batch.power.mean(axis=1, keepdims=True) / np.where(batch.power > 0, batch.power, np.inf)
        variance += strength * (distortion * share)[:, :, None]
    if effects.offsets or doppler is not None or effects.pilots:
        own_subcarriers, mean_strength = _by_user(strength, batch)
        leakage = _leakage(effects.offsets, doppler, slot_format, users=batch.response.shape[1])
        variance += (leakage[batch.user] * mean_strength)[:, :, None]
        if effects.pilots:
            variance *= 1 + _unknowns_per_subcarrier(effects, own_subcarriers)[:, :, None] / effects.pilots
        if effects.pilots and doppler is not None:
            staleness = _staleness(doppler, slot_format.symbols, effects.pilots)
            variance = variance + staleness[batch.user] * mean_strength[:, :, None]
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(variance / strength, np.float64)


def _by_user(strength: Floats, batch: SlotBatch) -> tuple[Floats, Floats]:
    """``[slot, k]`` twice: how many data subcarriers the user that is served has, and their mean strength."""
    slots, users, _ = batch.response.shape
    listener = users * np.arange(slots)[:, None] + batch.user
    counts = np.bincount(listener.ravel(), (batch.bits > 0).ravel())
    own_subcarriers = np.maximum(counts[listener], 1.0)
    totals = np.bincount(listener.ravel(), strength.mean(axis=2).ravel())
    return own_subcarriers, totals[listener] / own_subcarriers


def _leakage(
    offsets: tuple[float, ...], doppler: Floats | None, slot_format: SlotFormat, users: int
) -> Floats:
    """``[user]``: what a subcarrier gets from the others, over what it keeps of its own.

    An offset of δ subcarriers gives ``1/sinc²δ − 1``, and Jakes's fading ``(π·fd/spacing)²/6``.
    """
    subcarriers = slot_format.subcarriers
    leakage = np.zeros(users)
    if offsets:
        kept = rotations(offsets, subcarriers).mean(axis=1).real ** 2
        leakage += 1 / kept - 1
    if doppler is not None:
        windows_in_a_slot = slot_format.symbols * (subcarriers + slot_format.prefix) / subcarriers
        leakage += (np.pi * doppler / windows_in_a_slot) ** 2 / 6
    return leakage


def _unknowns_per_subcarrier(effects: Effects, own_subcarriers: Floats) -> Floats:
    """An estimate keeps all of its pilots' noise, unless it fits fewer modes than it has subcarriers."""
    if effects.prior is None or effects.prior.modes is None:
        return np.ones_like(own_subcarriers)
    return np.asarray(np.minimum(effects.prior.modes.shape[1] / own_subcarriers, 1.0), np.float64)


def _staleness(doppler: Floats, symbols: int, pilots: int) -> Floats:
    """``[user, data symbol]``: ``E|h − (the mean of h at the pilots)|²``, for Jakes's fading of power 1."""
    layout = slot_layout(symbols, pilots)
    lags = (np.arange(symbols)[:, None] - layout.pilots.numbers) / symbols
    with_pilots = j0(2 * np.pi * doppler[:, None, None] * lags).mean(axis=2)
    among_pilots = with_pilots[:, layout.pilots.numbers].mean(axis=1, keepdims=True)
    staleness: Floats = np.maximum(1 - 2 * with_pilots[:, layout.data.numbers] + among_pilots, 0.0)
    return staleness
