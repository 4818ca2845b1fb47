import numpy as np
import pytest

from linksim.core.memory import aligned_empty


@pytest.mark.parametrize("dtype", [np.uint32, np.float64, np.complex128])
@pytest.mark.parametrize("shape", [(1,), (3, 5), (512, 3, 64)])
def test_an_array_starts_on_a_cache_line_and_suits_a_kernel(shape, dtype):
    for array in [aligned_empty(shape, dtype) for _ in range(8)]:
        assert (array.shape, array.dtype) == (shape, dtype)
        assert array.ctypes.data % 64 == 0
        assert array.flags.carray


def test_an_array_may_be_empty():
    assert aligned_empty((4, 0, 64)).shape == (4, 0, 64)
