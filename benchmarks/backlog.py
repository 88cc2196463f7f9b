"""The memory that one instance needs to drain a week's backlog, and a year's. Linux only.

    python -m benchmarks.backlog [--sites 200] [--group-size 200] [--lengths 7d 365d] [--layout sites]

Each backlog is on a real broker before a new instance starts. Steps are 10 minutes. The engines run persistence alone
with one lead and one quantile, since what they learn does not depend on how their input waits. With `--layout sites`
one site's whole history is sent after another's, which is the hardest; with `--layout time` it is sent step by step.
Every step's forecasts are counted, and so are the rejections.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.scale import cpu_seconds
from streamer import GroupConfig
from streamer.times import format_duration, format_time, parse_duration
from tests import weather
from tests.broker import Broker
from tests.broker.deployment import PATIENCE, Daemon, Deployment, group

STEP = 600
CHEAP = {"step": "10min", "horizon": "10min", "estimators": ["persistence"], "quantiles": [0.5], "grace": "2min"}


def megabytes(daemon: Daemon, key: str) -> int:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines())
    return round(int(status[key].split()[0]) * 1024 / 1e6)


def messages(sites: list[str], steps: int, layout: str, per_message: int) -> Iterator[tuple[str, bytes]]:
    """A key and a value for each."""
    speeds = np.abs(weather.wind(steps, len(sites))).round(2)
    stamps = [format_time(weather.START + STEP * step) for step in range(steps)]
    starts = range(0, steps, per_message)
    by_site = ((row, start) for row in range(len(sites)) for start in starts)
    by_time = ((row, start) for start in starts for row in range(len(sites)))
    powers = weather.turbine_power(speeds).round(1)
    for row, start in by_site if layout == "sites" else by_time:
        part = slice(start, start + per_message)
        rows = [
            f'{{"time":"{stamp}","site":"{sites[row]}","speed":{speed},"direction":240,"power":{power}}}'
            for stamp, speed, power in zip(
                stamps[part], speeds[part, row].tolist(), powers[part, row].tolist(), strict=True
            )
        ]
        yield sites[row], (rows[0] if per_message == 1 else f"[{','.join(rows)}]").encode()


def drain(wind: Deployment, groups: dict[str, GroupConfig], steps: int, options: argparse.Namespace) -> int:
    """Gives the instance's peak memory in MB."""
    sites = [site.site for config in groups.values() for site in config.sites]
    wind.create("measurements", 3, message_timestamp_type="LogAppendTime")
    producer, topic = wind.producer(compression_type="lz4", linger_ms=100), wind.topic("measurements")
    for count, (key, value) in enumerate(messages(sites, steps, options.layout, options.per_message)):
        producer.produce(topic, value, key)
        if count % 20_000 == 0:
            assert producer.flush(PATIENCE) == 0
    assert producer.flush(PATIENCE) == 0

    daemon = wind.daemon().ready()
    began, expected = time.monotonic(), steps * (len(sites) + len(groups))
    seen, first, last, pause, told = 0, 0.0, began, 0.0, began
    while seen < expected:
        fresh = wind.poll(0.5)
        now = time.monotonic()
        seen += len(forecasts := wind.seen.pop("forecasts", ()))
        wind.seen.pop("conditions", None), wind.seen.pop("ramps", None)
        assert not wind.seen["rejected"], wind.seen["rejected"][0]
        assert daemon.process.poll() is None, daemon.log_file.read_text()
        if fresh and forecasts:
            pause, first, last = max(pause, now - last) if first else 0.0, first or now, now
        if now > told + 60:
            told = now
            print(f"  {now - began:5.0f} s: {seen:,} forecasts, {megabytes(daemon, 'VmRSS')} MB", flush=True)
    peak, cpu = megabytes(daemon, "VmHWM"), cpu_seconds([daemon])
    daemon.stop()
    while wind.poll(1):
        seen += len(wind.seen.pop("forecasts", ()))
    print(
        f"{format_duration(steps * STEP)}: {seen:,} of {expected:,} forecasts, {len(wind.seen['rejected'])} rejected, "
        f"peak {peak} MB. The first came after {first - began:.0f} s and the last after {last - began:.0f} s, "
        f"at most {pause:.0f} s apart. CPU {cpu:.0f} s, {len(daemon.log('starts afresh'))} restarts.",
        flush=True,
    )
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--group-size", type=int, default=200)
    parser.add_argument("--lengths", type=parse_duration, nargs="+", default=[7 * 86400, 365 * 86400])
    parser.add_argument("--layout", choices=["sites", "time"], default="sites")
    parser.add_argument("--per-message", type=int, default=1, help="samples of one site in each message")
    parser.add_argument("--broker", help="host:port of a broker to use, in place of a throwaway one")
    options = parser.parse_args()
    names = [f"farm{n}" for n in range(options.sites // options.group_size)]
    groups = {name: group(name, options.group_size, **CHEAP) for name in names}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = options.broker or stack.enter_context(Broker(folder / "kafka")).address
        peaks = []
        for length in options.lengths:
            wind = Deployment(address, folder, groups, partitions=4)
            try:
                peaks.append(drain(wind, groups, length // STEP, options))
            finally:
                wind.close()
    print(f"The longest backlog took {peaks[-1] - peaks[0]} MB more than the shortest.")


if __name__ == "__main__":
    main()
