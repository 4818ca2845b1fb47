import pytest

from linksim.scenario import limits
from linksim.scenario.loading import load

MULTIPATH = {"secondary.channel.profile": "multipath"}
SWITCH = {"key": "primary.0.active", "on": 10, "off": 10}


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (
            MULTIPATH | {"ofdm": {"cyclic_prefix": 6, "waveform": "frequency"}},
            ["cyclic_prefix = 6", "7 samples"],
        ),
        (MULTIPATH | {"ofdm": {"cyclic_prefix": 2, "subcarriers": 4}}, ["whole symbol", "at least 3"]),
        ({"secondary": {"channel": {"taps": 8}}}, ["secondary.channel.taps = 8", "multipath"]),
        ({"primary": {"channel": {"profile": "EPA", "delay_spread": 1e-7}}}, ["primary.0.channel", "TDL-A"]),
        ({"secondary": {"channel": {"trace": "csi.csv"}}}, ["no effect"]),
        ({"secondary": {"channel": {"profile": "awgn", "doppler": 5}}}, ["no effect"]),
        ({"secondary": {"channel": {"profile": "trace"}}}, ["needs secondary.channel.trace"]),
        (
            {"secondary": {"channel": {"correlation": 0.5, "doppler": 5}}},
            ["correlation = 0.5", "doppler = 5"],
        ),
        ({"primary": {"variance": 0.1, "estimate_variance": 1}}, ["primary.0", "keep one"]),
        ({"secondary.channel.speed": 3}, ["secondary.channel", "ofdm.carrier"]),
        ({"primary.distance": 3}, ["primary.0", "reference_gain"]),
        ({"primary.distance": 1e9, "path_loss": {"exponent": 9, "reference_gain": 1}}, ["gain of 1e-81"]),
        ({"secondary.noise_figure": 7}, ["noise_density"]),
        ({"secondary.noise": 0}, ["secondary.noise = 0"]),
        ({"secondary": {"power": 1e20, "noise": 1e-20}}, ["1e+40"]),
        ({"secondary.mean_gain": [1, 2]}, ["secondary.users = 3"]),
        ({"stop.ber": 0.1, "ofdm.waveform": "none"}, ["stop.ber", "no bits"]),
        ({"stop.collision": 0.1, "primary": []}, ["no primary"]),
        ({"switching": [SWITCH | {"key": "primary.limit"}]}, ["switching.0.key", "primary.0.active"]),
        ({"switching": [SWITCH | {"key": "secondary.active.3"}]}, ["no such user"]),
        ({"switching": [SWITCH, SWITCH | {"key": "primary.active"}]}, ["switching.1.key", "already"]),
        ({"switching": [SWITCH | {"on": "1 us"}]}, ["switching.0.on", "1 us", "slot"]),
        ({"switching": [{"key": "primary.active"}]}, ["switching.0.on is missing"]),
        ({"ofdm.subcarriers": 10**9}, ["16,384"]),
        ({"ofdm.subcarriers": 16_384, "secondary.users": 64}, ["1,048,576"]),
        ({"ofdm.subcarriers": 4096, "estimation.delay": 5000}, ["estimation.delay", "16,777,216"]),
        ({"ofdm": {"subcarriers": 16_384, "symbols_per_slot": 1000}}, ["33,554,432"]),
        ({"secondary": {"channel": {"profile": "TDL-A", "delay_spread": 1}}}, ["prefix", "65,536"]),
        ({"primary": [{}] * 257}, ["257", "256"]),
        ({"events": [{"at": 0, "set": {}}] * 10_001}, ["10,000"]),
    ],
)
def test_refused(refused, document, words):
    refused(document, *words)


@pytest.mark.parametrize(
    "document",
    [
        {"ofdm.subcarriers": 4096, "secondary.users": 64, "primary": [{}] * 16, "estimation.delay": 100},
        {"ofdm.subcarriers": 1, "slots": 1, "primary.limit": 0, "secondary.mean_gain": [0, 1, 1]},
        {"secondary": {"noise": "-174 dBm", "channel": {"correlation": 0.0, "doppler": "70 Hz"}}},
        {
            "secondary": {
                "noise": 0,
                "primary_interference": 1,
                "channel": {"profile": "awgn", "correlation": 0},
            }
        },
    ],
)
def test_large_sizes_and_edges_load(document):
    assert load(load(document).to_dict()) == load(document)


def test_a_short_prefix_is_allowed_in_the_time_waveform():
    assert load(MULTIPATH | {"ofdm.cyclic_prefix": 6}).short_prefix


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * (limits.SCENARIO_BYTES + 1), "2 MiB"),
        ("a = " + "[" * 100_000, "nested"),
        ("a = " + "[" * 20 + "]" * 20, "nested"),
        ("a" + ".a" * 500_000 + " = 1", "nested"),
        ("b = {a" + ".a" * 500_000 + " = 1}", "nested"),
        ('a = "' + '\\"' * 100_000, "not valid TOML"),
        ("slots = " + "9" * 100_000, "digits"),
    ],
    ids=range(7),
)
def test_oversized_files(write, refused, text, cause):
    refused(write("big.toml", text), cause)


def test_a_trace_gives_the_subcarriers(trace_channel, refused):
    scenario = load({"slots": 10, "primary.channel": trace_channel(10, 6)})
    assert (scenario.ofdm.subcarriers, scenario.prefix) == (6, 1)
    assert load(scenario, {"primary.channel.profile": "flat"}).ofdm.subcarriers == 64
    refused(scenario, "has 6 subcarriers", "ofdm.subcarriers = 64", overrides={"ofdm.subcarriers": 64})
    refused(scenario, "must be equal", overrides={"secondary.channel": trace_channel(10, 5)})
    refused(scenario, "gone.csv", "no such file", overrides={"primary.channel.trace": "gone.csv"})


@pytest.mark.parametrize(("link", "delay"), [("primary", "delay"), ("secondary", "direct_delay")])
def test_a_run_must_fit_its_trace(trace_channel, refused, link, delay):
    document = {"slots": 8, f"{link}.channel": trace_channel(10, 4), f"estimation.{delay}": 2}
    assert load(document).slots == 8
    refused(document, "slots = 9", "at most 8", "repeat = true", overrides={"slots": 9})
    assert load(document, {"slots": 99, f"{link}.channel.repeat": True}).slots == 99


def test_a_trace_needs_enough_links(trace_channel, refused):
    for links in (1, 3, 4):
        load({"slots": 2, "secondary.channel": trace_channel(2, links, 4)})
    refused({"slots": 2, "secondary.channel": trace_channel(2, 2, 4)}, "has 2 links")
    refused({"slots": 2, "secondary.channel": trace_channel(2, 3, 4, link=1)}, "only to a primary")
    refused({"slots": 2, "primary.channel": trace_channel(2, 2, 4, link=2)}, "link = 2")


def test_a_correlation_of_zero_may_be_typed_in_quotes_beside_a_doppler():
    assert load({"secondary.channel": {"correlation": "0.0", "doppler": 5}}).secondary.channel.doppler == 5


def test_taps_are_limited_by_the_subcarriers(refused):
    refused({"ofdm.subcarriers": 1, "secondary.channel": {"profile": "multipath", "taps": 65}}, "at most 64")
