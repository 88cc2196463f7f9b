"""A thousand sites on a real broker, on one instance and on two. Linux only.

    python -m benchmarks.scale [--groups 50] [--history 15d] [--bursts 72]

Groups have 20 sites, 10-minute steps, 36 leads and default settings. One engine learns from made-up wind, and every
group is warm-started from a copy of it. A burst is one step's measurements for all sites. Its time runs from the
first of them being sent until a `read_committed` consumer has the last forecast. The bursts straddle midnight, and
144 of them meet every daily solve and refit. An engine allocates its histories whole, so memory does not depend on
`--history`; snapshots grow with it. The broker and this script share the machine with the instances.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

from adapters.backtest.folder import snapshot_path
from streamer import Engine, GroupConfig
from streamer.state import snapshot
from streamer.times import parse_duration
from tests import weather
from tests.broker import Broker
from tests.broker.deployment import STREAMS, Daemon, Deployment, group, until

SITES, STEP = 20, 600
IDLE_SECONDS = 20


def seed_states(groups: dict[str, GroupConfig], past: list, folder: Path) -> int:
    """Gives a snapshot's size."""
    first = next(iter(groups))
    engine = Engine(groups[first], first, publish_from=past[-min(len(past), 300)][0].time)
    weather.run(engine, weather.records(past))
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


def megabytes(daemon: Daemon, key: str) -> int:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines())
    return round(int(status[key].split()[0]) * 1024 / 1e6)


def until_idle(daemons: list[Daemon]) -> None:
    """Snapshots fall due in the lull after a run of bursts."""
    time.sleep(2.5)
    before = -1.0
    while (now := cpu_seconds(daemons)) - before > 0.05:
        before = now
        time.sleep(1)


class Bursts:
    def __init__(self, wind: Deployment, future: list) -> None:
        self.wind, self.future, self.sent = wind, future, 0
        self.bytes = dict.fromkeys(STREAMS, 0)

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
        for stream in STREAMS:
            self.bytes[stream] += sum(map(len, wind.seen.pop(stream, ())))
        return time.monotonic() - began

    def measure(self, title: str, daemons: list[Daemon], count: int) -> None:
        before = cpu_seconds(daemons)
        in_order = [self.one() for _ in range(count)]
        seconds = sorted(in_order)
        cost = (cpu_seconds(daemons) - before) / count
        print(f"{title}, {count} bursts")
        print(f"  burst to last forecast: median {statistics.median(seconds):.2f} s, ", end="")
        print(f"95 % {seconds[int(0.95 * count)]:.2f} s, longest {seconds[-1]:.2f} s")
        print("  each:", *(f"{each:.1f}" for each in in_order))
        print(f"  CPU: {cost:.2f} s a burst, {1000 * cost / len(self.wind.groups) / SITES:.2f} ms per site and step")
        until_idle(daemons)
        memory = [f"{megabytes(daemon, 'VmRSS')} MB (peak {megabytes(daemon, 'VmHWM')})" for daemon in daemons]
        print(f"  memory: {' and '.join(memory)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--groups", type=int, default=50)
    parser.add_argument("--history", type=parse_duration, default="15d", help="how long the engines have learned")
    parser.add_argument("--bursts", type=int, default=72, help="on one instance; two get a sixth as many")
    options = parser.parse_args()
    groups = {f"farm{n}": group(f"farm{n}", SITES, step="10min", horizon="6h") for n in range(options.groups)}
    sites, learned = SITES * len(groups), options.history // STEP - options.bursts // 2
    steps = weather.samples(groups["farm0"], learned + 2 * options.bursts + 10)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        size = seed_states(groups, steps[:learned], folder / "seeds")
        print(f"{sites:,} sites in {len(groups)} groups; snapshots of {size / SITES / 1e6:.2f} MB per site")
        with Broker(folder / "kafka") as broker:
            wind = Deployment(broker.address, folder, groups, partitions=12)
            try:
                run(wind, Bursts(wind, steps[learned:]), folder / "seeds", options.bursts)
            finally:
                wind.close()


def run(wind: Deployment, bursts: Bursts, seeds: Path, count: int) -> None:
    first = wind.daemon("--warm-start", seeds).ready()
    bursts.one()  # the broker's code is still cold
    per_site = {role: sum(len(r.value()) for r in wind.read(role)) for role in ("measurements", "log")}
    bursts.measure("One instance", [first], count)
    before = cpu_seconds([first])
    time.sleep(IDLE_SECONDS)
    print(f"  idle: {100 * (cpu_seconds([first]) - before) / IDLE_SECONDS:.2f} % of a core", flush=True)

    second = wind.daemon().ready()
    until(lambda: not set(first.partitions()) & set(second.partitions()), "the rebalance")
    bursts.one()
    bursts.measure("Two instances", [first, second], max(1, count // 6))
    began = time.monotonic()
    second.process.terminate()
    bursts.one()
    print(f"  hand-over of half the groups, from SIGTERM to a burst's last forecast: {time.monotonic() - began:.1f} s")

    per_site |= {stream: total / bursts.sent for stream, total in bursts.bytes.items()}
    volumes = (f"{role} {size / SITES / len(wind.groups):,.0f}" for role, size in per_site.items())
    print(f"Bytes per site and step, uncompressed: {', '.join(volumes)}")


if __name__ == "__main__":
    main()
