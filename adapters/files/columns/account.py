"""Tells the user what each column was taken for, and where the values look wrong for it."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from adapters.files.ledger import Ledger
from adapters.files.values.reading import Reading
from adapters.files.values.rows import RowReader
from adapters.intake.columns.header import Header, some_of
from adapters.intake.columns.wide import pattern_of
from streamer.config import seconds
from streamer.times import format_duration

_ENOUGH = 24  # values, before their statistics say anything
_NOTABLE = 0.2  # the share of a file's rows at which one kind of rejection suggests a wrong setting
_REMEDIES = {
    "speed": "If they are in another unit, set it, as in --unit speed=km/h",
    "direction": "If they run from -180 to 180, set --unit 'direction=signed degrees'",
    "pressure": "If they are in another unit, set it, as in --unit pressure=Pa",
    "power": "Power in kW must fit `capacity`: state its unit, as in --unit power=W, or head that `capacity (MW)`.",
    "temperature": "If they are in another unit, set it, as in --unit temperature=K",
}


def describe(reading: Reading) -> list[str]:
    """A few lines for each set of files that were read alike."""
    alike: dict[tuple[str, ...], list[RowReader]] = {}
    for reader in reading.readers:
        alike.setdefault(tuple(_lines(reader)), []).append(reader)
    notes = []
    for lines, readers in alike.items():
        notes += [readers[0].table.label + (f" and {len(readers) - 1} more" if readers[1:] else ""), *lines]
        if named := list(dict.fromkeys(r.config.site or "" for r in readers if r.columns.lacks_site)):
            notes.insert(
                len(notes) - len(lines) + 1, field_line("site", f"no column, so {some_of(named)}; --site sets another")
            )
    return notes


def _lines(reader: RowReader) -> Iterator[str]:
    header, columns = reader.table.header, reader.columns
    if reader.table.account:
        yield from (field_line(*line) for line in reader.table.account)
        return
    order = {"dmy": "day first", "mdy": "month first", "ymd": "year first", None: None}[reader.config.date_order]
    tags = reader.table.tags
    if tags:
        roles = ("items", "tag", "value", "quality", "unit")
        yield field_line("tags", *(f"{role} {tags.proposal[role]!r}" for role in roles if role in tags.proposal))
    if tags and reader.config.tags.hold:
        yield field_line("changes", f"each held for up to {format_duration(seconds(reader.config.tags.hold))}")
    for field, positions in columns.stamps.items():
        name = repr(tags.proposal["time"]) if tags else " + ".join(repr(header.names[p]) for p in positions)
        if field == "time" and columns.form.interval:
            name = f"the end of {name.replace(' + ', ' to ')}"
        elif field == "time" and columns.form.period:
            name += f", the end of that period of {format_duration(columns.form.period)}"
        zone = columns.arrived_zone if field == "arrived" else columns.zone
        yield field_line(field, name, order, zone and f"in {zone} unless it has an offset")
    if tags and columns.site is not None:
        place = tags.proposal.get("site") or tags.proposal.get("pattern")
        yield field_line("site", repr(place) if place else "from the tags")
    elif columns.site is not None:
        yield field_line("site", repr(header.names[columns.site]))
    if None not in columns.values:
        yield field_line("site", f"from the columns' names: {some_of([str(site) for site in columns.values])}")
    if columns.source is not None:
        yield field_line("source", repr(header.names[columns.source]))
    elif reader.table.source:
        yield field_line("source", f"no column, so {reader.table.source!r}")
    if columns.heights:
        yield field_line(
            "height", f"from the columns' names: {', '.join(f'{height:g}' for height in columns.heights)} m"
        )
    found: dict[str, None] = {}
    for block, site, _ in columns.blocks:
        for field, column in block.items():
            name = header.names[column.position]
            unit = column.unit.name and f"{'taken as' if column.assumed else 'in'} {column.unit.name}"
            found[field_line(field, repr(pattern_of(name, site) if site else name), unit)] = None
    yield from list(found)[:12]
    yield from unused_lines(header, set(columns.positions()))
    if tags and tags.unread:
        yield field_line("other tags", some_of(tags.unread))
    if reader.config.decimal == ",":
        yield field_line("numbers", "with a decimal comma")
    if reader.table.remark:
        yield field_line("text", reader.table.remark)


def field_line(field: str, *parts: str | None) -> str:
    return f"  {field:<10} {', '.join(filter(None, parts))}"


def unused_lines(header: Header, used: set[int]) -> Iterator[str]:
    if unused := [position for position, name in enumerate(header.names) if name and position not in used]:
        yield field_line("not used", header.listed(unused, 6))


def doubts(reading: Reading, ledger: Ledger) -> list[str]:
    """A sentence for each sign that a setting is wrong."""
    found = [doubt for reader in reading.readers for doubt in (*reader.table.doubts, *reader.columns.doubts)]
    seen = Counter({reader.table.label: reader.seen for reader in reading.readers})
    told: set[tuple[str, str | None]] = {
        ("unknown_site", None),
        ("no_values", None),
        ("outside_grid", None),
        ("no_coordinates", None),
    }
    if strangers := sorted({site for file, site in ledger.strangers if file in seen}):
        found.append(f"Rows are refused because their site is not among the listed sites: {some_of(strangers)}.")
    for (file, reason, field), count in ledger.counts.items():
        if file in seen and count > _NOTABLE * seen[file] and (reason, field) not in told:
            told.add((reason, field))
            what = f"{field} values" if field else "rows"
            remedy = _REMEDIES.get(field or "", "") if reason == "out_of_range" else ""
            found.append(
                f"{file}: {count:,} of {seen[file]:,} {what} were refused, as at "
                f"{ledger.examples[file, reason, field]} {remedy}"
            )
    names, rows = list(reading.sites.numbers), reading.rows
    order = np.argsort(rows["site"], kind="stable")
    odd: dict[str, list[str]] = {}
    for own in np.split(order, np.flatnonzero(np.diff(rows["site"][order])) + 1) if len(order) else ():
        site = int(rows["site"][own[0]])
        capacity = np.nan if reading.sites.capacity is None else reading.sites.capacity[site]
        values: dict[str, np.ndarray] = {
            field: rows[field][own] for field in ("speed", "direction", "power") if field in rows
        }
        for sentence in _implausible(values, capacity):
            odd.setdefault(sentence, []).append(names[site])
    found += [f"At {some_of(sites)}, {sentence}" for sentence, sites in odd.items()]
    if reading.kind == "nwp":
        found = [re.sub(r"(--(?:unit|column) '?)(?!nwp)", r"\1nwp.", sentence) for sentence in found]
    return [sentence.strip() for sentence in dict.fromkeys(found)]


def _implausible(values: dict[str, np.ndarray], capacity: float) -> Iterator[str]:
    known = {field: finite for field, all_ in values.items() if len(finite := all_[np.isfinite(all_)]) >= _ENOUGH}
    if "speed" in known:
        usual = np.median(known["speed"])
        # A few windy days are ordinary, but the windiest farms average 12 m/s over a year.
        too_fast = usual > (12.5 if len(known["speed"]) > 1000 else 17)
        if "power" in known and capacity == capacity:  # turbines reach half their power at about 9 m/s
            half = values["speed"][(np.abs(values["power"] / capacity - 0.5) < 0.1) & np.isfinite(values["speed"])]
            too_fast = np.median(half) > 13 if len(half) >= _ENOUGH / 2 else too_fast
        if too_fast:
            yield "the speeds are high for m/s. If they are knots, mph or km/h, set the unit, as in --unit speed=knots"
        elif 0 < known["speed"].max() < 1.5 and len(known["speed"]) > 200:
            yield "the speeds are low for m/s; check the column and --unit speed=UNIT"
    if "direction" in known and 0 < known["direction"].max() <= 36 and len(set(known["direction"])) > 3:
        unit = "radians" if known["direction"].max() < 6.3 else "'10 degrees'"
        yield f"the directions are small for degrees; check the column, or set --unit direction={unit}"
    elif len(known.get("direction", ())) > 1000 and np.mean(np.cos(np.radians(known["direction"])) > 0.85) > 0.9:
        yield "the directions stay near north. If they are angles to the nacelle, drop them with --column direction="
    if "power" in known and 0 < known["power"].max() < 0.01 * capacity:
        yield "power stays under 1 % of capacity. If it is in MW, set --unit power=MW"
    if (
        {"power", "speed"} <= known.keys()
        and known["power"].min() > 0.8 * known["power"].max() > 0
        and known["speed"].min() < 3
    ):
        yield "power stays high even in a calm. If that column is something else, leave it out with --column power="
