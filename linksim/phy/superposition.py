"""Weighted sums of fixed rows: sinusoids into fading, and paths into a frequency response."""

from linksim.arrays import Singles
from linksim.kernel import kernel


@kernel(fastmath={"contract"})
def superpose(weights: Singles, rows: Singles, out: Singles) -> None:
    """``out = weights @ rows``, from ``[slot, term]`` and ``[term, column]``.

    BLAS picks its order of summation by the matrices' sizes, so a slot's last bit would depend on its batch.
    """
    terms, columns = rows.shape
    grouped = terms - terms % 4
    for slot in range(weights.shape[0]):
        for column in range(columns):
            out[slot, column] = 0
        for term in range(0, grouped, 4):
            first, second = weights[slot, term], weights[slot, term + 1]
            third, fourth = weights[slot, term + 2], weights[slot, term + 3]
            for column in range(columns):
                total = out[slot, column] + first * rows[term, column]
                total += second * rows[term + 1, column]
                total += third * rows[term + 2, column]
                out[slot, column] = total + fourth * rows[term + 3, column]
        for term in range(grouped, terms):
            weight = weights[slot, term]
            for column in range(columns):
                out[slot, column] += weight * rows[term, column]
