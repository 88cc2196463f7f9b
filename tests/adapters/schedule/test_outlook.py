"""Tomorrow on the live page and in the report."""

import io
from functools import cache

import aiohttp
import orjson
import pandas as pd
import pytest
from playwright.async_api import expect

from adapters.backtest.quality import QualityTally
from adapters.monitoring.config import HttpConfig
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from adapters.report.collector import Collector, write_page
from adapters.report.outcomes import Outcomes
from adapters.report.scores import ending
from adapters.report.tomorrow import LastIssue, tomorrow
from adapters.schedule.outlook import outlook, schedules_ahead
from adapters.schedule.periods import offer_to
from streamer import Engine, Message
from streamer.times import DAY, HOUR, format_time
from tests import clocked, weather
from tests.broker.deployment import group
from tests.portfolio import JUNE_2, NOON, config, issue, warning
from tests.tools import MARKUP, browse, fits_its_window, ink

NORTH, ALL = MARKUP[0], "<b>all</b>"
GROUPS = {
    name: group(prefix, horizon="42h", estimators=["persistence"], scenarios=60, **clocked.DAILY)
    for name, prefix in ((NORTH, "north"), ("south", "south"))
}
PORTFOLIOS = {ALL: list(GROUPS)}
ISSUED = weather.START + 2 * DAY + 6 * HOUR


def ahead(groups, messages, ramps=(), **words):
    schedules = schedules_ahead(groups, {"all": list(groups)}, words, NOON + 60)
    offer = offer_to(schedules)
    for message in messages:
        offer(message)
    schedules[0].ramps = list(ramps)
    return outlook(schedules, True)


def test_tomorrow_is_the_day_of_the_issue_clock_and_has_only_the_ramps_to_come():
    north = config("north", issue_timezone="Europe/Berlin")
    others = [
        warning(JUNE_2 - 5 * HOUR),
        warning(JUNE_2 + HOUR, site="north-1"),
        warning(JUNE_2 + 2 * HOUR, awaiting_measurement=True),
        warning(JUNE_2 + DAY),
    ]
    got = ahead({"north": north}, issue("north", north), [*others, warning(JUNE_2)])
    assert (got["day"], got["edges"][0], len(got["mean"])) == ("2026-06-02", "2026-06-01T22:00:00Z", 24)
    assert [ramp["time"] for ramp in got["groups"][0]["ramps"]] == [format_time(JUNE_2)]
    assert got["paths"] == [pytest.approx(path[10:34]) for path in issue("north", north)[1]["paths"][:5]]


def test_forecasts_that_fall_short_give_the_next_hours_and_none_give_the_cause():
    groups = {"north": config("north"), "south": config("south", horizon="6h")}
    north, south = (issue(name, each) for name, each in groups.items())
    got = ahead(groups, north + south, portfolio="all")
    assert (got["day"], got["edges"][0], got["edges"][-1]) == (None, "2026-06-01T13:00:00Z", "2026-06-01T18:00:00Z")
    assert got["notes"] == ["The forecasts of south do not cover all of tomorrow."]
    assert "lacks a forecast of the group south." in ahead(groups, north, portfolio="all")["missing"]
    assert "lacks paths of the group south." in ahead(groups, north + south[:1], portfolio="all")["missing"]
    alone = ahead(groups, north[:1], group="north")
    assert (alone["energy"]["quantiles"], alone["paths"], "no band" in alone["notes"][0]) == ({}, [], True)


def test_a_warning_that_awaits_its_measurement_is_neither_open_nor_a_miss():
    outcomes = Outcomes()
    outcomes.add(warning(NOON))
    outcomes.add(warning(NOON, state="updated", awaiting_measurement=True))
    assert ([one["state"] for one in outcomes.latest()], outcomes.counts) == (["awaiting"], {})
    outcomes.add(warning(NOON, state="confirmed"))
    assert ([one["state"] for one in outcomes.latest()], outcomes.counts) == (["confirmed"], {(None, "confirmed"): 1})


def test_a_report_passes_over_the_issues_after_its_weather_has_ended():
    north = config("north")
    last, ramp = LastIssue(north, True), warning(JUNE_2 + 5 * HOUR)
    lacks = {}, {}, {"nwp_until": format_time(JUNE_2 + DAY)}, {"reason": "nwp_missing"}
    for day, lack in enumerate(lacks, -1):
        forecast, paths = issue("north", north, NOON + day * DAY)
        ramps = [Message("ramps", ramp | {"state": "cancelled" if day else "raised"})] * (day in (0, 1))
        for message in Message("forecasts", forecast | lack), Message("scenarios", paths), *ramps:
            last.add(message, message.to_json())
    got = tomorrow({"north": last})
    assert (got["day"], got["band"], len(got["groups"][0]["ramps"])) == ("2026-06-02", "paths", 1)


@cache
def replayed():
    """By group: the engine, its records and its messages."""
    runs = {name: (Engine(each, name), clocked.records(each, 3, 1, {"icon": 1.0})) for name, each in GROUPS.items()}
    return {name: (engine, records, weather.run(engine, records)) for name, (engine, records) in runs.items()}


async def shows_tomorrow(page, name):
    await expect(page.locator("h1")).to_have_text(name, timeout=20_000)
    await expect(page.locator("#outlook-title")).to_have_text("Tomorrow, 4 Jan 2015", timeout=20_000)
    await expect(page.locator("#outlook .legend")).to_contain_text("90\xa0% band", timeout=20_000)
    await expect(page.locator("#outlook .legend")).to_contain_text("5 of the paths")
    await expect(page.locator("#outlook-notes")).to_contain_text("is young")
    assert await ink(page, "outlook") > 50 and await fits_its_window(page)
    assert await page.locator("img, h1 *").count() == 0


@pytest.mark.browser
async def test_the_live_page_shows_the_schedules_figures_also_of_a_group_that_runs_elsewhere():
    monitor = Monitor(GROUPS, clock=lambda: ISSUED + 60, in_kilowatts=True)
    engine, records, messages = replayed()[NORTH]
    monitor.restored(NORTH, engine, "fresh")
    monitor.committed(NORTH, engine, records, messages)
    monitor.groups[NORTH].open_warnings = [warning(ISSUED + DAY)]
    monitor.ready()

    async def published(*schedules):
        offer = offer_to(schedules)
        for message in (message for *_, own in replayed().values() for message in own):
            offer(orjson.loads(message.to_json()))

    async with (
        serve(monitor, HttpConfig(listen="127.0.0.1:0"), published, PORTFOLIOS) as url,
        aiohttp.ClientSession(url) as client,
        browse(url, 390) as page,
    ):
        await shows_tomorrow(page, f"{NORTH} · Group total")
        await expect(page.locator("#expected tbody")).to_have_text("▼ down04:00–08:0030\xa0%61\xa0%")
        await page.select_option("#group", label=f"{ALL} (portfolio)")
        await shows_tomorrow(page, f"{ALL} (portfolio)")
        served = await client.get("/schedule", params={"portfolio": ALL, "period": "day", "unit": "MW"})
        day = pd.read_csv(io.StringIO(await served.text())).iloc[0]
        mean, low, high = (f"{day[key]:.{day[key] < 100:d}f}" for key in ("energy", "energy_q0.05", "energy_q0.95"))
        await expect(page.locator("#energy")).to_contain_text(f"{mean} MWh90\xa0% band: {low} to {high}, less sure")
        await expect(page.locator("#expected-note")).to_contain_text("Those of south cannot be read")
        await expect(page.locator("#members tbody tr")).to_have_count(2)
        await expect(page.locator("#tiles")).to_be_hidden()
        await page.locator("#members").get_by_role("button").click()
        await page.select_option("#site", label="north-s0")
        await expect(page.locator("#outlook-card")).to_be_hidden()
        assert (await client.get("/api/outlook", params={"portfolio": "none"})).status == 400


@pytest.mark.browser
async def test_the_report_shows_the_day_after_its_last_issue(tmp_path):
    report, sections = Collector(GROUPS, in_kilowatts=True), []
    for name, (engine, records, messages) in replayed().items():
        for record in records:
            report.record(name, record)
        for message in messages:
            report.message(message, message.to_json())
        report.outcomes[name].add(warning(ISSUED - HOUR, state="updated", awaiting_measurement=True))
        scores = engine.scores() | ending(engine) | {"quality": QualityTally().of_group(engine)}
        sections.append(report.section(engine, scores))
    write_page(tmp_path / "report.html", sections, {}, portfolios=PORTFOLIOS)
    async with browse((tmp_path / "report.html").as_uri()) as page:
        await shows_tomorrow(page, f"{NORTH} · Group total")
        await expect(page.locator("#warnings")).to_contain_text("not yet measured")
        await page.select_option("#group", label=f"{ALL} (portfolio)")
        await shows_tomorrow(page, f"{ALL} (portfolio)")
        await expect(page.locator("#timeline")).to_be_hidden()
        energy = sum(sum(weather.bodies(messages)[-1]["power"]["mean"][18:]) for *_, messages in replayed().values())
        assert float((await page.inner_text("#energy b")).split()[0]) == pytest.approx(energy / 1000, rel=0.01)
        await page.locator("#members").get_by_role("button", name="south").click()
        await shows_tomorrow(page, "south · Group total")
        assert await ink(page, "timeline") > 50
