"""From a maintenance workbook that is edited while the daemon runs to the zeros in a schedule."""

import io
import json
import os
import struct
import subprocess
import time
from collections import Counter
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from openpyxl import Workbook

from adapters.intake.records.wire import to_json
from streamer import WeatherWind
from streamer.times import DAY, HOUR
from tests.broker.deployment import WINDSTREAMER, Daemon, group, until, write_config

ZONE = "Test/Changing"
BIDDING = {"horizon": "6d", "issue_every": "24h", "reissue": True, "estimators": ["persistence"], "sites": 1}
# The leads of both are thinner than the step on the second day.
GROUPS = {
    "north": group("north", stamps="end", **BIDDING),
    "hill": group("hill", step="15min", stamps="start", **BIDDING),
}
SITES = "north-s0", "hill-s0"


def write_zone(folder, back, forward):
    """The daemon goes by the real date, so its zone is made to order: two hours ahead of UTC, then one, then two."""
    head = b"TZif" + bytes(16) + struct.pack(">6l", 0, 0, 0, 2, 2, 8)
    kinds = struct.pack(">lBBlBB", 2 * HOUR, 0, 0, HOUR, 0, 4)
    (folder / ZONE).parent.mkdir()
    (folder / ZONE).write_bytes(head + struct.pack(">2l2B", back, forward, 1, 0) + kinds + b"+02\0+01\0")


def save(path, *outages):
    book = Workbook()
    book.active.append(["Turbine", "Start", "End", "Available"])
    for site in SITES:
        for start, end in outages:
            book.active.append([site, start, end, 0])
    book.save(path)


@pytest.mark.parametrize("on_kafka", [False, pytest.param(True, marks=pytest.mark.kafka)], ids=["stdin", "kafka"])
def test_the_schedule_has_zeros_in_exactly_the_hours_of_the_workbook(on_kafka, request, tmp_path):
    now = int(time.time())
    first = now // DAY * DAY + 3 * DAY
    write_zone(tmp_path, back=first + HOUR, forward=first + DAY + HOUR)
    long_day = datetime.fromtimestamp(first, UTC).replace(tzinfo=None)
    short_day, book = long_day + timedelta(1), tmp_path / "plan.xlsx"
    nights = [(day.replace(hour=1), day.replace(hour=5)) for day in (long_day, short_day)]
    night_hours = ["1 01:00+02", "1 02:00+02", "1 02:00+01", "1 03:00+01", "1 04:00+01"]
    night_hours += ["2 01:00+01", "2 03:00+02", "2 04:00+02"]
    morning = short_day.replace(hour=8), short_day.replace(hour=10)
    morning_hours = ["2 08:00+02", "2 09:00+02"]

    tables = {"restrictions": {"file": book}, "input": {"timezone": ZONE}}
    process = {"env": os.environ | {"PYTHONTZPATH": str(tmp_path)}, "stdin": subprocess.PIPE}
    runs = [WeatherWind(now, now // HOUR * HOUR + n * HOUR, site, 9.0) for n in range(150) for site in SITES]
    wind = request.getfixturevalue("deploy")(groups=GROUPS) if on_kafka else None
    if wind:
        wind.tables = tables
    config, daemons = wind.config if wind else write_config(tmp_path / "wind.toml", GROUPS, **tables), []
    days = f"{long_day:%F}..{short_day:%F}"

    def start():
        with (tmp_path / "out.jsonl").open("ab") as out:
            daemons.extend(Daemon(config, stdout=out, **process) for _ in range(2 if wind else 1))
        return [daemon.ready() for daemon in daemons if daemon.process.poll() is None]

    def shows(hours):
        status, text = daemons[-1].get(f"/schedule?all_sites=true&period=1h&timezone={ZONE}&day={days}")
        if status != 200:
            return time.sleep(0.5)
        table = pd.read_csv(io.StringIO(text))
        assert len(table) == 2 * (25 + 23)
        day = table.start.str.startswith(f"{long_day:%F}").map({True: "1 ", False: "2 "})
        hour = day + table.start.str[11:16] + table.start.str[19:22]
        if list(hour[table.restrictions.notna()]) != 2 * hours:
            return time.sleep(0.5)
        assert list(hour[table.power < 0.9 * table.power.max()]) == list(hour[table["q0.95"] == 0]) == 2 * hours
        return text

    try:
        save(book, morning)
        running = start()
        if wind:
            wind.send([runs])
        else:
            running[0].process.stdin.write(b"".join(to_json(row) + b"\n" for row in runs))
            running[0].process.stdin.flush()
        until(lambda: shows(morning_hours), "a schedule from the first weather")

        save(book, *nights, morning)
        until(lambda: shows(night_hours + morning_hours), "the new rows")

        book.write_bytes(book.read_bytes()[:2000])
        until(lambda: json.loads(running[0].get("/api/status")[1])["restrictions_file_fault"], "the alert")
        assert shows(night_hours + morning_hours)

        for daemon in running:
            daemon.kill() if not wind else daemon.stop()
        save(book, *nights)
        start()
        served = until(lambda: shows(night_hours), "the deleted row to be withdrawn")
        words = "--all-sites", "--period", "1h", "--timezone", ZONE, "--day", days, "--max-age", "10min"
        printed = subprocess.check_output([*WINDSTREAMER, "schedule", "--config", config, *words], env=process["env"])
        marks = [list(pd.read_csv(io.StringIO(text)).restrictions.fillna("")) for text in (printed.decode(), served)]
        assert marks[0] == marks[1]
    finally:
        for daemon in daemons:
            daemon.kill()
    if wind:
        published = Counter(
            (body["site"], body["group"], body["issued"])
            for body in (json.loads(one.value()) for one in wind.read("forecasts"))
        )
        assert set(published.values()) == {1}
