from functools import wraps

import pytest

from linksim.campaign.tasks import SimulateBlock


@pytest.fixture
def computed(monkeypatch):
    """The first and the end slot of every block that is computed in this process."""
    boundaries = []
    perform = SimulateBlock.perform

    @wraps(perform)  # A worker finds the method by its name.
    def watched(task):
        boundaries.append((task.slots.start, task.slots.stop))
        return perform(task)

    monkeypatch.setattr(SimulateBlock, "perform", watched)
    return boundaries
