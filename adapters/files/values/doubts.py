"""What the user is told of a reading: its account, and where the values look wrong for their columns."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from adapters.files.columns.account import account, field_line
from adapters.files.ledger import RejectionLedger
from adapters.files.values.reading import RowsRead
from adapters.files.values.rows import RowReader
from adapters.intake.columns.header import some_of

_ENOUGH = 24  # values, before their statistics say anything
_NOTABLE = 0.2  # the share of a file's rows at which one kind of rejection suggests a wrong setting
_REMEDIES = {
    "speed": "If they are in another unit, set it, as in --unit speed=km/h",
    "direction": "If they run from -180 to 180, set --unit 'direction=signed degrees'",
    "pressure": "If they are in another unit, set it, as in --unit pressure=Pa",
    "power": "Power in kW must fit `capacity`: state its unit, as in --unit power=W, or head that `capacity (MW)`.",
    "temperature": "If they are in another unit, set it, as in --unit temperature=K",
}


def describe(reading: RowsRead) -> list[str]:
    """A few lines for each set of files that were read alike."""
    alike: dict[tuple[str, ...], list[RowReader]] = {}
    for reader in reading.readers:
        alike.setdefault(tuple(account(reader.table, reader.columns, reader.config)), []).append(reader)
    notes = []
    for lines, readers in alike.items():
        notes += [readers[0].table.label + (f" and {len(readers) - 1} more" if readers[1:] else ""), *lines]
        if named := list(dict.fromkeys(r.config.site or "" for r in readers if r.columns.lacks_site)):
            notes.insert(
                len(notes) - len(lines) + 1, field_line("site", f"no column, so {some_of(named)}; --site sets another")
            )
    return notes


def doubts(reading: RowsRead, ledger: RejectionLedger) -> list[str]:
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
