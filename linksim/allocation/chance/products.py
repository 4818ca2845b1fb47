"""The products ``XᴴPX`` of each joint posterior, kept up to date as a slot's powers change.

Summing them over the band takes ``K·r²`` steps. A step up in loading changes one subcarrier, and takes r².
"""

from typing import NamedTuple

from linksim.allocation.chance.tilting import BLOCK
from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.doubles import WIDTH
from linksim.core.vectors.functions import conjugate, multiply_add
from linksim.core.vectors.rows import complex_at, set_complex
from linksim.core.vectors.spans import indices_where, padded, spans, whole_span
from linksim.theory.modes import lay_root, weighted_products


class Products(NamedTuple):
    """``X = [m, G]`` and its products in the present slot, for each limit up to the last joint one.

    Attributes:
        columns: ``[limit, 1 + mode, part, subcarrier]``, X. It is filled up with zeros: to whole blocks, and
            to the most modes of any root.
        power: ``[limit, subcarrier]``, the P of the matrix.
        matrix: ``[limit, 1 + mode, part, 1 + mode]``, as from `weighted_products`.
        weighted: Scratch space for that.
        row: ``[1, part, 1 + mode]``, scratch space for one subcarrier's row of X.
    """

    columns: Floats
    power: Floats
    matrix: Floats
    weighted: Floats
    row: Floats


def lay_products(roots: dict[int, Complexes], modes: int, subcarriers: int) -> Products:
    """Room for the products of these limits' roots, which have up to so many modes."""
    limits = max(roots) + 1
    size = 1 + modes
    columns = aligned_zeros(limits, size, 2, padded(subcarriers, BLOCK))
    for m, root in roots.items():
        lay_root(root, columns[m])
    return Products(
        columns=columns,
        power=aligned_zeros(limits, subcarriers),
        matrix=aligned_zeros(limits, size, 2, padded(size)),
        weighted=aligned_zeros(2, 2, padded(subcarriers)),
        row=aligned_zeros(1, 2, padded(size)),
    )


@kernel()
def start_products(mean: Complexes, products: Products) -> None:
    """Take up a slot with the means ``[limit, subcarrier]``, at no power, and forget the last one."""
    columns, power, matrix, _, _ = products
    for m in range(len(columns)):
        for k in range(mean.shape[1]):
            columns[m, 0, 0, k] = mean[m, k].real
            columns[m, 0, 1, k] = mean[m, k].imag
            power[m, k] = 0.0
        for column in range(matrix.shape[1]):
            for i in spans(matrix.shape[1]):
                matrix[m, column, 0, i] = matrix[m, column, 1, i] = 0.0


@kernel()
def update_products(m: int, power: Floats, products: Products) -> None:
    """Bring limit m's matrix to these powers."""
    columns = products.columns[m]
    matrix = products.matrix[m]
    changes = changed = 0
    added = 0.0
    for k in spans(len(power)):
        if changes < 2:
            for subcarrier in indices_where(power[k] != products.power[m, k], k):
                changes += 1
                changed = subcarrier
                added = power[subcarrier] - products.power[m, subcarrier]
        products.power[m, k] = power[k]

    if changes > 1 or added < 0.0:  # Taking power away could cancel digits.
        weighted_products(columns, power, products.weighted, matrix)
    elif changes == 1:
        row = products.row
        for column in range(len(columns)):
            row[0, 0, column] = columns[column, 0, changed]
            row[0, 1, column] = columns[column, 1, changed]
        for first in range(0, len(columns), WIDTH):
            i = whole_span(first)
            weighted = conjugate(complex_at(row, 0, i)) * added
            for column in range(len(columns)):
                entries = multiply_add(weighted, complex_at(row, 0, column), complex_at(matrix, column, i))
                set_complex(matrix, column, i, entries)
