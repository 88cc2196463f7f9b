"""Which column, or JSON key, holds which field, and in what unit and time zone.

The time is settled first, then the site, then the values and last their units.
"""

from collections.abc import Collection

from adapters.intake.columns.candidates import BESIDE_WIND, ColumnSearch, has_wind
from adapters.intake.columns.evidence import weigh_candidates
from adapters.intake.columns.header import Column, ColumnMap, Header, MappingError
from adapters.intake.columns.names import BARE_LABEL
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.stated_units import UnitFinder
from adapters.intake.columns.time_check import TimeCheck
from adapters.intake.columns.time_columns import issued_columns, time_columns, time_zone
from adapters.intake.columns.value_columns import columns_by_height, columns_by_site
from adapters.intake.config import InputConfig
from adapters.intake.records.wire import Kind


def map_columns(header: Header, kind: Kind, config: InputConfig, sites: Collection[str] = ()) -> ColumnMap:
    """`sites` are the configured sites, if any. Raises `MappingError` with every option that is still needed."""
    search = ColumnSearch(header, kind, config, sites)
    check = TimeCheck(header, config.date_order, search.problems, search.doubts)
    stamps = {"issued": issued_columns(search)} if search.nwp else {}
    if "issued" in search.lower and not search.nwp and not header.live and "time" not in search.wanted:
        raise MappingError("It has an `issued` column, so it is weather-model wind: pass it with --nwp.")
    time, form = time_columns(search, check)
    if time:
        stamps["time"] = time
    elif not (search.nwp and (search.candidates["lead"] or search.chosen.get("lead"))) and not search.problems:
        raise search.absent("the time", "time")
    search.taken |= {position for positions in stamps.values() for position in positions}
    zone, arrived_zone = time_zone(search, stamps), None
    if not search.nwp and not header.live and (arrived := search.exact("arrived")):
        stamps["arrived"] = arrived
        arrived_zone = stated_zone([header.names[position] for position in arrived], ()) or zone
    site = _site_column(search)
    labels = sites if site is None else {*sites, *header.cells(site)}
    weigh_candidates(search)
    source = next(iter(search.exact("source")), None) if search.nwp else None
    levels = columns_by_height(search, "time" in stamps)
    blocks = {None: {}} if levels else columns_by_site(search, site is not None, "time" in stamps)
    values = {name: _with_units(search, block, labels) for name, block in blocks.items()}
    heights = {height: _with_units(search, block, labels) for height, block in levels.items()}
    if search.problems:
        raise MappingError("\n".join(dict.fromkeys(search.problems)))
    site = site if None in values else None
    numbered = len(time) > 1 and check.numbers_periods(time[-1])
    return ColumnMap(
        stamps, site, values, zone, form, search.doubts, source, heights, arrived_zone, numbered, (*search.overruled,)
    )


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
    finder = UnitFinder(search.header, search.units, search.known, search.nwp, search.problems, labels, search.doubts)
    spare = [f for f in BESIDE_WIND if search.nwp and f in block and f not in search.wanted and has_wind(block)]
    spare += [f for f in ("pressure", *["temperature"] * (not search.nwp)) if f in block and f not in search.wanted]
    columns = finder.columns({field: position for field, position in block.items() if field not in spare})
    for field in spare:
        finder.problems = []
        column = finder.columns({field: block[field]})
        search.doubts += finder.problems
        columns |= {} if finder.problems else column
    return columns
