"""Settles how each table is to be read, before any is."""

from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from adapters.errors import UserError
from adapters.files.columns.conventions import has_open_dates, settle_date_order, settle_decimal
from adapters.files.columns.periods import settle_energy, settle_period
from adapters.files.columns.site_names import name_sites
from adapters.files.columns.tagged import pivot
from adapters.files.ledger import Ledger
from adapters.files.tables.formats import open_tables
from adapters.files.tables.heading import Sought
from adapters.files.tables.table import Table
from adapters.files.tables.weather import WeatherFile, open_weather
from adapters.files.values.rows import RowReader, SiteIndex, SourceIndex
from adapters.intake.columns.header import ColumnMap, MappingError, NotDataError
from adapters.intake.columns.mapping import map_columns
from adapters.intake.columns.names import plain_text
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.config import InputConfig
from adapters.intake.records.wire import CONVERTED, Kind
from adapters.intake.values.rules import ValueRule
from adapters.intake.values.spans import read_time
from adapters.intake.values.stamps import DateOrder, read_stamp
from streamer.records import Refusal

_SAMPLED_STAMPS = 20


def plan_readers(
    paths: Sequence[Path | WeatherFile],
    kind: Kind,
    config: InputConfig,
    sites: SiteIndex,
    sources: SourceIndex,
    ledger: Ledger,
    skipped: list[str],
) -> list[RowReader]:
    configured = sites.roster.groups if sites.roster else {}
    given = (config.nwp if kind == "nwp" else config).columns.model_dump(exclude_none=True).values()
    sought = Sought(frozenset(plain_text(name) for name in given if name and isinstance(name, str)))
    if kind == "nwp":
        tables = open_weather(paths, config, sought, ledger, skipped)
    else:
        tables = (table for path in paths for table in open_tables(Path(path), config, sought, skipped))
    mapped = _map_tables(tables, kind, config, configured, skipped)
    orders = _date_orders(mapped, config)
    nameless = [at for at, (_, columns) in enumerate(mapped) if columns.lacks_site]
    firsts = [_first_time(*mapped[at], orders[at]) for at in nameless]
    names = dict(zip(nameless, name_sites([mapped[at][0] for at in nameless], firsts, configured), strict=True))
    readers = []
    for at, (table, columns) in enumerate(mapped):
        _check_stamps(table, columns, orders[at])
        settle_energy(table, columns, orders[at])
        found = [(field, column) for block in columns.blocks for field, column in block.columns.items()]
        positions = [column.position for _, column in found if column.part is None]
        small = [column.position for field, column in found if ValueRule(field, column, config).small]
        decimal = config.decimal or (settle_decimal(table, positions, small) if len(small) < len(positions) else None)
        settled = {"date_order": orders[at], "decimal": decimal, "site": config.site or names.get(at)}
        readers.append(RowReader(table, kind, columns, config.model_copy(update=settled), sites, ledger, sources))
    return readers


def _map_tables(
    tables: Iterable[Table], kind: Kind, config: InputConfig, configured: dict[str, tuple[str, ...]], skipped: list[str]
) -> list[tuple[Table, ColumnMap]]:
    mapped, passed_over = [], []
    for table in tables:
        own = InputConfig() if CONVERTED in table.header.names else config
        try:
            mapped.append(_map_table(table, kind, own, configured))
            table = mapped[-1][0]
            settle_period(*mapped[-1])
            if not any(column.unit.energy for block in mapped[-1][1].blocks for column in block.columns.values()):
                table.header.sample = table.header.sample[:_SAMPLED_STAMPS]  # thousands of daily files would add up
        except MappingError as error:
            zone = "" if own.timezone else _zone_hint(table)
            if not (table.bundled and isinstance(error, NotDataError)):
                text = f"\nThe text is {table.remark}." if table.remark else ""
                raise UserError(f"{table.label}: {error}{text}{zone}") from None
            passed_over.append((len(table.header.sample), f"{table.label}: {error}"))
            skipped.append(f"{table.label}: {str(error).partition('. ')[0]}.")
    if not mapped:
        raise UserError(max(passed_over)[1])
    return mapped


def _map_table(table: Table, kind: Kind, config: InputConfig, sites: Collection[str]) -> tuple[Table, ColumnMap]:
    """By its columns or, failing that, as rows of tags and values."""
    try:
        return table, map_columns(table.header, kind, config, sites)
    except MappingError:
        if kind != "measurements" or not (tagged := pivot(table, config, sites)):
            raise
    columns = config.columns.model_copy(update=dict.fromkeys(("time", "site", "arrived", "u", "v")))
    return tagged, map_columns(tagged.header, kind, config.model_copy(update={"columns": columns}), sites)


def _zone_hint(table: Table) -> str:
    """Says now what the next attempt would say, so that one message lists every option that is needed."""
    for position, cell in enumerate(table.header.sample[0][:3] if table.header.sample else ()):
        answer = read_stamp(cell, None, "dmy") if ":" in cell else None
        if isinstance(answer, Refusal) and answer.reason == "no_timezone":
            return "" if stated_zone([table.header.names[position]], table.header.preamble) else f"\n{answer.detail}"
    return ""


def _date_orders(mapped: list[tuple[Table, ColumnMap]], config: InputConfig) -> list[DateOrder | None]:
    """Each table's own order or, where a day's file cannot tell, that of all the tables with its header."""
    orders: list[DateOrder | None] = []
    shared: dict[tuple[str, ...], DateOrder | None] = {}
    for table, columns in mapped:
        order = None
        if has_open_dates(table, columns) and not (order := config.date_order or settle_date_order([(table, columns)])):
            names = tuple(table.header.names)
            if names not in shared:
                shared[names] = settle_date_order([pair for pair in mapped if tuple(pair[0].header.names) == names])
            order = shared[names]
        orders.append(order or config.date_order)
    return orders


def _sample_stamps(table: Table, columns: ColumnMap) -> list[list[str]]:
    return [
        [row[position] for position in positions]
        for row in table.header.sample
        for field, positions in columns.stamps.items()
        if field != "arrived"
    ]


def _first_time(table: Table, columns: ColumnMap, order: DateOrder | None) -> datetime | None:
    stamps = (read_time(cells, columns.form, UTC, order) for cells in _sample_stamps(table, columns))
    return next((datetime.fromtimestamp(stamp, UTC) for stamp in stamps if isinstance(stamp, int)), None)


def _check_stamps(table: Table, columns: ColumnMap, order: DateOrder | None) -> None:
    """Stop at once, and name both options, if most of the first stamps need a date order or a zone."""
    texts = _sample_stamps(table, columns)
    zone = UTC if columns.zone else None
    needs = []
    for reason, answers in (
        ("ambiguous_date", [read_time(cells, columns.form, UTC, order) for cells in texts]),
        ("no_timezone", [read_time(cells, columns.form, zone, order or "dmy") for cells in texts]),
    ):
        refusals = [answer for answer in answers if isinstance(answer, Refusal) and answer.reason == reason]
        needs += [refusals[0].detail] if 2 * len(refusals) > len(texts) else []
    if needs:
        raise UserError(f"{table.label}: " + "\n".join(needs))
