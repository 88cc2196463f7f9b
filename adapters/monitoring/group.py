"""What is known of one group on this instance. It holds copies, so reading it never touches the engine."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import product
from math import inf
from typing import Any, Literal

import numpy as np

from adapters.monitoring.notices import log_changes
from adapters.pages.units import power_unit
from adapters.schedule.timeline import epoch
from streamer.config import GroupConfig, seconds
from streamer.engine import Engine
from streamer.forecast.account import Accounts
from streamer.forecast.punctuality import OVERDUE_AFTER, is_stale, silence_allowed
from streamer.records import Message, Record, Sample, WeatherWind
from streamer.times import step_of

RECENT_STEPS = 144
ENDED_WARNINGS = 20
ENDINGS = ("confirmed", "cancelled", "expired")

Body = dict[str, Any]
Phase = Literal["restoring", "running", "failed"]


class GroupView:
    def __init__(self, config: GroupConfig, in_kilowatts: bool = False) -> None:
        self.config, self.power_unit = config, power_unit(config, in_kilowatts)
        self.issue_every = None if config.issue_every is None else seconds(config.issue_every)
        self.step = seconds(config.step)
        self.stale_after = silence_allowed(config)
        self.nominal_coverage = 0.9  # the engine scores the 5-95 % band, whichever levels are published
        self.row_of = {site.site: row for row, site in enumerate(config.sites)}
        self.phase: Phase = "restoring"
        self.failure: str | None = None
        self.closed: int | None = None
        self.issued: int | None = None
        """The time of the last forecasts."""
        self.measured_until: int | None = None
        self.usual_wait: int | None = None
        """On the clock: the age that the measurements usually reach before more come, once that is known."""
        self._later_than_usual = self._has_new_run = False
        self.health: Body = {}
        self.newest_runs: dict[str, int] = {}
        self.forecasts: dict[str | None, Body] = {}
        self.paths: Body = {}
        self.accounts: Accounts | None = None
        self.conditions: dict[str | None, Body] = {}
        self.open_warnings: list[Body] = []
        self.ended_warnings: deque[Body] = deque(maxlen=ENDED_WARNINGS)
        self.warning_counts = Counter(dict.fromkeys(product(("raised", *ENDINGS), (False, True)), 0))
        """By state, and by whether the ramp was under way."""
        self.warning_notice = 0.0
        """Seconds from raising to the ramp, summed over the confirmed warnings that were not under way."""
        self.gained_at = time.time()
        self.running_since: float | None = None
        self.snapshot_time: float | None = None
        self.snapshot_bytes: int | None = None
        self.last_sample: dict[str, int] = {}
        # A ring of steps, as [slot, site, sum or count, speed or power].
        self._slot_times = np.zeros(RECENT_STEPS, dtype=np.int64)
        self._recent = np.zeros((RECENT_STEPS, len(config.sites), 2, 2))

    def take(self, records: Iterable[Record]) -> None:
        taken, delay = [], seconds(self.config.nwp_delay)
        for record in records:
            if type(record) is Sample and record.site in self.row_of and not record.is_only_temperature:
                step = step_of(record.time, self.step)
                if self.closed is None or step > self.closed:
                    taken.append((step, self.row_of[record.site], record.speed, record.power))
                    self.last_sample[record.site] = max(record.time, self.last_sample.get(record.site, 0))
            elif type(record) is WeatherWind:
                self._has_new_run |= record.issued + delay > self.newest_runs.get(record.source, -inf)
        if not taken:
            return
        table = np.array(taken)
        (steps, rows), values = table[:, :2].T.astype(np.int64), table[:, 2:]
        slots = steps // self.step % RECENT_STEPS
        self._recent[slots[self._slot_times[slots] != steps]] = 0
        self._slot_times[slots] = steps
        known = np.isfinite(values) & (self._slot_times[slots] == steps)[:, None]
        np.add.at(self._recent, (slots, rows), np.stack([np.where(known, values, 0), known], axis=1))

    def show(self, messages: Sequence[Message]) -> None:
        for stream, body in messages:
            if stream == "forecasts":
                self.forecasts[body["site"]] = body
            elif stream == "scenarios":
                self.paths = body
            elif stream == "conditions":
                self.conditions[body["site"]] = body
            elif stream == "ramps" and body["state"] != "updated":
                self._count_warning(body)

    def _count_warning(self, body: Body) -> None:
        self.warning_counts[body["state"], body["under_way"]] += 1
        if body["state"] in ENDINGS:
            self.ended_warnings.appendleft(body)
        if body["state"] == "confirmed" and not body["under_way"]:
            self.warning_notice += epoch(body["time"]) - epoch(body["id"].rpartition("/")[2])

    def current_warnings(self, now: float) -> list[Body]:
        """The open ones. In an outage the engine may not learn that their time is over, so the clock decides."""
        is_silent = (self.data_age(now) or 0) > self.stale_after
        return [body for body in self.open_warnings if not is_silent or epoch(body["latest"]) >= now]

    def read(self, engine: Engine) -> None:
        """An engine's figures change only with a step, an issue or a new run, so most commits skip them."""
        self.accounts = copy(engine.accounts)  # its lists are replaced, never changed
        issued = engine.issued if self.issue_every else engine.measured_until
        if self.health and (engine.closed, issued) == (self.closed, self.issued) and not self._has_new_run:
            return
        health = engine.health()
        if self.health:
            log_changes(engine.name, self.health, health)
        self.closed, self.issued, self.measured_until = engine.closed, issued, engine.measured_until
        self.health, self._has_new_run = health, False
        self.open_warnings = [dict(warning) for warning in engine.open_warnings()]
        self.newest_runs = {
            name: epoch(source["issued"]) for name, source in health["sources"].items() if source["issued"]
        }
        if health["usual_wait"] is not None and issued is not None and self.measured_until is not None:
            self.usual_wait = health["usual_wait"]
            self._later_than_usual = is_stale(issued - self.measured_until - self.stale_after, health["usual_wait"])

    def capacities(self) -> dict[str | None, float | None]:
        """Each site's configured capacity and, under None, that of the sites whose power makes the total."""
        sites: dict[str | None, float | None] = {site.site: site.capacity for site in self.config.sites}
        producing = [capacity for site, capacity in sites.items() if "power" in self.forecasts.get(site, ())]
        return sites | {None: sum(filter(None, producing)) if producing and all(producing) else None}

    def data_age(self, now: float) -> float | None:
        """Seconds since the last closed step or, before the first, since the group began to run here."""
        since = self.running_since if self.closed is None else self.closed
        return None if since is None else max(0.0, now - since)

    def source_age(self, source: str, now: float) -> float | None:
        newest = self.newest_runs.get(source)
        return None if newest is None else max(0.0, now - newest)

    def next_issue(self) -> int | None:
        """On the clock: the first issue time that is still to be met since the group began to run here."""
        if self.issue_every is None or self.running_since is None:
            return None
        after = max(int(self.running_since), self.issued or 0)
        return int(self.config.issue_times(after, after).start)

    def status(self, now: float) -> str:
        if self.phase != "running":
            return self.phase
        if now > (self.next_issue() or inf) + OVERDUE_AFTER:
            return "overdue"
        if self._later_than_usual if self.issue_every else (self.data_age(now) or 0) > self.stale_after:
            return "stale"
        statuses = {forecast["status"] for forecast in self.forecasts.values()}
        return next((status for status in ("degraded", "warming", "ok") if status in statuses), "waiting")

    def measurements(self) -> tuple[list[int], np.ndarray]:
        """The latest closed steps' times, and their mean speed and power as [step, site, 2]."""
        times = (self.closed or 0) - self.step * np.arange(0 if self.closed is None else RECENT_STEPS)[::-1]
        slots = times // self.step % RECENT_STEPS
        sums, counts = np.moveaxis(self._recent[slots], 2, 0)
        held = (self._slot_times[slots] == times)[:, None, None] & (counts > 0)
        return times.tolist(), sums / np.where(held, counts, np.nan)
