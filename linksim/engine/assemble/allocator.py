"""Builds the allocator from the scenario."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim.allocation.allocator import Loaded, allocator_for
from linksim.allocation.checks import watched
from linksim.allocation.interface import Observation, Prices
from linksim.allocation.transmitter import Transmitter
from linksim.channel.presence import Roster
from linksim.channel.spill import NO_SPILL, Pulse, Spill
from linksim.core.arrays import Floats
from linksim.core.streams import Purpose, stream_key
from linksim.engine.assemble.channels import seed_of
from linksim.engine.assemble.facts import left_out
from linksim.engine.assemble.link import amplifier_of
from linksim.scenario.model import Scenario

# The keys that act only if the policy reads them.
_LEFT_TO_THE_POLICY = ("confidence", "loading")
# Of the noise of an oversampled clipper, about this share stays on the subcarriers, as of a cubic's.
_IN_BAND = 2 / 3


def assemble_transmitter(
    settings: Scenario, prices: Callable[[Roster], Prices], loaded: Loaded, *, calibration: bool = False
) -> Transmitter:
    """The policy of these settings. A user's own is looked up in ``loaded``, or added to it."""
    allocator = settings.allocator
    observation = _observation_of_no_slots(settings, calibration)
    if not allocator.built_in:
        offered = [*filter(allocator.gives, _LEFT_TO_THE_POLICY), *["backoff"] * any(left_out(settings))]
        observation = watched(observation, offered) if offered else observation
    return Transmitter(
        decide=allocator_for(allocator.policy, allocator.parameters, loaded, stateful=allocator.stateful),
        settings=observation,
        prices=prices,
        gain_scale=_gain_scale(settings),
        beam=allocator.beam,
        array_radiation=array_radiation_of(settings) if settings.secondary.antennas > 1 else NO_SPILL,
    )


def radiation_of(settings: Scenario) -> Spill:
    """What the transmitter knows of the power that it radiates."""
    amplifier = amplifier_of(settings)
    pulse = Pulse(settings.ofdm.subcarriers, settings.prefix, settings.ofdm.window)
    return Spill(pulse, settings.bands, amplifier.evm**2, amplifier.leakage, amplifier.linear_gain**2)


def array_radiation_of(settings: Scenario) -> Spill:
    """The same, with a clipper's usual noise counted as an error vector. In a null, little else arrives."""
    amplifier = amplifier_of(settings)
    radiation = radiation_of(settings)
    clipped = (amplifier.distortion - radiation.error_power) * (_IN_BAND if amplifier.oversampling > 1 else 1)
    return replace(radiation, error_power=radiation.error_power + clipped)


def _gain_scale(settings: Scenario) -> Floats | None:
    margin = settings.allocator.margin
    if not margin and all(settings.users_active):
        return None
    scale: Floats = np.array(settings.users_active) / math.pow(10, margin / 10)
    return scale


def _observation_of_no_slots(settings: Scenario, calibration: bool) -> Observation:
    allocator = settings.allocator
    secondary = settings.secondary
    primaries = settings.primary
    receivers = range(len(primaries))
    limits_mean = np.array([primary.constraint == "average" for primary in primaries], bool)
    return Observation(
        start=0,
        gain=np.empty((0, secondary.users, settings.ofdm.subcarriers)),
        noise=settings.noise_power,
        posterior_mean=np.empty((0, len(primaries), settings.ofdm.subcarriers), complex),
        posterior_variance=np.zeros(len(primaries)),
        limit=np.array(
            [limit if settings.may_seem_on(m) else math.inf for m, limit in enumerate(settings.limits)]
        ),
        collision=np.array([settings.collision_aim(m) for m in receivers]),
        power_budget=secondary.power,
        power_price=math.nan,
        power_cap=math.inf if secondary.power_cap is None else secondary.power_cap,
        active=np.array(settings.users_active),
        weights=np.array(settings.user_weights),
        ber_target=allocator.ber_target,
        confidence=allocator.confidence,
        bits=allocator.bits,
        thresholds=settings.thresholds,
        loading=allocator.loading,
        padding=allocator.padding,
        gap_db=allocator.gap,
        random_key=int(stream_key(seed_of(settings, calibration), Purpose.ALLOCATOR)),
        limits_mean=limits_mean if limits_mean.any() else None,
        radiation=radiation_of(settings),
        backoff=np.zeros(len(primaries)),
    )
