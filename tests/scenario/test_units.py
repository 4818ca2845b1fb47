import numpy as np
import pytest

from linksim.scenario.loading import load
from linksim.scenario.model import Scenario
from linksim.scenario.schema import read_value


@pytest.mark.parametrize(
    ("key", "written", "value"),
    [
        ("secondary.power", "30 dBm", 1.0),
        ("secondary.power", "30dBm", 1.0),
        ("secondary.power", " −30\xa0DBM ", 1e-6),
        ("secondary.power", "10 dBW", 10.0),
        ("secondary.power", "500 mW", 0.5),
        ("secondary.power", "500 MW", 5e8),
        ("secondary.power", "2 KW", 2e3),
        ("secondary.power", np.float32(0.5), 0.5),
        ("secondary.noise_density", "-170 dBm/Hz", 1e-20),
        ("secondary.mean_gain", "-90 dB", 1e-9),
        ("secondary.mean_gain", ["0 dB", 2, "3"], (1.0, 2.0, 3.0)),
        ("secondary.mean_gain", np.array([1, 2]), (1.0, 2.0)),
        ("secondary.mean_gain", "Uniform", "uniform"),
        ("secondary.noise_figure", "7 dB", 7.0),
        ("secondary.distance", "1.5 km", 1500.0),
        ("secondary.channel.delay_spread", "5 µs", 5e-6),
        ("secondary.channel.delay_spread", "5 μs", 5e-6),
        ("secondary.channel.delay_spread", "300ns", 3e-7),
        ("secondary.channel.speed", "36 km/h", 10.0),
        ("secondary.channel.profile", "tdl-a", "TDL-A"),
        ("secondary.channel.taps", [0, "−3 dB"], (0.0, -3.0)),
        ("ofdm.spacing", "15 khz", 15e3),
        ("ofdm.carrier", "3.5 GHz", 3.5e9),
        ("ofdm.waveform", "None", "none"),
        ("primary.collision", "5 %", 0.05),
        ("primary.limit", 0, 0.0),
        ("allocator.ber_target", "1e-3", 1e-3),
        ("allocator.policy", "Average", "average"),
        ("allocator.policy", "worst_printed", "worst-printed"),
        ("allocator.policy", "my.module:allocate", "my.module:allocate"),
        ("allocator.bits", "6,2,4", (2, 4, 6)),
        ("allocator.bits", 4, (4,)),
        ("allocator.padding", "False", False),
        ("allocator.power_price", "none", None),
        ("slots", 1e6, 1_000_000),
        ("slots", "10 000", 10_000),
        ("slots", "10_000", 10_000),
        ("slots", np.int64(5), 5),
        ("seed", str(2**63 + 1), 2**63 + 1),
    ],
)
def test_typed_forms_give_the_exact_value(key, written, value):
    read = read_value(Scenario, key, written)
    assert read == value
    assert type(read) is type(value)


def test_decibels_between_the_decades():
    assert load({"secondary.power": "33 dBm"}).secondary.power == pytest.approx(1.995262315)


@pytest.mark.parametrize(
    ("key", "written", "cause"),
    [
        ("secondary.power", "1,000", "comma is ambiguous"),
        ("secondary.power", "1,5 W", "comma is ambiguous"),
        ("secondary.power", "5 mw", "mW or MW"),
        ("secondary.noise_density", "1 MW/Hz", "mega"),
        ("secondary.power", "30 dB", "dBm, dBW"),
        ("secondary.power", "15 kHz", "not a unit"),
        ("secondary.power", "10²", "not a number"),
        ("secondary.power", "1 2", "not a number"),
        ("secondary.power", "4000 dBm", "out of range"),
        ("secondary.power", "1e9999", "1e+30"),
        ("secondary.power", 0, "1e-30"),
        ("secondary.power", float("nan"), "not a number"),
        ("secondary.power", float("inf"), "1e+30"),
        ("secondary.power", True, "not a number"),
        ("secondary.power", np.True_, "not a number"),
        ("secondary.power", None, "not a number"),
        ("secondary.power", 10**400, "a huge number"),
        ("primary.limit", "1e-999", "1e-30"),
        ("secondary.mean_gain", -90, '"uniform"'),
        ("secondary.mean_gain", [1, True, 1], "item true"),
        ("ofdm.carrier", "900 mhz", "mHz or MHz"),
        ("slots", "10.000", "ambiguous"),
        ("slots", 1.5, "whole number"),
        ("slots", True, "whole number"),
        ("seed", -1, "from 0"),
        ("estimation.rho", 1, "below 1"),
        ("primary.collision", 5, "below 1"),
        ("allocator.ber_target", 0.3, "below 0.3"),
        ("allocator.bits", [2, 0], "item 0"),
        ("allocator.bits", [12], "from 1 to 10"),
        ("allocator.bits", [], "1 to"),
        ("allocator.padding", 1, "true or false"),
        ("allocator.policy", "chanse", 'Did you mean "chance"?'),
        ("allocator.policy", "mine.py", "file.py:function"),
    ],
)
def test_refusals_name_the_key_and_the_cause(refused, key, written, cause):
    table, _, name = key.rpartition(".")
    refused({table: {name: written}} if table else {name: written}, f"{name} = ", cause)
    refused({}, f"{key} = ", cause, overrides={key: written})
