"""The numbers of the collision study's account, all read from its tables."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any

from linksim.studies.collision.figures import FEWEST_COUNTED, rate_lost
from linksim.studies.collision.ladder import MEAN
from linksim.studies.collision.plan import PAPER_BITS, STEPS
from linksim.studies.collision.points import Row, Rows, at_rate, distinct, having

KEPT = ("met", "on-target")


def findings(tables: Mapping[str, Rows], epsilon: float, symbols: int) -> dict[str, Any]:
    """``epsilon`` and ``symbols`` are those of the base scenario."""
    frontier = having(tables["frontier"], **PAPER_BITS)
    usual = _by_policy(having(frontier, epsilon=epsilon))
    curve = having(frontier, policy="chance")
    rate = usual["probabilistic"]["collision.value"]
    low, high = distinct(tables["waveform"], "snr_db")
    return {
        "usual": usual,
        "matched": {name: at_rate(curve, rate, name) for name in ("allocated", "sent")},
        "swept": {policy: _tally(having(tables["sweeps"], policy=policy)) for policy in usual},
        "waveform": _by_policy(having(tables["waveform"], symbols=symbols, snr_db=low)),
        "loud": _by_policy(having(tables["waveform"], symbols=1, snr_db=high)),
        "correlated": _correlated(tables["correlation"]),
        "proposition": _proposition4(tables["proposition4"]),
        "rungs": tables["ladder"],
        "steps": {step: _step(having(tables["ladder-steps"], step=step)) for step in STEPS},
        "regulator": _regulator(tables["regulator"], tables["regulator-rates"]),
        "rare": _checks(having(tables["rare"], method="sampled")),
    }


def _by_policy(rows: Rows) -> dict[str, Row]:
    return {row["policy"]: row for row in rows}


def _excess(row: Row) -> float:
    return float(row["collision.value"] / row["epsilon"])


def _tally(rows: Rows) -> dict[str, Any]:
    """The base point lies on every axis, and counts once."""
    rows = list({itemgetter("model", "epsilon", "rho", "subcarriers", "snr_db")(r): r for r in rows}.values())
    verdicts = [row["verdict"] for row in rows]
    return {
        "points": len(rows),
        "kept": sum(verdict in KEPT for verdict in verdicts),
        "on_target": verdicts.count("on-target"),
        "broken": verdicts.count("violated"),
    }


def _correlated(rows: Rows) -> dict[str, Any]:
    channels = [name for name in ("8 taps", "flat") if name in distinct(rows, "channel")]
    iid = having(rows, channel="iid")
    flat = having(rows, channel="flat")
    return {
        "channels": {name: _by_policy(having(rows, channel=name)) for name in channels},
        "broken": [
            after["policy"]
            for before, after in zip(iid, flat, strict=True)
            if after["verdict"] == "violated" != before["verdict"]
        ],
        "kept": [row["policy"] for row in flat if row["verdict"] in KEPT],
    }


def _regulator(rows: Rows, rates: Rows) -> list[dict[str, Any]]:
    """For each channel: the ceiling, each transmitter's rows by falling rate, and who sends the most."""
    channels = []
    for channel in distinct(rates, "channel"):
        table = having(rates, channel=channel)
        targets = distinct(table, "rate")
        at_first = {row["transmitter"]: row for row in having(table, rate=targets[0])}
        channels.append(
            {
                "name": channel,
                "ceiling": having(rows, channel=channel, transmitter="perfect")[0]["throughput.value"],
                "targets": targets,
                "transmitters": {name: having(table, transmitter=name) for name in at_first},
                "at_first": at_first,
                "best": max(at_first.values(), key=itemgetter("feedback_throughput")),
                "overspending": distinct(having(rows, channel=channel, budget="overspent"), "transmitter"),
            }
        )
    return channels


def _proposition4(rows: Rows) -> dict[str, Any]:
    paper, chance = (having(rows, policy=policy) for policy in STEPS["policy"])
    lost, costliest = max(zip(map(rate_lost, paper, chance), paper, strict=True), key=itemgetter(0))
    broken = having(paper, verdict="violated")
    return {
        "points": len(paper),
        "lost": lost,
        "costliest": costliest,
        "broken": len(broken),
        "worst": max(broken, key=_excess, default=None),
        "highest_snr": max((row["snr_db"] for row in broken), default=None),
        "chance_broken": len(having(chance, verdict="violated")),
    }


def _step(rows: Rows) -> dict[str, Row]:
    step = rows[0]["step"]
    return {
        "first": next(row for row in rows if row["order"].startswith(step)),
        "last": next(row for row in rows if row["order"].endswith(step)),
        "mean": having(rows, order=MEAN)[0],
    }


def _checks(rows: Rows) -> dict[str, Any]:
    counted = [row for row in rows if row["count"] >= FEWEST_COUNTED]
    return {
        "points": len(rows),
        "smallest": min((row["collision.value"] for row in rows), default=None),
        "furthest": max((abs(row["collision.value"] / row["predicted"] - 1) for row in rows), default=0),
        "covering": sum(
            row["these_slots.low"] <= row["predicted"] <= row["these_slots.high"] for row in rows
        ),
        "counted": len(counted),
        "agreeing": sum(
            row["counted.low"] <= row["collision.value"] <= row["counted.high"] for row in counted
        ),
    }
