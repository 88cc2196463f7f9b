"""Settles how each table is to be read, before any is."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from pathlib import Path

from adapters.files.columns.conventions import check_stamps, has_open_dates, settle_date_order, settle_decimal
from adapters.files.columns.opening import Mapped, map_tables, open_kind
from adapters.files.columns.periods import settle_ending, settle_energy, settle_period
from adapters.files.columns.reshaping import by_period, newest
from adapters.files.columns.site_names import name_sites
from adapters.files.columns.tagged import pivot
from adapters.files.ledger import RejectionLedger
from adapters.files.tables.table import Table
from adapters.files.tables.weather import WeatherFile
from adapters.files.values.rows import RowReader, SiteIndex, SourceIndex
from adapters.intake.columns.header import ColumnMap, MappingError
from adapters.intake.columns.mapping import map_columns
from adapters.intake.config import InputConfig
from adapters.intake.records.wire import CONVERTED, Kind
from adapters.intake.values.rules import ValueRule
from adapters.intake.values.spans import read_time
from adapters.intake.values.stamps import DateOrder

_SAMPLED_STAMPS = 20


def plan_readers(
    paths: Sequence[Path | Table | WeatherFile],
    kind: Kind,
    config: InputConfig,
    sites: SiteIndex,
    sources: SourceIndex,
    ledger: RejectionLedger,
    skipped: list[str],
) -> list[RowReader]:
    configured = sites.roster.groups if sites.roster else {}
    tables = open_kind(paths, kind, config, skipped, ledger)
    mapped = map_tables(tables, kind, config, lambda table: _map_table(table, kind, config, configured), skipped)
    orders = _date_orders(mapped, config)
    nameless = [at for at, (_, columns) in enumerate(mapped) if columns.lacks_site]
    firsts = [_first_time(*mapped[at], orders[at]) for at in nameless]
    names = dict(zip(nameless, name_sites([mapped[at][0] for at in nameless], firsts, configured), strict=True))
    readers = []
    for at, (table, columns) in enumerate(mapped):
        check_stamps(table, columns, orders[at])
        settle_ending(table, columns, orders[at])
        settle_energy(table, columns, orders[at])
        found = [(field, column) for block in columns.blocks for field, column in block.columns.items()]
        positions = [column.position for _, column in found if column.part is None]
        small = [column.position for field, column in found if ValueRule(field, column, config).small]
        decimal = config.decimal or (settle_decimal(table, positions, small) if len(small) < len(positions) else None)
        settled = {"date_order": orders[at], "decimal": decimal, "site": config.site or names.get(at)}
        readers.append(RowReader(table, kind, columns, config.model_copy(update=settled), sites, ledger, sources))
    return readers


def _map_table(table: Table, kind: Kind, config: InputConfig, sites: Collection[str]) -> Mapped:
    """By its columns or, failing that, as rows of tags and values."""
    config = InputConfig() if CONVERTED in table.header.names else config
    table, config = by_period(table, config) if kind == "measurements" else (table, config)
    try:
        columns = map_columns(table.header, kind, config, sites)
    except MappingError:
        if kind != "measurements" or not (tagged := pivot(table, config, sites)):
            raise
        own = config.columns.model_copy(update=dict.fromkeys(("time", "site", "arrived", "zone", "u", "v")))
        table, columns = tagged, map_columns(tagged.header, kind, config.model_copy(update={"columns": own}), sites)
    table = newest(table, columns, config.of(kind).where)
    settle_period(table, columns)
    if not any(column.unit.energy for block in columns.blocks for column in block.columns.values()):
        table.header.sample = table.header.sample[:_SAMPLED_STAMPS]  # thousands of daily files would add up
    return table, columns


def _date_orders(mapped: list[Mapped], config: InputConfig) -> list[DateOrder | None]:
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


def _first_time(table: Table, columns: ColumnMap, order: DateOrder | None) -> datetime | None:
    positions = next(iter(columns.stamps.values()))
    stamps = (read_time([row[p] for p in positions], columns.form, UTC, order) for row in table.header.sample)
    return next((datetime.fromtimestamp(stamp, UTC) for stamp in stamps if isinstance(stamp, int)), None)
