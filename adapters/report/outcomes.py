"""Warnings followed from raising to their end."""

from collections import Counter, deque
from typing import Any

KEPT = 1500
_FORECAST = ("site", "kind", "under_way", "quantity", "time", "earliest", "latest", "probability", "magnitude")


class Outcomes:
    """Counts every warning by how it ended, and keeps the latest, each as it was when first raised.

    Those about a ramp already under way are no predictions, so they are counted apart.
    """

    def __init__(self) -> None:
        self.counts: Counter[tuple[str | None, str]] = Counter()
        self.under_way: Counter[tuple[str | None, str]] = Counter()
        self.open: dict[str, dict[str, Any]] = {}
        self.ended: deque[dict[str, Any]] = deque(maxlen=KEPT)

    def add(self, body: dict[str, Any]) -> None:
        if body["id"] not in self.open:
            self.open[body["id"]] = {key: body[key] for key in _FORECAST} | {"raised": body["issued"], "state": "open"}
        if body["state"] not in ("raised", "updated"):
            observed = body["time"] if body["state"] == "confirmed" else None
            self.ended.append(self.open.pop(body["id"]) | {"state": body["state"], "observed": observed})
            (self.under_way if body["under_way"] else self.counts)[body["site"], body["state"]] += 1

    def latest(self) -> list[dict[str, Any]]:
        return sorted([*self.ended, *self.open.values()], key=lambda warning: warning["raised"])
