"""What the statistics and the user must be told about a set of settings."""

from functools import lru_cache

from linksim.phy.channels import channel_warnings, memory
from linksim.scenario.model import Scenario
from linksim.stats.tally import Conditions
from linksim.theory.ber import exact_ber, threshold


@lru_cache(maxsize=64)
def _bound_fails(bits: int, ber_target: float) -> bool:
    return bool(exact_ber(bits, threshold(bits, ber_target, "bound")) > ber_target)


def conditions(settings: Scenario, script_memory: float) -> Conditions:
    """``script_memory`` is the correlation time that switching and scripts add to the channels' own."""
    warnings = channel_warnings(settings)
    transmitted = settings.ofdm.waveform != "none"
    if settings.short_prefix and transmitted:
        warnings.append(
            "the cyclic prefix is shorter than the channel: symbols interfere, which ber.expected leaves out"
        )
    faded_interferer = settings.secondary.interferer.signal == "qam"
    if faded_interferer:
        warnings.append("the primary's signal is QAM, and ber.expected treats it as Gaussian noise")
    allocator = settings.allocator
    if allocator.thresholds == "bound" and any(_bound_fails(b, allocator.ber_target) for b in allocator.bits):
        warnings.append('the paper\'s bound does not hold at so high a BER target; use thresholds = "exact"')
    estimation = settings.estimation
    mismatched = bool(estimation.direct_delay or estimation.direct_error or settings.short_prefix)
    return Conditions(max(memory(settings), script_memory), mismatched or faded_interferer, tuple(warnings))
