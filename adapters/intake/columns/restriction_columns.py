"""Which column, or JSON key, holds which part of a restriction."""

import re
from collections.abc import Callable, Collection, Sequence

from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.header import ColumnMap, Header
from adapters.intake.columns.names import BARE_LABEL, WHOLE_FARM, Meaning, meaning, spaced
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.site_columns import UNIT_CELL
from adapters.intake.columns.stated_units import listed_column
from adapters.intake.columns.time_columns import time_zones
from adapters.intake.config import InputConfig
from adapters.intake.values.stamps import is_clock, looks_like_stamp
from adapters.intake.values.statuses import ENDED

# Of several columns for one field, the one whose name comes first here is read.
_NAMES = {
    "id": "id|restriction id|outage id|event id|message id|ticket|work order|reference|ref|mrid|m rid|umm id",
    "revision": "revision|revision number|revision no|rev|version|version number",
    "issued": "issued|announced|published|publication|publish|notified|created|known|gemeldet|annonce|publie",
    "site": "site|turbine|wtg|unit|asset|turbines",
    "group": "group|farm|wind farm|park|windpark|parc|plant",
    "from": "from|start|starts|begin|begins|valid from|planned start|outage start|event start|von|beginn|debut|desde",
    "until": "until|end|ends|to|till|stop|finish|valid until|valid to|planned end|outage end|event end|event stop|"
    "bis|ende|fin|hasta",
    "duration": "duration|dauer|duree|duracion|duur|downtime|hours|days",
    "date": "|day|tag|jour|fecha",
    "available": "available|availability|available share|available capacity|available power|remaining capacity|"
    "verfugbar|verfugbarkeit|disponible|disponibilite|disponibilidad|verfugbare leistung|puissance disponible",
    "unavailable": "unavailable|unavailable capacity|unavailable power|nicht verfugbare leistung",
    "limit": "limit|power limit|export limit|grid limit|output limit|cap|power cap|export cap|max power|maximum power|"
    "max output|maximum output|max export|setpoint|set point|begrenzung|leistungsgrenze|limite|limitation",
    "capacity": "normal capacity|installed capacity|nominal power|nominal capacity|rated power|installierte leistung",
    "cancelled": "cancelled|canceled|withdrawn|storniert|annule",
    "status": "status|state|event status|docstatus|statut|etat|estado",
}
_FIELDS = {name: (field, rank) for field, names in _NAMES.items() for rank, name in enumerate(names.split("|"))}
_IN_MESSAGES = ("id", "duration", "available", "limit", "cancelled", "status")
_IN_FILES = (*_IN_MESSAGES, "revision", "unavailable", "capacity")
AMOUNTS = ("available", "unavailable", "limit")

_ASIDE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_FILLER = re.compile(r"%|\b(?:percent|pct|[kmg]?wh?|in|at|on|of|de|am|utc|gmt|local|date|datum|time|uhrzeit|heure)\b")
_QUALIFIER = re.compile(
    r"\b(?:expected|estimated|planned|scheduled|actual|outage|event|work|doc|timestamp|datetime|h|min|"
    r"geplante[rs]?|voraussichtliche[rs]?|prevue?)\b|(?<=art|inn|end)(datum|zeit)"
)
_CLOCK = re.compile(r"time\b|zeit\b|heure\b")
# What gives an unused column away.
_SIGNS = {
    "from": r"start|begin|debut|\b(from|von)\b",
    "until": r"\b(end|ende|until|to|bis|fin|finish\w*|stop|complet\w+|return\w*|restor\w+|extended)\b",
    "duration": r"dura|dauer|duree|length|downtime|\b(hours|hrs|days|stunden|tage|minutes)\b",
    "amount": r"%|\b[kmg]w\b|percent|power|capacit|leistung|puissance|potencia|avail|verfug|reduc|curtail|derat|limit",
    "site": r"turbine|wtg|\bwea\b|anlage|machine|asset|\bunit\b|resource",
}
_PARTIAL = r"curtail|derat|partial|reduc|drossel|abregel|bridage|\d ?%|(^|to |auf |max\w* )[\d.,]+ ?[km]w\b"
_TIMED = re.compile(
    r"(?i)\d\d?([:h]\d\d| ?[ap]m\b| ?uhr)|\d\d?[./]\d\d?[./]\d*$|4[3-9]\d{3}\.\d+$|1[5-9]\d{8}(\d{3})?$"
)
_MARK = r"\D{1,6}|[01]"
_NO_AMOUNT = r"\b(id|no|nr|number|code|order|priority|week|kw|year|cost|crew|technicians|persons|version|revision)\b|^$"


def restriction_meaning(name: str) -> Meaning | None:
    words = " ".join(_FILLER.sub(" ", spaced(_ASIDE.sub(" ", name[:120]))).split())
    if "type" in words.split() or not (words or re.search("date|datum", spaced(name))):
        return None
    if known := _FIELDS.get(words):
        return Meaning(*known)
    if (guess := meaning(name)) and guess.field == "site" and guess.rank < BARE_LABEL:
        return Meaning("group" if guess.rank == WHOLE_FARM else "site", 50 + guess.rank)
    core = " ".join(_QUALIFIER.sub(" ", words).split())
    return Meaning(known[0], 100 + known[1]) if core and (known := _FIELDS.get(core)) else None


def map_restrictions(
    header: Header, config: InputConfig, groups: Collection[str] = (), is_site: Callable[[str], bool] = bool
) -> ColumnMap:
    """`is_site` tells whether a cell names configured sites."""
    search = ColumnSearch(header, "restrictions", config, groups, restriction_meaning)
    search.candidates["unit"] = dict.fromkeys(search.unused(every=UNIT_CELL), Meaning("unit", 0))
    fields = {"unit": search.take("unit")}
    stamps = {field: parts for field in ("issued", "from", "until") if (parts := _stamp(search, field))}
    fields |= {field: search.take(field) for field in (_IN_MESSAGES if header.live else _IN_FILES)}
    site = search.take("site") if header.live else _site(search, is_site)
    fields["group"] = search.take("group")
    if not header.live:
        _add_date(search, stamps, fields["duration"] is not None)
    zones, zone_columns = time_zones(search, stamps, stated_zone([], header.preamble))
    found = {field: listed_column(search, field, at) for field, at in fields.items() if at is not None}
    columns = ColumnMap(stamps, site, {None: found}, zones, zone_columns, doubts=search.doubts)
    if not header.live and ("from" in stamps or not found.keys() >= {"id", "cancelled"}):
        if "from" not in stamps:
            raise search.absent("the time at which a restriction starts", "from")
        _check_unused(search, columns)
    search.finish()
    return columns


def _stamp(search: ColumnSearch, field: str) -> tuple[int, ...]:
    """One column, or a date and a clock time."""
    found, names = search.candidates[field], search.header.names
    clocks = [position for position in found if _CLOCK.search(spaced(names[position]))]
    found |= {position: found[position]._replace(rank=found[position].rank + 0.5) for position in clocks}
    if (first := search.take(field)) is None or search.chosen.get(field):
        return search.chosen.get(field) or ()
    rivals = [p for p in clocks if first not in clocks and found[p].rank % 100 == found[first].rank % 100 + 0.5]
    search.taken |= set(rivals[:1])
    return first, *rivals[:1]


def _add_date(search: ColumnSearch, stamps: dict[str, tuple[int, ...]], has_duration: bool) -> None:
    """A list may give the day once, and the start and the end as clock times, as `08:00-16:00`, or not at all."""
    start = stamps.get("from", ())
    if (start and not any(map(is_clock, search.values(start[0])))) or (date := search.take("date")) is None:
        return
    if start:
        stamps["from"] = (date, *start)
    elif spans := search.unused(every=r"\d\d?:\d\d ?[-–] ?\d\d?:\d\d")[:1]:
        stamps |= {"from": (date, *spans), "until": (*spans,)}
        search.taken |= set(spans)
    elif not has_duration and not _timed(search):
        stamps |= {"from": (date,), "until": stamps.get("until", (date,))}


def _site(search: ColumnSearch, is_site: Callable[[str], bool]) -> int | None:
    """The column whose cells name sites, whatever its heading."""

    def share(position: int) -> float:
        return sum(map(is_site, search.header.cells(position))) / len(search.header.sample)

    naming = [position for position in search.unused() if any(map(is_site, search.values(position)))]
    found = search.candidates["site"]
    likely = [p for p in naming if p in found or (share(p) >= 0.5 and not all(map(str.isdigit, search.values(p))))]
    if likely:
        search.candidates["site"] = {p: found.get(p, Meaning("site", 200)) for p in likely}
    site = search.take("site")
    if site is None:
        suspects = [*naming, *search.unused(_SIGNS["site"]), *search.unused(every=r"(t|wtg|wea|wt|wec)[ _-]?\d+")]
        search.settle("site", "the site", [p for p in suspects if not all(map(str.isdigit, search.values(p)))])
    elif not _is_turbine(search.header.names[site]):  # one turbine's outage is not its farm's
        turbines = [p for p in search.unused() if _is_turbine(search.header.names[p])]
        search.settle("site", "the part of a site that stands", _differing(search, turbines, [site]), [site])
    return site


def _is_turbine(name: str) -> bool:
    return bool(restriction_meaning(name) and (found := meaning(name)) and found[:2] == ("site", 1))


def _timed(search: ColumnSearch) -> list[int]:
    """The unused columns that hold dates or clock times, other than when a row was last edited."""
    unused = search.unused(r"^(?!.*(modif|updat|chang|edit|geandert|export))")
    return [p for p in unused if any(_TIMED.match(cell) or looks_like_stamp(cell) for cell in search.values(p)[:200])]


def _differing(search: ColumnSearch, others: Sequence[int], taken: Sequence[int]) -> list[int]:
    sample = search.header.sample
    return [p for p in others if any(row[p].strip() not in ("", *(row[at].strip() for at in taken)) for row in sample)]


def _check_unused(search: ColumnSearch, columns: ColumnMap) -> None:
    header, fields, stamps = search.header, columns.fields, columns.stamps
    timed = _timed(search)
    for field, what in ("from", "the start"), ("until", "the end"):
        taken, suspects = stamps.get(field, ()), timed * (field == "until" and "duration" not in fields)
        if taken:
            named = [p for p in timed if p in search.candidates[field] or p in search.unused(_SIGNS[field])]
            # The same time by another clock.
            zoned = [p for p in (*named, *taken) if re.search(r"\b(utc|gmt|local)\b", spaced(header.names[p]))]
            suspects = _differing(search, [p for p in named if not {p, *taken} & set(zoned)], taken)
        search.settle(field, what, suspects, taken)
    ends = stamps.get("until", ())
    if "duration" not in fields and not (ends and all(row[ends[0]].strip() for row in header.sample)):
        search.settle("duration", "how long it lasts", search.unused(_SIGNS["duration"], some=r"\d"))
    status = [fields["status"].position] if "status" in fields else []
    search.settle("status", "a status", search.unused(some=rf"^\W*({ENDED})"), status)
    search.settle("cancelled", "a cancellation", search.unused("cancel|storn|annul", every=_MARK))
    search.settle_rows("a status", search.unused(r"\b(done|completed|erledigt|active|approved)\b", every=_MARK), "^$")
    search.settle("status", "a status", search.unused(r"status|statut") * (not status))
    if columns.site is not None and (group := fields.get("group")) and group.position not in search.filters:
        pairs = {(row[columns.site], row[group.position]) for row in header.sample if row[columns.site].strip()}
        strangers = {(site, farm) for site, farm in pairs if farm.strip() not in ("", *search.sites)}
        namesakes = len({site for site, _ in strangers}) < len(strangers)
        search.settle_rows("which farm's turbine is meant", [group.position] * namesakes, "^$")
    if "revision" not in fields:
        search.settle("revision", "a revision", [p for p in search.unused("revis|version") if search.values(p)[1:]])
    if "id" not in fields:
        revised = "revision" in fields and search.values(fields["revision"].position)[1:]
        orders = search.unused(r"(order|job|auftrag|outage|event|message|notice|doc\w*) ?(id|no|nr|number|nummer)\b")
        orders = [p for p in orders if "issued" in stamps and len(search.values(p)) < len(header.cells(p))]
        search.settle("id", "the id under which a row replaces another", orders or search.unused() * bool(revised))
    if not fields.keys() & set(AMOUNTS):
        numbers = search.unused(rf"^(?!.*({_NO_AMOUNT}))", every=r"[\d.,]+")
        amounts = [*search.unused(_SIGNS["amount"], some=r"\d"), *numbers, *search.unused(some=_PARTIAL)]
        search.settle("available", "how much is left, where otherwise nothing is", amounts)
