import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from linksim.allocation.allocator import allocator_for
from linksim.allocation.completion import Completion
from linksim.allocation.interface import Allocation
from linksim.allocation.water_filling.batch import water_fill
from linksim.core.errors import AllocatorError
from tests.allocation.observations import fields, observe, part

SEEN = observe(4, subcarriers=5, start=100)
ONES = np.ones((4, 5))


@pytest.fixture
def as_policy(monkeypatch):
    def register(function, stateful=False):
        monkeypatch.setattr("linksim.allocation.allocator.load_function", lambda policy: function)
        return allocator_for("tests.allocation.observations:mine", stateful=stateful)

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
    allocation = as_policy(lambda seen: given, stateful=True)(SEEN)
    for array, value, dtype in zip(fields(allocation), [1, 2, 4, 1], ["f8", "i4", "i1", "?"], strict=True):
        assert (array == value).all() and array.dtype == dtype and array.flags.c_contiguous


def test_missing_bits_follow_the_given_user(as_policy):
    seen = observe(4, subcarriers=5)
    seen.gain[:] = np.array([100.0, 1.0, 0.0])[:, None]
    allocation = as_policy(lambda seen: Allocation(ONES, np.tile([0, 1, 2, 1, 0], (4, 1))), True)(seen)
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

    assert not np.shares_memory(as_policy(mine, stateful=True)(SEEN).power, reused)
    assert SEEN.gain.flags.writeable


def test_users_that_one_turn_named_do_not_outlast_it():
    best = SEEN.gain.argmax(axis=1)
    others = (best + 1) % SEEN.users
    completion = Completion(SEEN)
    for row, names_users in ((0, False), (1, True), (1, False), (2, True), (3, False)):
        rows = slice(row, row + 1)
        decision, _ = completion.add(rows, Allocation(ONES[rows], others[rows] if names_users else None))
    assert (decision.user == np.vstack([best[:2], others[2], best[3]])).all()


def test_odd_bits_pass_where_they_are_allowed(as_policy):
    seen = observe(4, subcarriers=5, bits=(1, 9))
    assert as_policy(lambda seen: Allocation(ONES, bits=spoilt(9)), True)(seen).bits.sum() == 19 + 9


@pytest.mark.parametrize("policy", ["average", "chance"])
@pytest.mark.parametrize("loading", ["truncated", "optimal"])
def test_a_policys_powers_alone_are_worth_as_much_as_its_whole_answer(as_policy, policy, loading):
    seen = observe(weights=np.array([1.0, 2, 5]), loading=loading, limit=2.0)
    whole = allocator_for(policy)(seen)
    completed = as_policy(lambda part: allocator_for(policy)(part).power)(seen)
    strongest = seen.gain.argmax(axis=1)
    assert (whole.user != strongest)[whole.bits > 0].mean() > 0.2
    if loading == "truncated":
        np.testing.assert_array_equal(completed.user[whole.power > 0], whole.user[whole.power > 0])
    worth = [(seen.weights[each.user] * each.bits).sum() for each in (completed, whole)]
    assert worth[1] <= worth[0] <= 1.01 * worth[1]


def test_random_numbers_are_uniform_and_belong_to_their_slot():
    seen = observe(2000, 1, 1, 1, start=7)
    numbers = seen.random(5)
    np.testing.assert_array_equal(part(seen, 33, 40).random(5), numbers[33:40])
    others = [seen.random(5, stream=1), seen.random(6), replace(seen, random_key=1).random(5)]
    columns = np.hstack([numbers, np.roll(numbers, 1, axis=0), *others])
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(columns.T) - np.eye(columns.shape[1])).max() < 4.5 / np.sqrt(2000)


GENERATOR = np.random.default_rng(1)
CALLS = itertools.count(1)


@pytest.mark.parametrize(
    "allocator",
    [
        lambda seen: GENERATOR.random(seen.best_gain.shape),
        lambda seen: 1 + 1e-4 * GENERATOR.random(seen.best_gain.shape),
        lambda seen: Allocation(seen.best_gain, GENERATOR.integers(3, size=seen.best_gain.shape)),
        lambda seen: seen.best_gain * next(CALLS),
        lambda seen: np.random.default_rng(0).random(seen.best_gain.shape),
        lambda seen: np.random.default_rng(seen.start).random(seen.best_gain.shape),
        lambda seen: seen.best_gain / seen.best_gain.sum(),
    ],
)
def test_two_answers_for_one_slot_are_refused_with_both_cures(as_policy, allocator):
    with pytest.raises(AllocatorError, match=r"mine answered .* two ways.*seen\.random.*stateful = true"):
        as_policy(allocator)(SEEN)


def test_an_allocator_that_turns_random_later_is_refused_too(as_policy):
    decide = as_policy(lambda seen: seen.best_gain * (GENERATOR.random() if seen.start > 20 else 1))
    with pytest.raises(AllocatorError, match="two ways"):
        for start in range(100):
            decide(observe(1, start=start))
