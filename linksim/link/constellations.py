"""Gray square QAM of 2 to 10 bits, with CommPy's labels.

A *point* is a constellation point's column in the low five bits of a word and its row in the next five.
Its label is the Gray code of the column followed by that of the row, so random points are random bits.
Its *level* is its place in the complex plane, in units of the distance between neighbours.
"""

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes
from linksim.core.kernel import kernel
from linksim.core.lane_functions import clamp, count_ones, load, to_reals, to_words
from linksim.core.lanes import LANES, Lanes

BITS = (2, 4, 6, 8, 10)
PADDING_BITS = 2

# By the number of bits: the last column, and the distance between neighbours at unit mean energy.
_LAST = 2 ** (np.maximum(np.arange(BITS[-1] + 1, dtype=np.uint32), 2) // 2) - 1
SPACING = np.sqrt(6 / ((_LAST + 1) ** 2 - 1))
_POINT_MASK = _LAST | _LAST << 5
_CENTRE = (_LAST / 2).astype(np.float32)

_POINTS_PER_WORD = 3


def check_bits(bits: int) -> None:
    if bits not in BITS:
        raise ValueError(f"a constellation has 2, 4, 6, 8 or 10 bits, not {bits}")


def constellation(bits: int) -> Complexes:
    """``[label]``: CommPy's points, scaled to unit mean energy.

    >>> constellation(2) * 2**0.5
    array([-1.-1.j, -1.+1.j,  1.-1.j,  1.+1.j])
    """
    # CommPy loads pyplot and sympy, which takes seconds.
    from commpy.modulation import QAMModem

    check_bits(bits)
    modem = QAMModem(2**bits)
    return np.asarray(modem.constellation / np.sqrt(modem.Es), np.complex128)


def empty_words(points: int) -> NDArray[np.uint32]:
    """``[row, lane]``: room for the random bits of so many points in each lane."""
    return np.empty((-(-points // _POINTS_PER_WORD), LANES), np.uint32)


@kernel()
def pick_points(words: NDArray[np.uint32], index: int | np.int64, bits: np.uint8) -> Lanes:
    """Each lane's point number ``index``, out of random words."""
    row = np.uint32(index) // np.uint32(_POINTS_PER_WORD)
    return (load(words, row) >> (2 + 10 * (index - row * _POINTS_PER_WORD))) & _POINT_MASK[bits]


@kernel()
def levels_of(points: Lanes, bits: np.uint8) -> Lanes:
    return complex(to_reals(points & 31) - _CENTRE[bits], to_reals(points >> 5) - _CENTRE[bits])


@kernel()
def bit_errors(points: Lanes, received: Lanes, bits: np.uint8) -> Lanes:
    """Decide on the points nearest to the ``received`` levels, and count the wrong bits."""
    middle, last = _CENTRE[bits] + np.float32(0.5), _CENTRE[bits] + _CENTRE[bits]
    column, row = to_words(clamp(received.real + middle, last)), to_words(clamp(received.imag + middle, last))
    # A Gray code is linear: the labels differ by the code of the points' difference.
    wrong = points ^ (column | row << 5)
    return count_ones(wrong ^ ((wrong >> 1) & 0b01111_01111))
