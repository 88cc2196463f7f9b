"""A thousand sites on a real broker: a day on one instance, and then hand-overs between two. Linux only.

    python -m benchmarks.scale [--groups 50] [--history 40d] [--bursts 144]

Groups have 20 sites, 10-minute steps, 36 leads and default settings. One engine learns from made-up wind, and every
group is warm-started from a copy of it. After 30 days its reservoirs are full, and snapshots all but stop growing.

A burst is one step's measurements for all sites. Its time runs from the first of them being sent until a
`read_committed` consumer has the last forecast. 144 bursts meet every daily solve and refit. They follow each other at
once, but for a lull after every fourth, in which the instance saves the snapshots that have fallen due.

Volumes are what the broker has appended to each topic's files, with compaction put off. A hand-over runs from the
signal until every site has the forecast of a burst sent after it. The broker and this script share the machine with
the instances.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from adapters.backtest.folder import snapshot_path
from adapters.service.unsaved import LULL
from streamer import Engine, GroupConfig
from streamer.state import snapshot
from streamer.times import parse_duration
from tests import weather
from tests.broker import Broker
from tests.broker.deployment import STREAMS, Daemon, Deployment, group, until

SITES, STEP = 20, 600
IDLE_SECONDS = 20
BURSTS_BETWEEN_LULLS = 4
ROLES = ("measurements", "log", "state", *STREAMS)


def seed_states(groups: dict[str, GroupConfig], past: list, folder: Path) -> int:
    """Gives a snapshot's size."""
    first = next(iter(groups))
    engine = Engine(groups[first], first, publish_from=past[-min(len(past), 300)][0].time)
    for record in weather.records(past):
        engine.apply(record)
    state = snapshot.decode(engine.snapshot())
    snapshot_path(folder, first).parent.mkdir(parents=True)
    for name in groups:
        size = snapshot_path(folder, name).write_bytes(snapshot.encode(renamed(state, first, name)))
    return size


def renamed(state: Any, old: str, new: str) -> Any:
    """Site names begin with their group's, and the learner labels its columns with them."""
    if isinstance(state, dict):
        return {key: renamed(value, old, new) for key, value in state.items()}
    if isinstance(state, list):
        return [renamed(item, old, new) for item in state]
    return state.replace(old, new) if isinstance(state, str) else state


def cpu_seconds(daemons: list[Daemon]) -> float:
    fields = [Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split() for daemon in daemons]
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def memory(daemon: Daemon) -> str:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines())
    now, peak = (int(status[key].split()[0]) * 1024 / 1e6 for key in ("VmRSS", "VmHWM"))
    return f"{now:,.0f} MB (peak {peak:,.0f})"


def until_idle(daemons: list[Daemon]) -> None:
    """Snapshots fall due in the lull after a run of bursts."""
    time.sleep(LULL)
    before = -1.0
    while (now := cpu_seconds(daemons)) - before > 0.02:
        before = now
        time.sleep(0.4)


class Bursts:
    def __init__(self, wind: Deployment, broker: Broker, future: list) -> None:
        self.wind, self.broker, self.future, self.sent = wind, broker, future, 0
        self.sites = SITES * len(wind.groups)

    def one(self) -> float:
        wind, step = self.wind, self.future[self.sent]
        samples = [
            sample._replace(site=site.site)
            for config in wind.groups.values()
            for sample, site in zip(step, config.sites, strict=True)
        ]
        self.sent += 1
        began, waiting = time.monotonic(), len(wind.groups) * (SITES + 1)
        wind.send([samples])
        while waiting > 0:
            assert time.monotonic() < began + 300, "the forecasts did not come"
            waiting -= sum(record.topic() == wind.topic("forecasts") for record in wind.poll(0.02))
        assert not wind.seen["rejected"], wind.seen["rejected"][0]
        wind.seen.clear()
        return time.monotonic() - began

    def volumes(self) -> Counter[str]:
        data = self.broker.folder / "data"
        files = {role: data.glob(f"{self.wind.topic(role)}-*/*.log") for role in ROLES}
        return Counter({role: sum(path.stat().st_size for path in paths) for role, paths in files.items()})

    def measure(self, title: str, daemons: list[Daemon], count: int) -> None:
        until_idle(daemons)
        before, volumes, seconds, saved = cpu_seconds(daemons), self.volumes(), [], []
        for start in range(0, count, BURSTS_BETWEEN_LULLS):
            state = self.volumes()["state"]
            seconds += [self.one() for _ in range(min(BURSTS_BETWEEN_LULLS, count - start))]
            until_idle(daemons)
            saved.append(self.volumes()["state"] - state)
        cost, volumes = (cpu_seconds(daemons) - before) / count, self.volumes() - volumes
        print(f"{title}, {count} bursts")
        print(f"  burst to last forecast: median {statistics.median(seconds):.2f} s, ", end="")
        print(f"95 % {sorted(seconds)[int(0.95 * count)]:.2f} s, longest {max(seconds):.2f} s")
        print("  each:", *(f"{each:.1f}" for each in seconds))
        print(f"  CPU: {cost:.2f} s a burst, {1000 * cost / self.sites:.2f} ms per site and step")
        print("  bytes per site and step:", ", ".join(f"{r} {volumes[r] / count / self.sites:,.0f}" for r in ROLES))
        print(f"  state against forecasts: {volumes['state'] / volumes['forecasts']:.2f}")
        print("  MB of state in each lull:", *(f"{each / 1e6:.0f}" for each in saved))
        print(f"  memory: {' and '.join(map(memory, daemons))}", flush=True)

    def join(self, first: Daemon) -> Daemon:
        """A second instance. The time runs from when it is given its partitions."""
        second = self.wind.daemon()
        until(second.partitions, "the rebalance", 600)
        self.hand_over("an instance joins", second)
        until(lambda: not set(first.partitions()) & set(second.partitions()), "the rebalance")
        return second.ready()

    def hand_over(self, cause: str, taker: Daemon) -> None:
        before, groups = cpu_seconds([taker]), len(taker.log("Group is running"))
        seconds = self.one()
        sites, cost = SITES * (len(taker.log("Group is running")) - groups), cpu_seconds([taker]) - before
        print(f"Hand-over of {sites} sites when {cause}: {seconds:.1f} s")
        print(f"  the new owner: {cost:.1f} s of CPU, memory {memory(taker)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--groups", type=int, default=50)
    parser.add_argument("--history", type=parse_duration, default="40d", help="how long the engines have learned")
    parser.add_argument("--bursts", type=int, default=144, help="on one instance; two get a twelfth as many")
    options = parser.parse_args()
    groups = {f"farm{n}": group(f"farm{n}", SITES, step="10min", horizon="6h") for n in range(options.groups)}
    sites, learned = SITES * len(groups), options.history // STEP
    steps = weather.samples(groups["farm0"], learned + 2 * options.bursts + 10)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        size = seed_states(groups, steps[:learned], folder / "seeds")
        print(f"{sites:,} sites in {len(groups)} groups; snapshots of {size / SITES / 1e6:.2f} MB per site")
        with Broker(folder / "kafka", settings={"log.cleaner.min.compaction.lag.ms": 86_400_000}) as broker:
            wind = Deployment(broker.address, folder, groups, partitions=12)
            try:
                run(wind, Bursts(wind, broker, steps[learned:]), folder / "seeds", options.bursts)
            finally:
                wind.close()


def run(wind: Deployment, bursts: Bursts, seeds: Path, count: int) -> None:
    first = wind.daemon("--warm-start", seeds).ready()
    bursts.one()  # the broker's code is still cold
    bursts.measure("One instance", [first], count)
    before = cpu_seconds([first])
    time.sleep(IDLE_SECONDS)
    print(f"  idle: {100 * (cpu_seconds([first]) - before) / IDLE_SECONDS:.2f} % of a core", flush=True)

    # The first is killed, as the groups that it has kept have as much log to replay as on any day.
    second = bursts.join(first)
    first.kill()
    bursts.hand_over("an instance is killed, with 10 s of session_timeout", second)

    third = bursts.join(second)
    bursts.measure("Two instances", [second, third], max(1, count // 12))
    third.process.terminate()
    bursts.hand_over("an instance gets SIGTERM", second)


if __name__ == "__main__":
    main()
