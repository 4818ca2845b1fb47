"""A run leaves the garbage collector as it found it."""

import gc

import pytest

import linksim
from linksim.campaign.garbage import PASSES_BEFORE_A_FULL_ONE, few_full_collections


def test_full_collections_are_rare_only_while_a_run_lasts():
    before = gc.get_threshold()
    during = []

    def interrupt(done, total):
        during.append(gc.get_threshold())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        linksim.run({"slots": 10}, progress=interrupt)
    assert during[0][:2] == before[:2]
    assert during[0][2] in (PASSES_BEFORE_A_FULL_ONE, 0)  # An incremental collector has no such threshold.
    assert gc.get_threshold() == before


def test_runs_that_overlap_put_the_threshold_back():
    before = gc.get_threshold()
    first = few_full_collections()
    second = few_full_collections()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert gc.get_threshold() == before
