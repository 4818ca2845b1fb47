"""The coded link, alone and in runs."""

import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest

import linksim
from linksim.link.batch import SlotFormat
from linksim.link.chain.link import ChainLink
from linksim.link.coding.link import CodedLink
from linksim.theory.ber import exact_ber
from tests.link.cases import TAPS, flat_case, one_after_another, random_case

CODED = {
    "slots": 300,
    "ofdm.subcarriers": 16,
    "coding.code": "nr-ldpc",
    "coding.rate": "2/3",
    "allocator.policy": "probabilistic",
    "allocator.thresholds": "exact",
    "allocator.ber_target": 0.1,
}


def link_for(case, rate=0.5, prefix=8, seed=1):
    delays = () if case.delays is None else tuple(case.delays)
    slot_format = SlotFormat("time" if delays else "frequency", case.bits.shape[1], 14, prefix, delays)
    return CodedLink(ChainLink(seed, slot_format, case.noise), seed, case.direct.shape[1], rate, 20)


def counts_of(reception):
    return np.hstack([reception.errors, *astuple(reception.coded)])


def run(**settings):
    return linksim.run(linksim.load("quickstart", {**CODED, **settings}), workers=1)


def test_each_user_gets_the_data_that_its_bits_have_room_for():
    case = random_case(subcarriers=8, slots=40, delays=TAPS[:4], noise=1e-9)
    reception = link_for(case, rate=0.25).transmit(case, case)
    room = np.stack([14 * (case.bits * (case.user == user)).sum(axis=1) for user in range(3)], axis=1) // 4
    assert ((room > 0) & (room < 24)).any()
    assert (reception.coded.blocks == (room >= 24)).all()
    assert (reception.coded.data_bits == room * (room >= 24)).all()
    assert (reception.coded.good_bits == reception.coded.data_bits).all()
    assert not reception.errors.any()


def test_a_long_share_is_several_blocks_and_each_is_judged_alone():
    case = flat_case(slots=20, bits=10, noise=10**-1.755, subcarriers=256)
    coded = link_for(case).transmit(case, case).coded
    assert (coded.blocks == 3).all()
    assert {1, 2} & set(coded.block_errors.ravel())
    assert abs(coded.good_bits - (3 - coded.block_errors) * 5973).max() <= 1


@pytest.mark.parametrize("prefix", [8, 2])
def test_a_slot_is_the_same_in_any_batch(prefix):
    case = random_case(subcarriers=32, slots=12, delays=TAPS, noise=0.05)
    whole = link_for(case, prefix=prefix).transmit(case, case)
    link = link_for(case, prefix=prefix)
    parts = one_after_another(link, (case.part(0, 5), case.part(5, 6), case.part(6, 12)))
    assert 0 < whole.coded.block_errors.sum() < whole.coded.blocks.sum()
    assert (np.vstack([counts_of(part) for part in parts]) == counts_of(whole)).all()


@pytest.mark.parametrize("symbols", [1, 5 * 32 * 14])
def test_the_pieces_of_a_long_batch_leave_no_trace(monkeypatch, symbols):
    case = random_case(subcarriers=32, slots=12, delays=TAPS, noise=0.05)
    whole = link_for(case, prefix=2).transmit(case, case, capture=True)
    monkeypatch.setattr("linksim.link.coding.link._SYMBOLS_AT_ONCE", symbols)
    pieces = link_for(case, prefix=2).transmit(case, case, capture=True)
    assert (counts_of(pieces) == counts_of(whole)).all()
    assert (pieces.symbols.received == whole.symbols.received).all()
    assert (pieces.tail == whole.tail).all()


def test_slots_and_seeds_each_have_their_own_data():
    case = flat_case(slots=2, bits=2, noise=0.1)
    sent = [link_for(case, seed=seed).transmit(case, case, capture=True).symbols.sent for seed in (1, 2)]
    for other in sent[0][1], sent[1][0]:
        assert (sent[0][0] == other).mean() == pytest.approx(1 / 4, abs=4 * np.sqrt(3 / 16 / other.size))


def test_slots_without_data_carry_no_block():
    case = flat_case(slots=3, bits=2, noise=0.1)
    case = replace(case, bits=0 * case.bits)
    assert not counts_of(link_for(case).transmit(case, case)).any()


@pytest.mark.parametrize(("bits", "ebn0_db"), [(1, 1.2), (5, 5.1)])
def test_the_chain_loses_as_many_blocks_as_the_fixed_link(bits, ebn0_db):
    sinr = bits / 2 * 10 ** (ebn0_db / 10)
    case = flat_case(slots=600, bits=bits, noise=1 / sinr, subcarriers=32)
    reception = link_for(case).transmit(case, case)
    options = {"code": "nr-ldpc", "block": 32 * 14 * bits // 2, "errors": 300, "max_bits": 4e6, "workers": 1}
    fixed = linksim.measure_ber([bits], [ebn0_db], **options)[0].bler
    assert 0.05 < fixed.value < 0.95
    deviation = np.sqrt(fixed.value * (1 - fixed.value) * (1 / 600 + 1 / fixed.blocks))
    assert reception.coded.block_errors.mean() == pytest.approx(fixed.value, abs=4 * deviation)
    # Before decoding, coded bits err as often as any.
    expected = exact_ber(bits, sinr) * 14 * case.bits.sum()
    assert reception.errors.sum() == pytest.approx(expected, abs=4 * np.sqrt(bits * expected))


def test_a_run_counts_blocks_and_leaves_the_allocation_as_it_was():
    coded = run()
    uncoded = run(**{"coding.code": "none", "coding.rate": 0.5})
    assert uncoded.coded is None
    assert (coded.throughput, coded.primary[0].collision) == (
        uncoded.throughput,
        uncoded.primary[0].collision,
    )
    assert 0 < coded.coded.bler.errors < coded.coded.bler.blocks
    assert coded.coded.ber.value < coded.ber.value
    assert 0 < coded.coded.goodput.value < coded.throughput.value * 2 / 3
    assert sum(user.coded.bler.errors for user in coded.users) == coded.coded.bler.errors


@pytest.mark.parametrize(("in_1024", "subcarriers"), [(120, 32), (682.5, 8), (948, 8)])
def test_at_the_rates_of_the_mcs_tables_no_block_is_lost_without_errors(in_1024, subcarriers):
    """The shares of 8 subcarriers have many short blocks, of which some could not decode at 948/1024."""
    settings = {"coding.rate": f"{in_1024}/1024", "ofdm.subcarriers": subcarriers}
    result = run(**settings, **{"allocator.ber_target": 1e-9})
    assert result.coded.bler.blocks > 100
    assert result.ber.errors == result.coded.bler.errors == 0


def test_replayed_slots_have_the_errors_that_the_run_counted():
    result = run(**{"slots": 6, "ofdm.subcarriers": 64, "ofdm.cyclic_prefix": 3})
    assert sum(linksim.replay(result, slot).errors.sum() for slot in range(6)) == result.ber.errors


def test_a_real_receiver_loses_more_blocks():
    real = run(**{"receiver.estimator": "ls", "transmitter.evm": "8%", "receiver.frequency_offset": "300 Hz"})
    assert real.coded.bler.low > run().coded.bler.high


def test_the_rate_can_change_in_mid_run():
    events = [{"at": 150, "set": {"coding.rate": "1/3"}}]
    before, after = run(events=events, **{"allocator.ber_target": 0.15}).phases
    assert after.coded.bler.high < before.coded.bler.low
    assert after.coded.goodput.value == pytest.approx(after.throughput.value / 3, rel=0.02)


@pytest.mark.parametrize("ber_target", [0.03, 0.2])
def test_feedback_holds_the_block_error_rate_at_its_target_from_either_side(ber_target):
    loop = {"feedback.errors": True, "feedback.floor": -15, "feedback.step": 0.3, "slots": 8000}
    result = run(**{"allocator.ber_target": ber_target, **loop})
    assert result.coded.bler.value == pytest.approx(0.1, rel=0.1)
    assert all((user.margin > 0) == (ber_target == 0.2) for user in result.users)


def test_an_uncoded_run_loads_nothing_of_the_code():
    program = (
        "import sys, linksim\n"
        "settings = {'slots': 5, 'allocator.policy': 'average', 'receiver.estimator': 'ls'}\n"
        "linksim.run(linksim.load('quickstart', settings), workers=1)\n"
        "linksim.measure_ber([2], [0], workers=1)\n"
        "print([name for name in sys.modules if name.startswith('linksim.link.c')])"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert "linksim.link.chain" in loaded
    assert "linksim.link.coding" not in loaded
