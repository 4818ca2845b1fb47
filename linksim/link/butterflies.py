"""The passes of the fast Fourier transform, by decimation in frequency.

A pass splits each transform of ``radix · gap`` rows into ``radix`` transforms of ``gap`` rows. Its
*butterfly* ``n`` takes the DFT of the rows ``n``, ``n + gap``, … and puts output ``q`` back in row
``n + q·gap``, turned by ``q`` times the butterfly's own angle, ``−2πn / (radix · gap)``.
Angles are counted in steps of ``twiddles``, which holds the roots of unity of the whole transform.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store
from linksim.core.lanes import Lanes, times_j

Twiddles: TypeAlias = NDArray[np.complex64]

_SIN_45 = math.sqrt(1 / 2)
_SIN_60 = math.sqrt(3 / 4)
_COS_72 = math.cos(2 * math.pi / 5)
_SIN_72 = math.sin(2 * math.pi / 5)
_COS_144 = math.cos(4 * math.pi / 5)
_SIN_144 = math.sin(4 * math.pi / 5)


@kernel(inline=True)
def _turned(value: Lanes, twiddles: Twiddles, angle: int) -> Lanes:
    """The last pass has only angles of 0, so the test saves all its multiplications."""
    return value * twiddles[np.uint64(angle)] if angle else value


@kernel(inline=True)
def _four_points(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The DFT of four values."""
    even_sum = a + c
    even_difference = a - c
    odd_sum = b + d
    odd_difference = times_j(b - d)
    return (
        even_sum + odd_sum,
        even_difference - odd_difference,
        even_sum - odd_sum,
        even_difference + odd_difference,
    )


@kernel()
def radix_two(data: Singles, twiddles: Twiddles, gap: int) -> None:
    """A pass of radix 2."""
    blocks = len(twiddles) // (2 * gap)
    for block in range(blocks):
        for n in range(gap):
            angle = n * blocks
            row = n + block * 2 * gap
            a = load(data, row)
            b = load(data, row + gap)
            store(data, row, a + b)
            store(data, row + gap, _turned(a - b, twiddles, angle))


@kernel()
def radix_three(data: Singles, twiddles: Twiddles, gap: int) -> None:
    """A pass of radix 3."""
    blocks = len(twiddles) // (3 * gap)
    for block in range(blocks):
        for n in range(gap):
            angle = n * blocks
            row = n + block * 3 * gap
            a = load(data, row)
            b = load(data, row + gap)
            c = load(data, row + 2 * gap)
            even = a - (b + c) * 0.5
            odd = times_j(b - c) * _SIN_60
            store(data, row, a + (b + c))
            store(data, row + gap, _turned(even - odd, twiddles, angle))
            store(data, row + 2 * gap, _turned(even + odd, twiddles, 2 * angle))


@kernel()
def radix_four(data: Singles, twiddles: Twiddles, gap: int) -> None:
    """A pass of radix 4."""
    blocks = len(twiddles) // (4 * gap)
    for block in range(blocks):
        for n in range(gap):
            angle = n * blocks
            row = n + block * 4 * gap
            a, b, c, d = _four_points(
                load(data, row), load(data, row + gap), load(data, row + 2 * gap), load(data, row + 3 * gap)
            )
            store(data, row, a)
            store(data, row + gap, _turned(b, twiddles, angle))
            store(data, row + 2 * gap, _turned(c, twiddles, 2 * angle))
            store(data, row + 3 * gap, _turned(d, twiddles, 3 * angle))


@kernel()
def radix_five(data: Singles, twiddles: Twiddles, gap: int) -> None:
    """A pass of radix 5: ``odd_radix``, written out."""
    blocks = len(twiddles) // (5 * gap)
    for block in range(blocks):
        for n in range(gap):
            angle = n * blocks
            row = n + block * 5 * gap
            a = load(data, row)
            b = load(data, row + gap)
            e = load(data, row + 4 * gap)
            outer_sum = b + e
            outer_difference = times_j(b - e)
            c = load(data, row + 2 * gap)
            d = load(data, row + 3 * gap)
            inner_sum = c + d
            inner_difference = times_j(c - d)
            store(data, row, a + outer_sum + inner_sum)
            even = a + outer_sum * _COS_72 + inner_sum * _COS_144
            odd = outer_difference * _SIN_72 + inner_difference * _SIN_144
            store(data, row + gap, _turned(even - odd, twiddles, angle))
            store(data, row + 4 * gap, _turned(even + odd, twiddles, 4 * angle))
            even = a + outer_sum * _COS_144 + inner_sum * _COS_72
            odd = outer_difference * _SIN_144 - inner_difference * _SIN_72
            store(data, row + 2 * gap, _turned(even - odd, twiddles, 2 * angle))
            store(data, row + 3 * gap, _turned(even + odd, twiddles, 3 * angle))


@kernel()
def radix_eight(data: Singles, twiddles: Twiddles, gap: int) -> None:
    """A pass of radix 8. Each butterfly joins the DFTs of its four even and its four odd rows."""
    blocks = len(twiddles) // (8 * gap)
    for block in range(blocks):
        for n in range(gap):
            angle = n * blocks
            row = n + block * 8 * gap
            a, b, c, d = _four_points(
                load(data, row),
                load(data, row + 2 * gap),
                load(data, row + 4 * gap),
                load(data, row + 6 * gap),
            )
            e, f, g, h = _four_points(
                load(data, row + gap),
                load(data, row + 3 * gap),
                load(data, row + 5 * gap),
                load(data, row + 7 * gap),
            )
            f = (f - times_j(f)) * _SIN_45
            g = times_j(g)
            h = (h + times_j(h)) * _SIN_45
            store(data, row, a + e)
            store(data, row + 4 * gap, _turned(a - e, twiddles, 4 * angle))
            store(data, row + gap, _turned(b + f, twiddles, angle))
            store(data, row + 5 * gap, _turned(b - f, twiddles, 5 * angle))
            store(data, row + 2 * gap, _turned(c - g, twiddles, 2 * angle))
            store(data, row + 6 * gap, _turned(c + g, twiddles, 6 * angle))
            store(data, row + 3 * gap, _turned(d - h, twiddles, 3 * angle))
            store(data, row + 7 * gap, _turned(d + h, twiddles, 7 * angle))


@kernel()
def odd_radix(data: Singles, spare: Singles, twiddles: Twiddles, gap: int, radix: int) -> None:
    """A pass of any odd radix. Inputs ``m`` and ``radix − m`` share a cosine and a sine, as outputs do."""
    blocks = len(twiddles) // (radix * gap)
    pairs = radix >> 1
    for block in range(blocks):
        for n in range(gap):
            angle = n * blocks
            row = n + block * radix * gap
            constant = load(data, row)
            whole = constant
            for m in range(1, pairs + 1):
                a = load(data, row + m * gap)
                b = load(data, row + (radix - m) * gap)
                store(spare, 2 * m - 1, a + b)
                store(spare, 2 * m, times_j(a - b))
                whole += a + b
            store(data, row, whole)
            for q in range(1, pairs + 1):
                power = q
                root = twiddles[np.uint64(power * blocks * gap)]
                even = constant + load(spare, 1) * root.real
                odd = load(spare, 2) * root.imag
                for m in range(2, pairs + 1):
                    power += q if power + q < radix else q - radix
                    root = twiddles[np.uint64(power * blocks * gap)]
                    even += load(spare, 2 * m - 1) * root.real
                    odd += load(spare, 2 * m) * root.imag
                store(data, row + q * gap, _turned(even + odd, twiddles, q * angle))
                store(data, row + (radix - q) * gap, _turned(even - odd, twiddles, (radix - q) * angle))
