"""Steps of a kernel that are functions for the reader's sake alone."""

from typing import cast

import numba

from linksim.core.kernel import Function


def pasted(function: Function) -> Function:
    """Paste a function into the kernels that call it before they are compiled. It takes their options.

    A kernel is optimised together with all that it calls, and again within each of its callers. So a thin
    kernel around a large one would double that one's compile time.
    """
    return cast(Function, numba.njit(inline="always")(function))
