"""How long a portfolio's schedule takes to answer, from a state directory and from Kafka.

    python -m benchmarks.portfolio [--groups 50] [--paths 200] [--no-kafka]

Each group has hourly steps, a horizon of 48 h, and a day of hourly issues behind it. The messages are made up, and are
stored as the daemon stores them. It exits with 1 if tomorrow's schedule takes over 2 s over HTTP.
"""

import argparse
import asyncio
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import aiohttp

from adapters.config import load_settings
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from adapters.published import archive_of, published_forecasts
from streamer import GroupConfig, Message
from streamer.times import DAY, HOUR, format_time
from tests.broker import Broker
from tests.broker.deployment import PATIENCE, WINDSTREAMER, Deployment, write_config
from tests.portfolio import NOON, config, issue
from tests.tools import output_of

TARGET, REPEATS, PARTITIONS = 2.0, 5, 12
# The day, the period, and the rows that they give.
ASKED = ("tomorrow", "15min", 96), ("tomorrow", "day", 1), ("today", "day", 1)
Groups = dict[str, GroupConfig]


def issues(groups: Groups) -> Iterator[tuple[int, list[Message]]]:
    for issued in range(NOON - DAY, NOON + 1, HOUR):
        for seed, (name, group) in enumerate(groups.items()):
            forecast, paths = issue(name, group, issued, issued + seed)
            yield issued, [Message("forecasts", forecast), Message("scenarios", paths)]


def in_a_directory(folder: Path, groups: Groups) -> Path:
    path = write_config(folder / "wind.toml", groups, portfolios={"all": list(groups)})
    archive = archive_of(load_settings(path))
    for _, messages in issues(groups):
        archive.keep(messages)
    return path


def on_kafka(wind: Deployment) -> Path:
    wind.tables = {"portfolios": {"all": list(wind.groups)}}
    for role in "forecasts", "scenarios":
        wind.create(role, PARTITIONS, retention_ms=-1)
    producer = wind.producer(partitioner="murmur2_random")
    for issued, messages in issues(wind.groups):
        for message in messages:
            producer.produce(
                wind.topic(message.stream), message.to_json(), message.body["group"], timestamp=1000 * issued
            )
    assert producer.flush(PATIENCE) == 0
    return wind.config


async def measure(source: str, path: Path) -> bool:
    """Prints the median times, and says whether the target is met."""
    settings, met = load_settings(path), True
    server = serve(Monitor(settings.groups), settings.http, partial(published_forecasts, settings), settings.portfolios)
    async with server as url, aiohttp.ClientSession(url) as client:
        for day, period, rows in ASKED:
            words = {"portfolio": "all", "day": day, "period": period, "as_of": format_time(NOON + 60)}
            options = [f"--{key.replace('_', '-')}={word}" for key, word in words.items()]
            times = []
            for _ in range(REPEATS):
                began = time.perf_counter()
                served = await (await client.get("/schedule", params=words)).text()
                between = time.perf_counter()
                printed = await asyncio.to_thread(output_of, *WINDSTREAMER, "schedule", "--config", path, *options)
                times.append((between - began, time.perf_counter() - between))
                assert served == printed and served.count(",paths\n") == rows, served
            http, command = map(median, zip(*times, strict=True))
            print(f"{source:18}{day:10}{period:8}{http:7.2f} s{command:9.2f} s", flush=True)
            met &= day != "tomorrow" or http <= TARGET
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--groups", type=int, default=50)
    parser.add_argument("--paths", type=int, default=200)
    parser.add_argument("--no-kafka", action="store_true")
    args = parser.parse_args()
    groups = {f"g{n}": config(f"g{n}", issue_every="1h", scenarios=args.paths) for n in range(args.groups)}
    print(f"{'':36}{'HTTP':>9}{'command':>11}")
    with tempfile.TemporaryDirectory() as scratch:
        met = asyncio.run(measure("state directory", in_a_directory(Path(scratch), groups)))
        if not args.no_kafka:
            (folder := Path(scratch) / "kafka").mkdir()
            with Broker(folder) as broker:
                met &= asyncio.run(measure("Kafka", on_kafka(Deployment(broker.address, scratch, groups))))
    return not met


if __name__ == "__main__":
    sys.exit(main())
