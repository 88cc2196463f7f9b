"""The quality summary: what became of each site's samples."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from streamer import Engine, GroupConfig, Message

# The engine counts these itself.
_COUNTED = ("late", "conflict")


class QualityTally:
    """Counts rejections by site and reason. Those of no configured site are kept under None."""

    def __init__(self) -> None:
        self.refused: defaultdict[tuple[str | None, str | None], Counter[str]] = defaultdict(Counter)
        self.dropped: defaultdict[tuple[str | None, str | None], Counter[str]] = defaultdict(Counter)

    def add(self, rejection: Message) -> None:
        body = rejection.body
        key = (body["group"], body.get("site")) if "group" in body else (None, None)
        if "field" in body:
            self.dropped[key][f"{body['field']}.{body['reason']}"] += 1
        elif body["reason"] not in _COUNTED:
            self.refused[key][body["reason"]] += 1

    def of_group(self, engine: Engine) -> dict[str, dict[str, Any]]:
        """Per site: the engine's counts, `refused` rows by reason, and `dropped` values by field and reason."""
        return {
            site: counts
            | {"refused": dict(self.refused[engine.name, site]), "dropped": dict(self.dropped[engine.name, site])}
            for site, counts in engine.health()["counts"].items()
        }

    def unplaced(self, groups: Mapping[str, GroupConfig]) -> dict[str, int]:
        """By reason, the refusals that belong to no group's site."""
        placed = {(name, site.site) for name, config in groups.items() for site in config.sites}
        others = (counts for key, counts in self.refused.items() if key not in placed)
        return dict(sum(others, Counter()))
