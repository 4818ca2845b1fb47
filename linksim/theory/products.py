"""The products ``XᴴPX`` of a correlated cross-link ``H = m + G·z``, with ``X = [m, G]``.

They are ``[[c, bᴴ], [b, A]]``, from which `linksim.theory.modes` finds the law of the interference. They are
kept up to date as a slot's powers change, at r² steps for each subcarrier that changes.

The sums of b and A may be taken in float32, which is more than twice as fast. That moves a quantile by about
1e-7 of the interference's deviation. c is always float64, since it can dwarf the deviation.

All is done slot by slot. A matrix product over a whole batch would be shorter, but BLAS rounds a slot
differently in batches of different sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import AnyFloats, Complexes, Floats, Ints
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import (
    complex_at,
    dot,
    indices_where,
    padded,
    set_complex,
    spans,
    whole_span,
)
from linksim.core.vectors.functions import (
    conjugate,
    count_of,
    everywhere,
    largest_of,
    maximum,
    minimum,
    multiply_add,
    sum_of,
)
from linksim.core.vectors.types import DOUBLE_LANES, Vector

TILE = 4 * DOUBLE_LANES
"""Columns are filled up to a multiple of this, so that a loop may work on so many subcarriers at a time."""

_LARGEST_MEAN = 1e18  # In units of the root, so that its square fits float32. The error is then as good as 0.
_FEW_CHANGES = 1 / 3  # Up to this share of the subcarriers, adding the changes beats summing afresh.
_LEAST_LEFT = 0.5  # Once c or A's trace is below this share of what it was, digits may have cancelled.
_LEFT, _RIGHT, _SHARE = range(3)


class Products(NamedTuple):
    """X and its products in the present slot, for some links.

    Attributes:
        columns: ``[link, 1 + mode, part, subcarrier]``, X over the scale. It is filled up with zeros: to
            whole tiles, and to the most modes of any root.
        scale: ``[link]``, the length of G's longest column.
        coherence: ``[link]``, one over the root of the number of modes that really share the error.
        mean_gain: ``[link, subcarrier]``, ``|m|²``.
        power: ``[link, subcarrier]``, the P of the matrix.
        matrix: ``[link, 1 + mode, part, 1 + mode]``, the products, in watts.
        largest: ``[link, 2]``, the largest c and trace of A since the matrix was summed afresh.
        weighted: Scratch space for two columns times the powers, and for those powers over the largest.
        changed: Scratch space for the subcarriers whose power has changed.
        changed_columns: Likewise, for their part of X.
        change: Likewise, for the watts that they have added.
    """

    columns: AnyFloats
    scale: Floats
    coherence: Floats
    mean_gain: Floats
    power: Floats
    matrix: Floats
    largest: Floats
    weighted: AnyFloats
    changed: Ints
    changed_columns: AnyFloats
    change: Floats


def lay_products(
    roots: dict[int, Complexes], modes: int, subcarriers: int, precision: type = np.float32
) -> Products:
    """Room for the products of these links' roots, ``[subcarrier, mode]``, which have up to so many modes."""
    links = max(roots) + 1
    size = 1 + modes
    few = int(_FEW_CHANGES * subcarriers)
    columns = aligned_zeros(links, size, 2, padded(subcarriers, TILE), dtype=precision)
    scale, coherence = np.ones((2, links))
    for m, root in roots.items():
        parts = np.array(root, complex, order="C").view(float)  # Each mode's two parts, in turn.
        mode_power = np.einsum("ki,ki->i", parts, parts).reshape(-1, 2).sum(axis=1)
        if mode_power.any():
            scale[m] = math.sqrt(mode_power.max())
            coherence[m] = math.hypot(*(mode_power / mode_power.sum()).tolist())
        _transpose(parts, 1 / scale[m], columns[m].reshape(2 * size, -1)[2:])
    return Products(
        columns=columns,
        scale=scale,
        coherence=coherence,
        mean_gain=aligned_zeros(links, subcarriers),
        power=aligned_zeros(links, subcarriers),
        matrix=aligned_zeros(links, size, 2, padded(size)),
        largest=np.empty((links, 2)),
        weighted=aligned_zeros(3, 2, padded(subcarriers), dtype=precision),
        changed=np.empty(few, np.int64),
        changed_columns=aligned_zeros(size, 2, padded(few), dtype=precision),
        change=aligned_zeros(few),
    )


@kernel()
def _transpose(parts: Floats, factor: float, rows: AnyFloats) -> None:
    for row in range(parts.shape[1]):
        for k in range(len(parts)):
            rows[row, k] = factor * parts[k, row]


@kernel()
def start_products(mean: Complexes, products: Products) -> None:
    """Take up a slot with the means ``[link, subcarrier]``, at no power, and forget the last one."""
    for m in range(len(products.columns)):
        per_scale = 1.0 / products.scale[m]
        for k in range(mean.shape[1]):
            link = mean[m, k]
            products.columns[m, 0, 0, k] = _bounded(link.real * per_scale)
            products.columns[m, 0, 1, k] = _bounded(link.imag * per_scale)
            products.mean_gain[m, k] = link.real * link.real + link.imag * link.imag
        for span in spans(mean.shape[1]):
            products.power[m, span] = 0.0
        _clear(products.matrix[m], products.largest[m])


@kernel(inline=True)
def _bounded(part: float) -> float:
    bounded: float = minimum(maximum(part, -_LARGEST_MEAN), _LARGEST_MEAN)
    return bounded


@kernel()
def _clear(matrix: Floats, largest: Floats) -> None:
    largest[0] = largest[1] = 0.0
    for column in range(len(matrix)):
        for i in spans(len(matrix)):
            matrix[column, 0, i] = matrix[column, 1, i] = 0.0


@kernel(inline=True)
def trace_of(matrix: Floats) -> float:
    """The trace of A: what the error adds to the mean interference."""
    trace = 0.0
    for i in range(1, len(matrix)):
        trace += matrix[i, 0, i]
    return trace


@kernel()
def update_products(m: int, power: Floats, products: Products) -> None:
    """Bring link m's matrix to these powers."""
    matrix = products.matrix[m]
    largest = products.largest[m]
    steady = dot(power, products.mean_gain[m])
    changes = 0
    for k in spans(len(power)):
        changes += count_of(power[k] != products.power[m, k])

    afresh = changes > len(products.changed) or steady < _LEAST_LEFT * largest[0]
    if not afresh:
        _gather_changes(m, power, products)
        _add(
            products.changed_columns, products.scale[m], products.change[:changes], products.weighted, matrix
        )
        afresh = trace_of(matrix) < _LEAST_LEFT * largest[1]
    if afresh:
        _clear(matrix, largest)
        _add(products.columns[m], products.scale[m], power, products.weighted, matrix)
    matrix[0, 0, 0] = steady
    largest[0] = maximum(largest[0], steady)
    largest[1] = maximum(largest[1], trace_of(matrix))
    for k in spans(len(power)):
        products.power[m, k] = power[k]


@inlined
def _gather_changes(m: int, power: Floats, products: Products) -> None:
    changes = 0
    for span in spans(len(power)):
        for k in indices_where(power[span] != products.power[m, span], span):
            products.changed[changes] = k
            products.change[changes] = power[k] - products.power[m, k]
            changes += 1
    for column in range(len(products.changed_columns)):
        for i in range(changes):
            k = np.uint64(products.changed[i])
            products.changed_columns[column, 0, i] = products.columns[m, column, 0, k]
            products.changed_columns[column, 1, i] = products.columns[m, column, 1, k]


@kernel()
def _add(columns: AnyFloats, scale: float, power: Floats, weighted: AnyFloats, matrix: Floats) -> None:
    """Add ``XᴴPX`` to the matrix, for ``X = scale·columns``. The powers may be negative."""
    peaks = everywhere(0.0)
    for k in spans(len(power)):
        peaks = maximum(peaks, abs(power[k]))
    peak = largest_of(peaks)
    if peak == 0.0:
        return
    first = 0  # Writing whole spans also writes the zeros that were read past the end.
    for k in spans(len(power)):
        weighted[_SHARE, 0, whole_span(first)] = power[k] / peak
        first += DOUBLE_LANES
    unit = peak * scale * scale
    zero = complex_at(columns, 0, whole_span(0)) * 0.0  # In the columns' precision.

    last = len(columns) - 1
    # Two columns meet two others at a time, so that each number that is loaded serves twice.
    for left in range(0, last + 1, 2):
        right = min(left + 1, last)
        for first in range(0, len(power), DOUBLE_LANES):
            k = whole_span(first)
            share = weighted[_SHARE, 0, k]
            set_complex(weighted, _LEFT, k, complex_at(columns, left, k) * share)
            set_complex(weighted, _RIGHT, k, complex_at(columns, right, k) * share)
        for upper in range(left, last + 1, 2):
            lower = min(upper + 1, last)
            upper_left = upper_right = lower_left = lower_right = zero
            for first in range(0, len(power), DOUBLE_LANES):
                k = whole_span(first)
                upper_column = conjugate(complex_at(columns, upper, k))
                lower_column = conjugate(complex_at(columns, lower, k))
                left_column = complex_at(weighted, _LEFT, k)
                right_column = complex_at(weighted, _RIGHT, k)
                upper_left = multiply_add(upper_column, left_column, upper_left)
                upper_right = multiply_add(upper_column, right_column, upper_right)
                lower_left = multiply_add(lower_column, left_column, lower_left)
                lower_right = multiply_add(lower_column, right_column, lower_right)
            _add_entry(matrix, upper, left, upper_left, unit)
            if upper > left:
                _add_entry(matrix, upper, right, upper_right, unit)
            if lower > upper:
                _add_entry(matrix, lower, left, lower_left, unit)
                _add_entry(matrix, lower, right, lower_right, unit)


@kernel(inline=True)
def _add_entry(matrix: Floats, row: int, column: int, terms: Vector, unit: float) -> None:
    """Add the sum of the terms, in this unit, to an entry of a Hermitian matrix and to its mirror image."""
    real = matrix[column, 0, row] + unit * sum_of(terms.real)
    imaginary = 0.0 if row == column else matrix[column, 1, row] + unit * sum_of(terms.imag)
    matrix[row, 0, column] = matrix[column, 0, row] = real
    matrix[row, 1, column] = -imaginary
    matrix[column, 1, row] = imaginary
