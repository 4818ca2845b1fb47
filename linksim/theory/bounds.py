"""The paper's route from a collision probability to a linear constraint (Section V and Appendix A)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from linksim.arrays import Floats


def probabilistic_budget(
    limit: ArrayLike, collision: ArrayLike, subcarriers: int, *, printed: bool = False
) -> Floats:
    """Proposition 4's budget ``Ī = K·Ith/((K!)^(1/K)·(−ln(1 − (1 − ε)^(1/K))))``, in the limit's units.

    Args:
        limit: Ith. It broadcasts with ``collision``.
        collision: ε, above 0 and below 1.
        subcarriers: K.
        printed: Leave out the minus sign, as the paper does. No power meets that budget.

    >>> print(probabilistic_budget(10.0, 0.05, 64).round(2))
    3.64
    """
    collision = np.asarray(collision, dtype=float)
    if not np.all((collision > 0) & (collision < 1)):
        raise ValueError(f"collision is {collision}; it must be above 0 and below 1")
    share_of_each = -np.expm1(np.log1p(-collision) / subcarriers)
    root_of_factorial = np.exp(gammaln(subcarriers + 1) / subcarriers)
    budget: Floats = (
        subcarriers * np.asarray(limit, dtype=float) / (root_of_factorial * -np.log(share_of_each))
    )
    return -budget if printed else budget
