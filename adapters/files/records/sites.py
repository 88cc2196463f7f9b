"""The sites file: a name per site and, where known, its place, capacity, cut-out speed and hub height."""

import csv
import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from adapters.errors import UserError
from adapters.files.columns.account import account
from adapters.files.columns.conventions import settle_decimal
from adapters.files.columns.opening import Mapped, map_tables, open_kind, read_whole
from adapters.files.tables.table import Table
from adapters.intake.columns.header import Column
from adapters.intake.columns.site_columns import map_sites, site_meaning
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_FILE_SITES
from adapters.intake.values.rules import is_blank, read_number, site_name
from adapters.intake.values.units import QUANTITIES, find_unit
from streamer.config import Site
from streamer.records import WEATHER_RANGES, Refusal

log = logging.getLogger(__name__)

# A name that starts so is written after an apostrophe, or a spreadsheet would run it as a formula.
_NOT_TEXT = "[-=+@#']"
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([nsewo-]?) ?{_PART}(?:(?: ?[°º˚:] ?| ){_PART}(?:(?: ?['′’:] ?| ){_PART})?)? ?[°º˚'′’\"″”]* ?([nsewo]?)"
)
_SIDE = re.compile(r"(?i)[ _(°](s|w|south|west)\)?$")
_LOWEST_HUB, _HIGHEST_HUB = WEATHER_RANGES["height"]
# No language of Windows-1252 has three accented letters in a row, or these signs within a word.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[£¥³¹¿¼¾\ufffd][^\W\d]|[^\W\d][£¥³¹¿¼¾\ufffd]")


def read_sites(
    path: Path | str | Table, config: InputConfig | None = None, notes: list[str] | None = None
) -> list[Site]:
    """`notes` gains the account of the columns. Of a workbook's sheets, the one with the most fields is read."""
    config, lines = config or InputConfig(), list[int]()

    def mapper(table: Table) -> Mapped:
        lines[:], bad = read_whole(table)
        for one in bad:
            if one.text.lstrip()[:1] != "#":
                raise UserError(f"{table.label}, line {one.line}: {one.refusal.detail}")
        return table, map_sites(table.header, config)

    tables = open_kind([Path(path) if isinstance(path, str) else path], "sites", config, [])
    best = max(tables, key=lambda table: len({one.field for one in map(site_meaning, table.header.names) if one}))
    ((table, columns),) = map_tables([best], "sites", config, mapper, [])
    fields = {"site": Column(columns.site or 0)} | columns.fields
    numeric = [column.position for field, column in fields.items() if field not in ("site", "unit")]
    small = [column.position for field, column in fields.items() if field != "capacity"]
    decimal = config.decimal or settle_decimal(table, numeric, small)
    if "longitude" in fields and not fields["longitude"].unit.name:
        # O is east where W is west, and west where E is east.
        letters = set(re.findall("[ewo]", " ".join(table.header.cells(fields["longitude"].position)).lower()))
        if side := find_unit("longitude", "east" if letters == {"o", "w"} else "west" * (letters == {"o", "e"})):
            columns.doubts.append(f"{table.label}: O is taken as {side.name}; --unit sites.longitude=SIDE sets that.")
            fields["longitude"] = fields["longitude"]._replace(unit=side)
    names = {field: table.header.names[column.position] for field, column in fields.items()}
    sides = {f"{field} side": mark[1] for field in names if (mark := _SIDE.search(names[field]))}
    sites: dict[str, Site] = {}
    for line, row in zip(lines, table.header.sample, strict=True):
        cells = {field: row[column.position].strip() for field, column in fields.items()}
        if not any(cells.values()) or _is_remark(row) or _is_total(cells, sites.values(), fields, decimal):
            continue
        cells = sides | cells
        try:
            if not cells["site"]:
                raise ValueError("the site has no name.")
            if table.remark and _GARBLED.search(cells["site"]):
                raise ValueError(f"{cells['site'][:60]!r} is garbled; name the code page, as in --encoding cp1251")
            site = _site(cells, fields, decimal)
            if sites.setdefault(site.site, site) != site:
                raise ValueError(f"site {site.site!r} is listed before, with other values.")
            if len(sites) > MAX_FILE_SITES:
                raise ValueError(f"there are more than {MAX_FILE_SITES:,} sites.")
        except ValueError as error:
            raise UserError(f"{table.label}, line {line}: {error}") from None
    if not sites:
        raise UserError(f"{table.label}: it lists no site.")
    if notes is not None:
        spare = len(table.header.names) > len(fields)
        lacking = [field for field in Site.model_fields if spare and field not in fields]
        more = [(field, f"no column; {table.header.option('columns', field, 'NAME')} names one") for field in lacking]
        notes += [table.label, *account(table, columns, config.model_copy(update={"decimal": decimal}), *more)]
        notes += [f"Warning: {doubt}" for doubt in (*table.doubts, *columns.doubts)]
    return list(sites.values())


def write_sites(path: Path, sites: Sequence[Site]) -> None:
    fields = ["latitude", "longitude", "capacity"]
    fields += [field for field in ("cut_out", "hub_height") if any(field in site.model_fields_set for site in sites)]
    with path.open("w", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(["site", *fields])
        for site in sites:
            numbers = (getattr(site, field) for field in fields)
            name = re.sub(f"^(?={_NOT_TEXT})", "'", site.site)
            table.writerow([name, *("" if number is None else f"{number:.12g}" for number in numbers)])


def _is_remark(row: Sequence[str]) -> bool:
    return row[0].startswith(("# ", "```")) and not any(row[1:])


def _is_total(
    cells: dict[str, str], above: Collection[Site], fields: Mapping[str, Column], decimal: str | None
) -> bool:
    if cells["site"].lower() not in ("total", "sum", "summe", "gesamt") or "capacity" not in cells or len(above) < 2:
        return False
    capacity = _value(cells, "capacity", fields["capacity"], decimal)
    return isinstance(capacity, float) and math.isclose(capacity, sum(site.capacity or 0 for site in above))


def _site(cells: dict[str, str], fields: Mapping[str, Column], decimal: str | None) -> Site:
    values: dict[str, object] = {"site": re.sub(f"^'(?={_NOT_TEXT})", "", site_name(cells["site"]))}
    for field, cell in cells.items():
        if field in Site.model_fields.keys() - {"site"} and not is_blank(cell) and cell.lower() != "nan":
            value = _value(cells, field, fields[field], decimal)
            if field == "hub_height" and (isinstance(value, Refusal) or not _LOWEST_HUB <= value <= _HIGHEST_HUB):
                # Registers of turbines hold "80/100" or 0 here, and a site does without it.
                log.warning("Site %r: the hub height %r is not used.", values["site"], cell[:60])
                continue
            if isinstance(value, Refusal):
                raise ValueError(f"{field}: {value.detail}")
            values[field] = value
    try:
        return Site.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        field = str(first["loc"][0])
        raise ValueError(f"{field} {cells[field][:60]!r}: {first['msg'].lower()}.") from None


def _value(cells: dict[str, str], field: str, column: Column, decimal: str | None) -> float | Refusal:
    cell, quantity, unit = cells[field], QUANTITIES.get(field, field), column.unit
    if field in ("latitude", "longitude"):
        side = "" if re.search("(?i)[-nsewo]", cell) else cells.get(f"{field} side", "")[:1]
        return _degrees(cell + side, unit.factor if unit.name else None)
    if (split := re.fullmatch(r"(.*\d)\s*([a-zA-Z/]+)", cell[:60])) and (own := find_unit(quantity, split[2])):
        cell, unit = split[1], own
    elif not unit.name and field == "capacity" and cells.get("unit"):
        if not (own := find_unit(quantity, cells["unit"])):
            return Refusal("bad_fields", f"{cells['unit'][:40]!r} is no unit of power; set --unit sites.capacity=UNIT")
        unit = own
    number = read_number(cell, decimal if field == "capacity" or "," not in cell else ",")
    count = read_number(cells.get("turbines", "1"), decimal) if field == "capacity" else 1
    return (
        number if isinstance(number, Refusal) else count if isinstance(count, Refusal) else unit.convert(number * count)
    )


def _degrees(cell: str, sign_of_o: float | None) -> float | Refusal:
    """Decimal degrees, or degrees with minutes and perhaps seconds, with a sign or a compass letter."""
    match = _DEGREES.fullmatch(" ".join(cell[:60].lower().replace("−", "-").split()))
    parts = [float(part.replace(",", ".")) for part in match.groups()[1:4] if part] if match else []
    if not match or max(parts[1:], default=0) >= 60 or any(part % 1 for part in parts[:-1]):
        return read_number(cell, "," if "," in cell else ".")
    size, letters = sum(part / 60**place for place, part in enumerate(parts)), {match[1], match[5]}
    if "o" in letters and not sign_of_o:
        return Refusal("not_a_number", "O may be east or west; say which, as in --unit sites.longitude=east")
    return -size if letters & {"-", "s", "w"} or ("o" in letters and sign_of_o == -1) else size
