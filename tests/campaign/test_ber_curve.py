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
    assert linksim.measure_ber(4, 13, workers=1) == linksim.measure_ber([4], [13], workers=1)


def test_no_error_within_the_bits_allowed_gives_an_upper_bound():
    (point,) = linksim.measure_ber([2], [20], max_bits=10**6)
    assert 0.99e6 < point.bits <= 1e6
    assert (point.value, point.high) == (0, pytest.approx(3.689 / point.bits, rel=1e-3))


CODE = {"code": "nr-ldpc", "block": 100, "rate": "1/2"}


def test_a_coded_point_stops_by_block_errors_and_counts_data_bits():
    (point,) = linksim.measure_ber([3], [4], errors=200, workers=1, **CODE)
    assert 200 <= point.bler.errors < 300 < point.errors
    assert point.bits == 100 * point.bler.blocks
    assert point.value == point.errors / point.bits
    assert point.bler.value == point.bler.errors / point.bler.blocks
    assert (point.code, point.rate, point.block, point.iterations, point.expected) == (
        "nr-ldpc",
        0.5,
        100,
        20,
        None,
    )


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_a_coded_point_depends_on_neither_its_neighbours_nor_the_workers(channel):
    options = {"channel": channel, "errors": 300, "max_bits": 5e5, **CODE}
    alone = linksim.measure_ber([4], [6], workers=1, **options)
    assert linksim.measure_ber([2, 4], [0, 6], workers=2, **options)[3] == alone[0]


@pytest.mark.parametrize(
    ("in_1024", "block"), [(30, 3840), (120, 500), (682.5, 1000), (948, 100), (948, 8448)]
)
def test_the_rates_of_the_mcs_tables_have_a_waterfall(in_1024, block):
    code = {"code": "nr-ldpc", "rate": f"{in_1024}/1024", "block": block, "max_bits": 20 * block}
    below, above = linksim.measure_ber([2], [-2, 9], workers=1, **code)
    assert below.block / below.rate == pytest.approx(np.ceil(block * 1024 / in_1024))
    assert (below.bler.value, above.bler.value) == (1, 0)


def test_bpsk_and_qpsk_need_the_same_energy_per_data_bit():
    bpsk, qpsk = (point.bler for point in linksim.measure_ber([1, 2], [1.5], workers=1, **CODE))
    assert bpsk.value == pytest.approx(qpsk.value, abs=4 * np.sqrt(2) * (qpsk.high - qpsk.low) / 3.92)


def test_rayleigh_fading_puts_the_waterfall_a_little_above_its_capacity():
    """Rate 1/2 on binary inputs, with the fades known to the receiver, needs 1.8 dB at the least."""
    options = {"channel": "rayleigh", "code": "nr-ldpc", "block": 8448, "max_bits": 5e5, "workers": 1}
    below, above = linksim.measure_ber([2], [1.6, 3.1], **options)
    assert (below.bler.value, above.bler.value) == (1, 0)


@pytest.mark.parametrize("blocks", [40, 150])
def test_coded_intervals_allow_for_bits_that_share_a_block(blocks):
    options = {"max_bits": 100 * blocks, "workers": 1, **CODE}
    points = [linksim.measure_ber([2], [1.75], seed=seed, **options)[0] for seed in range(200)]
    mean = np.mean([point.value for point in points])
    covered = np.mean([point.low <= mean <= point.high for point in points])
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code": "turbo"}, "code = 'turbo'"),
        ({"code": "nr-ldpc", "rate": 0.95}, "rate = 0.95: must be a number from 0.029 to 0.93"),
        ({"code": "nr-ldpc", "rate": "948/1024", "block": 36}, "block = 36: in 39 bits it cannot be decoded"),
        ({"code": "nr-ldpc", "rate": "1/0"}, "rate = "),
        ({"code": "nr-ldpc", "block": 23}, "block = 23: must be a whole number from 24 to 8,448"),
        ({"code": "nr-ldpc", "block": 8449}, "block = 8449"),
        ({"code": "nr-ldpc", "block": 4000, "rate": "1/4"}, "block = 4000: must be at most 3,840"),
        ({"code": "nr-ldpc", "iterations": 0}, "iterations = 0"),
        ({"rate": 0.5}, "rate = 0.5: must be left out"),
        ({"block": 1024}, "block = 1024: must be left out"),
        ({"iterations": 5}, "iterations = 5: must be left out"),
    ],
)
def test_a_code_out_of_range_is_refused_by_name(options, message):
    with pytest.raises(linksim.InputError, match=message):
        linksim.measure_ber([2], [1], **options)
