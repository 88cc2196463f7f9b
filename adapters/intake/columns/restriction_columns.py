"""Which column, or JSON key, holds which part of a restriction."""

import re
from functools import lru_cache
from typing import NamedTuple

from adapters.intake.columns.names import BARE_LABEL, WHOLE_FARM, meaning, plain_text
from adapters.intake.columns.preamble import stated_zone

# Of several columns for one field, the one whose name comes first here is read.
_NAMES = {
    "id": "id|restriction id|outage id|event id|message id|ticket|work order|reference|ref",
    "issued": "issued|announced|published|publication|notified|created|known|gemeldet|annonce|publie",
    "site": "site|turbine|wtg|unit|asset",
    "group": "group|farm|wind farm|park|windpark|parc|plant",
    "from": "from|start|starts|begin|begins|valid from|planned start|outage start|event start|von|beginn|debut|desde",
    "until": "until|end|ends|to|till|stop|finish|valid until|valid to|planned end|outage end|event end|event stop|"
    "bis|ende|fin|hasta",
    "available": "available|availability|available share|available capacity|available power|remaining capacity|"
    "verfugbar|verfugbarkeit|disponible|disponibilite|disponibilidad",
    "limit": "limit|power limit|export limit|grid limit|output limit|cap|power cap|export cap|max power|maximum power|"
    "max output|maximum output|max export|setpoint|set point|begrenzung|leistungsgrenze|limite|limitation",
    "cancelled": "cancelled|canceled|withdrawn|storniert|annule",
    "status": "status|state|event status",
}
_FIELDS = {name: (field, rank) for field, names in _NAMES.items() for rank, name in enumerate(names.split("|"))}
KNOWN_NAMES = frozenset(_FIELDS)
STAMPS = ("issued", "from", "until")

_ASIDE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_UNIT = re.compile(r"%|(?<![a-z])(?:percent|pct|[kmg]?wh?)(?![a-z])")
_FILLER = re.compile(r"%|\b(?:percent|pct|[kmg]?wh?|in|at|on|of|de|am|utc|gmt|local|date|datum|time|uhrzeit|heure)\b")
_CLOCK = re.compile(r"\b(?:time|uhrzeit|heure)\b")


class Place(NamedTuple):
    positions: tuple[int, ...]
    """One column, or a date and a clock time."""
    unit: str | None = None
    zone: str | None = None


@lru_cache(maxsize=64)
def restriction_columns(names: tuple[str, ...], below: tuple[str, ...] = ()) -> dict[str, Place]:
    """`below` has the text under each name, if the table has a row of units."""
    found: dict[str, list[tuple[int, bool, int]]] = {}
    texts = [plain_text(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", name[:120])) for name in names]
    texts = [re.sub(r"\b([kmg]) (wh?)\b", r"\1\2", text) for text in texts]
    for position, text in enumerate(texts):
        words = " ".join(_FILLER.sub(" ", re.sub(r"[^\w%]+", " ", _ASIDE.sub(" ", text))).split())
        known = _FIELDS.get(words)
        if not known and (guess := meaning(names[position])) and guess.field == "site" and guess.rank < BARE_LABEL:
            known = "group" if guess.rank == WHOLE_FARM else "site", len(_FIELDS) + guess.rank
        if known:
            found.setdefault(known[0], []).append((known[1], bool(_CLOCK.search(text)), position))
    places = {}
    for field, options in found.items():
        (rank, is_clock, first), *others = sorted(options)
        clock = [position for *kind, position in others if field in STAMPS and not is_clock and kind == [rank, True]]
        positions = (first, *clock[:1])
        stated = [f"{names[p][:120]} {below[p] if below else ''}" for p in positions]
        unit = _UNIT.search(f"{texts[first]} {below[first].lower() if below else ''}")
        places[field] = Place(positions, unit[0] if unit else None, stated_zone(stated, ()))
    return places
