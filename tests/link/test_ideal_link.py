"""The fused link, and the chain with every effect off. Both must pass the same tests."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from commpy.modulation import QAMModem

from linksim.core.constants import CONSTELLATIONS
from linksim.core.errors import InputError
from linksim.core.streams import Purpose, fill_noise, stream_key, subkey
from linksim.core.vectors.access import empty_rows
from linksim.link.chain.link import ChainLink
from linksim.link.constellations import constellation
from linksim.link.fused import link as fused_link
from linksim.link.fused.link import FusedLink
from linksim.theory.ber import exact_ber
from tests.link.cases import (
    FRACTIONAL,
    SEED,
    TAPS,
    capture,
    flat_case,
    link_for,
    one_after_another,
    random_case,
    twin_heard,
)

both_links = pytest.mark.parametrize("kind", [FusedLink, ChainLink])
both_waveforms = pytest.mark.parametrize("waveform", ["time", "frequency"])


def errors_of(kind, case, *settings, **named):
    return link_for(kind, case, *settings, **named).transmit(case, case).errors


def assert_counts_agree(errors, expected, bits):
    """A symbol's errors number at most `bits`, which bounds their variance."""
    assert expected > 500
    assert abs(errors - expected) < 4 * np.sqrt(expected * bits)


def assert_matches_twin(kind, subcarriers, symbols, prefix, delays):
    case = random_case(subcarriers, delays=delays)
    symbols = capture(link_for(kind, case, "time", symbols, prefix), case).symbols
    amplitude = np.sqrt(case.power)[:, None]
    heard = twin_heard(case, symbols.sent * amplitude, prefix) * (case.bits > 0)[:, None]
    assert abs(symbols.received * case.own(case.direct) * amplitude - heard).max() < 2e-5


@both_links
@pytest.mark.parametrize(
    ("subcarriers", "symbols", "prefix", "delays"),
    [
        *[(size, 3, size // 4, None) for size in (1, 2, 76, 600, 1201, 4096)],
        (64, 14, 16, TAPS),
        (12, 35, 7, TAPS),
        (24, 3, 19, np.arange(20.0)),
        (24, 3, 15, np.arange(20.0)),
        (3, 16, 20, TAPS),
        (16, 14, 7, FRACTIONAL),
        (16, 14, 6, TAPS),
        (67, 17, 0, TAPS),
        (16, 33, 2, FRACTIONAL),
        (2, 1, 5, FRACTIONAL),
    ],
)
def test_time_waveform_matches_its_twin(kind, subcarriers, symbols, prefix, delays):
    assert_matches_twin(kind, subcarriers, symbols, prefix, delays)


@pytest.mark.parametrize("settings", [(1, 2, 0, TAPS), (2, 1, 1, FRACTIONAL)])
def test_delays_of_several_symbols_are_fused_and_refused_by_the_chain(settings):
    assert_matches_twin(FusedLink, *settings)
    with pytest.raises(InputError, match="more than a whole symbol"):
        assert_matches_twin(ChainLink, *settings)


def test_frequency_waveform_matches_its_twin():
    case = random_case()
    symbols = capture(link_for(FusedLink, case, "frequency"), case).symbols
    for slot, data in enumerate(case.bits > 0):
        key = np.uint64(subkey(stream_key(SEED, Purpose.NOISE), slot))
        rows = empty_rows(data.sum())
        fill_noise(np.uint64(subkey(key, 0)), rows, len(rows))
        noise = (rows[:, 0] + 1j * rows[:, 1]).T[:14] * np.sqrt(case.noise)
        gain = (case.own(case.direct)[slot, 0] * np.sqrt(case.power[slot]))[data]
        expected = symbols.sent[slot][:, data] + noise / gain
        np.testing.assert_allclose(symbols.received[slot][:, data], expected, atol=1e-5)


@both_links
@both_waveforms
@pytest.mark.parametrize("size", CONSTELLATIONS)
def test_errors_are_those_of_the_nearest_symbols(kind, waveform, size):
    case = random_case(64, delays=TAPS, noise=8 / 2**size)
    reception = capture(link_for(kind, case, waveform, 19), case)
    sent, received = (
        abs(symbols.transpose(0, 2, 1)[case.bits == size][..., None] - constellation(size)).argmin(-1)
        for symbols in (reception.symbols.sent, reception.symbols.received)
    )
    expected = np.bitwise_count(sent ^ received).sum(1)
    assert expected.sum() > 30
    np.testing.assert_array_equal(reception.errors[case.bits == size], expected)


@both_links
@both_waveforms
@pytest.mark.parametrize("symbols", [1, 14, 37])
def test_the_counts_are_those_of_the_captured_symbols(kind, waveform, symbols):
    case = random_case(delays=TAPS, interferer=True)
    link = link_for(kind, case, waveform, symbols, 8)
    reception = link.transmit(case, case)
    captured = capture(link, case)
    np.testing.assert_array_equal(reception.errors, captured.errors)
    energy = (abs(captured.symbols.sent) ** 2).mean(1)
    np.testing.assert_allclose(reception.radiated, case.power * energy, rtol=2e-6, atol=1e-6)
    constant_envelope = case.bits <= 2
    np.testing.assert_array_equal(reception.radiated[constant_envelope], case.power[constant_envelope])
    assert not reception.errors[case.bits == 0].any()


@both_links
@both_waveforms
@pytest.mark.parametrize(
    ("subcarriers", "prefix", "delays"),
    [(1, 0, None), (64, 7, TAPS), (64, 200, TAPS), (76, 19, FRACTIONAL), (67, 16, None), (600, 150, None)],
)
def test_ber_is_exact_for_any_size_and_prefix(kind, waveform, subcarriers, prefix, delays):
    case = random_case(subcarriers, 40_000 // subcarriers, 3, delays, noise=1.0)
    errors = errors_of(kind, case, waveform, prefix=prefix)
    sinr = case.power * abs(case.own(case.direct)[:, 0]) ** 2 / case.noise
    for size in CONSTELLATIONS:
        expected = 14 * size * exact_ber(size, sinr[case.bits == size]).sum()
        assert_counts_agree(errors[case.bits == size].sum(), expected, (size + 1) // 2)


@both_links
@both_waveforms
@pytest.mark.parametrize("noise", [1e-15, 0.3, 40.0])
def test_noise_is_circular_and_has_its_power(kind, waveform, noise):
    case = flat_case(100, 2, noise)
    case = replace(case, power=4 * noise * case.power)
    symbols = capture(link_for(kind, case, waveform), case).symbols
    unit = (symbols.received - symbols.sent).astype(complex) * 2
    limit = 4 / np.sqrt(unit.size)
    assert abs(np.mean(abs(unit) ** 2) - 1) < limit
    assert abs(np.mean(unit**2)) < limit * np.sqrt(2)
    assert abs(np.mean(unit * symbols.sent.conj())) < limit
    for axis in range(3):
        for values in unit, symbols.sent:
            assert abs(np.mean(values * np.roll(values, 1, axis).conj())) < limit


@both_links
@pytest.mark.parametrize(
    ("waveform", "subcarriers", "symbols", "prefix", "delays"),
    [
        ("frequency", 16, 14, 4, None),
        ("time", 16, 14, 4, None),
        ("time", 16, 20, 8, TAPS),
        ("time", 16, 14, 2, TAPS),
        ("time", 16, 14, 2, FRACTIONAL),
        ("time", 7, 1, 0, TAPS),
    ],
)
def test_batches_do_not_matter(kind, waveform, subcarriers, symbols, prefix, delays):
    case = random_case(subcarriers, 9, delays=delays, interferer=True)
    whole = capture(link_for(kind, case, waveform, symbols, prefix), case).symbols.received
    link = link_for(kind, case, waveform, symbols, prefix)
    parts = [case.part(*span) for span in [(0, 1), (1, 2), (2, 7), (7, 9)]]
    pieces = [reception.symbols.received for reception in one_after_another(link, parts)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


@both_links
def test_a_short_prefix_remembers_the_slot_before(kind):
    case = random_case(delays=TAPS)
    expected = capture(link_for(kind, case, prefix=2), case).symbols.received[3:]
    link = link_for(kind, case, prefix=2)
    later = case.part(3, 6)
    assert (capture(link, later).symbols.received[0] != expected[0]).any()
    tail = capture(link, case.part(2, 3)).tail
    for _ in range(2):
        np.testing.assert_array_equal(link.transmit(later, later, True, tail).symbols.received, expected)


@both_links
@pytest.mark.parametrize("delays", [TAPS, FRACTIONAL])
def test_a_short_prefix_makes_an_error_floor(kind, delays):
    case = random_case(64, 20, delays=delays, noise=1e-16)
    errors = [errors_of(kind, case, prefix=prefix).sum() for prefix in (0, 3, 6, 7)]
    assert errors[0] > errors[1] > errors[2] > errors[3] == 0
    with pytest.raises(InputError, match="prefix of 6 samples"):
        link_for(kind, case, "frequency", prefix=6)


@pytest.mark.parametrize("excess", [0.001, 0.1, 0.5, 1, 1.01, 2.5])
def test_interference_is_that_of_continuous_time_at_any_delay(excess):
    """For an ideal correlator, the last symbol takes the place of each one's first `excess` samples."""
    size = 64
    slots = 300
    k = np.arange(size)
    delay = np.array([2 + excess])
    paths = np.ones((slots, 1, 1))
    direct = np.exp(-2j * np.pi * k * delay / size) * paths
    case = replace(flat_case(slots, 2, 1e-20), direct=direct, paths=paths, delays=delay)
    symbols = capture(link_for(FusedLink, case, prefix=2), case).symbols
    leaks = excess / size * np.sinc((k[:, None] - k) * excess / size)
    expected = 2 * (leaks**2).sum(axis=1).mean()
    # The sampled model keeps in band what the correlator lets out of it: at most 1 − 0.65, at one sample.
    ratio = np.mean(abs(symbols.received - symbols.sent) ** 2) / expected
    error = 4 / np.sqrt(slots * 14)
    assert 1 - error < ratio < (1 + error) / 0.65


@both_links
@pytest.mark.parametrize(("waveform", "prefix"), [("frequency", 8), ("time", 8), ("time", 2)])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_scaling_changes_no_decision(kind, waveform, prefix, factor):
    case = random_case(64, 20, delays=TAPS, interferer=True)
    root = np.sqrt(factor)
    louder = replace(case, noise=case.noise * factor, interferer=case.interferer * root)
    cases = [
        case,
        replace(louder, power=case.power * factor),
        replace(louder, direct=case.direct * root, paths=case.paths * root),
    ]
    errors = [errors_of(kind, each, waveform, prefix=prefix) for each in cases]
    assert errors[0].sum() > 1000
    np.testing.assert_array_equal(errors[1:], [errors[0]] * 2)


@both_links
@both_waveforms
@pytest.mark.parametrize(
    ("subcarriers", "delays"), [(64, TAPS), (64, None), (1201, None), (4096, FRACTIONAL)]
)
def test_no_errors_at_160_db(kind, waveform, subcarriers, delays):
    assert not errors_of(kind, random_case(subcarriers, delays=delays, noise=1e-16), waveform).any()


@both_links
@both_waveforms
@pytest.mark.parametrize(("gain", "power"), [(0, 1), (1, 0), (1e-20, 1), (1e-200, 1)])
def test_without_a_signal_decisions_are_coin_flips(kind, waveform, gain, power):
    case = random_case(64, 20, delays=TAPS)
    case = replace(case, direct=case.direct * gain, paths=case.paths * gain, power=np.full((20, 64), power))
    reception = capture(link_for(kind, case, waveform), case)
    assert np.isfinite(reception.symbols.received).all()
    assert_counts_agree(reception.errors.sum(), 14 * case.bits.sum() / 2, 0.5)


@both_links
@both_waveforms
@pytest.mark.parametrize("delays", [None, TAPS])
def test_every_user_hears_the_same_qam_interferer(kind, waveform, delays):
    loaded = random_case(64, 20, delays=delays, noise=0, interferer=True)
    loaded = replace(loaded, power=loaded.power + 1, bits=np.maximum(loaded.bits, 2))
    heard = []
    for case in loaded, replace(loaded, user=(loaded.user + 1) % 3):
        symbols = capture(link_for(kind, case, waveform), case).symbols
        gain = case.own(case.direct) * np.sqrt(case.power)[:, None]
        heard.append((symbols.received - symbols.sent) * gain / case.own(case.interferer))
    np.testing.assert_allclose(heard[0], heard[1], atol=0.01)
    points, counts = np.unique((heard[0] * np.sqrt(10)).round(), return_counts=True)
    np.testing.assert_array_equal(points, np.sort(QAMModem(16).constellation))
    assert abs(counts - counts.mean()).max() < 4 * np.sqrt(counts.mean())
    assert abs(np.mean(heard[0] * symbols.sent.conj())) < 4 / np.sqrt(symbols.sent.size)


@both_links
@both_waveforms
def test_takes_an_empty_batch_and_read_only_views(kind, waveform):
    case = random_case(delays=TAPS)
    assert capture(link_for(kind, case, waveform), case.part(0, 0)).symbols.sent.shape == (0, 14, 16)
    expected = errors_of(kind, case, waveform)
    case.power.flags.writeable = False
    np.testing.assert_array_equal(
        errors_of(kind, replace(case, user=np.asfortranarray(case.user)), waveform), expected
    )


@both_links
@both_waveforms
def test_a_delay_that_is_whole_but_for_rounding_fits_the_prefix(kind, waveform):
    case = random_case(delays=TAPS * (1 + 1e-15), noise=1e-16)
    assert not errors_of(kind, case, waveform, prefix=7).any()


@both_links
def test_refuses_what_cannot_be_sent(kind):
    case = random_case(delays=TAPS)
    for message, change in [
        ("user from 0 to 2", {"user": case.user + 1}),
        ("user from 0 to 2", {"user": case.user - 1}),
        ("power must have the shape", {"power": case.power[:, 1:]}),
        ("bits", {"bits": case.bits + 2}),
        ("bits", {"bits": case.bits - 1}),
        ("noise", {"noise": -1}),
        ("paths must have the shape", {"paths": None}),
        ("negative", {"delays": TAPS - 1}),
    ]:
        with pytest.raises(ValueError, match=message):
            errors_of(kind, replace(case, **change), prefix=2)
    with pytest.raises(ValueError, match="waveform"):
        link_for(kind, case, "none")
    with pytest.raises(ValueError, match="constellation"):
        kind(SEED, link_for(kind, case).slot_format, case.noise, interferer_bits=11)


@pytest.mark.parametrize(
    ("waveform", "subcarriers", "prefix", "delays"),
    [
        ("frequency", 16, 16, None),
        ("time", 64, 16, TAPS),
        ("time", 1, 0, None),
        ("time", 1201, 16, FRACTIONAL),
        ("time", 16, 2, FRACTIONAL),
    ],
)
def test_the_kernel_is_always_given_the_same_types(monkeypatch, waveform, subcarriers, prefix, delays):
    """Other types would be compiled for afresh, in the middle of a run."""
    given = []

    def send(*arguments):
        given.append(numba.typeof(arguments))
        return True

    monkeypatch.setattr(fused_link, f"send_{waveform}", send)
    plain = random_case(subcarriers, delays=delays)
    read_only = plain.direct.copy()
    read_only.flags.writeable = False
    cases = [
        plain,
        plain.part(2, 3),
        plain.part(0, 0),
        random_case(subcarriers, users=1, delays=delays, noise=0, interferer=True),
        replace(plain, direct=read_only, start=np.int32(7), noise=np.float32(2)),
        replace(plain, direct=np.asfortranarray(plain.direct), power=np.asfortranarray(plain.power)),
        replace(plain, direct=plain.direct.astype(np.complex64), power=plain.power.astype(">f8")),
    ]
    for case in cases:
        link = link_for(FusedLink, case, waveform, prefix=prefix)
        link.transmit(case, case, capture=True)
        link.with_noise(1).transmit(case, case)
    assert len(given) == 2 * len(cases)
    assert len(set(given)) == 1


@pytest.mark.parametrize(("waveform", "prefix"), [("frequency", 16), ("time", 16), ("time", 2)])
def test_one_slot_at_a_time_counts_the_same_errors(waveform, prefix):
    case = random_case(slots=100, delays=TAPS)
    link = link_for(FusedLink, case, waveform, prefix=prefix)
    slots = [case.part(slot, slot + 1) for slot in range(100)]
    one_by_one = np.concatenate([reception.errors for reception in one_after_another(link, slots)])
    assert one_by_one.any()
    np.testing.assert_array_equal(one_by_one, errors_of(FusedLink, case, waveform, prefix=prefix))
