"""Kill instances at random moments on a real broker, and compare what was published with a replay.

    python -m benchmarks.kills [--kills 100] [--hand-overs 10]

Two instances on default timeouts share three groups, and a step is sent every half second. One is killed and a new one
started, as a supervisor would. Forecasts have resumed when a `read_committed` consumer has, for every group, a
forecast from a step that was sent after the signal. It takes about 15 s a kill, most of it waiting.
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
from pathlib import Path

from streamer.times import format_time
from tests.broker import Broker
from tests.broker.deployment import STREAMS, Deployment, differences, group, history, replayed, until

STEP_SECONDS = 0.5
GROUPS = {name: group(name, sites=3) for name in ("north", "south", "hill")}


class Feed(threading.Thread):
    def __init__(self, wind: Deployment, steps: int) -> None:
        super().__init__(daemon=True)
        self.wind, self.steps, self.sent = wind, history(GROUPS, steps), 0
        self.just_sent, self.ending = threading.Event(), threading.Event()
        self.latest = dict.fromkeys(GROUPS, "")

    def run(self) -> None:
        while not self.ending.wait(STEP_SECONDS):
            self.wind.send([self.steps[self.sent]])
            self.sent += 1
            self.just_sent.set()

    def wait_for_new_forecasts(self) -> float:
        began, wanted = time.monotonic(), format_time(self.steps[self.sent + 1][0].time)

        def arrived() -> bool:
            for record in self.wind.poll():
                if "times" in (body := json.loads(record.value())):
                    self.latest[body["group"]] = max(self.latest[body["group"]], body["issued"])
            return min(self.latest.values()) >= wanted

        until(arrived, "forecasts", patience=300)
        return time.monotonic() - began


def strike(wind: Deployment, kills: int, hand_overs: int, seed: int) -> tuple[Feed, dict[str, list[float]]]:
    chance, pauses = random.Random(seed), {"kill": [], "hand-over": []}
    running = [wind.daemon().ready(), wind.daemon().ready()]
    feed = Feed(wind, 200 * (kills + hand_overs) + 100)
    feed.start()
    feed.wait_for_new_forecasts()
    for number, kind in enumerate(["kill"] * kills + ["hand-over"] * hand_overs, 1):
        if kind == "hand-over":
            until(lambda: all(len(daemon.partitions()) == 1 for daemon in running), "both instances to be at work")
            feed.wait_for_new_forecasts()
        time.sleep(chance.uniform(0, 3))
        if number % 2:  # an instance mostly waits, so every other signal is aimed at the work on a step
            feed.just_sent.clear()
            feed.just_sent.wait()
            time.sleep(chance.uniform(0.02, 0.15))
        victim = running.pop(chance.choice([i for i, daemon in enumerate(running) if daemon.partitions()]))
        victim.signal(signal.SIGKILL if kind == "kill" else signal.SIGTERM)
        running.append(wind.daemon())
        pauses[kind].append(feed.wait_for_new_forecasts())
        victim.process.wait()
        print(f"{number:3} {kind}: resumed after {pauses[kind][-1]:.1f} s", file=sys.stderr)
    feed.wait_for_new_forecasts()
    feed.ending.set()
    feed.join()
    return feed, pauses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--hand-overs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder) / "kafka") as broker:
        wind = Deployment(broker.address, folder, GROUPS, snapshot_interval="2s")
        try:
            feed, pauses = strike(wind, options.kills, options.hand_overs, options.seed)
            expected = replayed(GROUPS, feed.steps[: feed.sent])
            time.sleep(10)
            published = [record.value() for record in wind.read(*STREAMS)]
            counts, rejected = differences(published, expected), len(wind.read("rejected"))
            aborted = len(wind.read(*STREAMS, isolation="read_uncommitted")) - len(published)
        finally:
            wind.close()
    print(f"{len(expected):,} messages from {feed.sent:,} steps: " + ", ".join(f"{n} {k}" for k, n in counts.items()))
    print(f"{rejected} inputs rejected; {aborted} messages were in transactions that a kill cut short")
    for kind, seconds in pauses.items():
        if seconds:
            middle = statistics.median(seconds)
            print(f"{len(seconds)} {kind}s: resumed after a median of {middle:.1f} s, at most {max(seconds):.1f} s")
    sys.exit(any(counts.values()) or rejected > 0)


if __name__ == "__main__":
    main()
