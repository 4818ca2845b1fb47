import copy
from dataclasses import replace

import numpy as np
import pytest
from commpy.modulation import QAMModem

from linksim.core.constants import DEFAULT_CONSTELLATIONS as BITS
from linksim.core.errors import InputError
from linksim.core.lane_functions import empty_rows
from linksim.core.lanes import LANES
from linksim.core.streams import Purpose, fill_noise, stream_key, subkey
from linksim.link.fused.transmission import Link, Transmitter
from linksim.theory.ber import exact_ber

WAVEFORMS = ["time", "frequency"]
TAPS = np.arange(8.0)
FRACTIONAL = np.array([0.0, 0.3, 1.0, 1.3, 2.75, 6.5])


def normals(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_slots(subcarriers=16, slots=6, users=3, delays=None, noise=0.01, interferer=False):
    """Arguments of `send` after `start`, with data of every size, padding and silent subcarriers."""
    rng = np.random.default_rng(subcarriers)
    paths, response = None, normals(rng, slots, users, subcarriers)
    if delays is not None:
        paths = normals(rng, slots, users, len(delays)) / np.sqrt(len(delays))
        response = paths @ np.exp(-2j * np.pi * np.outer(delays, np.arange(subcarriers)) / subcarriers)
    bits = rng.choice([0, 0, *BITS], (slots, subcarriers))
    power = rng.uniform(0.5, 3, bits.shape) * ((bits > 0) | (rng.random(bits.shape) < 0.5))
    other = 0.1 * normals(rng, *response.shape) if interferer else None
    return abs(response).argmax(1), power, bits, Link(response, noise, paths, delays, other, 4)


def part(slots, first, stop):
    *grids, link = slots
    fields = {name: getattr(link, name) for name in ("response", "paths", "interferer")}
    cut = {name: value[first:stop] for name, value in fields.items() if value is not None}
    return first, *(grid[first:stop] for grid in grids), replace(link, **cut)


def own(per_user, user):
    return np.take_along_axis(per_user, user[:, None], 1)


def noise_samples(seed, slot, user, symbols, subcarriers):
    """[symbol, sample], read from the address that the transmitter uses."""
    blocks = []
    for block in range(-(-symbols // LANES)):
        key, rows = stream_key(seed, Purpose.NOISE), empty_rows(subcarriers)
        for index in (slot, block * LANES, user):
            key = np.uint64(subkey(key, index))
        fill_noise(key, rows, subcarriers)
        blocks.append((rows[:, 0] + 1j * rows[:, 1]).T)
    return np.concatenate(blocks)[:symbols]


def time_twin(seed, prefix, sent, user, power, bits, link):
    """The equalised symbols, from one serial signal that is evaluated wherever each path samples it."""
    _, symbols, size = sent.shape
    spectra, k = sent * np.sqrt(power)[:, None], np.arange(size)
    received = np.zeros(sent.shape, complex)
    for slot, receiver in np.ndindex(link.response.shape[:2]):
        samples = np.sqrt(link.noise) * noise_samples(seed, slot, receiver, symbols, size)
        if link.paths is None:
            samples = samples + np.fft.ifft(spectra[slot] * link.response[slot, receiver], norm="ortho")
        for path, delay in enumerate(() if link.paths is None else link.delays):
            now = (slot * symbols + np.arange(symbols)[:, None]) * (size + prefix) + prefix + k
            symbol, moment = np.divmod(now - delay, size + prefix)
            late = np.maximum(moment + 1 - (size + prefix), 0)
            for share, number, time in (1 - late, symbol, moment), (late, symbol + 1, moment - size - prefix):
                source = spectra.reshape(-1, size).take(number.astype(int), 0, mode="clip")
                waves = np.exp(2j * np.pi * (time - prefix)[..., None] * k / size) / np.sqrt(size)
                arriving = share * (number >= 0) * (source * waves).sum(-1)
                samples = samples + link.paths[slot, receiver, path] * arriving
        mine = (user[slot] == receiver) & (bits[slot] > 0)
        gain = (link.response[slot, receiver] * np.sqrt(power[slot]))[mine]
        received[slot][:, mine] = np.fft.fft(samples, norm="ortho")[:, mine] / gain
    return received


def assert_counts_agree(errors, expected, bits):
    """A symbol's errors number at most `bits`, which bounds their variance."""
    assert expected > 1000
    assert abs(errors - expected) < 4 * np.sqrt(expected * bits)


@pytest.mark.parametrize(
    ("subcarriers", "symbols", "prefix", "delays"),
    [
        *[(size, 3, size // 4, None) for size in (1, 2, 76, 600, 1201, 4096)],
        (64, 14, 16, TAPS),
        (12, 35, 7, TAPS),
        (3, 16, 20, TAPS),
        (16, 14, 7, FRACTIONAL),
        (16, 14, 6, TAPS),
        (67, 17, 0, TAPS),
        (16, 33, 2, FRACTIONAL),
        (1, 2, 0, TAPS),
        (2, 1, 1, FRACTIONAL),
    ],
)
def test_time_waveform_matches_its_twin(subcarriers, symbols, prefix, delays):
    slots = random_slots(subcarriers, delays=delays)
    capture = Transmitter(5, "time", subcarriers, symbols, prefix).capture(0, *slots)
    expected = time_twin(5, prefix, capture.sent, *slots)
    gain = abs(own(slots[3].response, slots[0]))
    assert (abs(capture.received - expected) * gain).max() < 2e-5


def test_frequency_waveform_matches_its_twin():
    user, power, bits, link = slots = random_slots()
    capture = Transmitter(5, "frequency", 16, 14, 4).capture(0, *slots)
    for slot, data in enumerate(bits > 0):
        key, rows = np.uint64(subkey(stream_key(5, Purpose.NOISE), slot)), empty_rows(data.sum())
        fill_noise(np.uint64(subkey(key, 0)), rows, len(rows))
        noise = (rows[:, 0] + 1j * rows[:, 1]).T[:14] * np.sqrt(link.noise)
        gain = (own(link.response, user)[slot, 0] * np.sqrt(power[slot]))[data]
        expected = capture.sent[slot][:, data] + noise / gain
        np.testing.assert_allclose(capture.received[slot][:, data], expected, atol=1e-5)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("size", BITS)
def test_errors_are_those_of_commpys_demodulator(waveform, size):
    _, _, bits, _ = slots = random_slots(64, delays=TAPS, noise=4 / 2**size)
    capture = Transmitter(1, waveform, 64, 19, 16).capture(0, *slots)
    modem = QAMModem(2**size)
    sent, received = (
        modem.demodulate(symbols.transpose(0, 2, 1)[bits == size].ravel() * np.sqrt(modem.Es), "hard")
        for symbols in (capture.sent, capture.received)
    )
    expected = (sent != received).reshape(-1, 19 * size).sum(1)
    assert expected.sum() > 100
    np.testing.assert_array_equal(capture.errors[bits == size], expected)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("symbols", [1, 14, 37])
def test_send_reports_the_captured_errors_and_energy(waveform, symbols):
    _, power, bits, _ = slots = random_slots(delays=TAPS, interferer=True)
    transmitter = Transmitter(1, waveform, 16, symbols, 8)
    result, capture = transmitter.send(3, *slots), transmitter.capture(3, *slots)
    np.testing.assert_array_equal(result.errors, capture.errors)
    np.testing.assert_allclose(result.energy * (power > 0), (abs(capture.sent) ** 2).mean(1), atol=1e-6)
    assert (result.energy[bits <= 2] == 1).all()
    assert not result.errors[bits == 0].any()


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(
    ("subcarriers", "prefix", "delays"),
    [(1, 0, None), (64, 7, TAPS), (64, 200, TAPS), (76, 19, FRACTIONAL), (67, 16, None), (600, 150, None)],
)
def test_ber_is_exact_for_any_size_and_prefix(waveform, subcarriers, prefix, delays):
    user, power, bits, link = slots = random_slots(subcarriers, 40_000 // subcarriers, 3, delays, noise=0.05)
    errors = Transmitter(2, waveform, subcarriers, 14, prefix).send(0, *slots).errors
    sinr = power * abs(own(link.response, user)[:, 0]) ** 2 / link.noise
    for size in BITS[1:]:
        expected = 14 * size * exact_ber(size, sinr[bits == size]).sum()
        assert_counts_agree(errors[bits == size].sum(), expected, size / 2)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("noise", [1e-15, 0.3, 40.0])
def test_noise_is_circular_and_has_its_power(waveform, noise):
    grid = np.ones((100, 64), int)
    link = Link(np.ones((100, 1, 64)), noise)
    capture = Transmitter(3, waveform, 64, 14, 16).capture(0, 0 * grid, 4 * noise * grid, 2 * grid, link)
    unit = (capture.received - capture.sent).astype(complex) * 2
    limit = 4 / np.sqrt(unit.size)
    assert abs(np.mean(abs(unit) ** 2) - 1) < limit
    assert abs(np.mean(unit**2)) < limit * np.sqrt(2)
    assert abs(np.mean(unit * capture.sent.conj())) < limit
    for axis in range(3):
        for values in unit, capture.sent:
            assert abs(np.mean(values * np.roll(values, 1, axis).conj())) < limit


@pytest.mark.parametrize(
    ("waveform", "subcarriers", "symbols", "prefix", "delays"),
    [
        ("frequency", 16, 14, 4, None),
        ("time", 16, 14, 4, None),
        ("time", 16, 20, 8, TAPS),
        ("time", 16, 14, 2, TAPS),
        ("time", 16, 14, 2, FRACTIONAL),
        ("time", 2, 1, 0, TAPS),
    ],
)
def test_batches_do_not_matter(waveform, subcarriers, symbols, prefix, delays):
    slots = random_slots(subcarriers, 9, delays=delays, interferer=True)
    whole = Transmitter(1, waveform, subcarriers, symbols, prefix).capture(0, *slots)
    transmitter = Transmitter(1, waveform, subcarriers, symbols, prefix)
    pieces = [transmitter.capture(*part(slots, *span)) for span in [(0, 1), (1, 2), (2, 7), (7, 9)]]
    np.testing.assert_array_equal(np.concatenate([piece.received for piece in pieces]), whole.received)


def test_a_short_prefix_remembers_the_slot_before():
    slots = random_slots(delays=TAPS)
    expected = Transmitter(1, "time", 16, 14, 2).capture(0, *slots).received[3:]
    transmitter = Transmitter(1, "time", 16, 14, 2)
    assert (transmitter.capture(*part(slots, 3, 6)).received[0] != expected[0]).any()
    transmitter.send(*part(slots, 2, 3))
    snapshot = copy.copy(transmitter)
    transmitter.send(*part(slots, 3, 6))
    np.testing.assert_array_equal(transmitter.capture(*part(slots, 3, 6)).received, expected)
    transmitter.send(*part(slots, 5, 6))
    np.testing.assert_array_equal(snapshot.capture(*part(slots, 3, 6)).received, expected)


@pytest.mark.parametrize("delays", [TAPS, FRACTIONAL])
def test_a_short_prefix_makes_an_error_floor(delays):
    slots = random_slots(64, 20, delays=delays, noise=1e-16)
    errors = [Transmitter(1, "time", 64, 14, prefix).send(0, *slots).errors.sum() for prefix in (0, 3, 6, 7)]
    assert errors[0] > errors[1] > errors[2] > errors[3] == 0
    with pytest.raises(InputError, match="prefix of 6 samples"):
        Transmitter(1, "frequency", 64, 14, 6).send(0, *slots)


@pytest.mark.parametrize("excess", [0.001, 0.1, 0.5, 1, 1.01, 2.5])
def test_interference_is_that_of_continuous_time_at_any_delay(excess):
    """For an ideal correlator, the last symbol takes the place of each one's first `excess` samples."""
    size, slots, prefix = 64, 300, 2
    k, delay, grid = np.arange(size), np.array([prefix + excess]), np.ones((slots, size), int)
    response = np.exp(-2j * np.pi * k * delay / size) * np.ones((slots, 1, 1))
    link = Link(response, 1e-20, np.ones((slots, 1, 1)), delay)
    capture = Transmitter(1, "time", size, 14, prefix).capture(0, 0 * grid, 1.0 * grid, 2 * grid, link)
    leaks = excess / size * np.sinc((k[:, None] - k) * excess / size)
    expected = 2 * (leaks**2).sum(axis=1).mean()
    # The sampled model keeps in band what the correlator lets out of it: at most 1 − 0.65, at one sample.
    ratio = np.mean(abs(capture.received - capture.sent) ** 2) / expected
    error = 4 / np.sqrt(slots * 14)
    assert 1 - error < ratio < (1 + error) / 0.65


@pytest.mark.parametrize(("waveform", "prefix"), [("frequency", 8), ("time", 8), ("time", 2)])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_scaling_changes_no_decision(waveform, prefix, factor):
    user, power, bits, link = random_slots(64, 20, delays=TAPS, interferer=True)
    root = np.sqrt(factor)
    louder = replace(link, noise=link.noise * factor, interferer=link.interferer * root)
    cases = [
        (power, link),
        (power * factor, louder),
        (power, replace(louder, response=link.response * root, paths=link.paths * root)),
    ]
    errors = [
        Transmitter(1, waveform, 64, 14, prefix).send(0, user, p, bits, each).errors for p, each in cases
    ]
    assert errors[0].sum() > 1000
    np.testing.assert_array_equal(errors[1:], [errors[0]] * 2)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(
    ("subcarriers", "delays"), [(64, TAPS), (64, None), (1201, None), (4096, FRACTIONAL)]
)
def test_no_errors_at_160_db(waveform, subcarriers, delays):
    slots = random_slots(subcarriers, delays=delays, noise=1e-16)
    assert not Transmitter(1, waveform, subcarriers, 14, 16).send(0, *slots).errors.any()


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(("gain", "power"), [(0, 1), (1, 0), (1e-20, 1), (1e-200, 1)])
def test_without_a_signal_decisions_are_coin_flips(waveform, gain, power):
    user, _, bits, link = random_slots(64, 20, delays=TAPS)
    link = replace(link, response=link.response * gain, paths=link.paths * gain)
    capture = Transmitter(1, waveform, 64, 14, 16).capture(0, user, np.full(bits.shape, power), bits, link)
    assert np.isfinite(capture.received).all()
    assert_counts_agree(capture.errors.sum(), 14 * bits.sum() / 2, 0.5)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("delays", [None, TAPS])
def test_every_user_hears_the_same_qam_interferer(waveform, delays):
    user, power, bits, link = random_slots(64, 20, delays=delays, noise=0, interferer=True)
    power, bits, heard = power + 1, np.maximum(bits, 2), []
    for receiver in user, (user + 1) % 3:
        capture = Transmitter(1, waveform, 64, 14, 16).capture(0, receiver, power, bits, link)
        gain = own(link.response, receiver) * np.sqrt(power)[:, None]
        heard.append((capture.received - capture.sent) * gain / own(link.interferer, receiver))
    np.testing.assert_allclose(heard[0], heard[1], atol=0.01)
    points, counts = np.unique((heard[0] * np.sqrt(10)).round(), return_counts=True)
    np.testing.assert_array_equal(points, np.sort(QAMModem(16).constellation))
    assert abs(counts - counts.mean()).max() < 4 * np.sqrt(counts.mean())
    assert abs(np.mean(heard[0] * capture.sent.conj())) < 4 / np.sqrt(capture.sent.size)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_takes_an_empty_batch_and_read_only_views(waveform):
    user, power, bits, link = slots = random_slots(delays=TAPS)
    transmitter = Transmitter(1, waveform, 16, 14, 8)
    assert transmitter.capture(*part(slots, 0, 0)).sent.shape == (0, 14, 16)
    expected = transmitter.send(0, *slots).errors
    power.flags.writeable = False
    np.testing.assert_array_equal(
        transmitter.send(0, np.asfortranarray(user), power, bits, link).errors, expected
    )


def test_a_delay_that_is_whole_but_for_rounding_fits_the_prefix():
    slots = random_slots(delays=TAPS * (1 + 1e-15), noise=1e-16)
    for waveform in WAVEFORMS:
        assert not Transmitter(1, waveform, 16, 14, 7).send(0, *slots).errors.any()


def test_refuses_what_cannot_be_sent():
    user, power, bits, link = random_slots(delays=TAPS)
    for message, arguments in [
        ("user from 0 to 2", (user + 1, power, bits, link)),
        ("user from 0 to 2", (user - 1, power, bits, link)),
        ("power must have the shape", (user, power[:, 1:], bits, link)),
        ("bits", (user, power, bits + 2, link)),
        ("bits", (user, power, bits // 2, link)),
        ("noise", (user, power, bits, replace(link, noise=-1))),
        ("paths must have the shape", (user, power, bits, replace(link, paths=None))),
        ("negative", (user, power, bits, replace(link, delays=TAPS - 1))),
        ("constellation", (user, power, bits, replace(link, interferer_bits=3))),
    ]:
        with pytest.raises(ValueError, match=message):
            Transmitter(1, "time", 16, 14, 8).send(0, *arguments)
    with pytest.raises(ValueError, match="waveform"):
        Transmitter(1, "none", 16, 14, 8)
