import numpy as np
import pytest
from scipy import special, stats

from linksim.core.streams import stream_key
from linksim.link.coding.byte_lanes import empty_bytes
from linksim.link.coding.interleaver import deinterleave, interleave
from linksim.link.coding.mapping import labels_of, llrs_of
from linksim.link.coding.shares import find_shares
from linksim.link.constellations import SPACING, constellation


def one_constellation(bits, slots, symbols=1, first_slot=0):
    return find_shares(first_slot, 1, symbols, np.zeros((slots, 1), int), np.full((slots, 1), bits))


@pytest.mark.parametrize("bits", range(1, 11))
def test_llrs_are_those_of_a_sum_over_all_points(bits):
    rng = np.random.default_rng(bits)
    count = 300
    points = constellation(bits)
    noise = SPACING[bits] ** 2 * 10 ** rng.uniform(-2, 2, count)
    received = rng.choice(points, count) + np.sqrt(noise / 2) * rng.standard_normal(2 * count).view(complex)
    metric = -(abs(received[:, None] - points) ** 2) / noise[:, None]
    exact = np.empty((count, bits))
    for position in range(bits):
        one = (np.arange(len(points)) >> (bits - 1 - position)) & 1 == 1
        exact[:, position] = special.logsumexp(metric[:, ~one], 1) - special.logsumexp(metric[:, one], 1)
    llrs = llrs_of(one_constellation(bits, count), received[:, None, None], noise[:, None, None])
    # Half a step is rounding, and the rest is the fast logarithm and power.
    assert llrs[: exact.size] == pytest.approx((4 * exact).clip(-31, 31).ravel(), abs=0.55)


@pytest.mark.parametrize("symbols", [1, 14, 16, 37])
@pytest.mark.parametrize("noise", [1e-5, 0.0])
def test_clean_symbols_give_back_the_bits_of_any_loading(symbols, noise):
    rng = np.random.default_rng(symbols)
    bits = rng.integers(0, 11, (3, 20))
    shares = find_shares(0, 4, symbols, rng.integers(0, 4, bits.shape), bits)
    total = symbols * bits.sum()
    sent = empty_bytes(total)
    sent[:] = rng.integers(0, 2, len(sent))
    labels = labels_of(shares, sent)
    received = np.zeros(labels.shape, np.complex64)
    for size in range(1, 11):
        received[bits == size] = constellation(size)[labels[bits == size]]
    assert (llrs_of(shares, received, noise)[:total] == 31 - 62 * sent[:total]).all()


def test_a_share_goes_out_on_its_own_user_s_subcarriers():
    user = np.array([[2, 0, 2, 1, 0]])
    shares = find_shares(0, 3, 14, user, np.full(user.shape, 3))
    sent = np.zeros(1000, np.int8)
    sent[shares.starts[2] : shares.starts[3]] = 1
    assert (labels_of(shares, sent) == 7 * (user == 2)[..., None]).all()


@pytest.mark.parametrize("bits", [1, 2, 5, 10])
def test_a_symbol_without_signal_says_nothing(bits):
    received = np.array([0, 1 + 1j, 3e38 - 3e38j])[:, None, None]
    assert not llrs_of(one_constellation(bits, 3), received, np.inf)[: 3 * bits].any()


def test_the_interleaver_draws_every_order_equally_often_and_is_undone():
    shares = one_constellation(4, slots=12_000)
    values = np.tile(np.arange(4, dtype=np.int8), 12_000)
    interleave(stream_key(1), shares, values)
    _, counts = np.unique(values.view(np.int32), return_counts=True)
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 1e-3
    deinterleave(stream_key(1), shares, values)
    assert (values.reshape(-1, 4) == np.arange(4)).all()
