import pytest
from hypothesis import given
from hypothesis import strategies as st

from linksim.report.formatting import PERCENT, PLAIN, RATE, interval, margin, measured, si_unit, value_name
from linksim.results.fields import Estimate


def read(text):
    return float(text.replace(",", "").rstrip("%"))


@given(st.floats(1e-18, 1e12), st.floats(1e-5, 0.9), st.sampled_from([PLAIN, RATE, PERCENT]))
def test_printed_digits_resolve_a_tenth_of_the_interval(value, relative, unit):
    half = value * relative
    estimate = Estimate(value=value, low=value - half, high=value + half)
    ends, _, exponent = interval(estimate, unit)[1:].partition("]")
    low, high = (read(end + exponent) / unit.scale for end in ends.split(", "))
    shown = read(measured(estimate, unit)) / unit.scale
    assert (low, shown, high) == pytest.approx((estimate.low, value, estimate.high), rel=0, abs=half / 10)


def test_a_rounding_error_is_not_shown_as_precision():
    estimate = Estimate(value=640.0, low=640.0 - 1e-13, high=640.0 + 1e-13)
    assert (measured(estimate), margin(estimate)) == ("640.0", "± 0")


def test_no_event_shows_its_upper_bound():
    estimate = Estimate(value=0, low=0, high=3.69e-7)
    assert (measured(estimate, RATE), interval(estimate, RATE)) == ("0", "[0, 3.69e-7]")


@pytest.mark.parametrize(("watts", "name"), [(1e-15, "fW"), (0.999, "mW"), (1000, "kW"), (1e-30, "W")])
def test_a_power_gets_the_prefix_that_suits_it(watts, name):
    assert si_unit("W", watts).name == name


def test_values_that_would_look_alike_are_given_in_full():
    policies = ["/a/mine.py:f", "/b/mine.py:f", "/b/other.py:f"]
    assert [value_name(policy, policies) for policy in policies] == [*policies[:2], "other.py:f"]
    assert value_name(1.0000001, [1.0000002]) == "1.0000001"
