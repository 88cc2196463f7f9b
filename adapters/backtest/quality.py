"""The quality summary: what became of each site's samples."""

from collections import Counter, defaultdict
from typing import Any

from streamer import Engine, Message

# The engine counts these itself.
_COUNTED = ("late", "conflict")


class QualityTally:
    """Counts rejections by site and reason. Those of no configured site are kept under None."""

    def __init__(self) -> None:
        self.refused: defaultdict[tuple[str | None, str | None], Counter[str]] = defaultdict(Counter)
        self.dropped: defaultdict[tuple[str | None, str | None], Counter[str]] = defaultdict(Counter)
        self._given: set[tuple[str | None, str | None]] = set()

    def add(self, rejection: Message) -> None:
        body = rejection.body
        key = (body["group"], body.get("site")) if "group" in body else (None, None)
        if "field" in body:
            self.dropped[key][f"{body['field']}.{body['reason']}"] += 1
        elif body["reason"] not in _COUNTED:
            self.refused[key][body["reason"]] += 1

    def of_group(self, engine: Engine) -> dict[str, dict[str, Any]]:
        """Per site: the engine's counts, `refused` rows by reason, and `dropped` values by field and reason."""
        self._given.update((engine.name, site.site) for site in engine.config.sites)
        return {
            site: counts
            | {"refused": dict(self.refused[engine.name, site]), "dropped": dict(self.dropped[engine.name, site])}
            for site, counts in engine.health()["counts"].items()
        }

    def unplaced(self) -> dict[str, int]:
        """Refusals by reason that `of_group` has not given, because they belong to no group's site."""
        others = (counts for key, counts in self.refused.items() if key not in self._given)
        return dict(sum(others, Counter()))
