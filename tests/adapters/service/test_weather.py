"""The weather feed in a group's log, and in `run` without Kafka."""

import io
import subprocess
import time

import pandas as pd

from adapters.service.group import Group, Outcome
from adapters.service.weather import GroupOutlet
from adapters.weather.feed import Taken
from streamer import Engine, WeatherWind
from streamer.times import DAY, HOUR, format_time
from tests.broker.deployment import WINDSTREAMER, Daemon, group, until
from tests.open_meteo import OpenMeteo, speed
from tests.tools import output_of

IFS = "ecmwf_ifs025"


async def test_a_group_takes_each_part_of_a_run_once_and_remembers_it():
    groups, outcome, room = {"g": Group(Engine(group("g", 3), "g"))}, Outcome(), [2]
    sites = [site.site for site in groups["g"].engine.config.sites]

    async def append(name, entries):
        groups[name].apply(entries[: room[0]], outcome)
        groups[name] = Group.from_checkpoint(groups[name].checkpoint())

    async def deliver(start, issued):
        parts = [[WeatherWind(issued, DAY, site, 5.0, source=IFS)] for site in sites]
        await outlet.deliver("g", IFS, Taken(start, issued), parts)
        return outlet.taken("g", IFS)

    outlet = GroupOutlet(lambda: groups, append)
    assert outlet.taken("g", IFS) is None
    assert await deliver(HOUR, 9000) == Taken(HOUR, 9000, whole=False)
    room[0] = 3
    assert await deliver(HOUR, 9000) == await deliver(HOUR, 9500) == Taken(HOUR, 9000)
    assert await deliver(2 * HOUR, 9900) == await deliver(HOUR, 9999) == Taken(2 * HOUR, 9900)
    assert [(row.issued, row.site) for row in outcome.records] == [(at, site) for at in (9000, 9900) for site in sites]


def test_a_backfill_and_a_replay_start_a_daemon_warm(tmp_path):
    """The farm gives half of what a generic curve would, which only the replay can have taught."""
    now, config, runs = int(time.time()) // HOUR * HOUR, tmp_path / "wind.toml", tmp_path / "runs.jsonl"
    hours = range(now - 12 * DAY, now - DAY, 15 * 60)

    def power(moment):
        return 1000 * min(1, max(0, (speed(48.5, 5.5, 100, moment) - 3) / 9)) ** 2

    (tmp_path / "meter.csv").write_text(
        "time,site,power\n" + "".join(f"{format_time(t)},T1,{power(t)}\n" for t in hours)
    )
    with OpenMeteo() as service:
        config.write_text(f"""
            [groups.farm]
            step = "15min"
            horizon = "3d"
            issue_every = "6h"
            issue_offset = "{(now - HOUR) % (6 * HOUR)}s"
            grace = "0s"
            sites = [{{site = "T1", latitude = 48.45, longitude = 5.58, capacity = 2000}}]
            [weather]
            url = "{service.url}"
            [http]
            listen = "127.0.0.1:0"
        """)

        def windstreamer(*words):
            return output_of(*WINDSTREAMER, *words, "--config", config)

        # The last run fetched is issued some hours ago, so the daemon has an issue to make up.
        windstreamer(
            "weather", "--since", format_time(hours[0]), "--until", format_time(now - 18 * HOUR), "--out", runs
        )
        windstreamer("replay", tmp_path / "meter.csv", "--nwp", runs, "--out", tmp_path / "out")
        assert (tmp_path / "out/rejected.jsonl").read_text() == ""
        assert '"openMeteo":true' in (tmp_path / "out/report.html").read_text()
        service.requests.clear()
        tomorrow = format_time(now + DAY)[:10]
        route = f"/schedule?day={tomorrow}&site=T1"
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        daemon = Daemon(config, "--warm-start", tmp_path / "out", **quiet)
        try:
            until(lambda: daemon.ready().log("Fetched a weather run"), "the run")
            until(lambda: format_time(now - HOUR) in daemon.get(route)[1], "the issue")
            served = daemon.get(route)
            assert 'restores_total{group="farm",origin="warm_start"} 1.0' in daemon.get("/metrics")[1]
            daemon.kill()
            service.looks = 0
            daemon = Daemon(config, **quiet).ready()
            assert daemon.get(route) == served
            until(lambda: service.looks, "a look at the metadata")
            time.sleep(0.5)  # in which a second fetch would begin
            daemon.stop()
        finally:
            daemon.kill()
        assert len(service.requests) == 1 and [line for line in daemon.log() if line["level"] != "info"] == []
    assert served == (200, windstreamer("schedule", "--day", tomorrow, "--site", "T1"))
    day = pd.read_csv(io.StringIO(served[1]))
    truth = [power(pd.Timestamp(end).timestamp()) for end in day.end]
    assert (day.power - truth).abs().mean() < 150
