"""What the transmitter may know of a batch of channels."""

import math

import numpy as np

from linksim.allocation.interface import Observation
from linksim.channel.channels import ChannelBatch
from linksim.scenario.model import Scenario


def observe(settings: Scenario, channels: ChannelBatch, power_price: float) -> Observation:
    """Only the ``perfect`` policy sees the true cross-links: as an estimate with no error."""
    allocator, secondary = settings.allocator, settings.secondary
    gain, active = channels.known_gain, np.array(settings.users_active)
    if allocator.margin or not active.all():
        gain = gain * (active / 10 ** (allocator.margin / 10))[:, None]
    perfect = allocator.policy == "perfect"
    return Observation(
        start=channels.start,
        gain=gain,
        noise=settings.noise_power,
        posterior_mean=channels.cross if perfect else channels.posterior_mean,
        posterior_variance=np.zeros(len(settings.primary)) if perfect else channels.posterior_variance,
        limit=np.array([primary.limit if primary.active else math.inf for primary in settings.primary]),
        collision=np.array([primary.collision for primary in settings.primary]),
        power_budget=secondary.power,
        power_price=power_price,
        power_cap=math.inf if secondary.power_cap is None else secondary.power_cap,
        active=active,
        weights=np.array(settings.user_weights),
        ber_target=allocator.ber_target,
        confidence=allocator.confidence,
        bits=allocator.bits,
        thresholds=allocator.thresholds,
        loading=allocator.loading,
        padding=allocator.padding,
    )
