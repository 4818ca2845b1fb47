"""The rules that judge the paper's claims, on points whose order is known."""

import numpy as np
import pytest

import linksim
from linksim.results.fields import Estimate
from linksim.studies.paper import checks
from linksim.studies.paper.claims import UNMEASURED, Number, exactly
from linksim.studies.paper.points import LIMIT, POLICY, POWER, gain, simulate
from linksim.studies.study import Study


def points_of(sweep, **settings):
    base = {"slots": 600, "ofdm.waveform": "none", "ofdm.subcarriers": 16, "allocator.power_price": 1.0}
    return simulate(Study(out=None, workers=1), linksim.load({**base, **settings, "sweep": sweep}))


@pytest.fixture(scope="module")
def limits():
    return points_of({LIMIT: [50, 0.05, 0.2, 100], POLICY: ["perfect", "average"]}, **{"estimation.rho": 0.5})


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (0.181, 0.219, "holds"),
        (0.17, 0.2, "inconclusive"),
        (0.1, 0.3, "inconclusive"),
        (0.221, 0.3, "fails"),
        (-0.21, -0.19, "fails"),
    ],
)
def test_a_number_holds_if_its_whole_interval_is_within_a_tenth(low, high, verdict):
    assert Number(1, "", 0.2, []).verdict(Estimate(value=(low + high) / 2, low=low, high=high)) == verdict


def test_a_lower_bound_holds_once_reached():
    bound = Number(3, "", 0.965, [], at_least=True)
    assert [bound.verdict(exactly(share)) for share in (0.96, 0.965, 1.2)] == ["fails", "holds", "holds"]
    assert bound.verdict(UNMEASURED) == bound.verdict(exactly(np.nan)) == "not measured"


def test_a_trend_holds_one_way_and_fails_the_other(limits):
    rising = checks.steps(limits, LIMIT)
    assert checks.ase_rises(rising)[1] == "holds"
    assert checks.ase_rises(rising)[0].startswith("6 of 8 pairs agree, 0 disagree")
    assert checks.ase_rises(checks.backwards(rising))[1] == "fails"
    assert checks.curves_meet(rising)[1] == "inconclusive"


def test_level_points_are_no_trend(limits):
    slack = checks.steps([point for point in limits if point.settings[LIMIT] > 1], LIMIT)
    assert checks.ase_rises(slack)[1] == "fails"
    assert checks.curves_meet(slack)[1] == "holds"


def test_a_key_that_is_not_swept_gives_no_verdict(limits):
    assert checks.ase_rises(checks.steps(limits, POWER))[1] == "not measured"
    assert checks.is_unbeaten(checks.between(limits, "probabilistic", "chance"))[1] == "not measured"


def test_a_guarantee_is_refuted_by_collisions_and_never_proved(limits):
    average, perfect = (checks.having(limits, POLICY, policy) for policy in ("average", "perfect"))
    assert checks.never_collides(average)[1] == checks.meets_epsilon(average)[1] == "fails"
    assert checks.never_collides(perfect)[1] == "inconclusive"
    assert checks.meets_epsilon(perfect)[1] == "holds"
    assert checks.collisions_rise(checks.between(limits, "perfect", "average"))[1] == "holds"
    assert checks.collisions_rise(checks.between(limits, "average", "perfect"))[1] == "fails"


def test_a_rival_that_breaks_epsilon_beats_nothing():
    points = points_of(
        {POLICY: ["probabilistic", "average", "perfect"]}, **{"estimation.rho": 0.5, LIMIT: 0.1}
    )
    assert checks.is_unbeaten(checks.between(points, "probabilistic", "average"))[1] == "inconclusive"
    assert checks.is_unbeaten(checks.between(points, "probabilistic", "perfect"))[1] == "fails"


def test_a_curve_that_still_rises_shows_no_plateau(limits):
    assert checks.plateau([point for point in limits if point.settings[LIMIT] < 1])[1] == "inconclusive"


def test_paired_gain_has_the_spread_that_seeds_show():
    seeds = 40
    points = points_of({"seed": list(range(seeds)), LIMIT: [0.05, 0.2]}, **{"secondary.mean_gain": 1.0})
    pairs = checks.steps(points, LIMIT)
    gains = [gain(higher, lower) for lower, higher in pairs]
    lower, higher = (point.result.ase.allocated.value for point in pairs[0])
    assert gains[0].value == pytest.approx(higher / lower - 1)
    stated = np.mean([(each.high - each.low) / 4 for each in gains])
    # The logarithm of a sample's deviation has the standard error 1/√(2(n − 1)).
    assert abs(np.log(np.std([each.value for each in gains], ddof=1) / stated)) < 4 / np.sqrt(2 * (seeds - 1))
