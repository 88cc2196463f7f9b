"""Kill instances at random moments on a real broker, and compare what was published with a replay.

    python -m benchmarks.kills [--kills 100]

Two instances on default timeouts share three groups, and a step is sent every second. One is killed and a new
one started, as a supervisor would. Half of the kills are aimed at the work on a step, and every fifth is followed by
another during the takeover. Then come clean hand-overs, and kills of a lone instance, which wait for a whole process
to start. Forecasts have resumed when a `read_committed` consumer has, for every group, a forecast from a step that
was sent after the signal. A fourth group gets no input and issues every 10 s by the clock. It takes about 15 s a kill,
most of it waiting.
"""

import argparse
import json
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.forked import ForkedDaemon
from streamer import Engine
from streamer.records import Issue
from streamer.times import format_time
from tests import weather
from tests.broker import Broker
from tests.broker.deployment import (
    STREAMS,
    Daemon,
    Deployment,
    differences,
    group,
    history,
    issue_counts,
    replayed,
    until,
)

STEP_SECONDS = 1.0
GROUPS = {name: group(name, sites=3) for name in ("north", "south", "hill")}
SILENT = group("silent", step="10s", issue_every="10s", horizon="10min", grace="1s")


class Feed(threading.Thread):
    def __init__(self, wind: Deployment, steps: int) -> None:
        super().__init__(daemon=True)
        self.wind, self.steps, self.sent = wind, history(GROUPS, steps), 0
        self.just_sent, self.ending = threading.Event(), threading.Event()
        self.latest = dict.fromkeys(GROUPS, "")

    def run(self) -> None:
        self.began = time.time()
        while not self.ending.wait(STEP_SECONDS):
            self.sent += 1
            self.wind.send([self.steps[self.sent - 1]])
            self.just_sent.set()

    def wait_for_new_forecasts(self) -> float:
        began, wanted = time.monotonic(), format_time(self.steps[self.sent][0].time)

        def arrived() -> bool:
            for record in self.wind.poll():
                if "times" in (body := json.loads(record.value())) and body["group"] in GROUPS:
                    self.latest[body["group"]] = max(self.latest[body["group"]], body["issued"])
            return min(self.latest.values()) >= wanted

        until(arrived, "forecasts", patience=300)
        return time.monotonic() - began


class Striker:
    def __init__(self, wind: Deployment, feed: Feed, seed: int) -> None:
        self.wind, self.feed, self.chance = wind, feed, random.Random(seed)
        self.pauses: defaultdict[str, list[float]] = defaultdict(list)
        self.running = [self._forked(), self._forked()]

    def one_of_two(self, kind: str, ending: signal.Signals, twice: bool = False) -> None:
        until(lambda: all(len(daemon.partitions()) == 1 for daemon in self.running), "both instances to be at work")
        if ending != signal.SIGKILL:
            self.feed.wait_for_new_forecasts()
        self._await_a_moment()
        self._replace(self.chance.randrange(2), ending)
        if twice:
            until(self.running[-1].partitions, "the takeover")
            time.sleep(self.chance.uniform(0, 0.4))
            self._replace(1, ending)
        self._time(kind)

    def the_only_one(self) -> None:
        while len(self.running) > 1:
            self.running.pop().stop()
        self.feed.wait_for_new_forecasts()
        self._await_a_moment()
        self.running.pop().kill()
        self.running.append(self.wind.daemon())
        self._time("kill of a lone instance")

    def _await_a_moment(self) -> None:
        time.sleep(self.chance.uniform(0, 1))
        if self.chance.random() < 0.5:
            self.feed.just_sent.clear()
            self.feed.just_sent.wait()
            time.sleep(self.chance.uniform(0.02, 0.25))

    def _replace(self, which: int, ending: signal.Signals) -> None:
        self.running.pop(which).signal(ending)
        self.running.append(self._forked())

    def _forked(self) -> Daemon:
        self.wind.instances.append(ForkedDaemon(self.wind.config))
        return self.wind.instances[-1]

    def _time(self, kind: str) -> None:
        self.pauses[kind].append(self.feed.wait_for_new_forecasts())
        print(f"{kind} {len(self.pauses[kind])}: resumed after {self.pauses[kind][-1]:.1f} s", file=sys.stderr)


def strike(wind: Deployment, kills: int, seed: int) -> tuple[Feed, dict[str, list[float]]]:
    feed = Feed(wind, 60 * kills + 1000)
    striker = Striker(wind, feed, seed)
    striker.running[0].ready()
    feed.start()
    left = kills
    while left:
        twice = left % 6 == 0
        striker.one_of_two("kill during a takeover" if twice else "kill", signal.SIGKILL, twice)
        left -= 1 + twice
    for _ in range(-(-kills // 10)):
        striker.one_of_two("hand-over", signal.SIGTERM)
    for _ in range(-(-kills // 40)):
        striker.the_only_one()
    feed.ending.set()
    feed.join()
    return feed, striker.pauses


def issues_of_the_silent_group(published: list[bytes], began: float, ended: float) -> list[bytes]:
    """Every issue from the first to the last. They must span the strikes."""
    times = [*issue_counts(published, "silent"), int(began) + 10, int(ended)]
    issues = map(Issue, SILENT.issue_times(min(times) - 1, max(times)))
    return weather.as_json(weather.run(Engine(SILENT, "silent"), issues))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder) / "kafka") as broker:
        wind = Deployment(broker.address, folder, GROUPS | {"silent": SILENT}, snapshot_interval="2s")
        try:
            feed, pauses = strike(wind, options.kills, options.seed)
            ended = time.time()
            expected = replayed(GROUPS, feed.steps[: feed.sent])
            time.sleep(10)
            wind.instances[-1].stop()
            published = [record.value() for record in wind.read(*STREAMS)]
            issues = issues_of_the_silent_group(published, feed.began, ended)
            expected += issues
            counts, rejected = differences(published, expected), len(wind.read("rejected"))
            aborted = len(wind.read(*STREAMS, isolation="read_uncommitted")) - len(published)
        finally:
            wind.close()
    print(f"{len(expected):,} messages from {feed.sent:,} steps: " + ", ".join(f"{n} {k}" for k, n in counts.items()))
    print(f"{len(issues):,} of them were issued by the clock, with no input")
    print(f"{rejected} inputs rejected; {aborted} messages were in transactions that a kill cut short")
    for kind, seconds in pauses.items():
        middle = statistics.median(seconds)
        print(f"{kind}, {len(seconds)} times: resumed after a median of {middle:.1f} s, at most {max(seconds):.1f} s")
    sys.exit(any(counts.values()) or rejected > 0)


if __name__ == "__main__":
    main()
