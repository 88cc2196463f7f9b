"""What gives away an unused column that could change the meaning of a list of restrictions."""

import re
from collections.abc import Sequence

from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.header import ColumnMap
from adapters.intake.columns.names import spaced
from adapters.intake.values.stamps import is_clock, is_day, looks_like_stamp
from adapters.intake.values.statuses import IS_OFF, read_status

AMOUNTS = ("available", "unavailable", "limit")
SPAN = r"\d\d?:\d\d ?[-–] ?\d\d?:\d\d"

# In a name.
_START = r"start|begin|debut|\b(from|von)\b"
_END = r"\b(end|ende|until|to|bis|fin|finish\w*|stop|complet\w+|return\w*|restor\w+|extended|back|et[ar])\b"
_EDITED = r"modif|updat|chang|edit|geandert|export"
_LENGTH = r"dura|dauer|duree|length|downtime|\b(hours|hrs|days|stunden|tage|minutes)\b"
_POWER = r"%|\b[kmg]w\b|percent|power|capacit|leistung|puissance|potencia"
_LABEL = r"\b(id|no|nr|number|code|order|priority|week|year|cost|crew|technicians|persons|version|revision)\b|^$"
_ORDER = r"(order|job|auftrag|outage|event|message|notice|doc\w*) ?(id|no|nr|number|nummer)\b"
# In a cell.
_TIME = re.compile(r"(?i)\d\d?([:h]\d\d| ?[ap]m\b| ?uhr)|\d\d?[./]\d\d?[./]\d*$|4[3-9]\d{3}\.\d+$|1[5-9]\d{8,11}$")
_PARTIAL = r"curtail|derat|partial|reduc|drossel|abregel|bridage|\d ?%|(^|to |auf |max\w* )[\d.,]+ ?[km]w\b"
_YES, _NO = r"^(y|yes|true|ja|oui|x|1)$", r"^(n|no|false|nein|non|0)$"
_RECURS = r"^(daily|weekly|monthly|nightly|every |taglich|wochentlich)"


def timed(search: ColumnSearch) -> list[int]:
    """The unused columns that hold dates or clock times, other than when a row was last edited."""
    unused = search.unused(rf"^(?!.*({_EDITED}))")
    return [p for p in unused if any(_TIME.match(cell) or looks_like_stamp(cell) for cell in search.values(p)[:200])]


def check_unused(search: ColumnSearch, columns: ColumnMap) -> None:
    numbers = search.unused(rf"^(?!.*({_LABEL}))", every=r"[\d.,]+")
    _check_times(search, columns, numbers)
    _check_place(search, columns)
    _check_standing(search, columns)
    if not columns.fields.keys() & set(AMOUNTS):
        named = search.unused(rf"{_POWER}|avail|verfug|reduc|curtail|derat|limit", some=r"\d")
        suspects = [*named, *numbers, *search.unused(some=_PARTIAL)]
        search.settle("available", "how much is left, where otherwise nothing is", suspects)
    elif "limit" not in columns.fields:
        search.settle("limit", "a limit", search.unused(rf"(?=.*({_POWER})).*(max|limit|begrenz|grenze)", some=r"\d"))


def _check_times(search: ColumnSearch, columns: ColumnMap, numbers: list[int]) -> None:
    header, times, start = search.header, timed(search), columns.stamps["from"]
    for field, what, sign in ("from", "the start", _START), ("until", "the end", _END):
        if taken := columns.stamps.get(field, ()):
            named = {*search.candidates[field], *search.unused(sign), *search.unused(every=SPAN)} & {*times}
            # The same time may stand twice, by two clocks.
            zoned = {p for p in (*named, *taken) if re.search(r"\b(utc|gmt|local)\b", spaced(header.names[p]))}
            search.settle(
                field, what, _differing(search, sorted(p for p in named if not {p, *taken} & zoned), taken), taken
            )
        elif "duration" not in columns.fields:
            search.settle(field, what, times or search.unused(sign.replace("|to|", "|").replace("|stop|", "|")))
    if not search.problems and not start[1:] and all(map(is_day, search.values(start[0]))):
        clocks = [p for p in times if all(map(is_clock, search.values(p)))]
        search.settle("from", "the time of day", clocks, start, beside=True)
    ends = columns.stamps.get("until", ())
    if "duration" not in columns.fields and not (ends and all(row[ends[0]].strip() for row in header.sample)):
        lengths = [*search.unused(_LENGTH, some=r"\d"), *search.unused(some=r"^[\d.,]+ ?(h|hrs?|hours?|min|days?)$")]
        bare = [p for p in numbers if not ends and not re.search(_POWER, spaced(header.names[p]))]
        search.settle("duration", "how long it lasts", lengths or bare * ("until" not in search.wanted))
    search.settle_rows(
        "a repetition, which needs a row for each time", search.unused(some=_RECURS, name="rec|rep|freq")
    )


def _check_place(search: ColumnSearch, columns: ColumnMap) -> None:
    header, site = search.header, columns.site
    if site is None:
        named = search.unused(r"^(?!.*type).*(turbine|wtg|\bwea\b|anlage|machine|asset|\bunit\b|resource)")
        search.settle("site", "the site", [*named, *search.unused(every=r"(t|wtg|wea|wt|wec)[ _-]?\d+")])
        return
    turbine = r"^((affected|betroffene|no of|number of) )?(turbine|wtg|wea|anlage)[sn]?( (no|nr|id|name|affected))?$"
    if not re.search(turbine, spaced(header.names[site])):  # one turbine's outage is not its farm's
        search.settle("site", "the part that stands", _differing(search, search.unused(turbine), [site]), [site])
    if (group := columns.fields.get("group")) and group.position not in search.filters:
        pairs = {(row[site].strip(), row[group.position].strip()) for row in header.sample}
        strangers = [name for name, farm in pairs if name and farm not in ("", *search.sites)]
        search.settle_rows("which farm's turbine is meant", [group.position] * (len({*strangers}) < len(strangers)))


def _check_standing(search: ColumnSearch, columns: ColumnMap) -> None:
    """Whether a row still holds, or is called off or replaced."""
    fields = columns.fields
    status = [fields["status"].position] if "status" in fields else []
    named = search.unused("status|statut")
    odd = [p for p in named if any(read_status(cell, {}) != "active" for cell in search.values(p))]
    search.settle("status", "a status", [*search.unused(some=IS_OFF), *odd], status)
    search.settle("cancelled", "a cancellation", search.unused("cancel|storn|annul|delet|withdr", some=_YES))
    search.settle_rows("a status", search.unused(r"\b(done|completed?|finished|closed|erledigt)\b", some=_YES), _YES)
    search.settle_rows("a status", search.unused("activ|aktiv|approv|confirm|stop|shut|outage", some=_NO), _NO)
    if "revision" not in fields:
        search.settle("revision", "a revision", [p for p in search.unused("revis|version") if search.values(p)[1:]])
    if "id" not in fields:
        revised = "revision" in fields and bool(search.values(fields["revision"].position)[1:])
        orders = [p for p in search.unused(_ORDER) if "issued" in columns.stamps and search.repeats(p)]
        search.settle("id", "the id under which a row replaces another", orders or search.unused() * revised)
    elif "revision" not in fields and "issued" not in columns.stamps and search.repeats(fields["id"].position):
        search.settle("issued", "which row of an id is the newest", search.unused(_EDITED, some=r"\d:\d"))


def _differing(search: ColumnSearch, others: Sequence[int], taken: Sequence[int]) -> list[int]:
    sample = search.header.sample
    return [p for p in others if any(row[p].strip() not in ("", *(row[at].strip() for at in taken)) for row in sample)]
