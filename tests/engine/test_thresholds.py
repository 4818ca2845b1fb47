"""Whole runs with an uncertain direct link, and with odd constellations."""

import pytest

import linksim

BASE = {
    "slots": 3000,
    "ofdm": {"subcarriers": 32, "waveform": "frequency"},
    "secondary": {"noise": 0.004},
    "primary": [{"limit": 2}],
    "estimation": {"rho": 0.3},
}
NOISY = {"estimation.direct_error": 0.1, "allocator.thresholds": "posterior"}
ALL_SIZES = {"allocator.bits": list(range(1, 11))}


def run(changes):
    return linksim.run(linksim.load(BASE, changes), workers=1)


def is_on_target(ber):
    return abs(ber.value - ber.target) <= 4 * (ber.high - ber.low) / 3.92 < 0.25 * ber.target


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"allocator.policy": "chance"},
        {"secondary.weights": [1, 2, 2], **ALL_SIZES},
        {"estimation.direct_error": 0, "estimation.direct_delay": 1, "secondary.channel.correlation": 0.8},
    ],
    ids=str,
)
def test_posterior_thresholds_keep_the_target_for_every_constellation(case):
    case = NOISY | {"allocator.ber_target": 0.01} | case
    assert run(case).ber.high < 0.01
    ber = run(case | {"allocator.loading": "optimal"}).ber
    assert is_on_target(ber)
    for size in ber.by_bits.values():
        assert size.bits < 100_000 or abs(size.value - 0.01) <= 4 * (size.high - size.low) / 3.92


def test_exact_thresholds_miss_the_target_on_the_same_link():
    assert run(NOISY | {"allocator.thresholds": "exact", "allocator.loading": "optimal"}).ber.low > 2e-3


@pytest.mark.parametrize("loading", ["truncated", "optimal"])
def test_on_a_known_link_posterior_thresholds_are_the_exact_ones(loading):
    exact, posterior = (
        run({"slots": 200, "allocator.loading": loading, "allocator.thresholds": kind}).ber
        for kind in ("exact", "posterior")
    )
    assert (exact.bits, exact.errors) == (posterior.bits, posterior.errors)


def test_odd_constellations_land_on_the_target_and_add_to_the_rate():
    optimal = {"allocator.loading": "optimal", "allocator.thresholds": "exact"}
    result = run(optimal | ALL_SIZES)
    assert is_on_target(result.ber) and result.ase.sent.value > run(optimal).ase.sent.value
    assert all(result.ber.by_bits[str(bits)].bits for bits in (3, 5, 7))
