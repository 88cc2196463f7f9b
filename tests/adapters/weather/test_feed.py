import asyncio
import logging
from collections import defaultdict
from contextlib import asynccontextmanager

import numpy as np
import pytest
from prometheus_client import generate_latest

from adapters.monitoring.metrics import registry_of
from adapters.monitoring.monitor import Monitor
from adapters.weather import client, feed
from adapters.weather.config import WeatherConfig
from adapters.weather.feed import Feed, Taken
from adapters.weather.sources import FeedSource
from streamer import GroupConfig
from tests.open_meteo import DAY, HOUR, pressure, refusal, speed

IFS, ICON, GFS = "ecmwf_ifs025", "icon_eu", "ncep_gfs_global"
KEY = "s3cret-Key"


def group(*sites, **settings):
    rows = [dict(zip(("site", "latitude", "longitude", "hub_height"), site, strict=False)) for site in sites]
    return GroupConfig.model_validate({"step": "1h", "horizon": "36h", "sites": rows, **settings})


FARM = {"farm": group(("a", 48.45, 5.58, 80), ("b", 48.46, 5.59, 140), ("c", 48.7, 5.58, 200), ("mast",))}
TEXAS = {"texas": group(("x", 32.1, 259.6), ("y", 32.6, 259.6))}


class Groups:
    """The feed's outlet, and what it was given."""

    def __init__(self, *names):
        self.names, self.last, self.runs = set(names), {}, defaultdict(list)

    def held(self):
        return self.names

    def taken(self, group, source):
        return self.last.get((group, source))

    async def deliver(self, group, source, run, parts):
        self.last[group, source] = run
        self.runs[group, source].append((run, [record for part in parts for record in part]))

    def starts(self, source, group="farm"):
        return [run.start for run, _ in self.runs[group, source]]


@pytest.fixture
def running(service, clock, monkeypatch):
    """The clock stands still unless a test moves it, so `rounds` counts how often each source has been looked at."""
    monkeypatch.setattr(feed, "_TICK", 0.002)

    @asynccontextmanager
    async def running(outlet, groups=FARM, **settings):
        monitor, rounds = Monitor(groups, clock), defaultdict(int)
        config = WeatherConfig(**{"url": service.url, "models": [IFS, ICON], **settings})
        follower = Feed(config, groups, monitor.weather, clock)
        one_round = follower._round

        async def counted(source, *arguments):
            try:
                await one_round(source, *arguments)
            finally:
                rounds[source.name] += 1

        async def after(seconds, sources=monitor.weather):
            before = dict(rounds)
            clock.now += seconds
            async with asyncio.timeout(20):
                while any(rounds[name] == before.get(name, 0) for name in sources):  # noqa: ASYNC110
                    await asyncio.sleep(0.002)

        follower._round, monitor.after = counted, after
        task = asyncio.create_task(follower.run(outlet))
        try:
            await after(0, monitor.weather if outlet.names else ())
            yield monitor
        finally:
            task.cancel()
            await asyncio.wait([task])

    return running


async def test_each_site_gets_its_cell_at_the_heights_around_its_hub(running, service, clock, caplog):
    async with running(outlet := Groups("farm")) as monitor:
        pass
    heights = {IFS: [{10, 100}] * 3, ICON: [{10, 80}, {10, 120, 180}, {10, 120, 180}]}
    cells = {IFS: [(48.5, 5.5), (48.5, 5.5), (48.75, 5.5)], ICON: [(48.4375, 5.5625)] * 2 + [(48.6875, 5.5625)]}
    for model, cycle in (IFS, 6 * HOUR), (ICON, 3 * HOUR):
        ((run, rows),) = outlet.runs["farm", model]
        assert run == Taken(service.newest(model), clock.now)
        assert {(row.issued, row.source) for row in rows} == {(clock.now, model)}
        for site, wanted, cell in zip("abc", heights[model], cells[model], strict=True):
            winds = [row for row in rows if row.site == site and row.speed == row.speed]
            assert {row.height for row in winds} == wanted
            assert all(row.speed == round(speed(*cell, row.height, row.time, run.start), 2) for row in winds)
            assert all(0 <= row.direction < 360 for row in winds)
            times = [row.time for row in rows if row.site == site and 4 < row.temperature < 14]
            assert times == list(range(run.start, int(clock.now) + 42 * HOUR + 2 * cycle, HOUR))
        assert len(service.asked(model)) == 1
        assert monitor.weather[model].calls == 2
    assert service.calls == 4 and service.most_at_once == 1
    assert "No weather is fetched for mast in farm" in caplog.text


def waits(caplog):
    return [(line.source, line.message) for line in caplog.records if line.message.startswith("Waiting for a weather")]


async def test_a_run_is_fetched_once_and_only_after_it_has_settled(running, service, clock, caplog):
    caplog.set_level(logging.INFO)
    first = service.newest(ICON)
    async with running(outlet := Groups("farm")) as monitor:
        await monitor.after(HOUR)
        service.publish(ICON, first + 3 * HOUR, available := int(clock.now))
        await monitor.after(60)
        await monitor.after(8 * 60)
        assert outlet.starts(ICON) == [first]
        assert [(source, "ten minutes" in text) for source, text in waits(caplog)] == [(ICON, True)]
        await monitor.after(60)
        await monitor.after(60)
    assert outlet.starts(ICON) == [first, first + 3 * HOUR]
    assert outlet.last["farm", ICON].issued == available + 600
    assert (len(service.asked(ICON)), len(service.asked(IFS))) == (2, 1)


async def test_a_reply_that_may_mix_two_runs_is_dropped(running, service, clock):
    clock.now += HOUR
    newer = service.newest(ICON) + 3 * HOUR
    service.faults[ICON].append(lambda: service.publish(ICON, newer, int(clock.now)))
    async with running(outlet := Groups("farm")) as monitor:
        assert outlet.starts(ICON) == []
        await monitor.after(600)
    assert outlet.starts(ICON) == [newer]


async def test_a_model_in_two_domains_waits_for_both(running, service, clock, caplog):
    caplog.set_level(logging.INFO)
    clock.now += 6 * HOUR
    newer = service.newest(GFS) + 6 * HOUR
    service.runs["ncep_gfs013"] = newer, int(clock.now) - HOUR
    async with running(outlet := Groups("farm"), models=[GFS]) as monitor:
        assert service.requests == [] and "only a part of the model" in waits(caplog)[0][1]
        service.runs["ncep_gfs025"] = newer, int(clock.now)
        await monitor.after(600)
    assert outlet.starts(GFS) == [newer]


async def test_a_customer_goes_by_the_run_times_of_the_customers_servers(running, service, clock, monkeypatch):
    monkeypatch.setattr(client, "HOSTS", service.url + "/{}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    outlet, newest, service.key = Groups("farm"), service.newest(IFS), KEY
    outlet.last["farm", IFS] = Taken(newest - 18 * HOUR, newest - 9 * HOUR)
    service.customers_runs[IFS] = newest - 6 * HOUR, newest
    async with running(outlet, models=[IFS], url=None, api_key=KEY):
        assert outlet.starts(IFS) == [newest - 12 * HOUR, newest - 6 * HOUR]
    assert service.hosts == {"customer-api", "customer-single-runs-api"}


@pytest.mark.parametrize("name", [IFS, "pressure"])
async def test_old_values_do_not_pass_for_a_new_run(running, service, clock, caplog, name):
    caplog.set_level(logging.INFO)
    first = service.newest(IFS)
    service.unarchived = {(IFS, first + hours * HOUR) for hours in (6, 12)}
    async with running(outlet := Groups("farm"), models=[IFS], pressure=True) as monitor:
        health, service.stuck = monitor.weather[name], lambda *_: first
        service.publish(IFS, first + 6 * HOUR, int(clock.now))
        await monitor.after(6 * HOUR)
        calls = health.calls
        for _ in range(4):
            await monitor.after(300)
        assert (outlet.starts(name), health.calls - calls, health.failing_since) == ([first], 2, None)
        assert [source for source, text in waits(caplog) if "an older one" in text].count(name) == 1
        service.publish(IFS, first + 18 * HOUR, int(clock.now))
        await monitor.after(12 * HOUR)
        assert (outlet.starts(name), health.failures) == ([first], {"stale": 1})
        service.stuck = lambda *_: None
        await monitor.after(600)
        assert (outlet.starts(name), health.failing_since) == ([first, first + 18 * HOUR], None)


async def test_a_point_that_stands_still_is_left_to_the_older_run(running, service, clock, caplog):
    first = service.newest(IFS)
    async with running(outlet := Groups("farm"), models=[IFS]) as monitor:
        service.stuck = lambda _, point: point[0] == 48.7 and first
        for hours in 6, 12, 18:
            assert not monitor.weather[IFS].failures
            service.publish(IFS, first + hours * HOUR, int(clock.now))
            await monitor.after(6 * HOUR)
    sites = ["".join(sorted({row.site for row in rows})) for _, rows in outlet.runs["farm", IFS]]
    assert sites == ["abc", "ab", "ab", "ab"] and monitor.weather[IFS].failures == {"stale": 1}
    assert "repeats an older run at 1 of 2 points" in caplog.text


async def test_a_restart_makes_up_what_it_missed_and_repeats_nothing(running, service, clock):
    outlet, first = Groups("farm"), service.newest(IFS)
    async with running(outlet, models=[IFS]):
        clock.now += 18 * HOUR
    service.publish(IFS, first + 18 * HOUR, int(clock.now) - HOUR)
    for _ in range(2):
        async with running(outlet, models=[IFS]):
            pass
    assert outlet.starts(IFS) == [first + hours * HOUR for hours in (0, 6, 12, 18)]
    assert [run.issued - run.start for run, _ in outlet.runs["farm", IFS]][1:3] == [9 * HOUR] * 2
    assert ["run" in request for request in service.requests] == [False, True, True, False]


async def test_a_plan_without_the_archive_still_gets_the_newest_run(running, service):
    outlet, newest = Groups("farm"), service.newest(IFS)
    outlet.last["farm", IFS] = Taken(newest - DAY, newest - DAY)
    service.faults[IFS].append("plan")
    async with running(outlet, models=[IFS]) as monitor:
        assert outlet.starts(IFS) == [newest] and not monitor.weather[IFS].failing_since


async def test_a_run_that_was_cut_short_is_completed_with_its_own_issue_time(running, service, clock):
    outlet = Groups("farm")
    outlet.last["farm", IFS] = Taken(service.newest(IFS), int(clock.now) - 500, whole=False)
    async with running(outlet, models=[IFS]):
        assert {row.issued for row in outlet.runs["farm", IFS][0][1]} == {clock.now - 500}


async def test_an_instance_fetches_only_for_the_groups_that_it_holds(running, service):
    async with running(outlet := Groups(), FARM | TEXAS, models=[IFS]) as monitor:
        await asyncio.sleep(0.05)
        assert service.requests == []
        outlet.names = {"texas"}
        await monitor.after(0)
    assert list(outlet.runs) == [("texas", IFS)]
    assert [request["longitude"] for request in service.requests] == ["-100.4000,-100.4000"]


async def test_groups_in_one_cell_share_a_request(running, service):
    groups = {"one": group(("a", 48.45, 5.58)), "two": group(("b", 48.46, 5.59), horizon="6h")}
    async with running(outlet := Groups(*groups), groups, models=[IFS]):
        one, two = (outlet.runs[name, IFS][0][1][-1].time for name in groups)
    assert (service.calls, one - two) == (1, 30 * HOUR)


@pytest.mark.parametrize(
    ("fault", "reason", "wait"),
    [
        ("minutely", "rate_limit", 65),
        ("hourly", "rate_limit", 1865),
        ("daily", "rate_limit", 12.5 * HOUR + 65),
        ("concurrent", "rate_limit", 6),
        ("overloaded", "server", 6),
        ("gateway", "server", 6),
        ("plan", "key", 6),
        ("redirect", "refused", 6),
        ("broken_off", "run_unavailable", 6),
        ("not_json", "not_json", 6),
        ("nulls", "nulls", 6),
        ("hang", "timeout", 6),
        ("dropped", "unreachable", 6),
        ((200, b"[]"), "malformed", 6),
        (refusal(400, f"Bad header X-Api-Key: {KEY}"), "refused", 6),
        ((200, f"Unexpected error while streaming data: {KEY}".encode()), "refused", 6),
    ],
    ids=lambda value: str(value)[:12],
)
async def test_a_failure_costs_only_its_model_and_is_retried(
    running, service, clock, caplog, monkeypatch, fault, reason, wait
):
    monkeypatch.setattr(client, "TIMEOUT", 1.5 if fault == "hang" else 30)
    monkeypatch.setattr(FeedSource, "is_stale", lambda *_: False)  # no run comes while the test waits for tomorrow
    caplog.set_level(logging.DEBUG)
    service.key = KEY
    service.faults[ICON].extend([fault] * (2 if fault == "dropped" else 1))  # the HTTP library tries that one again
    async with running(outlet := Groups("farm"), api_key=KEY) as monitor:
        assert (len(outlet.starts(IFS)), outlet.starts(ICON)) == (1, [])
        asked = len(service.asked(ICON))
        clock.now += wait - 2
        await asyncio.sleep(0.03)
        assert len(service.asked(ICON)) == asked
        metrics = generate_latest(registry_of(monitor)).decode()
        await monitor.after(2, [ICON])
    assert f'weather_failures_total{{reason="{reason}",source="icon_eu"}} 1.0' in metrics
    assert f'weather_failing_seconds{{source="icon_eu"}} {wait - 2:.1f}' in metrics
    assert f'weather_failing_seconds{{source="{IFS}"}} 0.0' in metrics
    assert len(outlet.starts(ICON)) == 1 and monitor.weather[ICON].failing_since is None
    assert [record.reason for record in caplog.records if "No new weather" in record.message] == [reason]
    assert KEY not in caplog.text + metrics
    assert service.asked("redirected") == []


async def test_a_model_that_keeps_failing_stays_far_inside_the_limits(running, service, clock):
    service.faults[ICON].extend(["overloaded"] * 1000)
    async with running(Groups("farm"), models=[ICON]):
        for _ in range(120):
            clock.now += 30
            await asyncio.sleep(0.005)
    assert 5 <= len(service.requests) <= 11


async def test_a_misspelt_model_and_one_that_has_stopped_are_reported(running, service):
    async with running(outlet := Groups("farm"), models=[IFS, "icon_ue"]) as monitor:
        assert len(outlet.starts(IFS)) == 1 and monitor.weather["icon_ue"].failures == {"refused": 1}
        await monitor.after(DAY)
        assert monitor.weather[IFS].failures == {"stale": 1}


@pytest.mark.parametrize(("models", "padded"), [([IFS, ICON], False), ([IFS, ICON], True), ([ICON], False)])
async def test_a_model_that_misses_a_group_is_a_fault_only_if_all_do(running, service, models, padded):
    service.pads_outside = padded
    async with running(outlet := Groups("farm", "texas"), FARM | TEXAS, models=models) as monitor:
        await monitor.after(600)
    assert (len(outlet.starts(ICON)), outlet.starts(ICON, "texas"), len(service.asked(ICON))) == (1, [], 2 + padded)
    assert bool(monitor.weather[ICON].failing_since) == (models == [ICON])


async def test_a_server_without_metadata_is_fetched_by_the_clock(running, service, clock):
    service.has_metadata = False
    async with running(outlet := Groups("farm"), models=[IFS]) as monitor:
        await monitor.after(60)
        service.publish(IFS, service.newest(IFS) + 6 * HOUR, int(clock.now))
        await monitor.after(6 * HOUR)
    assert [run.issued - clock.now for run, _ in outlet.runs["farm", IFS]] == [-6 * HOUR - 60, 0]


@pytest.mark.parametrize("sites", [[(48.45, 5.58)], [(-17, 179.9), (-17.1, -179.8)], [(86, 20)], [(40, 0), (55, 25)]])
async def test_pressure_comes_on_a_grid_around_the_group(running, service, sites):
    groups = {"farm": group(*((str(i), *site) for i, site in enumerate(sites)), horizon="6h")}
    async with running(outlet := Groups("farm"), groups, models=[ICON, IFS], pressure=True):
        ((run, fields),) = outlet.runs["farm", "pressure"]
    assert {request["models"] for request in service.requests if request["hourly"] == "pressure_msl"} == {IFS}
    assert [field.time for field in fields] == list(range(run.start, run.issued + 27 * HOUR, 3 * HOUR))
    _, time, latitudes, longitudes, values = fields[3]
    truth = [[pressure(y, x, time, run.start) for x in longitudes] for y in latitudes]
    assert np.allclose(values, truth, atol=0.051, rtol=0)
    for latitude, longitude in sites:
        assert latitudes[1] < latitude < latitudes[-2]
        assert any(longitudes[1] < longitude + turn < longitudes[-2] for turn in (-360, 0, 360))


async def test_a_delay_that_would_be_added_twice_is_warned_of(running, caplog):
    async with running(Groups("g"), {"g": group(("a", 48, 5), nwp_delay="6h")}):
        assert "groups.g.nwp_delay holds each fetched run back by a further 6h" in caplog.text
