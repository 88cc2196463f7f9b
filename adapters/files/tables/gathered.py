"""What grids and saved replies gave for one source, as a table with the contract's columns."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain, count, islice
from math import isnan

from adapters.errors import UserError
from adapters.files.ledger import RejectionLedger
from adapters.files.tables.replies import Replies
from adapters.files.tables.table import BATCH_CELLS, Batch, Table, cell_text
from adapters.grids.wind import Winds
from adapters.intake.columns.header import Header, some_of
from adapters.intake.records.wire import CONVERTED
from adapters.intake.roster import Roster
from streamer.records import Refusal, WeatherWind
from streamer.times import format_time

_COLUMNS = ("issued", "time", "site", "speed", "direction", "source", "height", "temperature", CONVERTED)


@dataclass
class Gathered:
    source: str
    winds: Winds
    replies: Replies
    files: dict[str, None] = field(default_factory=dict)
    nominal: bool = False
    """Whether some `issued` is when a run began."""
    runless: bool = False
    """Whether some file names no run."""

    @property
    def label(self) -> str:
        return next(iter(self.files)) + (f" and {len(self.files) - 1:,} more" if len(self.files) > 1 else "")

    def table(self, ledger: RejectionLedger, roster: Roster) -> Table:
        """The ledger gains a rejection for each site that the source does not reach."""
        runs, served = set(), set()
        heights: dict[str, set[float]] = {"speed": set(), "direction": set(), "temperature": set()}
        for record in self._records():
            runs.add(record.issued)
            served.add(record.site)
            for quantity, own in heights.items():
                if not isnan(getattr(record, quantity)):
                    own.add(record.height)
        doubts = list(self._doubts(bool(heights["speed"])))
        if not served:
            raise UserError(
                f"{self.label}: it has no values at any of the sites; check their latitudes and longitudes."
            )
        doubts += self._left_out(ledger, "outside_grid", "lie outside what it covers", roster.places.keys() - served)
        doubts += self._left_out(ledger, "no_coordinates", "have no coordinates", roster.groups.keys() - roster.places)
        later = f" to {format_time(max(runs))}, {len(runs):,} runs" if len(runs) > 1 else ""
        account = [("source", f"{self.source!r}"), ("issued", format_time(min(runs)) + later)]
        account += [(name, f"at {', '.join(f'{h:g}' for h in sorted(own))} m") for name, own in heights.items() if own]
        return Table(
            self.label, Header(_COLUMNS), self._batches, account=account, doubts=doubts, nominal=self.nominal
        ).sampled()

    def _records(self) -> Iterator[WeatherWind]:
        return chain(self.winds.records(self.source), self.replies.records(self.source))

    def _batches(self, _: Collection[int]) -> Iterator[Batch]:
        records, size = self._records(), BATCH_CELLS // len(_COLUMNS)
        for first in count(1, size):
            if not (rows := list(map(_cells, islice(records, size)))):
                return
            yield Batch.of_rows(range(first, first + len(rows)), rows, len(_COLUMNS))

    def _doubts(self, has_speed: bool) -> Iterator[str]:
        yield from self.replies.doubts.get(self.source, ())
        if self.winds.unpaired:
            sentence = f"{self.label}: some fields of u or v lack the other; give the files of both."
            if not has_speed:
                raise UserError(sentence)
            yield sentence
        elif not has_speed:
            yield f"{self.label}: source {self.source!r} has temperature but no wind."
        if self.winds.undirected:
            yield f"{self.label}: it does not tell how u and v lie to true north, so only the speed is read."
        if self.runless:
            yield (
                f"{self.label}: it names no run, so each value is known only from its own time on, and forecasts gain "
                "little. If it is one run, say when that became available, as in --nwp PATH@2026-06-01T06:00Z"
            )

    def _left_out(self, ledger: RejectionLedger, reason: str, cause: str, sites: set[str]) -> list[str]:
        names = sorted(sites)
        for site in names:
            refusal = Refusal(reason, f"Source {self.source!r} gives no wind to sites that {cause}.")
            ledger.reject(refusal, self.label, 1, {"site": site}, site)
        return [f"{self.label}: these sites {cause}, and get no wind from it: {some_of(names)}."] if names else []


def _cells(record: WeatherWind) -> tuple[str, ...]:
    values = (cell_text(value) if value == value else "" for value in record[2:8])
    return format_time(record.issued), format_time(record.time), *values, "true"
