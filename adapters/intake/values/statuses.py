"""What the words in a status column say of a restriction."""

import re
from collections.abc import Mapping

from adapters.intake.columns.names import plain_text
from adapters.intake.config import Status

# A code such as A09 is ENTSO-E's.
_WORDS: dict[Status, str] = {
    "cancelled": r"cancel+ed|withdrawn|dismissed|postponed|deferred|rejected|superseded|called off|deleted|storniert|"
    r"abgesagt|verschoben|zuruckgezogen|entfallt|annulee?|reportee?|cancelad[oa]|anulad[oa]|geannuleerd|a09|a13",
    "finished": r"done|completed?|finished|closed|ended|expired|resolved|inactive|erledigt|abgeschlossen|beendet|"
    r"terminee?|finalizad[oa]|afgerond",
    "active": r"active|(un)?planned|(un)?scheduled|confirmed|approved|accepted|open|new|ongoing|in progress|started|"
    r"updated|forced|stop(ped)?|outage|maintenance|curtail\w+|aktiv|geplant|bestatigt|genehmigt|offen|laufend|"
    r"in arbeit|acti(f|vo|va|ef)|prevue?|planifiee?|confirmee?|en cours|programad[oa]|gepland|a05",
    "ignored": r"warning|information(al)?|communication",
}
IS_OFF = (
    rf"^\W*({_WORDS['cancelled']}|{_WORDS['finished']}|draft|tentative|on hold)( ?[-:,(.].*)?$|"
    r"\b(cancel+ed|postponed|called off|abgesagt|storniert|verschoben|annulee?)\b"
)
"""A cell that says so of its row, in whatever column."""
_HEDGE = re.compile(r"\b(not|nicht|non|no|partly|partially|to be|if|awaiting|pending|requested)\b|\?")


def read_status(cell: str, given: Mapping[str, Status]) -> Status | None:
    """None unless its words agree. A remark may follow, as in `Cancelled - weather`."""
    text = plain_text(cell[:200]).replace("_", " ")
    if own := next((status for word, status in given.items() if plain_text(word).replace("_", " ") == text), None):
        return own
    if text in ("", "not started"):
        return "active"
    lead = re.split(r" - |[:;,(]", text)[0] if re.match(_WORDS["cancelled"], text) else text
    found = [status for status, words in _WORDS.items() if re.search(rf"\b(?:{words})\b", lead)]
    return found[0] if len(found) == 1 and not _HEDGE.search(lead) else None
