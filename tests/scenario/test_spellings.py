import pytest

from linksim.scenario.loading import load
from linksim.scenario.spellings import in_written_unit, spelled
from linksim.scenario.sweep import points


def test_values_are_shown_as_written():
    document = {
        "secondary": {"power": 2.0, "distance": ["1 km", "300 m", 50]},
        "ofdm.carrier": "3.5 GHz",
        "primary": [{"limit": "-104 dBm"}, {"limit": "500mW"}],
        "events": [{"at": 5, "set": {"primary.0.limit": "1 W"}}],
    }
    scenario = load(load(document), {"coding": {"code": "nr-ldpc", "rate": "2/3"}})

    def shown(key, value):
        return spelled(scenario.spellings, key, value)

    assert shown("primary.0.limit", scenario.primary[0].limit) == "-104 dBm"
    assert shown("primary.1.limit", 0.5) == "500mW"
    assert shown("primary.limit", 1.0) == "1 W"
    assert shown("secondary.distance", scenario.secondary.distance) == "[1 km, 300 m, 0.05 km]"
    assert shown("coding.rate", scenario.coding.rate) == "2/3"
    assert shown("secondary.power", 2.0) is None
    assert load(scenario.to_dict()) == scenario


def test_a_range_keeps_its_unit_at_every_point():
    scenario = load({"sweep": {"secondary.power": {"from": "20 dBm", "to": "40 dBm", "count": 3}}})
    shown = [spelled(run.spellings, "secondary.power", run.secondary.power) for _, run in points(scenario)]
    assert shown == ["20 dBm", "30 dBm", "40 dBm"]
    levels, unit = in_written_unit(scenario.spellings, "secondary.power", [0.1, 2.0])
    assert (levels, unit) == (pytest.approx([20, 33.0103]), "dBm")
    assert in_written_unit(scenario.spellings, "secondary.power", [0.0]) is None
