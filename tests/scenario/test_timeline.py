import pytest

from linksim.scenario.loading import load
from linksim.scenario.timeline import phases

LIMIT = "primary.limit"


def event(at, changes, **keys):
    return {"at": at, "set": changes, **keys}


def phases_of(*events, **document):
    return phases(load({"slots": 100, "events": list(events), **document}))


def test_no_events_make_one_phase():
    (only,) = phases_of()
    assert (only.start, only.stop, only.changes, only.ramping, only.steps) == (0, None, {}, False, [])


def test_phases_are_in_time_order_and_accumulate():
    found = phases_of(
        event(60, {"estimation": {"rho": 0.5}, "secondary": {"active": {"1": False}}}, name="Zoë\xa0late"),
        event(0, {LIMIT: "1 mW"}),
    )
    assert [(phase.start, phase.stop, phase.name) for phase in found] == [
        (0, 60, None),
        (60, None, "Zoë\xa0late"),
    ]
    assert found[1].changes == {"estimation.rho": 0.5, "secondary.active.1": False}
    assert [phase.settings.primary[0].limit for phase in found] == [1e-3, 1e-3]
    assert found[1].settings.users_active == (True, False, True)


def test_the_later_of_two_events_in_one_slot_wins():
    _, after = phases_of(
        event(5, {"primary.0.limit": 1, "primary.variance": 1}),
        event(5, {LIMIT: 2, "primary.estimate_variance": 3}),
    )
    assert (after.settings.primary[0].limit, after.settings.cross_variance(0)) == (2, 3)


def test_a_time_is_the_first_slot_that_starts_at_or_after_it():
    millisecond_slots = {"symbols_per_slot": 12}
    times = ["0 s", "7 ms", "7.2 ms", "0.029 s"]
    found = phases_of(*(event(time, {LIMIT: 1}) for time in times), ofdm=millisecond_slots)
    assert [phase.start for phase in found] == [0, 7, 8, 29]
    switching = {"key": "primary.active", "on": "2.5 ms", "off": 4}
    assert load({"ofdm": millisecond_slots, "switching": switching}).switching[0].on == pytest.approx(2.5)


def test_a_ramp_is_a_staircase_on_the_straight_line():
    _, ramp, after = phases_of(event(10, {LIMIT: 0}, over=10, steps=4))
    assert (ramp.start, ramp.stop, ramp.ramping, ramp.steps) == (10, 20, True, [13, 15, 18])
    values = [ramp.ramped(slot)[LIMIT] for slot in range(10, 21)]
    assert values == pytest.approx([10, 10, 10, 7, 7, 5, 5, 5, 2, 2, 0])
    assert (after.ramping, after.changes, after.settings.primary[0].limit) == (False, {LIMIT: 0}, 0)


def test_a_long_ramp_has_200_steps_and_may_end_with_the_run():
    (ramp,) = phases_of(event(0, {LIMIT: 0}, over=1000), slots=1000)
    assert (ramp.stop, ramp.steps, ramp.ramped(1000)) == (None, list(range(5, 1000, 5)), {LIMIT: 0})


def test_an_event_inside_a_ramp_cuts_it():
    first, second, _ = phases_of(event(0, {LIMIT: 20}, over=10), event(4, {"secondary.power": 1}))
    assert (first.steps, second.steps) == ([1, 2, 3], [5, 6, 7, 8, 9])
    assert first.ramped(4)[LIMIT] == second.settings.primary[0].limit == pytest.approx(14)


def test_ramps_chain_and_start_from_a_jump():
    up, down, _ = phases_of(
        event(0, {LIMIT: 4}, over=10), event(0, {LIMIT: 2}), event(10, {LIMIT: 0}, over=10)
    )
    assert (up.ramped(5), down.ramped(15)) == ({LIMIT: 3}, {LIMIT: 2})


def test_each_primary_and_user_ramps_from_its_own_value():
    ramp, _ = phases_of(
        event(
            0, {LIMIT: 0, "primary.variance": 1, "secondary.mean_gain": 4, "secondary.weights.1": 3}, over=10
        ),
        primary=[{"limit": 2, "estimate_variance": 3}, {"limit": 4, "variance": 2}],
        secondary={"mean_gain": [0, 2, 4]},
    )
    middle = ramp.settings.changed(ramp.ramped(5))
    assert [primary.limit for primary in middle.primary] == [1, 2]
    assert [middle.cross_variance(m) for m in (0, 1)] == [2, 1.5]
    assert (middle.user_gains, middle.user_weights) == ((2, 3, 4), (1, 2, 1))


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([event(1, {"primary.limt": 1})], ["events.0.set", 'Did you mean "primary.limit"?']),
        ([event(1, {"ofdm.subcarriers": 8})], ["ofdm.subcarriers = 8", "cannot change"]),
        ([event(1, {LIMIT: 1}), event(100, {LIMIT: 1})], ["events.1.at = 100", "past the end"]),
        ([event("1 h", {LIMIT: 1})], ["events.0.at", "past the end"]),
        ([event("-1 s", {LIMIT: 1})], ["events.0.at"]),
        ([event(1.5, {LIMIT: 1})], ["whole number", "a time"]),
        ([event(95, {LIMIT: 1}, over=6)], ["events.0.over = 6", "past the end"]),
        ([event(1, {LIMIT: 1}, steps=6)], ["without over"]),
        ([{"set": {LIMIT: 1}}], ["events.0.at is missing"]),
        ([{"at": 1, LIMIT: 1}], ['Did you mean "events.0.set.primary.limit"?']),
        ([event(1, {}, name="a\x1b[2J")], ["events.0.name", "one line"]),
        ([event(1, 5)], ["events.0.set = 5"]),
        ([event(1, {"primary.1.limit": 1})], ["events.0", "primary.1.limit"]),
        ([event(1, {"secondary.noise": 0})], ["events.0", "secondary.noise"]),
        ([event(1, {"allocator.policy": "chance"}, over=5)], ["allocator.policy", "only a real number"]),
        ([event(1, {"primary.active": False}, over=5)], ["only a real number"]),
        ([event(1, {"secondary.mean_gain": 1}, over=5)], ["no number to ramp from"]),
        ([event(1, {LIMIT: 1}, over=5), event(5, {"primary.0.limit": 2})], ["events.1", "its own ramp"]),
        (
            [event(1, {"primary.variance": 1}, over=5), event(2, {"primary.estimate_variance": 2}, over=9)],
            ["own"],
        ),
        ([event(0, {LIMIT: 0}), event(1, {LIMIT: 1e-30}, over=5)], ["events.1", "1e-30"]),
    ],
)
def test_refused_before_the_run(refused, events, words):
    refused({"slots": 100, "events": events}, *words)


def test_a_thousand_events():
    found = phases_of(*(event(slot, {LIMIT: slot}) for slot in range(1000)), slots=1000)
    assert [phase.settings.primary[0].limit for phase in found] == list(range(1000))
