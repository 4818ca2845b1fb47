"""The complex exponential in plain arithmetic. The C library's would keep a loop from vectorising."""

import math

import numpy as np

from linksim.core.kernel import kernel

_LN2 = math.log(2.0)
_TURN = 2.0 * math.pi
_LARGEST_EXPONENT = 708.0  # Past it, in either direction, a float is no longer normal.
_HALVINGS = 3
_TAYLOR = tuple(1.0 / math.factorial(order) for order in range(13, -1, -1))


@kernel(fastmath={"contract"}, inline=True)
def complex_exp(real: float, imaginary: float) -> tuple[float, float]:
    """The parts of ``exp(real + i·imaginary)``, to about 13 digits. It is 0 where ``real`` is below -708.

    Whole octaves and turns are taken out. What is left is halved until Taylor's series converges quickly,
    and the series' sum is squared as often.
    """
    bounded = min(max(real, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    octaves = np.rint(bounded * (1.0 / _LN2))
    turns = np.rint(imaginary * (1.0 / _TURN))
    x = (bounded - octaves * _LN2) * 0.5**_HALVINGS
    y = (imaginary - turns * _TURN) * 0.5**_HALVINGS
    re = im = 0.0
    for order in range(len(_TAYLOR)):
        re, im = re * x + (_TAYLOR[order] - im * y), re * y + im * x
    for _ in range(_HALVINGS):
        re, im = re * re - im * im, 2.0 * re * im
    # 2**octaves, by writing a float's exponent field.
    scale = np.int64((np.int64(np.int32(octaves)) + 1023) << 52).view(np.float64)
    size = 0.0 if real < -_LARGEST_EXPONENT else float(scale)
    return size * re, size * im
