"""Several antennas: the beams, and that every promise holds through them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import linksim
from linksim.channel.covariance import eigenbeams
from linksim.core.errors import AllocatorError, InputError
from linksim.engine.prices import PriceBook
from linksim.engine.steering import SteeredRun

pytestmark = pytest.mark.filterwarnings("ignore::linksim.ResultWarning")

REFERENCE = json.loads(Path(__file__).with_name("reference_antennas.json").read_text())
BASE = next(case["scenario"] for case in REFERENCE if case["name"] == "optimal")
TAPS = {"primary.channel.profile": "multipath", "primary.channel.taps": 4}
BAND = {"primary.offset": "720 kHz", "primary.bandwidth": "480 kHz", "primary.limit": 0.05}
TWO = {"primary": [{"limit": 10.0, "variance": 1.75}, {"limit": 3.0, "variance": 1.0, "collision": 0.05}]}
CORRELATED = {"primary.channel.antenna_correlation": 0.8, "secondary.channel.antenna_correlation": 0.5}
SENT = {"ofdm.waveform": "time"}


def scenario(*changes, slots=600):
    loaded = linksim.load(BASE, {"slots": slots, "ofdm.waveform": "none"})
    return linksim.load(loaded, {key: value for change in changes for key, value in change.items()})


def run(*changes, slots=600):
    return linksim.run(scenario(*changes, slots=slots), workers=1)


def observed(*changes, slots=8):
    return SteeredRun(scenario(*changes, slots=slots), PriceBook(), slots).told


def assert_counted(collision, rate, slots):
    assert abs(collision.value - rate) < 3.5 * math.sqrt(rate * (1 - rate) / slots)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_agrees_with_an_independent_program(case):
    result = linksim.run(linksim.load(case["scenario"], {"slots": 2000, "ofdm.waveform": "none"}), workers=1)
    expect = case["expect"]
    rate = result.ase.allocated
    # The reference is rounded to 0.1, and its slots are independent.
    error = math.hypot(expect["objective_error"], (rate.high - rate.low) / 4)
    assert abs(rate.value - 0.2 * result.power.value - expect["objective"]) < 0.05 + 3.5 * error
    assert result.primary[0].collision.expected == pytest.approx(0.05, rel=2e-3)
    assert_counted(result.primary[0].collision, 0.05, 2000)


@pytest.mark.parametrize(
    "change",
    [
        TWO,
        CORRELATED,
        CORRELATED | TAPS,
        {"transmitter.evm": 0.3},
        {"transmitter.evm": 0.3} | TAPS | CORRELATED,
        BAND,
        BAND | TAPS | {"allocator.beam": "null", "transmitter.aclr": 30},
        {"primary.channel.k_factor": 3, "primary.channel.angle": 30, "primary.mean": 0.5} | CORRELATED,
        {"secondary.weights": [1, 2, 4], "estimation.model": "correlated"},
        {"secondary.weights": [1, 2, 4], "allocator.beam": "null", "secondary.power_cap": 25.0},
        {"allocator.loading": "optimal"} | TAPS,
        {"allocator.loading": "optimal", "transmitter.evm": 0.3},
    ],
    ids=lambda change: " ".join(change),
)
def test_chance_keeps_its_target_through_the_beams(change):
    result = run(change, slots=800)
    least = 0.03 if "allocator.loading" in change else 0.045  # Whole bits seldom fill a limit.
    assert least < max(primary.collision.expected for primary in result.primary) < 0.0502
    for primary in result.primary:
        assert_counted(primary.collision, max(primary.collision.expected, 1e-3), 800)


@pytest.mark.parametrize("change", [{}, TAPS, CORRELATED, BAND, {"estimation.assumed_rho": 0.4} | CORRELATED])
def test_expected_holds_for_a_policy_that_collides(change):
    def bold(seen):
        decided = linksim.policies.chance(seen.replace(collision=0.3))
        return decided.power

    collision = run(change, {"allocator.policy": bold}).primary[0].collision
    assert 0.25 < collision.expected < 0.99
    assert_counted(collision, collision.expected, 600)


@pytest.mark.parametrize("change", [{}, TWO, BAND, {"transmitter.evm": 0.1}, {"secondary.power_cap": 20.0}])
def test_perfect_knowledge_never_collides_and_optimal_beams_are_best(change):
    def objective(beam):
        result = run(change, {"allocator.policy": "perfect", "allocator.beam": beam}, slots=100)
        assert [primary.collision.count for primary in result.primary] == [0] * len(result.primary)
        return result.ase.allocated.value - 0.2 * result.power.value

    assert objective("optimal") > max(objective("matched"), objective("null"))


@pytest.mark.parametrize("change", [{}, TWO])
def test_the_optimal_beam_solves_its_own_equations(change):
    """C·b is along conj(h) for some η ≥ 0, at which water-filling meets the limits that have a multiplier."""
    seen = observed(change)
    for slot in range(seen.slots):
        b = seen.beam[slot]
        h = seen.direct_vector[slot, seen.gain[slot].argmax(axis=0), np.arange(64)]
        g = seen.cross_vector[slot]
        images = g.conj() * (g * b).sum(axis=2, keepdims=True) + seen.posterior_variance[:, None, None] * b

        def across(x, h=h):
            rest = x - h.conj() * ((h * x).sum(axis=1) / (abs(h) ** 2).sum(axis=1))[:, None]
            return np.ascontiguousarray(rest).view(float).ravel()

        eta, residual, *_ = np.linalg.lstsq(np.transpose([*map(across, images)]), -0.2 * across(b))
        assert residual < 1e-12
        cost = 0.2 + eta @ seen.cross_gain[slot]
        power = np.maximum(1 / (math.log(2) * cost) - 1 / seen.effective_gain[slot], 0)
        used = seen.cross_gain[slot] @ power / seen.limit
        assert used.max() == pytest.approx(1, abs=0.02)
        assert (eta * seen.limit * abs(1 - used)).sum() < 0.02 * cost @ power


def test_a_null_is_off_every_active_primary():
    seen = observed(TWO, {"allocator.beam": "null"})
    assert abs(np.einsum("smka,ska->smk", seen.cross_vector, seen.beam)).max() < 1e-12
    assert np.allclose(seen.gain, abs(np.einsum("snka,ska->snk", seen.direct_vector, seen.beam)) ** 2)


def test_a_user_in_the_direction_of_the_primary_gets_nothing_through_a_null():
    still = {"primary.channel.profile": "awgn", "secondary.channel.profile": "awgn"}
    settings = still | {"secondary.antennas": 3, "allocator.beam": "null", "slots": 10}
    result = linksim.run(linksim.load({}, settings), workers=1)
    assert result.throughput.value == 0
    assert linksim.replay(result, 3).cross_gain.max() < 1e-20


def test_antennas_have_their_correlation_and_a_ray_its_angle():
    known = {"estimation.rho": 0.0, "secondary.channel.profile": "awgn", "secondary.channel.angle": "30 deg"}
    seen = observed(known, {"primary.channel.antenna_correlation": 0.8}, slots=128)
    assert np.allclose(seen.direct_vector, 1j ** np.arange(4))
    g = seen.cross_vector.reshape(-1, 4)
    wanted = 0.8 ** abs(np.subtract.outer(range(4), range(4)))
    assert abs(g.T @ g.conj() / len(g) / 1.75 - wanted).max() < 4 / math.sqrt(len(g))


def test_the_posterior_uses_the_correlation():
    shares = np.linalg.eigvalsh(0.8 ** abs(np.subtract.outer(range(4), range(4))))
    assert run(CORRELATED, slots=10).primary[0].estimation_error == pytest.approx(
        np.mean(shares / (1 + 3 * shares)), rel=1e-3
    )


def test_eigenbeams_rebuild_their_matrices():
    factor = np.random.default_rng(1).normal(size=(3, 5, 4, 11, 2)).view(complex)[..., 0]
    matrices = np.einsum("saik,sbik->sabk", factor, factor.conj())
    values, vectors = eigenbeams(matrices)
    assert np.allclose(
        np.einsum("saik,sik,sbik->sabk", vectors, values, vectors.conj()), matrices, atol=1e-10
    )


@pytest.mark.parametrize("change", [{}, TAPS, {"transmitter.evm": 0.3} | CORRELATED])
def test_one_in_a_million_is_measured(change):
    (rate,) = linksim.rare_collisions(scenario(change, {"primary.collision": 1e-6}, slots=400))
    assert rate.expected == pytest.approx(1e-6, rel=5e-3)
    assert abs(rate.value - 1e-6) < rate.these_slots.high - rate.these_slots.low < 0.4e-6


@pytest.mark.parametrize(
    "change", [{}, {"allocator.beam": "null"}, CORRELATED, {"estimation.direct_error": 0.05}]
)
def test_calibration_goes_through_the_beams(change):
    result = run(change, {"allocator.power_price": None, "secondary.power": 5.0})
    assert result.power.value == pytest.approx(5.0, rel=0.03)


def test_a_limit_on_the_mean_is_met():
    result = run({"primary.constraint": "average"})
    assert result.primary[0].interference.mean == pytest.approx(10.0, rel=0.03)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"estimation.direct_error": 0.05} | CORRELATED,
        {"secondary.channel.profile": "multipath"},
        {"ofdm.waveform": "frequency", "coding.code": "nr-ldpc"},
        {"coding.code": "nr-ldpc", "secondary.channel.profile": "multipath"},
        {"secondary.channel.profile": "TDL-C", "secondary.channel.doppler": 2.0, "ofdm.fading": "sample"}
        | CORRELATED,
        BAND,
    ],
    ids=lambda change: " ".join(change),
)
def test_precoded_symbols_meet_the_scalar_links_errors(change):
    ber = run(SENT, change, {"allocator.ber_target": 0.05}, slots=100).ber
    assert ber.errors > 100
    assert abs(ber.value / ber.expected - 1) < 5 / math.sqrt(ber.errors)
    assert ber.expected < 0.05


@pytest.mark.parametrize("change", [{"transmitter.evm": 0.1}, BAND | {"transmitter.aclr": 30}])
def test_the_real_waveform_brings_what_the_model_says(change):
    exact = {"allocator.policy": "perfect", "allocator.beam": "null", "primary.limit": 0.05}
    primary = run(SENT, change, exact, slots=100).primary[0]
    assert primary.interference.mean == pytest.approx(0.05)
    assert primary.waveform_interference.value == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize("band", [{}, {"primary.offset": "480 kHz", "primary.bandwidth": "120 kHz"}])
@pytest.mark.parametrize("angle", [0, 30])
def test_antennas_that_clip_alike_signals_send_their_distortion_along_the_beam(band, angle):
    """At 30 degrees the PRx lies in a null of the beam. At 0 it gets the array's whole gain."""
    ray = {"profile": "TDL-D", "delay_spread": "30 ns"}
    settings = {
        "slots": 200,
        "ofdm": {"subcarriers": 32, "window": 4},
        "transmitter.clipping": "3 dB",
        "secondary": {"antennas": 4, "users": 1, "mean_gain": 1, "channel": ray},
        "primary": [{"limit": 1e6, "channel": ray | {"angle": angle}}],
        "allocator": {"beam": "matched", "policy": "perfect", "power_price": 1},
    }
    primary = linksim.run(linksim.load(settings, band), workers=1).primary[0]
    assert abs(10 * math.log10(primary.interference.mean / primary.waveform_interference.value)) < 0.2


@pytest.mark.parametrize(
    "change",
    [
        {"transmitter.clipping": 3.0, "estimation.rho": 0.1},
        {"transmitter.evm": 0.2, "primary.measure": "waveform"},
    ],
    ids=lambda change: " ".join(change),
)
def test_chance_keeps_its_target_although_distortion_is_not_nulled(change):
    collision = run(SENT, change, {"ofdm.subcarriers": 16}, slots=2000).primary[0].collision
    assert 0.025 < collision.expected < 0.06
    assert_counted(collision, collision.expected, 2000)


@pytest.mark.parametrize("change", [{}, TAPS, CORRELATED, BAND])
def test_a_users_allocator_gets_the_same_links(change):
    def own(seen):
        assert all(root is None or root.shape == (64, 16) for root in seen.posterior_root)
        assert seen.bin_variance[0].shape == (64,)
        return linksim.policies.chance(seen)

    rate = run(change, {"allocator.policy": own}, slots=20).ase.allocated.value
    assert rate == pytest.approx(run(change, slots=20).ase.allocated.value, rel=1e-4)


@pytest.mark.parametrize("change", [{}, TAPS])
def test_a_users_allocator_may_aim(change):
    def matched(seen):
        best = np.linalg.norm(seen.direct_vector, axis=3).argmax(axis=1)
        h = np.take_along_axis(seen.direct_vector, best[:, None, :, None], axis=1)[:, 0]
        return linksim.policies.chance(seen.replace(beam=h.conj()))

    rate = run(change, {"allocator.policy": matched}, slots=20).ase.allocated.value
    assert rate == pytest.approx(
        run(change, {"allocator.beam": "matched"}, slots=20).ase.allocated.value, rel=1e-4
    )


def test_bits_are_sent_on_the_beam_that_they_were_loaded_for():
    def aimed(seen):
        seen = seen.replace(beam=seen.direct_vector[:, 0].conj())
        return linksim.load_bits(seen, seen.cross_gain, 0.5 * seen.limit)

    ber = run({"allocator.policy": aimed, "allocator.power_price": 1}, slots=20).ber
    assert 0.1 * ber.target < ber.expected <= ber.target


@pytest.mark.parametrize(
    ("antennas", "beam", "message"), [(4, 0, "not 0"), (2, 1, "shape"), (1, 1, "antennas")]
)
def test_a_bad_beam_is_refused(antennas, beam, message):
    def own(seen):
        return linksim.Allocation(np.ones((seen.slots, 64)), beam=np.full((seen.slots, 64, 4), beam))

    with pytest.raises(AllocatorError, match=message):
        run({"allocator.policy": own, "secondary.antennas": antennas}, slots=4)


@pytest.mark.parametrize("change", [TAPS | TWO, BAND | CORRELATED, {"feedback.collisions": True}])
def test_batches_leave_no_trace(change):
    def records(step):
        simulation = linksim.Simulation(scenario(change, slots=24))
        for until in range(step, 25, step):
            simulation.run(until)
        return simulation.result()

    one, other = records(24), records(3)
    assert one.ase.allocated.value == other.ase.allocated.value
    assert one.primary[0].collision.expected == other.primary[0].collision.expected


@pytest.mark.parametrize("change", [{}, CORRELATED | TAPS, BAND])
def test_a_replay_shows_the_beams_gains(change):
    slot = linksim.replay(run(change, {"allocator.beam": "null"}, slots=4), 2)
    assert np.allclose(slot.direct, np.einsum("nka,ka->nk", slot.direct_vector, slot.beam))
    assert slot.cross_gain @ slot.power == pytest.approx(slot.interference)
    assert slot.known_cross_gain.sum() < slot.cross_gain.sum()
    assert slot.estimate.shape == slot.posterior_mean.shape == slot.cross.shape
    json.dumps(slot.to_dict(), allow_nan=False)


def test_the_bundled_array_beats_one_antenna():
    one, four = (
        linksim.run(
            linksim.load("array", {"slots": 32, "secondary.antennas": count, "allocator.power_price": 130}),
            workers=1,
        )
        for count in (1, 4)
    )
    assert four.throughput.value > one.throughput.value
    assert all(primary.collision.expected < 0.0101 for primary in four.primary)


@pytest.mark.parametrize(
    "change",
    [
        {
            "sensing.symbols": 1,
            "primary.sensing.snr": 0,
            "switching": [{"key": "primary.0.active", "on": 9, "off": 9}],
        },
        {"switching": [{"key": "secondary.active.0", "on": 9, "off": 9}]} | TAPS,
        {
            "drops.count": 20,
            "path_loss.shadowing": 4,
            "estimation.shadowing_error": 2,
            "ofdm.subcarriers": 16,
        },
        {"feedback.collisions": True, "feedback.errors": True} | SENT,
        {"events": [{"at": 200, "set": {"allocator.beam": "null", "estimation.rho": 0.3}}]},
        {"primary.channel.nakagami": 2, "ofdm.subcarriers": 16},
        {"primary.channel.correlation": 0.9, "estimation.delay": 1, "estimation.history": 3} | CORRELATED,
    ],
    ids=lambda change: " ".join(change),
)
def test_antennas_go_with_the_other_features(change):
    result = run(change, slots=400)
    assert result.ase.allocated.value > 1.5 * result.scenario["ofdm"]["subcarriers"]
    assert result.primary[0].collision.verdict != "violated"


def test_a_short_prefix_disturbs_through_every_antenna():
    def errors(prefix):
        echoing = {
            "secondary.channel.profile": "multipath",
            "ofdm.cyclic_prefix": prefix,
            "secondary.noise": 1e-3,
        }
        return run(SENT, echoing, slots=40).ber.value

    assert errors(7) < 1e-3 < errors(4) < errors(0)


def test_the_primarys_own_link_hears_all_antennas():
    own = {"primary.noise": 10.0, "primary.link.snr": 10.0, "transmitter.evm": 0.1}
    link = run(SENT, own, slots=100).primary[0].link
    assert link.ber.value > 1.2 * link.ber_alone.value
    assert link.ber.value == pytest.approx(link.ber.expected, rel=0.1)


def test_an_agent_acts_behind_the_beams():
    gymnasium = pytest.importorskip("gymnasium")
    pytest.importorskip("linksim.gym")
    env = gymnasium.make("linksim/Underlay-v0", scenario=scenario(TAPS), action="backoff")
    env.reset(seed=1)
    for _ in range(5):
        env.step(np.zeros(1, np.float32))
    assert env.unwrapped.result().primary[0].collision.expected == pytest.approx(0.05, rel=2e-3)


def test_the_modes_of_a_traced_cross_link_are_learnt():
    taps = np.random.default_rng(3).normal(size=(200, 4, 3, 2)).view(complex)[..., 0]
    channel = {
        "profile": "trace",
        "trace": np.fft.fft(taps, 64),
        "axes": ["slot", "antenna", "subcarrier"],
        "domain": "frequency",
    }
    joint, alone = (
        run({"primary.channel": channel, "estimation.posterior": kind}, slots=200)
        for kind in ("joint", "subcarrier")
    )
    assert joint.ase.allocated.value > 1.3 * alone.ase.allocated.value


def test_a_trace_plays_its_antennas():
    values = np.random.default_rng(2).normal(size=(4, 8, 3, 64, 2)).view(complex)[..., 0]
    axes = ["antenna", "slot", "link", "subcarrier"]
    channel = {"profile": "trace", "trace": values, "axes": axes, "normalise": False}
    seen = observed({"secondary.channel": channel, "secondary.antennas": 2})
    assert np.allclose(seen.direct_vector, values[:2].transpose(1, 2, 3, 0))
    assert np.array_equal(linksim.read_trace(values, axes=axes), values.transpose(1, 2, 0, 3))
    with pytest.raises(InputError, match="has 4 antennas"):
        scenario({"secondary.channel": channel, "secondary.antennas": 8}, slots=8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"receiver.estimator": "lmmse"} | SENT, "smooth"),
        (TWO | {"secondary.antennas": 2, "allocator.beam": "null"}, "above the number"),
        ({"secondary.antennas": 65}, "64"),
        (
            {"secondary.antennas": 64, "primary.channel.profile": "multipath", "primary.channel.taps": 9},
            "9 modes",
        ),
        ({"primary.channel.nakagami": 2} | CORRELATED, "nakagami"),
        ({"secondary.interferer.signal": "qam", "secondary.interferer.channel.angle": 5}, "start at"),
        (
            {"secondary.power": "unlimited", "allocator.power_price": None, "allocator.policy": "average"},
            "any power",
        ),
    ],
)
def test_what_cannot_work_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        scenario(change)
