"""Collects the slots of one block, and tallies them in one go, so that batch sizes leave no trace."""

from dataclasses import replace
from functools import reduce
from operator import add

from linksim.results.conditions import Conditions
from linksim.results.records import Records, concatenate
from linksim.results.tally import Ledger, Span, Tally


class Recorder:
    """With a ``repeat_length``, that of a trace that repeats, each span's first pass is tallied too."""

    def __init__(self, repeat_length: int | None) -> None:
        self._repeat_length = repeat_length
        self._run: Span | None = None
        self._phase: Span | None = None
        self._batches: dict[Span, list[tuple[int, Records, Conditions]]] = {}

    def start_phase(self, slot: int, limits: tuple[float, ...], name: str | None) -> None:
        self._run = self._run or Span(False, slot, limits)
        self._phase = Span(True, slot, limits, name)

    def add(self, start: int, records: Records, conditions: Conditions) -> None:
        assert self._run and self._phase, "a phase starts before its first slot"
        for span in (self._run, self._phase):
            self._batches.setdefault(span, []).append((start, records, conditions))
            if self._repeat_length and start < (stop := span.start + self._repeat_length):
                first_pass = self._batches.setdefault(replace(span, stop=stop), [])
                first_pass.append((start, records[: stop - start], conditions))

    def peek(self) -> Ledger:
        """The tallies of the block so far."""
        ledger: Ledger = {}
        for span, batches in self._batches.items():
            starts, parts, conditions = zip(*batches, strict=True)
            if self._run and span == self._phase and span.start == 0:
                # The only phase so far is the whole run, so its slots need not be gone through again.
                ledger[span] = ledger[self._run].widened(span.bin_width(starts[-1] + len(parts[-1])))
            else:
                ledger[span] = Tally.of(
                    span, starts[0], concatenate(parts), reduce(add, dict.fromkeys(conditions))
                )
        return ledger

    def close_block(self) -> Ledger:
        ledger = self.peek()
        self._batches = {}
        return ledger
