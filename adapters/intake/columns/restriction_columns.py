"""Which column, or JSON key, holds which part of a restriction."""

import re
from collections.abc import Callable, Collection

from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.header import ColumnMap, Header
from adapters.intake.columns.names import BARE_LABEL, WHOLE_FARM, Meaning, meaning, spaced
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.restriction_signs import SPAN, check_unused, timed
from adapters.intake.columns.stated_units import listed_column, unit_column
from adapters.intake.columns.time_columns import time_zones
from adapters.intake.config import InputConfig
from adapters.intake.values.stamps import is_clock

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

_ASIDE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_FILLER = re.compile(r"%|\b(?:percent|pct|[kmg]?wh?|in|at|on|of|de|am|utc|gmt|local|date|datum|time|uhrzeit|heure)\b")
_QUALIFIER = re.compile(
    r"\b(?:expected|estimated|planned|scheduled|actual|outage|event|work|doc|timestamp|datetime|h|min|"
    r"geplante[rs]?|voraussichtliche[rs]?|prevue?)\b|(?<=art|inn|end)(datum|zeit)"
)
_CLOCK = re.compile(r"time\b|zeit\b|heure\b")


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
    fields = {"unit": unit_column(search)}
    for position in search.unused(every=SPAN):  # `Hours` may be those of each day
        search.candidates["duration"].pop(position, None)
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
        check_unused(search, columns)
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
    dated = start and search.values(start[0]) and not any(map(is_clock, search.values(start[0])))
    if dated or (date := search.take("date")) is None:
        return
    if start:
        stamps["from"] = (date, *start)
    elif spans := search.unused(every=SPAN)[:1]:
        stamps |= {"from": (date, *spans), "until": (*spans,)}
        search.taken |= set(spans)
    elif not has_duration and not timed(search):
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
    search.settle("site", "the site", [p for p in naming if site is None and not search.values(p)[0].isdigit()])
    return site
