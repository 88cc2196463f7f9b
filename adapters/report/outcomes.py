"""Warnings followed from raising to their end."""

from collections import Counter, deque
from typing import Any

KEPT = 1500
_FORECAST = ("site", "kind", "under_way", "quantity", "time", "earliest", "latest", "probability", "magnitude")


class Outcomes:
    """Counts every warning by how it ended, and keeps the latest, each as it was when first raised.

    Those about a ramp already under way are no predictions, so they are counted apart. One whose time has passed
    unmeasured is `awaiting`, and counts for nothing until it ends.
    """

    def __init__(self) -> None:
        self.counts: Counter[tuple[str | None, str]] = Counter()
        self.under_way: Counter[tuple[str | None, str]] = Counter()
        self.open: dict[str, dict[str, Any]] = {}
        self.ended: deque[dict[str, Any]] = deque(maxlen=KEPT)

    def add(self, body: dict[str, Any]) -> None:
        if body["id"] not in self.open:
            self.open[body["id"]] = {key: body[key] for key in _FORECAST} | {"raised": body["issued"]}
        if body["state"] in ("raised", "updated"):
            self.open[body["id"]]["state"] = "awaiting" if body.get("awaiting_measurement") else "open"
        else:
            observed = body["time"] if body["state"] == "confirmed" else None
            self.ended.append(self.open.pop(body["id"]) | {"state": body["state"], "observed": observed})
            (self.under_way if body["under_way"] else self.counts)[body["site"], body["state"]] += 1

    def latest(self) -> list[dict[str, Any]]:
        return sorted([*self.ended, *list(self.open.values())[-KEPT:]], key=lambda warning: warning["raised"])
