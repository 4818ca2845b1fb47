"""What the statistics and the user must be told about a set of settings."""

from functools import lru_cache

from linksim.channel.properties import channel_warnings, memory, past_tells_more, slots_without_repeats
from linksim.results.tally import Conditions
from linksim.scenario.model import Scenario
from linksim.theory.ber import exact_ber, threshold


@lru_cache(maxsize=64)
def _bound_fails(bits: int, ber_target: float) -> bool:
    return bool(exact_ber(bits, threshold(bits, ber_target, "bound")) > ber_target)


def conditions(settings: Scenario, switching_memory: float, feedback: bool, ramping: bool) -> Conditions:
    """With ``feedback``, a script or a stateful allocator acts on what earlier slots showed."""
    warnings = channel_warnings(settings)
    transmitted = settings.ofdm.waveform != "none"
    if settings.short_prefix and transmitted:
        warnings.append(
            "the cyclic prefix is shorter than the channel: symbols interfere, which ber.expected leaves out"
        )
    gains = [gain for gain in settings.user_gains or () if gain]
    if settings.ofdm.waveform == "time" and gains and max(gains) > 1e9 * min(gains):
        warnings.append(
            "the users' gains differ by over 90 dB, so the rounding of the far user's signal can cause bit "
            'errors at the near one; use waveform = "frequency"'
        )
    faded_interferer = settings.secondary.interferer.signal == "qam"
    if faded_interferer:
        warnings.append("the primary's signal is QAM, and ber.expected treats it as Gaussian noise")
    allocator = settings.allocator
    if allocator.thresholds == "bound" and any(_bound_fails(b, allocator.ber_target) for b in allocator.bits):
        warnings.append('the paper\'s bound does not hold at so high a BER target; use thresholds = "exact"')
    estimation = settings.estimation
    mismatched = bool(estimation.direct_delay or estimation.direct_error or settings.short_prefix)
    unpredicted = tuple(m for m in range(len(settings.primary)) if feedback and past_tells_more(settings, m))
    warnings += [
        f"decisions depend on earlier slots, which say more of the slow cross-link of primary.{m} than its "
        "estimate does, so there is no expected collision rate"
        for m in unpredicted
    ]
    longest = max(memory(settings), switching_memory, float(feedback))
    return Conditions(
        longest,
        mismatched or faded_interferer,
        tuple(warnings),
        unpredicted,
        ramping,
        slots_without_repeats(settings),
    )
