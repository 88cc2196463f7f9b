"""What is known of one group on this instance. It holds copies, so reading it never touches the engine."""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from streamer.config import GroupConfig, seconds
from streamer.engine import Engine
from streamer.records import Message, Record, Sample
from streamer.times import step_of

RECENT_STEPS = 144
ENDED_WARNINGS = 20
ENDINGS = ("confirmed", "cancelled", "expired")
# A group is stale once it has missed this many steps, and their grace.
STALE_STEPS = 3

Body = dict[str, Any]
Phase = Literal["restoring", "running", "failed"]


class GroupView:
    def __init__(self, config: GroupConfig) -> None:
        self.config = config
        self.step = seconds(config.step)
        self.stale_after = STALE_STEPS * self.step + seconds(config.grace)
        self.nominal_coverage = round(config.quantiles[-1] - config.quantiles[0], 6)
        self.row_of = {site.site: row for row, site in enumerate(config.sites)}
        self.phase: Phase = "restoring"
        self.failure: str | None = None
        self.closed: int | None = None
        self.health: Body = {}
        self.forecasts: dict[str | None, Body] = {}
        self.conditions: dict[str | None, Body] = {}
        self.open_warnings: list[Body] = []
        self.ended_warnings: deque[Body] = deque(maxlen=ENDED_WARNINGS)
        self.gained_at = time.time()
        self.running_since: float | None = None
        self.snapshot_time: float | None = None
        self.snapshot_bytes: int | None = None
        self.last_sample: dict[str, int] = {}
        self._slot_times = [0] * RECENT_STEPS
        self._recent = np.full((RECENT_STEPS, len(config.sites), 2), np.nan, dtype=np.float32)

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            if type(record) is not Sample or record.site not in self.row_of:
                continue
            step = step_of(record.time, self.step)
            if self.closed is not None and step <= self.closed:
                continue
            slot = step // self.step % RECENT_STEPS
            if step != self._slot_times[slot]:
                self._slot_times[slot] = step
                self._recent[slot] = np.nan
            self._recent[slot, self.row_of[record.site]] = record.speed, record.power
            if record.time > self.last_sample.get(record.site, 0):
                self.last_sample[record.site] = record.time

    def show(self, messages: Sequence[Message]) -> None:
        for stream, body in messages:
            if stream == "forecasts":
                self.forecasts[body["site"]] = body
            elif stream == "conditions":
                self.conditions[body["site"]] = body
            elif stream == "ramps" and body["state"] in ENDINGS:
                self.ended_warnings.appendleft(body)

    def read(self, engine: Engine) -> None:
        """An engine's figures change only when a step closes, so most commits skip this."""
        if engine.closed != self.closed or not self.health:
            self.closed, self.health = engine.closed, engine.health()
            self.open_warnings = [dict(warning) for warning in engine.open_warnings()]

    def capacities(self) -> dict[str | None, float | None]:
        """Each site's configured capacity and, under None, that of the sites whose power makes the total."""
        sites: dict[str | None, float | None] = {site.site: site.capacity for site in self.config.sites}
        producing = [capacity for site, capacity in sites.items() if "power" in self.forecasts.get(site, ())]
        return sites | {None: sum(filter(None, producing)) if producing and all(producing) else None}

    def data_age(self, now: float) -> float | None:
        """Seconds since the last closed step or, before the first, since the group began to run here."""
        since = self.running_since if self.closed is None else self.closed
        return None if since is None else max(0.0, now - since)

    def status(self, now: float) -> str:
        if self.phase != "running":
            return self.phase
        if (self.data_age(now) or 0) > self.stale_after:
            return "stale"
        statuses = {forecast["status"] for forecast in self.forecasts.values()}
        return next((status for status in ("degraded", "warming", "ok") if status in statuses), "waiting")

    def measurements(self) -> tuple[list[int], np.ndarray]:
        """The latest closed steps' times, and their speed and power as [step, site, 2]."""
        last = self.closed
        if last is None:
            return [], self._recent[:0]
        times = last - self.step * np.arange(RECENT_STEPS)[::-1]
        slots = times // self.step % RECENT_STEPS
        held = np.array(self._slot_times)[slots] == times
        return times.tolist(), np.where(held[:, None, None], self._recent[slots], np.nan)
