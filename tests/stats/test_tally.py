import json
import tracemalloc
from functools import reduce
from itertools import groupby, pairwise
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import linksim
from linksim.core.errors import Note
from linksim.engine.assemble.measurements import assemble_summariser
from linksim.results.measurement import as_matrix
from linksim.results.tally import Conditions, Segment, Tally, tallies_from_json, tallies_to_json
from linksim.stats.bursts import Runs
from linksim.stats.histogram import Histogram

SPAN = Segment(False, 0, (2.0,))
SUMMARISER = assemble_summariser(linksim.load({"secondary": {"users": 1}}))


def records(slots):
    rng = np.random.default_rng(slots)
    rows = np.zeros(slots, SUMMARISER.layout.dtype)
    rows["slots"] = rows["active"] = rows["power_budget"] = 1
    rows["limit"] = 2
    rows["interference"][:, 0] = rng.exponential(size=slots)
    rows["collision"] = rows["interference"] > 2
    rows["errors"] = rng.poisson(2, slots)
    return rows


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=6))
def test_tallies_add_up_to_the_tally_of_all_their_slots(sizes):
    edges = np.cumsum([0, *sizes]).tolist()
    rows = records(edges[-1])
    whole = Tally.of(SPAN, 0, rows, Conditions())
    summed = reduce(add, (Tally.of(SPAN, a, rows[a:b], Conditions()) for a, b in pairwise(edges)))
    assert len(summed.bins) <= SPAN.most_bins
    np.testing.assert_allclose(as_matrix(summed.bins), as_matrix(whole.bins), rtol=1e-12)
    assert (summed.histograms, summed.runs, summed.worst) == (whole.histograms, whole.runs, whole.worst)
    assert whole.worst[1][0][1] == rows["interference"].argmax()


@given(st.lists(st.lists(st.booleans(), min_size=1), min_size=1))
def test_bursts_join_across_blocks(blocks):
    lengths = [len(list(run)) for collided, run in groupby(x for block in blocks for x in block) if collided]
    runs = reduce(add, (Runs.of(np.array(block)) for block in blocks))
    assert runs.lengths() == {length: lengths.count(length) for length in set(lengths)}


@pytest.mark.parametrize("scale", [1e-15, 1, 1e9])
def test_quantiles_are_good_to_one_percent_and_never_above_the_largest(scale):
    values = np.random.default_rng(3).lognormal(size=5000) * scale
    histogram = Histogram.of(values, scale)
    for share in (0.5, 0.95, 0.99, 1):
        exact = np.quantile(values, share, method="inverted_cdf")
        assert histogram.quantile(share) == pytest.approx(exact, rel=0.01, abs=0)
        assert histogram.quantile(share) <= values.max()


def test_interference_at_the_limit_is_not_put_above_it():
    rows = records(100)
    rows["interference"] = 2 * (1 + 1e-12)
    rows["interference"][0] = 9
    assert 1.98 < Tally.of(SPAN, 0, rows, Conditions()).histograms[0].quantile(0.95) <= 2


def test_counts_past_32_bits_are_exact():
    rows = records(1000)
    rows["bits"] = 2**33 + 1
    rows["errors"] = 2**23 + 1
    tallies = {SPAN: Tally.of(SPAN, 0, rows, Conditions())}
    ber = SUMMARISER.summarise(tallies, SPAN).ber
    assert (ber.bits, ber.errors) == (1000 * (2**33 + 1), 1000 * (2**23 + 1))


def test_tallies_survive_json_exactly():
    tally = Tally.of(
        SPAN, 0, records(700), Conditions(memory=np.inf, notes=(Note("a", "b", "Mind."),), averaged=(0,))
    )
    ((segment, found),) = tallies_from_json(json.loads(json.dumps(tallies_to_json({SPAN: tally})))).items()
    assert segment == SPAN
    assert found.bins.dtype == tally.bins.dtype
    assert found.bins.tobytes() == tally.bins.tobytes()
    assert vars(found) | {"bins": None} == vars(tally) | {"bins": None}


def test_a_run_that_pauses_keeps_little_memory_and_gives_the_same_result():
    scenario = {"slots": 700, "ofdm.subcarriers": 8, "events": [{"at": 90, "set": {"primary.0.limit": 3}}]}
    roomy = linksim.Simulation(scenario, batch=50).run()
    paused = linksim.Simulation(scenario, batch=50)
    tracemalloc.start()
    paused.run(until=699)
    most_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most_bytes < 8 << 20
    assert paused.run() == roomy
