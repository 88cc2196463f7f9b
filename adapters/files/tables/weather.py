"""What `--nwp` names, as tables. Grids and saved replies become tables of the contract's columns, for the sites."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np

from adapters.errors import UserError
from adapters.files.bytes.text import Opener, Text
from adapters.files.ledger import RejectionLedger
from adapters.files.tables.formats import open_tables
from adapters.files.tables.gathered import Gathered
from adapters.files.tables.heading import Sought
from adapters.files.tables.replies import UNNAMED_MODEL, Replies, check_reach
from adapters.files.tables.table import Table
from adapters.grids.datasets import explained, is_grib, is_netcdf
from adapters.grids.grib_wind import GribReader
from adapters.grids.netcdf_wind import netcdf_fields
from adapters.grids.points import NEAR_KM, distance_km
from adapters.grids.wind import Field, Winds
from adapters.intake.columns.names import meaning
from adapters.intake.config import InputConfig
from adapters.intake.roster import Roster
from adapters.intake.values.stamps import read_stamp
from adapters.weather.reply import looks_like_reply
from streamer.records import source_fault
from streamer.times import format_time


@dataclass(frozen=True)
class WeatherFile:
    """A file or a folder, with the name of its source and when its one run became available, if the user says."""

    path: Path | Table
    source: str | None = None
    issued: int | None = None

    @classmethod
    def parse(cls, text: str) -> "WeatherFile":
        """From `[SOURCE=]PATH[@ISSUED]`. A path that exists is taken whole, whatever signs it holds."""
        name, equals, rest = text.partition("=")
        for source, tail in [(None, text), *[(name, rest)] * bool(equals)]:
            for path, at, stamp in ((tail, "", ""), tail.rpartition("@")):
                if path and Path(path).exists():
                    if source is not None and (fault := source_fault(source)):
                        raise UserError(fault.detail)
                    return cls(Path(path), source, _read_issued(stamp) if at else None)
        raise UserError(f"Path {text!r} does not exist.")

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        issued = "" if self.issued is None else f"@{format_time(self.issued)}"
        return f"{self.source}={self.path}{issued}" if self.source else f"{self.path}{issued}"


def _read_issued(text: str) -> int:
    if not isinstance(stamp := read_stamp(text, None, None), int):
        raise UserError(f"{text!r} is not a time with an offset; write it as 2026-06-01T06:00Z.")
    return stamp


def open_weather(
    paths: Sequence[Path | Table | WeatherFile],
    config: InputConfig,
    sought: Sought,
    ledger: RejectionLedger,
    skipped: list[str],
) -> Iterator[Table]:
    """The ledger's roster has the sites, and the ledger gains a rejection for each that a source does not reach."""
    gatherer = _Gatherer(ledger.roster or Roster(), skipped)
    for given in (path if isinstance(path, WeatherFile) else WeatherFile(path) for path in paths):
        for table in open_tables(given.path, config, replace(sought, divert=partial(gatherer.take, given)), skipped):
            table.source = given.source
            if given.issued is not None and not _names_its_runs(table, config):
                gatherer.one_run(given, table.label)
                table = _as_one_run(table, given.issued, gatherer.roster)
            elif given.issued is not None and not table.bundled:
                raise UserError(f"{table.label}: a table has its own `issued` column; leave out the @ and its time.")
            yield table
    yield from gatherer.tables(ledger)


def _names_its_runs(table: Table, config: InputConfig) -> bool:
    found = (meaning(name) for name in table.header.names)
    return bool(config.nwp.columns.issued) or any(one and one.field == "issued" for one in found)


def _as_one_run(table: Table, issued: int, roster: Roster) -> Table:
    """The table with a column `issued`. One that Open-Meteo wrote serves the sites near the place that it names."""
    header, stamp = table.header, format_time(issued)
    saved = any("utc_offset_seconds" in line for line in header.preamble)
    added = [[stamp, site] for site in _sites_near(table, roster)] if saved and roster.places else [[stamp]]
    names = [*header.names, "issued", "site"][: len(header.names) + len(added[0])]
    wider = replace(header, names=names, units=header.units and [*header.units, *[""] * len(added[0])])
    source = table.source or (UNNAMED_MODEL if saved else None)
    return replace(table, source=source).reshaped(wider, lambda row: ([*row, *cells] for cells in added))


def _sites_near(table: Table, roster: Roster) -> list[str]:
    names, *rows = (line.split(",") for line in table.header.preamble)
    try:
        (place,) = (dict(zip(names, row, strict=False)) for row in rows)
        north, east = (np.array(float(place[key])) for key in ("latitude", "longitude"))
    except (KeyError, ValueError):
        raise UserError(f"{table.label}: it does not name one place; save a reply for several as JSON.") from None
    if near := [site for site, own in roster.places.items() if distance_km(own, north, east) <= NEAR_KM]:
        return near
    raise UserError(f"{table.label}: no site is within {NEAR_KM:g} km of its place, {north:g} N {east:g} E.")


class _Gatherer:
    def __init__(self, roster: Roster, skipped: list[str]) -> None:
        self.roster, self.skipped = roster, skipped
        self.sources: dict[str, Gathered] = {}
        self.grib, self.replies = GribReader(roster.places), Replies(roster.places)
        self.runs: dict[WeatherFile, set[int | str]] = {}
        """For a path with a time given, the runs or replies that it was found to hold."""
        self.windless: list[str] = []

    def take(self, given: WeatherFile, file: str, opener: Opener, start: bytes) -> bool:
        is_grid = is_netcdf(start) or is_grib(start)
        if not is_grid and not looks_like_reply(start.replace(b"\0", b"")):
            return False
        if not self.roster.places:
            raise UserError(f"{file}: no site has a latitude and a longitude to read it at; give them with --sites.")
        if is_grid:
            with explained(file, "wind"), _on_disk(file, opener, start) as path:
                self._take_grid(given, file, path, is_netcdf(start))
        else:
            self.one_run(given, file)
            body = "".join(Text.detect(file, opener, start, None).chunks())  # PowerShell saves it as UTF-16
            for name in self.replies.add(file, body.encode(), given.source, given.issued):
                self._source(name).files[file] = None
        return True

    def _take_grid(self, given: WeatherFile, file: str, path: Path, netcdf: bool) -> None:
        source = None
        for one in netcdf_fields(path, self.roster.places) if netcdf else self.grib.fields(path):
            source = self._source(given.source or one.source)
            source.files[file] = None
            source.nominal |= given.issued is None and one.issued is not None
            source.runless |= given.issued is None and one.issued is None
            if given.issued is not None:
                self._check_issue(given, given.issued, file, one)
            source.winds.add(one, given.issued or one.issued or one.time)
        if source is None:
            self.windless.append(f"{file}: it has no wind at a height above ground, such as 10u and 10v.")

    def _check_issue(self, given: WeatherFile, issued: int, file: str, field: Field) -> None:
        """The time that the user gave must not make anything known before it can have been."""
        if field.issued is None:
            check_reach(file, issued, field.time)
        elif issued < field.issued:
            raise UserError(f"{file}: its run began at {format_time(field.issued)}, after the time given for it.")
        else:
            self.one_run(given, field.issued)

    def _source(self, name: str) -> Gathered:
        if name not in self.sources:
            self.sources[name] = Gathered(name, Winds(list(self.roster.places)), self.replies)
        return self.sources[name]

    def one_run(self, given: WeatherFile, run: int | str) -> None:
        self.runs.setdefault(given, set()).add(run)
        if given.issued is not None and len(self.runs[given]) > 1:
            raise UserError(f"{given.path}: it holds several runs or replies, and one time cannot stand for them all.")

    def tables(self, ledger: RejectionLedger) -> Iterator[Table]:
        if self.windless and not self.sources:
            raise UserError(self.windless[0])
        self.skipped += self.windless
        for _, source in sorted(self.sources.items()):
            yield source.table(ledger, self.roster)


@contextmanager
def _on_disk(file: str, opener: Opener, start: bytes) -> Iterator[Path]:
    """The libraries read only plain files, so one that was packed is copied out."""
    if Path(file).is_file():
        with Path(file).open("rb") as stream:
            plain = stream.read(len(start)) == start
        if plain:
            yield Path(file)
            return
    with NamedTemporaryFile() as copy, opener() as stream:
        shutil.copyfileobj(stream, copy)
        copy.flush()
        yield Path(copy.name)
