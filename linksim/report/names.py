"""The scenario's keys and values in words, for axes and legends."""

import json
from collections.abc import Sequence
from typing import Any

from linksim.core.errors import InputError
from linksim.report.formatting import key_unit, value_name
from linksim.results.rows import flatten
from linksim.scenario.messages import printable
from linksim.scenario.spellings import Spellings, spelled

# The values of these keys say what they are, with no key in front of them.
SELF_EXPLAINING = ("policy", "profile", "trace")
# A longer name of a swept table is cut to the keys that tell it from the others.
_BRIEF = 32

# Keys whose last word says too little on an axis.
_WORDS = {
    "allocator.ber_target": "target bit error rate",
    "allocator.bits": "bits per symbol allowed",
    "allocator.gap": "SINR gap",
    "allocator.margin": "SINR margin",
    "coding.bler_target": "target block error rate",
    "coding.iterations": "decoder iterations",
    "coding.rate": "code rate",
    "estimation.assumed_rho": "assumed estimation error ρ",
    "estimation.delay": "age of the estimate (slots)",
    "estimation.direct_delay": "age of the direct links' estimate (slots)",
    "estimation.direct_error": "error of the direct links' estimate",
    "estimation.history": "estimates used for prediction",
    "estimation.model": "error model",
    "estimation.rho": "estimation error ρ",
    "feedback.collisions": "feedback of collisions",
    "feedback.errors": "feedback of errors",
    "feedback.floor": "floor of the feedback",
    "feedback.period": "slots between reports",
    "feedback.step": "step of the feedback",
    "ofdm.carrier": "carrier frequency",
    "ofdm.cyclic_prefix": "cyclic prefix (samples)",
    "ofdm.spacing": "subcarrier spacing",
    "path_loss.exponent": "path-loss exponent",
    "primary.collision": "allowed collision probability ε",
    "primary.distance": "distance to the PRx",
    "primary.estimate_variance": "variance of the cross-link's estimate",
    "primary.limit": "interference limit",
    "primary.mean": "mean of the cross-link",
    "primary.variance": "variance of the cross-link",
    "receiver.pilots": "pilot symbols in a slot",
    "secondary.noise": "noise power",
    "secondary.power": "power budget",
    "transmitter.clipping": "clipping level",
    "transmitter.evm": "error vector magnitude",
}
_SHORT_WORDS = {
    "feedback.collisions": "collision feedback",
    "feedback.errors": "error feedback",
    "primary.collision": "ε",
}
_LAST_WORDS = {
    "ber_target": "BER target",
    "bler_target": "BLER target",
    "doppler": "Doppler shift",
    "evm": "EVM",
    "k_factor": "K-factor",
    "nakagami": "Nakagami m",
    "rho": "ρ",
}
_LINKS = {
    "secondary.channel": "direct links' ",
    "primary.channel": "cross-link's ",
    "secondary.interferer.channel": "interferer's ",
}


def _general(key: str) -> str:
    return ".".join(part for part in key.split(".") if not part.isdigit())


def _owner(key: str) -> str:
    """The PRx, user or event that an index in the key stands for, and a space."""
    section, *rest = key.split(".")
    index = next((part for part in rest if part.isdigit()), None)
    if index is None:
        return ""
    noun = {"primary": "PRx", "events": "event", "switching": "switch"}.get(section, "user")
    return f"{noun} {index} "


def short_words(key: str) -> str:
    """A key in a legend.

    >>> short_words("primary.1.limit"), short_words("primary.collision"), short_words("estimation.rho")
    ('PRx 1 limit', 'ε', 'ρ')
    """
    general = _general(key)
    last = general.rpartition(".")[2]
    words = _SHORT_WORDS.get(general) or _LAST_WORDS.get(last, last.replace("_", " "))
    return printable(_owner(key) + words)


def long_words(key: str) -> str:
    """A key on an axis.

    >>> long_words("primary.limit"), long_words("secondary.channel.delay_spread")
    ('interference limit', "direct links' delay spread")
    """
    general = _general(key)
    link = _LINKS.get(general.rpartition(".")[0], "")
    return printable(_owner(key) + _WORDS.get(general, link + short_words(general)))


def written(spellings: Spellings, key: str, value: Any) -> str:
    """A value with its unit: the user's own, or else the SI unit."""
    text = spelled(spellings, key, value)
    if text is not None:
        return printable(text)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value_name(value)
    try:
        return f"{value_name(value)} {key_unit(key)}".rstrip()
    except InputError:
        return value_name(value)


def is_table(value: Any) -> bool:
    """Whether a swept value is a table, or a list of them."""
    return isinstance(value, dict) or (isinstance(value, list) and any(map(is_table, value)))


def table_names(spellings: Spellings, key: str, tables: Sequence[Any]) -> list[str]:
    """Brief names for the swept values of a key that holds tables. They give only what differs.

    >>> table_names({}, "primary.channel", [{"profile": "flat", "correlation": 0.9}, {"correlation": 0.9}])
    ['flat', 'default']
    """
    if all(isinstance(each, list) for each in tables) and len(set(map(len, tables))) == len(tables) > 1:
        return [f"{len(each)} PRx" if key == "primary" else str(len(each)) for each in tables]
    leaves = [flatten(each) if is_table(each) else {} for each in tables]
    inner = list(dict.fromkeys(name for each in leaves for name in each))
    inner.sort(key=lambda name: not name.endswith(SELF_EXPLAINING))

    def kinds(names: Sequence[str]) -> int:
        return len({json.dumps([each.get(name) for name in names]) for each in leaves})

    def named(names: Sequence[str]) -> list[str]:
        return [
            ", ".join(_leaf(spellings, key, name, each, leaves) for name in names if name in each)
            or "default"
            for each in leaves
        ]

    differing = [name for name in inner if kinds([name]) > 1] or inner
    if max(map(len, named(differing))) <= _BRIEF:
        return named(differing)
    needed = differing[:1]
    for name in differing[1:]:
        if kinds([*needed, name]) > kinds(needed):
            needed.append(name)
    return named(needed)


def _leaf(spellings: Spellings, key: str, name: str, table: Any, tables: Sequence[Any]) -> str:
    value = table[name]
    if isinstance(value, str) and name.endswith(SELF_EXPLAINING):
        return value_name(value, (each.get(name) for each in tables))
    return f"{short_words(f'{key}.{name}')} {written(spellings, f'{key}.{name}', value)}"
