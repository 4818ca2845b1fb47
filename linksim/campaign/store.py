"""Finished blocks on disk, under the hash of what determines them."""

import base64
import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.campaign.files import write_atomically
from linksim.campaign.tasks import Block, Job
from linksim.core.errors import ResultWarning
from linksim.results.records import record_type
from linksim.results.tally import Conditions, Span, Tally
from linksim.stats.bursts import Runs
from linksim.stats.histogram import Histogram

STORE_FORMAT = 1


class Store:
    """The blocks of one point. Two runs that write the same block write the same bytes.

    A block's file is a line with a SHA-256 checksum, then a line of JSON.
    """

    def __init__(self, out: Path, job: Job) -> None:
        self._job = job
        self._folder = out / "store" / f"v{STORE_FORMAT}" / job.identity
        self._dtype = record_type(job.scenario.secondary.users, len(job.scenario.primary)).newbyteorder("<")
        self._described = False

    def read(self, start: int, stop: int) -> Block | None:
        path = self._path(start, stop)
        try:
            checksum, _, body = path.read_bytes().partition(b"\n")
        except FileNotFoundError:
            return None
        if checksum != self._checksum(path, body):
            warnings.warn(f"{path} is damaged, and is computed again", ResultWarning, stacklevel=2)
            return None
        stored = json.loads(body)
        self._describe()
        return Block(start, stop, dict(map(self._decode, stored["tallies"])), stored["prices"])

    def write(self, block: Block) -> None:
        self._describe()
        tallies = [self._encode(span, tally) for span, tally in block.ledger.items()]
        body = json.dumps({"prices": block.prices, "tallies": tallies}).encode()
        path = self._path(block.start, block.stop)
        write_atomically(path, self._checksum(path, body) + b"\n" + body)

    def _describe(self) -> None:
        """Record the versions and the resolved scenario beside the blocks."""
        if self._described:
            return
        path = self._folder / "point.json"
        content = json.dumps({"format": STORE_FORMAT, **self._job.provenance}, indent=1).encode()
        if not path.exists():
            write_atomically(path, content)
        elif path.read_bytes() != content:
            warnings.warn(f"{path} is damaged, and is written again", ResultWarning, stacklevel=2)
            write_atomically(path, content)
        self._described = True

    def _path(self, start: int, stop: int) -> Path:
        return self._folder / f"{start}-{stop}.block"

    def _checksum(self, path: Path, body: bytes) -> bytes:
        """It covers the file's place too, so that a block copied to another place does not pass."""
        return hashlib.sha256(f"{self._job.identity}/{path.name}".encode() + body).hexdigest().encode()

    def _encode(self, span: Span, tally: Tally) -> dict[str, Any]:
        return {
            **vars(tally),
            "span": vars(span),
            "bins": base64.b64encode(tally.bins.astype(self._dtype).tobytes()).decode(),
            "histograms": [vars(histogram) for histogram in tally.histograms],
            "runs": [(runs.ends, list(runs.inner.items())) for runs in tally.runs],
            "conditions": vars(tally.conditions),
        }

    def _decode(self, stored: dict[str, Any]) -> tuple[Span, Tally]:
        return Span(**_with_tuples(stored["span"])), Tally(
            stored["width"],
            stored["first"],
            np.frombuffer(base64.b64decode(stored["bins"]), self._dtype).astype(
                self._dtype.newbyteorder("=")
            ),
            tuple(Histogram(**_with_tuples(histogram)) for histogram in stored["histograms"]),
            tuple(Runs(tuple(ends), dict(inner)) for ends, inner in stored["runs"]),
            tuple(tuple((value, slot) for value, slot in ranking) for ranking in stored["worst"]),
            Conditions(**_with_tuples(stored["conditions"])),
        )


def _with_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
