import numpy as np
import pytest
from commpy.modulation import QAMModem

from linksim.core.kernel import kernel
from linksim.core.lane_functions import empty_rows, load, store
from linksim.core.lanes import LANES
from linksim.link.constellations import BITS, SPACING, bit_errors, constellation, levels_of

pytestmark = pytest.mark.parametrize("bits", BITS)


@kernel()
def map_and_decide(points, received, bits, levels, errors):
    for row in range(len(points)):
        store(levels, row, levels_of(load(points, row), bits))
        store(errors, row, bit_errors(load(points, row), load(received, row), bits))


def through_kernels(labels, received, bits):
    """The symbols of the labels, and the bit errors of each on receiving a unit-energy sample."""
    place = np.argsort([index ^ index >> 1 for index in range(2 ** (bits // 2))])
    column, row = np.divmod(labels.reshape(-1, LANES), len(place))
    points = (place[column] | place[row] << 5).astype(np.uint32)
    rows, levels = empty_rows(len(points)), received.reshape(-1, LANES) / SPACING[bits]
    rows[:, 0], rows[:, 1] = levels.real, levels.imag
    sent, errors = np.empty(points.shape, np.complex64), np.empty_like(points)
    map_and_decide(points, rows, np.uint8(bits), sent, errors)
    return sent.ravel() * SPACING[bits], errors.ravel()


def test_unit_energy(bits):
    assert np.mean(abs(constellation(bits)) ** 2) == pytest.approx(1)


def test_nearest_neighbours_differ_in_one_bit(bits):
    points, side = constellation(bits), 2 ** (bits // 2)
    first, second = np.nonzero(np.isclose(abs(points[:, None] - points), SPACING[bits]))
    assert len(first) == 4 * side * (side - 1)
    assert (np.bitwise_count(first ^ second) == 1).all()


def test_kernels_map_as_commpy(bits):
    labels = np.arange(1024) % 2**bits
    sent, errors = through_kernels(labels, constellation(bits)[labels], bits)
    np.testing.assert_allclose(sent, constellation(bits)[labels], atol=1e-12)
    assert not errors.any()


def test_kernels_decide_every_bit_as_commpy(bits):
    """A bit was decided 1 exactly if sending it makes one error fewer than sending all zeros."""
    received = np.random.default_rng(bits).normal(size=4096).view(complex)
    received[:4] = 1e30 * received[:4] / abs(received[:4])
    modem = QAMModem(2**bits)
    clipped = received.view(float).clip(-9, 9).view(complex)
    expected = modem.demodulate(clipped * np.sqrt(modem.Es), "hard").reshape(-1, bits)
    zeros = np.zeros(len(received), int)
    ones = through_kernels(zeros, received, bits)[1]
    decided = [through_kernels(zeros + (1 << bit), received, bits)[1] < ones for bit in reversed(range(bits))]
    np.testing.assert_array_equal(np.transpose(decided), expected)


def test_odd_sizes_are_refused(bits):
    with pytest.raises(ValueError, match=f"not {bits + 1}"):
        constellation(bits + 1)
