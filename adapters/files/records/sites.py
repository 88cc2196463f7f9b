"""The sites file: a name per site and, where known, its place, capacity, cut-out speed and hub height."""

import csv
import logging
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from pydantic import ValidationError

from adapters.errors import UserError
from adapters.files.columns.conventions import settle_decimal
from adapters.files.tables.formats import open_tables
from adapters.files.tables.heading import Sought
from adapters.files.tables.table import Table
from adapters.intake.columns.names import Meaning, meaning, plain_text, split_unit
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_FILE_SITES
from adapters.intake.values.rules import is_blank, read_number, site_name
from adapters.intake.values.units import Unit, default_unit, find_unit
from streamer.config import Site
from streamer.records import WEATHER_RANGES, Refusal

log = logging.getLogger(__name__)

# A name that starts so is written after an apostrophe, or a spreadsheet would run it as a formula.
_NOT_TEXT = "[-=+@#']"
_HUB_HEIGHT = re.compile(r"hub_height[ _(\[]*(m|ft)?[)\]]?")
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_LOWEST_HUB, _HIGHEST_HUB = WEATHER_RANGES["height"]
_QUANTITIES = {"cut_out": "speed", "hub_height": "height"}
_DEGREES = re.compile(rf"([nsew-]?) ?{_PART} ?[°º]? ?(?:{_PART} ?['′’] ?(?:{_PART} ?(?:[\"″”]|''))?)? ?([nsew]?)")


def read_sites(path: Path | str, config: InputConfig | None = None) -> list[Site]:
    """Columns with other meanings are ignored. Of `config`, only the encoding and the decimal mark count."""
    config = InputConfig(encoding=config.encoding, decimal=config.decimal) if config else InputConfig()
    tables = open_tables(Path(path), config, Sought(timed=False), [])
    table = max(
        tables,
        key=lambda table: len(Site.model_fields.keys() & {m.field for m in map(meaning, table.header.names) if m}),
    )
    columns = _columns(table)
    numeric = [position for field, position in columns.items() if field != "site"]
    small = [position for field, position in columns.items() if field != "capacity"]
    decimal = config.decimal or settle_decimal(table, numeric, small)
    units = {field: _unit(table, field, position) for field, position in columns.items()}
    sites: dict[str, Site] = {}
    for batch in table.batches(list(columns.values())):
        for bad in batch.bad:
            if bad.text.lstrip()[:1] != "#":
                raise UserError(f"{table.label}, line {bad.line}: {bad.refusal.detail}")
        for line, row in batch.rows():
            cells = {field: row[position].strip() for field, position in columns.items()}
            if not any(cells.values()) or _is_remark(row) or _is_total(cells, sites.values(), units, decimal):
                continue
            try:
                site = _site(cells, units, decimal)
                if sites.setdefault(site.site, site) != site:
                    raise ValueError(f"site {site.site!r} is listed before, with other values.")
                if len(sites) > MAX_FILE_SITES:
                    raise ValueError(f"there are more than {MAX_FILE_SITES:,} sites.")
            except ValueError as error:
                raise UserError(f"{table.label}, line {line}: {error}") from None
    if not sites:
        raise UserError(f"{table.label}: it lists no site.")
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


def _is_total(cells: dict[str, str], above: Collection[Site], units: dict[str, Unit], decimal: str | None) -> bool:
    if cells["site"].lower() not in ("total", "sum", "summe", "gesamt") or "capacity" not in cells or len(above) < 2:
        return False
    capacity = _amount(cells["capacity"], "capacity", units["capacity"], decimal)
    return isinstance(capacity, float) and math.isclose(capacity, sum(site.capacity or 0 for site in above))


def _columns(table: Table) -> dict[str, int]:
    header = table.header
    found: dict[str, list[tuple[tuple[bool, int], int]]] = {}
    for position, name in enumerate(header.names):
        if one := Meaning("hub_height", 1) if _HUB_HEIGHT.fullmatch(plain_text(name)) else meaning(name):
            # In a table of sites, the only power is the rated one.
            field, rank = ("capacity", 9) if one.field == "power" else (one.field, one.rank)
            cells = header.cells(position)
            exact = plain_text(name) == field
            shared = field == "site" and not exact and len(set(cells)) < len(cells)
            found.setdefault(field, []).append(((shared, 0 if exact else rank), position))
    if "site" not in found:
        columns = header.listed(range(len(header.names)))
        raise UserError(
            f"{table.label}: no column is known to hold the sites' names; head one `site`. There are {columns}."
        )
    columns_of = {}
    for field in (field for field in Site.model_fields if field in found):
        best = [position for rank, position in found[field] if rank == min(found[field])[0]]
        if len(best) > 1:
            raise UserError(f"{table.label}: the {field} could be {header.listed(best)}; head the right one `{field}`.")
        columns_of[field] = best[0]
    return columns_of


def _unit(table: Table, field: str, position: int) -> Unit:
    quantity, name = _QUANTITIES.get(field, field), table.header.names[position]
    unit = hub[1] if (hub := _HUB_HEIGHT.fullmatch(plain_text(name))) else split_unit(name)[1]
    texts = [unit or "", *table.header.below(position).split("\n")]
    return next(filter(None, (find_unit(quantity, text.strip("()[] ")) for text in texts)), default_unit(quantity))


def _site(cells: dict[str, str], units: dict[str, Unit], decimal: str | None) -> Site:
    values: dict[str, object] = {"site": re.sub(f"^'(?={_NOT_TEXT})", "", site_name(cells["site"]))}
    for field, cell in cells.items():
        if field != "site" and not is_blank(cell) and cell.lower() != "nan":
            value = (
                _degrees(cell) if field in ("latitude", "longitude") else _amount(cell, field, units[field], decimal)
            )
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


def _amount(cell: str, field: str, unit: Unit, decimal: str | None) -> float | Refusal:
    if (split := re.fullmatch(r"(.*\d)\s*([a-zA-Z/]+)", cell[:60])) and (
        own := find_unit(_QUANTITIES.get(field, field), split[2])
    ):
        cell, unit = split[1], own
    number = read_number(cell, decimal)
    return number if isinstance(number, Refusal) else unit.convert(number)


def _degrees(cell: str) -> float | Refusal:
    """Decimal degrees, or degrees, minutes and seconds, with a sign or a compass letter."""
    match = _DEGREES.fullmatch(cell[:60].lower().replace("−", "-"))
    if not match:
        return read_number(cell, "," if "," in cell else ".")
    size = sum(float(part.replace(",", ".")) / 60**place for place, part in enumerate(match.groups()[1:4]) if part)
    return -size if {match[1], match[5]} & {"-", "s", "w"} else size
