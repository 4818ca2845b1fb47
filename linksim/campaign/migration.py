"""A run that was stored in an earlier format, as today's linksim would have stored it.

A run means what it meant when it was made. So where a later key has a default that changes the slots,
an earlier run gets the value that keeps them:

- ``estimation.posterior = "subcarrier"``: there was no joint posterior.
- ``los_doppler = 0`` on TDL-D and TDL-E: the line-of-sight ray stood still.
- ``repair = false`` on traces: null subcarriers and lost packets were played as they are in the file.
"""

from typing import Any

RUN_FORMAT = 2

_PROFILES_WITH_A_RAY = ("TDL-D", "TDL-E")

Document = dict[str, Any]


def migrated(run: Document) -> Document:
    """The content of a ``run.json`` of any format so far, in today's."""
    if run["format"] >= 2:
        return run
    return {
        **run,
        "format": RUN_FORMAT,
        "scenario": _scenario_from_format_1(run["scenario"]),
        "points": [_with_scenario(point) for point in run["points"]],
        "failures": [_with_scenario(failure) for failure in run["failures"]],
        "files": {},
    }


def _with_scenario(point: Document) -> Document:
    return {**point, "scenario": _scenario_from_format_1(point["scenario"])}


def _scenario_from_format_1(scenario: Document) -> Document:
    sweep = scenario["sweep"]
    swept_profiles = {
        key.removesuffix(".profile"): values for key, values in sweep.items() if key.endswith(".profile")
    }

    def keep_meaning(value: Any, key: str) -> Any:
        """``key`` is dotted, and leaves out which PRx it is, as a swept key may."""
        if isinstance(value, list):
            return [keep_meaning(item, key) for item in value]
        if not isinstance(value, dict):
            return value
        table = {name: keep_meaning(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
        if key == "estimation":
            table["posterior"] = "subcarrier"
        if key.endswith("channel"):
            swept = [p for place, values in swept_profiles.items() if _for_any(place) == key for p in values]
            profiles = {table.get("profile"), *swept}
            if not profiles.isdisjoint(_PROFILES_WITH_A_RAY):
                table["los_doppler"] = 0.0
            if "trace" in profiles:
                table["repair"] = False
        return table

    return {
        **keep_meaning(scenario, ""),
        "sweep": {key: keep_meaning(values, _for_any(key)) for key, values in sweep.items()},
    }


def _for_any(key: str) -> str:
    return ".".join(part for part in key.split(".") if not part.isdecimal())
