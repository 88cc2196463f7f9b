"""Which column, or JSON key, holds which field, and in what unit and time zone.

The time is settled first, then the site, then the values and last their units.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import product

from adapters.intake.columns.candidates import BESIDE_WIND, ColumnSearch, has_wind
from adapters.intake.columns.evidence import weigh_candidates
from adapters.intake.columns.header import Column, ColumnMap, Header, MappingError
from adapters.intake.columns.names import BARE_LABEL
from adapters.intake.columns.stated_units import UnitFinder
from adapters.intake.columns.time_check import TimeCheck
from adapters.intake.columns.time_columns import issued_columns, shared_zone, time_columns, time_zones
from adapters.intake.columns.value_columns import columns_by_height, columns_by_site
from adapters.intake.config import InputConfig
from adapters.intake.records.wire import Kind
from adapters.intake.values.units import find_unit

_QUALITY = r"^(data |(wind )?speed |power )?(quality|qualitat|status|validity|qc|flag)( flag| code)?$"
_BAD = r"^(bad|invalid|ungultig)"


def map_columns(header: Header, kind: Kind, config: InputConfig, sites: Collection[str] = ()) -> ColumnMap:
    """`sites` are the configured sites, if any. Raises `MappingError` with every option that is still needed."""
    search = ColumnSearch(header, kind, config, sites)
    check = TimeCheck(search.header, config.date_order, search.problems, search.doubts)
    stamps = {"issued": issued_columns(search)} if search.nwp else {}
    if "issued" in search.lower and not search.nwp and not header.live and "time" not in search.wanted:
        raise MappingError("It has an `issued` column, so it is weather-model wind: pass it with --nwp.")
    time, form = time_columns(search, check)
    if time:
        stamps["time"] = time
    elif not (search.nwp and (search.candidates["lead"] or search.chosen.get("lead"))) and not search.problems:
        raise search.absent("the time", "time")
    search.taken |= {position for positions in stamps.values() for position in positions}
    zone = shared_zone(search, stamps)
    if not search.nwp and not header.live and (arrived := search.exact("arrived")):
        stamps["arrived"] = arrived
    zones, zone_columns = time_zones(search, stamps, zone)
    site = _site_column(search)
    labels = sites if site is None else {*sites, *header.cells(site)}
    weigh_candidates(search)
    source = next(iter(search.exact("source")), None) if search.nwp else None
    levels = columns_by_height(search, "time" in stamps)
    blocks = {None: {}} if levels else columns_by_site(search, site is not None, "time" in stamps)
    values = {name: _with_units(search, block, labels) for name, block in blocks.items()}
    heights = {height: _with_units(search, block, labels) for height, block in levels.items()}
    numbered = len(time) > 1 and check.numbers_periods(time[-1])
    columns = ColumnMap(stamps, site if None in values else None, values, zones, zone_columns, form, search.doubts)
    columns = replace(columns, source=source, heights=heights, numbered=numbered, overruled=(*search.overruled,))
    _check_unused(search, columns)
    search.finish()
    return columns


def _check_unused(search: ColumnSearch, columns: ColumnMap) -> None:
    search.taken |= set(columns.positions())
    search.settle_rows("a mark of bad values", search.unused(_QUALITY, some=_BAD), _BAD)
    assumed = {field for block in columns.blocks for field, column in block.columns.items() if column.assumed}
    for position in search.unused(every=r"[a-z][a-z/ ]{1,20}"):
        for field, cell in product(sorted(assumed & {"speed", "power"}), search.values(position)[:1]):
            if (unit := find_unit(field, cell)) and unit.factor != 1:
                option = search.header.option("units", field, unit.name)
                search.object_to(position, f"the unit of the {field}", f"state that unit, as in {option}")


def _site_column(search: ColumnSearch) -> int | None:
    found = search.candidates["site"]
    for position, one in list(found.items()):
        cells = search.header.cells(position)
        counts_rows = len(cells) > 3 and len(set(cells)) == len(cells)
        if one.rank > 0 and any(cell in search.sites for cell in cells):
            found[position] = one._replace(rank=0)
        elif one.rank >= BARE_LABEL and (counts_rows or search.config.site):
            del found[position]
    return search.pick("site")


def _with_units(search: ColumnSearch, block: dict[str, int], labels: Collection[str]) -> dict[str, Column]:
    finder = UnitFinder(search.header, search.units, search.known, search.problems, labels, search.doubts)
    spare = [f for f in BESIDE_WIND if search.nwp and f in block and f not in search.wanted and has_wind(block)]
    spare += [f for f in ("pressure", *["temperature"] * (not search.nwp)) if f in block and f not in search.wanted]
    columns = finder.columns({field: position for field, position in block.items() if field not in spare})
    for field in spare:
        finder.problems = []
        column = finder.columns({field: block[field]})
        search.doubts += finder.problems
        columns |= {} if finder.problems else column
    return columns
