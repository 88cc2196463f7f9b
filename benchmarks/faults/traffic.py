"""The benchmark's groups, their input at a steady pace, and the output that engines run alone give for it."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from math import inf

from adapters.intake.records.wire import to_json
from streamer import Close, Engine, Sample
from streamer.records import Issue, Record
from tests import weather
from tests.broker.deployment import PATIENCE, Deployment, group, history, issue_counts, replayed

EVERY = 10
# Of two partitions, each has a group on either clock.
STEPPED = {"north": group("north", scenarios=20), "hill": group("hill")}
_ON_THE_CLOCK = {"step": f"{EVERY}s", "issue_every": f"{EVERY}s", "horizon": "5min"}
# Its issues wait for their steps for two minutes, which is longer than a broker's fault can keep a sample back.
LIVE = {"south": group("south", **_ON_THE_CLOCK)}
SILENT = {"idle": group("idle", grace="1s", **_ON_THE_CLOCK)}
GROUPS = STEPPED | LIVE | SILENT


class Traffic:
    """Sends a step a second to the stepped groups and real time to the live one, and notes when forecasts arrive."""

    def __init__(self, wind: Deployment, seconds: int) -> None:
        self._wind, self._steps = wind, history(STEPPED, seconds)
        self._live = history(LIVE, seconds // EVERY, start=int(time.time()) // EVERY * EVERY)
        self._sent_at: list[float] = []
        self._live_sent = 0
        self._waiting: list[Sample] = []
        self._sending_turn = threading.Lock()
        self.clock_error = 0.0
        """Seconds by which the producer's timestamps are ahead."""
        self._seen_at: dict[tuple[str, int], float] = {}
        self._ending, self._ended = threading.Event(), threading.Event()
        self._sending = threading.Thread(target=self._send, daemon=True)
        self._watching = threading.Thread(target=self._watch, daemon=True)

    @property
    def sent(self) -> int:
        return len(self._sent_at)

    def start(self) -> None:
        """Call it once the groups are running."""
        self._began = time.time()
        self._sending.start()
        self._watching.start()

    def pause(self, first: int, last: int) -> float:
        """The longest that one of these steps waited for its forecasts. Infinite while one is still waiting."""
        waits = (
            self._seen_at.get((name, self._steps[n][0].time), inf) - self._sent_at[n] if n < self.sent else inf
            for n in range(first, last + 1)
            for name in STEPPED
        )
        return max(waits)

    def latest_issue(self) -> float:
        """The longest that an issue of the wall clock came after its time."""
        return max(seen - issued for (name, issued), seen in self._seen_at.copy().items() if name not in STEPPED)

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """What is measured meanwhile waits at the sites, and that counts towards the pause."""
        with self._sending_turn:
            assert self._wind.producer().flush(PATIENCE) == 0
            yield

    def stop_sending(self) -> None:
        self._ending.set()
        self._sending.join()
        self._produce([])
        assert self._wind.producer().flush(PATIENCE) == 0

    def all_answered(self) -> bool:
        last = self._live[self._live_sent - 1][0].time
        issued = last <= self._began or all((name, last) in self._seen_at for name in LIVE | SILENT)
        return issued and self.pause(self.sent - 1, self.sent - 1) < inf

    def stop(self) -> None:
        self._ending.set()
        self._ended.set()
        for thread in self._sending, self._watching:
            if thread.is_alive():
                thread.join()

    def expected(self, published: list[bytes]) -> list[bytes]:
        """Every issue is owed while input was sent. `published` says only whether there were more before and after."""
        messages = replayed(STEPPED, self._steps[: self.sent])
        live = {step[0].time: step for step in self._live[: self._live_sent]}
        owed = [moment for moment in live if moment > self._began]
        for name, config in (LIVE | SILENT).items():
            known = [*issue_counts(published, name), *owed]
            issues, steps = range(min(known), max(known) + 1, EVERY), live if name in LIVE else {}
            records: list[Record] = []
            for moment in sorted({*issues, *steps}):
                records += [*steps[moment], Close(moment)] if moment in steps else []
                records += [Issue(moment)] if moment in issues else []
            messages += weather.as_json(weather.run(Engine(config, name), records))
        return messages

    def _send(self) -> None:
        while not self._ending.wait(1.0):
            self._produce(self._steps[self.sent])
            self._sent_at.append(time.time())
            while (step := self._live[self._live_sent])[0].time <= time.time():
                self._produce(step)
                self._live_sent += 1

    def _produce(self, samples: list[Sample]) -> None:
        """Without waiting: the sites go on measuring while a broker is away."""
        self._waiting += samples
        if self._sending_turn.acquire(blocking=False):
            producer, stamp = self._wind.producer(), int(1000 * (time.time() + self.clock_error))
            for sample in self._waiting:
                producer.produce(self._wind.topic("measurements"), to_json(sample), sample.site, timestamp=stamp)
            producer.poll(0)
            self._waiting.clear()
            self._sending_turn.release()

    def _watch(self) -> None:
        while not self._ended.is_set():
            for record in self._wind.poll(0.1):
                if "times" in (body := json.loads(record.value())) and body["site"] == f"{body['group']}-s0":
                    issued = int(datetime.fromisoformat(body["issued"]).timestamp())
                    self._seen_at.setdefault((body["group"], issued), time.time())
