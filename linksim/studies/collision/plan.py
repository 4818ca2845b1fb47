"""The points of the collision study, as changes to one base scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import linksim
from linksim.scenario.sections import POLICIES
from linksim.studies.collision.points import Point, calibrated_price, snr_db
from linksim.studies.study import Study

MODELS = ("correlated", "pilot")
# Each step of the ladder: its key's value in the paper, and at the top.
STEPS = {
    "policy": ("probabilistic", "chance"),
    "loading": ("truncated", "optimal"),
    "thresholds": ("bound", "exact"),
}
PAPER_BITS = {"loading": "truncated", "thresholds": "bound"}
BEST_BITS = {"loading": "optimal", "thresholds": "exact"}
# The grids have many points, so each runs this share of the base scenario's slots.
GRID_SHARE = 1 / 6
# Their power has a long tail, and takes seconds to calibrate. A quick run's grids keep the base price.
SLOW_TO_PRICE = ("perfect", "average", "worst-printed")


def plan(study: Study, base: linksim.Scenario) -> dict[str, list[Point]]:
    """The points of each table."""
    tables = {
        "frontier": _frontier,
        "ladder": _ladder,
        "sweeps": _sweeps,
        "proposition4": _proposition4,
        "waveform": _waveform,
        "correlation": _correlation,
        "rare": _rare,
    }
    points = {name: list(table(study, base)) for name, table in tables.items()}
    if study.quick:
        prices = {policy: calibrated_price(point_of(base, policy, {}).scenario) for policy in SLOW_TO_PRICE}
        for name in ("sweeps", "waveform", "correlation"):
            points[name] = [_priced(point, prices) for point in points[name]]
    return points


def _priced(point: Point, prices: Mapping[str, float]) -> Point:
    price = prices.get(str(point.scenario.allocator.policy))
    if price is None:
        return point
    return replace(point, scenario=linksim.load(point.scenario, {"allocator.power_price": price}))


def point_of(
    base: linksim.Scenario, policy: str, changes: Mapping[str, Any], share: float = GRID_SHARE, **labels: Any
) -> Point:
    """The base scenario under a policy and some changes, for a ``share`` of its slots.

    More subcarriers get fewer slots, so that no point takes much longer than the others.
    """
    share *= min(base.ofdm.subcarriers / changes.get("ofdm.subcarriers", 1), 1) ** 0.5
    usual = {"allocator.policy": policy, "ofdm.waveform": "none", "slots": max(round(share * base.slots), 2)}
    return Point(linksim.load(base, {**usual, **changes}), labels)


def promising(base: linksim.Scenario, epsilon: float) -> dict[str, Any]:
    """The changes that tell a policy to keep ε. The worst-case ones know no ε, so their confidence moves."""
    if epsilon == base.primary[0].collision:
        return {}
    return {"primary.collision": epsilon, "allocator.confidence": 1 - epsilon}


def _at_snr(base: linksim.Scenario, snr: float, subcarriers: int) -> dict[str, Any]:
    noise = base.noise_power * 10 ** ((snr_db(base) - snr) / 10) * base.ofdm.subcarriers / subcarriers
    quiet = {"secondary.noise_figure": 0.0, "secondary.primary_interference": 0.0}
    return {"ofdm.subcarriers": subcarriers, "secondary.noise": noise, **quiet}


def allocator_keys(keys: Mapping[str, str]) -> dict[str, str]:
    """The same settings, by their dotted keys."""
    return {f"allocator.{key}": value for key, value in keys.items()}


def _frontier(study: Study, base: linksim.Scenario) -> Iterator[Point]:
    exact = study.size([1e-11, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.2, 0.5], [1e-11, 1e-4, 0.5])
    # The paper's policies reach a rate that can be seen only when they are given a huge ε.
    bounded = study.size([0.1, 0.2, 0.5, 0.75, 0.9, 0.97, 0.995], [0.9])
    promises = {"perfect": [], "average": [], "worst-printed": [], "chance": exact}
    curves = [(policy, PAPER_BITS) for policy in POLICIES]
    curves += [(policy, BEST_BITS) for policy in ("perfect", "probabilistic", "chance")]
    for policy, bits in curves:
        for epsilon in sorted({base.primary[0].collision, *promises.get(policy, bounded)}):
            share = 1 if epsilon == base.primary[0].collision else 1 / 3
            yield point_of(base, policy, promising(base, epsilon) | allocator_keys(bits), share)


def _ladder(_: Study, base: linksim.Scenario) -> Iterator[Point]:
    for values in product(*STEPS.values()):
        changes = allocator_keys(dict(zip(STEPS, values, strict=True))) | {"ofdm.waveform": "frequency"}
        yield point_of(base, values[0], changes, 1)


def _sweeps(study: Study, base: linksim.Scenario) -> Iterator[Point]:
    epsilons = study.size([1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.2, 0.5], [1e-3])
    rhos = study.size([0.05, 0.15, 0.3, 0.7, 0.85, 0.95], [0.2])
    sizes = study.size([1, 2, 4, 8, 16, 32, 256, 1024], [128])
    snrs = study.size([-30, -22, -15, -7, 0, 20, 30], [25])
    # Each axis passes through the base scenario.
    axes: dict[str, list[dict[str, Any]]] = {
        "epsilon": [{}] + [promising(base, epsilon) for epsilon in epsilons],
        "rho": [{}] + [{"estimation.rho": rho} for rho in rhos],
        "subcarriers": [{}] + [{"ofdm.subcarriers": size} for size in sizes],
        "snr_db": [{}] + [_at_snr(base, snr, base.ofdm.subcarriers) for snr in snrs],
    }
    # Another ρ or model is another estimate of the same cross-link.
    links = {f"primary.{m}.variance": base.cross_variance(m) for m in range(len(base.primary))}
    for (axis, steps), model, policy in product(axes.items(), MODELS, POLICIES):
        for changes in steps:
            yield point_of(base, policy, {**links, "estimation.model": model, **changes}, axis=axis)


def _proposition4(study: Study, base: linksim.Scenario) -> Iterator[Point]:
    epsilons = sorted({base.primary[0].collision, 1e-3}, reverse=True)
    sizes = study.size([1, 4, 16, 64, 256], [64, 128])
    snrs = study.size([-30, -20, -10, 0, 10, 20, 30], [-30, 10])
    for epsilon, size, snr, policy in product(epsilons, sizes, snrs, STEPS["policy"]):
        yield point_of(base, policy, promising(base, epsilon) | _at_snr(base, snr, size))


def _waveform(study: Study, base: linksim.Scenario) -> Iterator[Point]:
    lengths = sorted({base.ofdm.symbols_per_slot, *study.size([1, 4, 56], [1])})
    # QPSK has one energy, so the difference grows with the SNR, and with it the constellations.
    links: tuple[dict[str, Any], ...] = ({}, _at_snr(base, snr_db(base) + 20, base.ofdm.subcarriers))
    for link, policy, symbols in product(links, POLICIES, lengths):
        changes = {**link, "ofdm.waveform": "frequency", "ofdm.symbols_per_slot": symbols}
        yield point_of(base, policy, changes, 2 * GRID_SHARE, symbols=symbols)


def _correlation(study: Study, base: linksim.Scenario) -> Iterator[Point]:
    """What the paper's posterior, which takes each subcarrier alone, does on a cross-link of few taps."""
    taps = [count for count in study.size([32, 16, 8, 4, 2], [8]) if count < base.ofdm.subcarriers]
    channels: dict[str, dict[str, Any]] = {
        "iid": {"profile": "iid"},
        **{f"{count} taps": {"profile": "multipath", "taps": count} for count in taps},
        "flat": {"profile": "flat"},
    }
    for policy, (name, channel) in product(POLICIES, channels.items()):
        changes = {"primary.channel": channel, "estimation.posterior": "subcarrier"}
        yield replace(point_of(base, policy, changes, 2 * GRID_SHARE, channel=name), sampled=False)


def _rare(study: Study, base: linksim.Scenario) -> Iterator[Point]:
    promises = {
        "chance": study.size([0.02, 5e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9], [0.02, 1e-9]),
        "probabilistic": study.size([0.85, 0.75, 0.65, 0.5, 0.35, 0.2, 0.1], [0.85]),
    }
    for policy, epsilons in promises.items():
        for epsilon in epsilons:
            yield point_of(base, policy, promising(base, epsilon), 1)
