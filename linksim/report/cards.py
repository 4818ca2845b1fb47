"""The verdicts at the top of the page."""

from collections import Counter
from dataclasses import dataclass

from linksim.report.formatting import counted, measured
from linksim.report.judged import judgements
from linksim.report.point_tables import judged_lines
from linksim.results.collection import Results
from linksim.results.result import Result

_GRAVEST_FIRST = ("violated", "inconclusive", "on-target", "met")
# Of a result's `judgements`.
_LINK = slice(1)
_PRIMARIES = slice(1, None)


@dataclass(frozen=True)
class Card:
    """One verdict, at the top of the page."""

    subject: str
    verdict: str
    tone: str
    detail: str


def point_cards(result: Result) -> list[Card]:
    """A card for the link and one for each PRx. A violation in one phase overrules a good total."""
    cards = []
    for place, (line, judged) in enumerate(zip(judged_lines(result), judgements(result), strict=True)):
        detail = ""
        if line.estimate.value is not None:
            detail = f"{measured(line.estimate, line.unit)} for a target of {line.target}"
        if judged.slots_needed:
            detail += f"; about {judged.slots_needed:,} slots would settle it"
        card = Card(line.name, line.verdict.text, line.verdict.tone, detail)
        broken = sum(judgements(phase)[place].verdict == "violated" for phase in result.phases)
        if broken and card.tone != "violated":
            detail = f"over the whole run {judged.verdict}: {detail}"
            card = Card(line.name, f"violated in {counted(broken, 'phase')}", "violated", detail)
        cards.append(card)
    return cards


def sweep_cards(results: Results) -> list[Card]:
    """A card for the link and one for all the PRx, which count the points by their gravest verdict."""
    links = dict.fromkeys("block error rate" if result.coded else "BER" for result in results)
    protections = dict.fromkeys(
        "mean interference" if primary.interference.verdict else "collisions"
        for result in results
        for primary in result.primary
    )
    cards = []
    for subjects, chosen in ((links, _LINK), (protections, _PRIMARIES)):
        verdicts = Counter(filter(None, (_gravest(result, chosen) for result in results)))
        if not verdicts:
            continue
        trouble = next((verdict for verdict in _GRAVEST_FIRST[:2] if verdicts[verdict]), None)
        headline = "kept at every point"
        if trouble:
            headline = f"{trouble} at {verdicts[trouble]:,} of {counted(verdicts.total(), 'point')}"
        detail = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.most_common())
        cards.append(Card(" or ".join(subjects), headline, trouble or "met", detail))
    return cards


def _gravest(result: Result, chosen: slice) -> str | None:
    seen = {judged.verdict for judged in judgements(result)[chosen] if judged.value is not None}
    in_phases = {judged.verdict for phase in result.phases for judged in judgements(phase)[chosen]}
    seen |= in_phases & {"violated"}
    return next((verdict for verdict in _GRAVEST_FIRST if verdict in seen), None)
