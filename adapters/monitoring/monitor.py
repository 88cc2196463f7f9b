"""The service tells a `Monitor` what happens; the metrics, probes and live page read it.

Every method is quick and is called on the event loop. Only `committed` and `restored` read an engine, so the
caller must know that no thread is changing it at that moment.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, get_args

from prometheus_client import Histogram

from adapters.intake.records.wire import Kind
from adapters.monitoring.group import GroupView
from adapters.monitoring.systemd import notify
from adapters.weather.health import FeedHealth
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.records import Message, Record, Stream

# Far above any batch, restore or first compilation, since passing it gets the process killed.
STUCK_AFTER = 300.0

Origin = Literal["snapshot", "older_snapshot", "warm_start", "fresh"]
_BREAKS = ("expired", "replaced", "truncated")
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30)


@dataclass
class FileHealth:
    """Why the watched restrictions file is not used, and since when."""

    fault: str | None = None
    failing_since: float | None = None


class Monitor:
    """`clock` gives the time that the data's age is measured from. `in_kilowatts` says that power is converted."""

    def __init__(
        self, groups: Mapping[str, GroupConfig], clock: Callable[[], float] = time.time, in_kilowatts: bool = False
    ) -> None:
        self.configs, self.clock, self.in_kilowatts = groups, clock, in_kilowatts
        self.groups: dict[str, GroupView] = {}
        self.not_ready: str | None = "starting"
        self.inputs = Counter(dict.fromkeys(get_args(Kind), 0))
        self.published = Counter(dict.fromkeys(get_args(Stream), 0))
        self.rejections: Counter[tuple[str, str, str, str]] = Counter()
        self.restores = Counter({(group, origin): 0 for group in groups for origin in get_args(Origin)})
        self.commit_failures = 0
        self.restarts: Counter[str] = Counter()
        self.lags: dict[str, int] = {}
        self.log_records: dict[int, int] = {}
        self.log_bytes: dict[int, int] = {}
        """By partition, as are the records."""
        self.weak_topics: int | None = None
        self.unreachable_partitions: int | None = None
        self.input_breaks = Counter(dict.fromkeys(_BREAKS, 0))
        self.lost_records = Counter(dict.fromkeys(_BREAKS, 0))
        self.new_topics: set[str] = set()
        """The ids of the input topics that have replaced others."""
        self.needs_restart = False
        self.weather: dict[str, FeedHealth] = {}
        """By source, and empty without a weather feed. The feed keeps it up to date."""
        self.restrictions_file: FileHealth | None = None
        self.step_seconds = Histogram(
            "windstreamer_step_duration_seconds", "Engine time for a group's step.", buckets=_BUCKETS, registry=None
        )
        self.commit_seconds = Histogram(
            "windstreamer_commit_duration_seconds", "Time to commit a batch.", buckets=_BUCKETS, registry=None
        )
        self._sites = {(name, site.site) for name, group in groups.items() for site in group.sites}
        self._work: dict[object, float] = {}

    def ready(self) -> None:
        if self.not_ready:
            self.not_ready = None
            notify("READY=1", "STATUS=Running")

    def unready(self, reason: str, started: bool = False) -> None:
        """`reason` is shown by /readyz, the live page and `systemctl status`, so it must hold no secret.

        systemd kills a service whose start never ends, so it is told if this one has `started` some of its groups.
        """
        reason = " ".join(reason.split())
        if reason != self.not_ready:
            self.not_ready = reason
            notify(*["READY=1"] * started, f"STATUS=Not ready: {reason}")

    def stopping(self) -> None:
        self.not_ready = "stopping"
        notify("STOPPING=1", "STATUS=Stopping")

    @contextmanager
    def working(self) -> Iterator[None]:
        """Wraps work that should end soon. While it is overdue, /healthz fails and the watchdog goes unfed."""
        token = object()
        self._work[token] = time.monotonic()
        try:
            yield
        finally:
            del self._work[token]

    def stuck(self) -> bool:
        overdue = any(time.monotonic() - began > STUCK_AFTER for began in list(self._work.values()))
        return overdue or self.needs_restart

    def taken(self, kind: Kind, count: int = 1) -> None:
        """Input records that passed screening."""
        self.inputs[kind] += count

    def rejected(self, messages: Iterable[Message]) -> None:
        """Rejections from screening. An engine's come with `committed`."""
        for _, body in messages:
            self.published["rejected"] += 1
            # Only configured names become labels: input could otherwise make any number of series.
            group, site = body.get("group", ""), body.get("site", "")
            place = (group if group in self.configs else "", site if (group, site) in self._sites else "")
            self.rejections[*place, body["reason"], body.get("field", "")] += 1

    def lag(self, records: Mapping[str, int]) -> None:
        """Records still to read on this instance's partitions, for each input's role or for `log`."""
        self.lags.update(records)

    def gained(self, group: str) -> None:
        self.groups[group] = GroupView(self.configs[group], self.in_kilowatts)

    def restored(self, group: str, engine: Engine, origin: Origin) -> None:
        view = self._view(group)
        view.phase, view.failure, view.running_since = "running", None, self.clock()
        view.read(engine)
        self.restores[group, origin] += 1

    def lost(self, group: str) -> None:
        self.groups.pop(group, None)

    def failed(self, group: str, reason: str) -> None:
        view = self._view(group)
        view.phase, view.failure = "failed", reason
        if all(name in self.groups and self.groups[name].failure for name in self.configs):
            self.unready(f"every group has stopped; {group}: {reason}")

    def stepped(self, seconds: float, steps: int = 1) -> None:
        """The engine time of a batch that closed so many of one group's steps."""
        for _ in range(steps):
            self.step_seconds.observe(seconds / steps)

    def committed(self, group: str, engine: Engine, records: Iterable[Record], messages: Sequence[Message]) -> None:
        """A group's share of a batch, once it is safely out: the records applied and all that they gave."""
        view = self._view(group)
        view.take(records)
        view.show(messages)
        view.read(engine)
        self.published.update(message.stream for message in messages if message.stream != "rejected")
        self.rejected(message for message in messages if message.stream == "rejected")

    def commit_took(self, seconds: float) -> None:
        self.commit_seconds.observe(seconds)

    def commit_failed(self) -> None:
        self.commit_failures += 1

    def snapshot_saved(self, group: str, size: int, when: float | None = None) -> None:
        """After a restore, call it with `when` that snapshot was written, in seconds since 1970."""
        view = self._view(group)
        view.snapshot_time, view.snapshot_bytes = time.time() if when is None else when, size

    def _view(self, group: str) -> GroupView:
        if group not in self.groups:
            self.gained(group)
        return self.groups[group]
