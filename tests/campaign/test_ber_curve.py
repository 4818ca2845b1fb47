import numpy as np
import pytest

import linksim


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_every_constellation_agrees_with_theory(channel):
    for point in linksim.measure_ber([2, 4, 6, 8, 10], [-2, 8], channel=channel, errors=2000):
        assert point.errors >= 2000
        assert point.value == pytest.approx(point.expected, abs=4 * (point.high - point.low) / 3.92)


def test_intervals_allow_for_bits_that_share_a_fade():
    points = [linksim.measure_ber([8], [25], channel="rayleigh", seed=s, workers=1)[0] for s in range(300)]
    covered = np.mean([point.low <= point.expected <= point.high for point in points])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))


def test_a_point_depends_on_neither_its_neighbours_nor_the_workers():
    assert linksim.measure_ber([2, 4], [3, 13], workers=2)[3] == linksim.measure_ber([4], [13], workers=1)[0]


def test_no_error_within_the_bits_allowed_gives_an_upper_bound():
    (point,) = linksim.measure_ber([2], [20], max_bits=10**6)
    assert 0.99e6 < point.bits <= 1e6
    assert (point.value, point.high) == (0, pytest.approx(3.689 / point.bits, rel=1e-3))
