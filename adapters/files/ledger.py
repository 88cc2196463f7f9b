"""The rejections met while files are read. They wait on disk, so that memory does not grow with their number."""

from collections import Counter
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import Any
from weakref import finalize

import orjson

from adapters.intake.records.rejections import rejected
from adapters.intake.roster import Roster
from streamer.records import Message, Refusal


class RejectionLedger:
    def __init__(self, roster: Roster | None, group: str) -> None:
        """Without a roster, every site belongs to `group`."""
        self.roster, self.group = roster, group
        self.counts: Counter[tuple[str, str, str | None]] = Counter()
        """By file, reason and field."""
        self.examples: dict[tuple[str, str, str | None], str] = {}
        self.strangers: set[tuple[str, str]] = set()
        """Some of the sites that are in no group, each with its file."""
        self._spool = SpooledTemporaryFile(max_size=1_000_000)  # noqa: SIM115 - it lives as long as the ledger
        finalize(self, self._spool.close)

    def reject(
        self,
        refusal: Refusal,
        file: str,
        line: int,
        original: Any,
        site: str | None = None,
        field: str | None = None,
        column: str = "",
    ) -> None:
        key = file, refusal.reason, field
        self.counts[key] += 1
        if refusal.reason == "unknown_site" and site and len(self.strangers) < 100:
            self.strangers.add((file, site[:60]))
        self.examples.setdefault(key, f"line {line}{column and ', column '}{column}: {refusal.detail}")
        group = self.roster.group_of(site) if self.roster else site and self.group
        message = rejected(refusal, {"file": file, "line": line}, original, group, site, field)
        self._spool.write(message.to_json() + b"\n")

    def __iter__(self) -> Iterator[Message]:
        self._spool.seek(0)
        for line in self._spool:
            yield Message("rejected", orjson.loads(line))
