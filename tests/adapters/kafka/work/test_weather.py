"""The weather feed on a real broker."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from adapters.service import entries
from adapters.weather import feed
from streamer import WeatherWind
from streamer.times import HOUR
from tests.broker.deployment import WINDSTREAMER, Daemon, toml, until
from tests.open_meteo import OpenMeteo, speed
from tests.tools import output_of

pytestmark = pytest.mark.kafka

IFS, ICON = "ecmwf_ifs025", "icon_eu"


@pytest.fixture
def service():
    with OpenMeteo() as stand_in:
        yield stand_in


def test_from_a_sites_file_to_tomorrows_schedule_with_no_measurement(deploy, service, tmp_path):
    wind, config = deploy(), tmp_path / "wind.toml"
    (tmp_path / "sites.csv").write_text("site,latitude,longitude,capacity\nT1,48.45,5.58,2000\nT2,48.46,5.59,3000\n")
    farm = {"sites": "sites.csv", "step": "10s", "issue_every": "10s", "grace": "0s"}
    farm["leads"] = ["10s", *(f"{hours}h" for hours in range(2, 52, 2))]
    tables = {"groups": {"farm": farm}, "kafka": wind.kafka, "http": {"listen": "127.0.0.1:0"}}
    tables["weather"] = {"url": service.url, "models": [IFS, ICON], "pressure": True}
    config.write_text("".join(f"{name} = {toml(table)}\n" for name, table in tables.items()))
    wind.instances.append(daemon := Daemon(config))
    until(lambda: len(daemon.ready().log("Fetched a weather run")) == 3, "the runs")
    known = max(line["issued"] for line in daemon.log("Fetched a weather run"))

    def served():
        status, text = daemon.get("/schedule?timezone=Europe/Paris")
        return status == 200 and (day := pd.read_csv(io.StringIO(text))).issued[0] >= known and day.issued[0]

    as_of = until(served, "an issue with the runs")
    printed = output_of(*WINDSTREAMER, "schedule", "--config", config, "--timezone", "Europe/Paris", "--as-of", as_of)
    assert daemon.get(f"/schedule?timezone=Europe/Paris&as_of={as_of}") == (200, printed)
    day = pd.read_csv(io.StringIO(printed))
    assert len(day) in (92, 96, 100) and set(day.issued) == {as_of} and set(day.status) == {"warming"}
    assert day.power.between(0, 5000).all() and (day["q0.05"] < day["q0.95"]).all()
    winds = [speed(48.5, 5.5, 100, pd.Timestamp(end).timestamp()) for end in day.end]
    assert np.corrcoef(winds, day.power)[0, 1] > 0.8
    daemon.stop()
    assert wind.rejected() == [] and [line for line in daemon.log() if line["level"] != "info"] == []


def test_through_instances_that_come_and_go_each_run_is_fetched_and_taken_once(deploy, service, monkeypatch):
    monkeypatch.setattr(feed, "POLL", 0.2)
    wind = deploy("north", "hill")
    wind.tables["weather"] = {"url": service.url}
    starts = [service.newest(IFS) - hours * HOUR for hours in (12, 6, 0)]

    def publish(start):
        service.publish(IFS, start, start + HOUR)

    written = {}  # each hand-over saves a snapshot, after which the log is trimmed

    def logged():
        """How often each group's row for the first hour of each run has been in the log."""
        written.update({(record.partition(), record.offset()): record.value() for record in wind.read("log")})
        rows = Counter()
        for value in written.values():
            for entry in entries.decode(value):
                if isinstance(entry.records[0], WeatherWind):
                    rows[entry.records[0].site, entry.source["offset"] // 1000] += 1
        return rows

    def arrives(count):
        until(lambda: len(logged()) == 4 * count, f"run {count}")
        looks = service.looks
        until(lambda: service.looks > looks + 4, "further polls")

    publish(starts[0])
    first = wind.service().ready()
    arrives(1)
    second = wind.service().ready()
    until(lambda: len(first.monitor.groups) == len(second.monitor.groups) == 1, "the hand-over")
    before = len(service.requests)
    publish(starts[1])
    arrives(2)
    assert len(service.requests) == before + 2
    first.stop()
    second.stop()
    publish(starts[2])
    wind.service().ready()
    arrives(3)
    sites = [site.site for config in wind.groups.values() for site in config.sites]
    assert logged() == {(site, start): 1 for site in sites for start in starts}
