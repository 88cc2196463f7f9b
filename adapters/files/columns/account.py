"""Tells the user what each column was taken for, and which were left."""

from collections.abc import Iterator
from itertools import starmap

from adapters.files.tables.table import Table
from adapters.intake.columns.header import ColumnMap, some_of
from adapters.intake.columns.names import unit_columns
from adapters.intake.columns.wide import pattern_of
from adapters.intake.config import InputConfig
from streamer.config import seconds
from streamer.times import format_duration

_BARE = {"capacity": "kW", "limit": "kW", "cut_out": "m/s", "hub_height": "m", "available": "a share"}


def account(table: Table, columns: ColumnMap, config: InputConfig, *more: tuple[str, str]) -> Iterator[str]:
    """What was taken from a table of any kind, and what was left. `more` are further fields, each with a remark."""
    header = table.header
    if table.account:
        yield from (field_line(*line) for line in table.account)
        return
    order = {"dmy": "day first", "mdy": "month first", "ymd": "year first", None: None}[config.date_order]
    tags = table.tags
    if tags:
        roles = ("items", "tag", "value", "quality", "unit")
        yield field_line("tags", *(f"{role} {tags.proposal[role]!r}" for role in roles if role in tags.proposal))
    if tags and config.tags.hold:
        yield field_line("changes", f"each held for up to {format_duration(seconds(config.tags.hold))}")
    for field, positions in columns.stamps.items():
        name = repr(tags.proposal["time"]) if tags else " + ".join(repr(header.names[p]) for p in positions)
        if field == "time" and columns.form.interval:
            name = f"the end of {name.replace(' + ', ' to ')}"
        elif field == "time" and columns.form.period:
            name += f", the end of that period of {format_duration(columns.form.period)}"
        zone = columns.zones[field] and f"in {columns.zones[field]} unless it has an offset"
        if field in columns.zone_columns:
            zone = f"in the zone in {header.listed([columns.zone_columns[field]])}"
        yield field_line(field, name, order, zone)
    if tags and columns.site is not None:
        place = tags.proposal.get("site") or tags.proposal.get("pattern")
        yield field_line("site", repr(place) if place else "from the tags")
    elif columns.site is not None:
        yield field_line("site", repr(header.names[columns.site]))
    if None not in columns.values:
        yield field_line("site", f"from the columns' names: {some_of([str(site) for site in columns.values])}")
    if columns.source is not None:
        yield field_line("source", repr(header.names[columns.source]))
    elif table.source:
        yield field_line("source", f"no column, so {table.source!r}")
    if columns.heights:
        yield field_line(
            "height", f"from the columns' names: {', '.join(f'{height:g}' for height in columns.heights)} m"
        )
    found: dict[str, None] = {}
    for block, site, _ in columns.blocks:
        for field, column in block.items():
            name = header.label(column.position)
            unit = column.unit.name or (
                _BARE.get(field, "") if column.assumed and header.kind != "measurements" else ""
            )
            unit = unit and f"{'taken as' if column.assumed else 'in'} {unit}"
            found[field_line(field, repr(pattern_of(name, site) if site else name), unit)] = None
    yield from list(found)[:12]
    yield from starmap(field_line, more)
    where = config.of(header.kind).where
    yield from (field_line("rows", f"where {name!r} is {' or '.join(values)}") for name, values in where.items())
    used = {*columns.positions(), *map(header.find, where)}
    used |= {position for position, owner in unit_columns(tuple(header.names)) if owner in columns.blocks[0].columns}
    if unused := [position for position, name in enumerate(header.names) if name and position not in used]:
        yield field_line("not used", header.listed(unused, 6 if header.kind in ("measurements", "nwp") else 25))
    if tags and tags.unread:
        yield field_line("other tags", some_of(tags.unread))
    if config.decimal == ",":
        yield field_line("numbers", "with a decimal comma")
    if table.remark:
        yield field_line("text", table.remark)


def field_line(field: str, *parts: str | None) -> str:
    return f"  {field:<10} {', '.join(filter(None, parts))}"
