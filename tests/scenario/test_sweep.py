import numpy as np
import pytest

from linksim.scenario.loading import load
from linksim.scenario.sweep import points


def scenarios(document, overrides=None):
    return [scenario for _, scenario in points(load(document, overrides))]


def test_no_sweep_is_one_point():
    assert points(load({})) == [({}, load({}))]


def test_every_combination_in_order(write):
    text = '[sweep]\nallocator.policy = ["Average", "chance"]\n"primary.limit" = [1, "2 mW"]'
    found = points(load(write("s.toml", text)))
    assert [tuple(point.values()) for point, _ in found] == [
        *[("average", 1), ("average", 2e-3), ("chance", 1), ("chance", 2e-3)]
    ]
    assert all(scenario == load({}, point) for point, scenario in found)


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("estimation.rho", {"from": 0, "to": 0.3, "step": 0.1}, (0.0, 0.1, 0.2, 0.3)),
        ("estimation.rho", {"from": 0.5, "to": 0, "step": 0.2}, (0.5, 0.3, 0.1)),
        ("estimation.rho", np.array([0, 0.5]), (0.0, 0.5)),
        ("primary.mean", {"from": -0.3, "to": 0.1, "step": 0.1}, (-0.3, -0.2, -0.1, 0.0, 0.1)),
        ("primary.limit", {"from": "1 fW", "to": "3 fW", "count": 3}, (1e-15, 2e-15, 3e-15)),
        ("primary.limit", {"from": "10 dBm", "to": "30 dBm", "count": 3}, (0.01, 0.1, 1.0)),
        ("primary.limit", {"from": "30 dBm", "to": "10 dBm", "step": "10 dB"}, (1.0, 0.1, 0.01)),
        ("allocator.margin", {"from": "0 dB", "to": "4 dB", "step": "2 dB"}, (0.0, 2.0, 4.0)),
        ("allocator.ber_target", {"from": 1e-4, "to": 1e-2, "count": 3, "scale": "log"}, (1e-4, 1e-3, 1e-2)),
        ("ofdm.subcarriers", {"from": 16, "to": 128, "count": 4, "scale": "log"}, (16, 32, 64, 128)),
        ("secondary.users", {"from": 1, "to": 3, "count": 9}, (1, 2, 3)),
        ("seed", {"from": 2**60, "to": 2**60 + 2, "step": 1}, (2**60, 2**60 + 1, 2**60 + 2)),
        ("seed", range(2), (0, 1)),
        ("allocator.bits", [[2], [4, 2]], ((2,), (2, 4))),
    ],
)
def test_values(key, values, expected):
    found = load({"sweep": {key: values}}).sweep[key]
    assert found == expected
    assert list(map(type, found)) == list(map(type, expected))


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"primary.limt": [1]}, ['Did you mean "primary.limit"?']),
        ({"primary.limit": 1}, ["must be a list"]),
        ({"primary.limit": []}, ["must be a list"]),
        ({"estimation.rho": [0.5, 1]}, ["estimation.rho = 1"]),
        ({"primary.limit": {"form": 1, "to": 2, "count": 2}}, ['Did you mean "from"?']),
        ({"primary.limit": {"from": 1, "to": 2}}, ["count or step"]),
        ({"primary.limit": {"from": 1, "to": 2, "step": 0}}, ["step = 0"]),
        ({"primary.limit": {"from": 1, "to": 2, "step": -1}}, ["step = -1"]),
        ({"primary.limit": {"from": 1, "to": 2, "step": 1e-20}}, ["10,000"]),
        ({"primary.limit": {"from": 0, "to": 2, "count": 3, "scale": "log"}}, ["above 0"]),
        ({"primary.limit": {"from": "0 dBm", "to": 2, "count": 3}}, ["both ends"]),
        ({"primary.limit": {"from": "0 dBm", "to": "9 dBm", "step": 3}}, ["must be in dB"]),
        ({"primary.variance": {"from": 1, "to": 9, "step": "3 dB"}}, ["ends in decibels"]),
        ({"allocator.policy": {"from": 1, "to": 2, "count": 2}}, ["only a number"]),
        ({"primary.0.limit": [5], "primary.limit": [1, 2]}, ["same thing"]),
        ({"primary.collision": {"from": "1 %", "to": "5 %", "step": 1}}, ["step", "needs a unit"]),
        ({"seed": range(10**30)}, ["10,000"]),
        ({"seed": range(200), "slots": range(1, 200)}, ["39,800"]),
        ({"primary.limit": [1, 2], "primary.0.limit": [1, 2]}, ["same thing"]),
        ({"sweep.seed": [[1]]}, ["itself"]),
        ({"secondary.noise": [1, 0]}, ["point secondary.noise = 0"]),
    ],
)
def test_refused(refused, sweep, words):
    refused({"sweep": sweep}, *words)


def test_each_profile_takes_its_own_keys_and_prefix():
    sweep = {"secondary.channel.profile": ["iid", "multipath", "ETU"]}
    scenario = load({"secondary": {"channel": {"taps": 4}}, "sweep": sweep})
    for source in (scenario, scenario.to_dict()):
        assert [point.prefix for point in scenarios(source)] == [16, 3, 5]


def test_tables_and_events_can_be_swept():
    assert [len(s.primary) for s in scenarios({"sweep": {"primary": [[], [{}, {}]]}})] == [0, 2]
    channels = [{"profile": "flat"}, {"profile": "multipath", "taps": 4}]
    assert [s.prefix for s in scenarios({"sweep": {"secondary.channel": channels}})] == [0, 3]
    document = {"ofdm.symbols_per_slot": 12, "events": [{"at": 1, "set": {"primary": {"limit": 1}}}]}
    sweep = {"events.0.at": {"from": "1 s", "to": "2 s", "count": 2}, "events.0.set.primary.limit": ["2 W"]}
    events = [s.events[0] for s in scenarios(document | {"sweep": sweep})]
    assert [(event.at, event.set) for event in events] == [(at, {"primary.limit": 2}) for at in (1000, 2000)]


def test_only_the_points_need_be_valid(trace_channel):
    document = {"secondary.channel": trace_channel(9, 4), "sweep": {"slots": [3, 9]}}
    assert [scenario.slots for scenario in scenarios(document)] == [3, 9]


def test_an_override_takes_its_key_out_of_the_sweep(refused):
    document = {"sweep": {"primary": {"variance": [1, 2]}, "seed": [1, 2]}}
    for source in (document, load(document)):
        for key in ("primary.variance", "primary.0.variance", "primary.estimate_variance"):
            assert [s.cross_variance(0) for s in scenarios(source, {key: 5})] == [5, 5]
        assert len(scenarios(source, {"sweep": {}})) == 1
        assert len(scenarios(source, {"sweep.seed": [1, 2, 3]})) == 6
    refused(document | {"primary": [{}, {}]}, "would undo", overrides={"primary.0.variance": 5})


@pytest.mark.parametrize("sweep", [{"sweep.primary.limit": [1, 2]}, {"sweep": {"primary.limit": [1, 2]}}])
def test_a_sweep_given_as_an_override_does_not_undo_another(refused, sweep):
    document = {"primary": [{}, {}]}
    refused(document, "would undo", overrides=sweep | {"primary.0.limit": 5})
    assert len(scenarios(document, sweep | {"primary.0.variance": 5})) == 2


def test_a_swept_table_does_not_undo_an_override(refused):
    document = {"sweep": {"estimation": [{"rho": 0.1}, {"rho": 0.2}]}}
    assert [s.estimation.delay for s in scenarios(document, {"estimation.delay": 3})] == [3, 3]
    refused(document, "would undo", overrides={"estimation.rho": 0.5})
