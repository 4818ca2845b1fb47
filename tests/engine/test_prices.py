import pytest

import linksim
from linksim.channel.evolution import Channels
from linksim.engine.prices import PriceBook

BASE = {
    "ofdm": {"subcarriers": 16},
    "secondary": {"power": 2, "mean_gain": 1.0},
    "primary": [{"limit": 0.4, "collision": 0.2}],
    "estimation": {"rho": 0.5},
}


@pytest.mark.parametrize(
    "change",
    [
        {"primary.limit": 0.3},
        {"primary.collision": 0.01},
        {"primary.active": False},
        {"secondary.power": 1.5},
        {"secondary.power_cap": 2.2},
        {"allocator.policy": "perfect"},
        {"allocator.margin": 3},
        {"secondary.mean_gain": 0.5},
        {"primary.variance": 0.3},
        {"primary.mean": 0.3},
        {"estimation.rho": 0.2},
        {"estimation.assumed_rho": 0.3},
    ],
    ids=str,
)
def test_a_price_does_not_depend_on_what_was_calibrated_before(change):
    before, book = linksim.load(BASE), PriceBook()
    after = before.changed(change)
    assert book.price(before) != book.price(after) == PriceBook().price(after)


def test_a_new_limit_is_calibrated_on_the_channels_already_drawn(monkeypatch):
    settings, book = linksim.load({}), PriceBook()
    first = book.price(settings)
    monkeypatch.delattr(Channels, "evolve")
    assert book.price(settings.changed({"primary.limit": 9.0})) < first
