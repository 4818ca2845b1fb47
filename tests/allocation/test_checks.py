import numpy as np
import pytest

from linksim.allocation.allocator import allocator_for
from linksim.allocation.interface import Allocation
from linksim.allocation.water_filling.batch import water_fill
from linksim.core.errors import AllocatorError
from tests.allocation.observations import fields, observe

SEEN = observe(4, subcarriers=5, start=100)
ONES = np.ones((4, 5))


@pytest.fixture
def as_policy(monkeypatch):
    def register(function):
        monkeypatch.setattr("linksim.allocation.allocator.load_function", lambda policy: function)
        return allocator_for("tests.allocation.observations:mine")

    return register


def spoilt(value, base=ONES):
    array = base.copy()
    array[2, 3] = value
    return array


def test_a_few_lines_reproduce_a_built_in_policy(as_policy):
    def mine(seen):
        return water_fill(seen.effective_gain, seen.cross_gain, seen.limit, seen.power_price)

    seen = observe(error=0.0, padding=False, limit=6)
    own, built_in = fields(as_policy(mine)(seen)), fields(allocator_for("average")(seen))
    for found, expected in zip(own[:3], built_in[:3], strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)
    assert own[3].any() and not own[3].all()
    np.testing.assert_array_equal(own[3], built_in[3])


def test_given_fields_are_kept_and_typed_for_the_engine(as_policy):
    given = Allocation(np.ones((5, 4), int).T, 2 * ONES, (4 * ONES).tolist(), np.ones((4, 1), int))
    allocation = as_policy(lambda seen: given)(SEEN)
    for array, value, dtype in zip(fields(allocation), [1, 2, 4, 1], ["f8", "i4", "i1", "?"], strict=True):
        assert (array == value).all() and array.dtype == dtype and array.flags.c_contiguous


def test_missing_bits_follow_the_given_user(as_policy):
    seen = observe(4, subcarriers=5)
    seen.gain[:] = np.array([100.0, 1.0, 0.0])[:, None]
    allocation = as_policy(lambda seen: Allocation(ONES, np.tile([0, 1, 2, 1, 0], (4, 1))))(seen)
    assert (allocation.bits == [8, 2, 0, 2, 8]).all()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "100.*NoneType"),
        ({"power": ONES}, "100.*dict"),
        ([[1], [1, 2]], "100.*list"),
        (ONES * 1j, "100.*complex"),
        (ONES.T, r"100.*shape \(5, 4\).*\(4, 5\)"),
        (1.0, r"100.*shape \(\)"),
        (np.ma.masked_equal(spoilt(0), 0), "100.*masked"),
        (spoilt(np.nan), "102.*power = nan for subcarrier 3"),
        (spoilt(np.inf), "102.*power = inf"),
        (spoilt(-1e-30), "102.*power = -1e-30"),
        (Allocation(ONES, spoilt(3)), "102.*user = 3.*0 to 2"),
        (Allocation(ONES, spoilt(-1)), "102.*user = -1"),
        (Allocation(ONES, spoilt(0.5)), "102.*user = 0.5"),
        (Allocation(ONES, ONES[0]), "100.*user with shape"),
        (Allocation(ONES, bits=spoilt(258, 2 * ONES)), "102.*bits = 258"),
        (Allocation(ONES, bits=spoilt(3, 2 * ONES)), r"102.*bits = 3.*\[2, 4, 6, 8, 10\]"),
        (Allocation(ONES, bits=spoilt(np.nan, 2 * ONES)), "102.*bits = nan"),
        (Allocation(spoilt(0), bits=2 * ONES), "102.*no power"),
        (Allocation(ONES, binding=ONES), "100.*binding with shape"),
        (Allocation(ONES, binding=np.full((4, 1), 0.3)), "100.*binding = 0.3"),
    ],
)
def test_what_cannot_be_sent_is_refused_by_name_and_slot(as_policy, answer, message):
    with pytest.raises(AllocatorError, match=f"observations:mine, in slot {message}"):
        as_policy(lambda seen: answer)(SEEN)


def test_the_engines_arrays_are_out_of_reach(as_policy):
    reused = ONES.copy()

    def mine(seen):
        for name, array in vars(seen).items():
            if isinstance(array, np.ndarray):
                assert not array.flags.writeable and not np.shares_memory(array, getattr(SEEN, name))
        return reused

    assert not np.shares_memory(as_policy(mine)(SEEN).power, reused)
    assert SEEN.gain.flags.writeable


def test_odd_bits_pass_where_they_are_allowed(as_policy):
    seen = observe(4, subcarriers=5, bits=(1, 9))
    assert as_policy(lambda seen: Allocation(ONES, bits=spoilt(9)))(seen).bits.sum() == 19 + 9
