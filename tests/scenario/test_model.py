import json
import pickle

import pytest

from linksim.scenario.loading import load

CELL = {
    "ofdm": {"carrier": "3.5 GHz", "spacing": "30 kHz"},
    "secondary": {
        "noise_density": "-174 dBm/Hz",
        "noise_figure": 7,
        "distance": [10, 100, "1 km"],
        "channel": {"profile": "TDL-C", "speed": "30 km/h"},
    },
    "primary": [{"distance": 100}, {"estimate_variance": 1}, {}],
    "estimation": {"rho": 0.5, "assumed_delay": 2},
    "events": [{"at": "1 s", "over": 10, "set": {"primary.limit": "1 mW"}}],
    "switching": [{"key": "primary.0.active", "on": "1 s", "off": 10}],
}


def test_derived_quantities_at_the_defaults():
    scenario = load({})
    assert (scenario.prefix, scenario.sample_rate, scenario.short_prefix) == (16, 960e3, False)
    assert scenario.slot_duration == pytest.approx(14 * 80 / 960e3)
    assert (scenario.noise_power, scenario.cross_variance(0), scenario.user_gains) == (0.075, 0.1, None)
    assert (scenario.user_weights, scenario.users_active) == ((1.0,) * 3, (True,) * 3)
    assert scenario.doppler_of(scenario.secondary.channel) is None


def test_real_units():
    scenario = load(CELL)
    assert scenario.thermal_noise == pytest.approx(10 ** ((-204 + 44.7712 + 7) / 10), rel=1e-4, abs=0)
    free_space = 10 ** (-43.329 / 10)
    expected = [free_space * 1e-3, free_space * 1e-6, free_space * 1e-9]
    assert scenario.user_gains == pytest.approx(expected, rel=1e-4, abs=0)
    assert [scenario.cross_variance(m) for m in range(3)] == [scenario.user_gains[1], 1.75, 0.1]
    assert load(CELL, {"estimation.model": "pilot"}).cross_variance(1) == 0.75
    assert scenario.doppler_of(scenario.secondary.channel) == pytest.approx(97.29, abs=0.01)
    assert scenario.estimation.believed == ("correlated", 0.5, 2)


@pytest.mark.parametrize(
    ("profile", "spacing", "prefix"),
    [("flat", 15e3, 0), ("multipath", 15e3, 7), ("EPA", 15e3, 1), ("ETU", 15e3, 5), ("ETU", 312.5e3, 100)],
)
def test_default_prefix_is_the_longest_delay_rounded_up(profile, spacing, prefix):
    scenario = load({"secondary.channel.profile": profile, "ofdm.spacing": spacing})
    assert (scenario.prefix, scenario.short_prefix) == (prefix, False)


@pytest.mark.parametrize(
    "document", [{}, CELL, {"primary": []}, CELL | {"sweep": {"secondary.channel.profile": ["EPA", "flat"]}}]
)
def test_round_trips(document):
    scenario = load(document)
    for copy in (
        load(json.loads(json.dumps(scenario.to_dict(), allow_nan=False))),
        load(scenario),
        pickle.loads(pickle.dumps(scenario)),
    ):
        assert copy == scenario
        assert hash(copy) == hash(scenario)
        assert copy.to_dict() == scenario.to_dict()
    assert scenario != load(document, {"seed": 2})


def test_to_dict_fills_in_defaults():
    filled = load({}).to_dict()
    assert (filled["primary"][0]["variance"], filled["ofdm"]["cyclic_prefix"]) == (0.1, 16)


def test_a_change_of_rho_keeps_the_true_variance():
    later = load(CELL).changed({"estimation.rho": 0.1})
    assert later.cross_variance(1) == 1.75
    assert (later.events, later.switching) == ((), ())
    both = later.changed({"estimation.rho": 0.5, "primary.1.estimate_variance": 2})
    assert both.cross_variance(1) == 3.5


def test_a_change_replaces_the_rival_key_and_leaves_the_original():
    scenario = load(CELL)
    later = scenario.changed({"secondary": {"noise": 1, "mean_gain": 2, "channel": {"doppler": 5}}})
    assert (later.noise_power, later.user_gains) == (1, (2, 2, 2))
    assert later.doppler_of(later.secondary.channel) == 5
    assert scenario == load(CELL)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        *[({key: 2}, "cannot change in mid-run") for key in ("seed", "secondary.users", "estimation.delay")],
        ({"primary": []}, "cannot change in mid-run"),
        ({"secondary.channel.correlation": 0.5}, "Jakes"),
        ({"primary.0.distance": None}, "cannot be unset"),
        ({"secondary.active": [True]}, "one for each"),
        ({"primary.limit": -1}, "primary.limit = -1"),
    ],
)
def test_refused_changes(refused, changes, cause):
    refused(changes, cause, reader=load(CELL).changed)
