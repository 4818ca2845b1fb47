"""The key under which runs of format 1 stored a price: a hash of the whole scenario as it then was."""

import hashlib
from typing import Any

from pydantic import TypeAdapter

from linksim.scenario.model import Scenario
from linksim.scenario.sections.base import Section

# Every key of that format, in its order. These lists never change.
_KEYS = {
    "scenario": "seed ofdm secondary primary path_loss estimation allocator",
    "ofdm": "subcarriers symbols_per_slot spacing cyclic_prefix waveform carrier",
    "secondary": (
        "users power power_cap noise noise_density noise_figure primary_interference "
        "mean_gain distance weights active channel interferer"
    ),
    "interferer": "signal bits channel",
    "primary": "limit collision mean variance estimate_variance distance active channel",
    "channel": "profile taps delay_spread correlation doppler speed trace link repeat normalise",
    "path_loss": "exponent reference_distance reference_gain",
    "estimation": "model rho delay assumed_model assumed_rho assumed_delay direct_delay direct_error",
    "allocator": "policy ber_target confidence loading thresholds bits padding power_price margin stateful",
}
_AS_JSON: TypeAdapter[Any] = TypeAdapter(Any)  # The hash depends on how pydantic writes a float.


def format_1_key(settings: Scenario) -> str:
    """The key that these settings had. Keys that came later play no part in it."""
    text = _AS_JSON.dump_json(_as_it_was(settings, "scenario"))
    return hashlib.sha256(text).hexdigest()[:24]


def _as_it_was(value: Any, name: str) -> Any:
    if isinstance(value, Section):
        return {key: _as_it_was(getattr(value, key), key) for key in _KEYS[name].split()}
    if isinstance(value, tuple):
        return [_as_it_was(item, name) for item in value]
    return str(value) if name in ("policy", "trace") and value is not None else value
