import re

import pytest
from playwright.async_api import expect

from adapters.monitoring.config import HttpConfig
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from streamer import Close, Engine, Issue, Sample, WeatherWind
from streamer.times import DAY, HOUR
from streamer.weather import forecaster
from tests import clocked, weather
from tests.adapters.monitoring.test_metrics import scrape, value
from tests.tools import browse, fits_its_window, ink


def issue_next(metered):
    metered.now += DAY
    metered.apply(Issue(metered.engine.issued + DAY))


def test_a_group_is_stale_only_once_its_measurements_are_later_than_usual(metered):
    statuses = []
    for _ in range(5):
        issue_next(metered)
        statuses.append(metered.status)
    assert [status == "stale" for status in statuses] == [False, False, False, True, True]
    assert value(scrape(metered.monitor), "last_issue_timestamp_seconds") == metered.engine.issued
    metered.apply(Sample(metered.engine.issued - HOUR, "s0", 5.0), Close(metered.engine.issued - HOUR))
    assert metered.status != "stale"


def test_a_group_is_overdue_ten_minutes_after_a_missed_issue(metered):
    metered.now = metered.engine.issued + DAY + 600
    assert metered.status != "overdue"
    metered.now += 1
    assert value(scrape(metered.monitor), "group_status", status="overdue") == 1
    metered.apply(Issue(metered.engine.issued + DAY))
    assert metered.status != "overdue"


def test_an_old_state_owes_no_issue_from_before_its_start(metered):
    metered.now += 100 * DAY
    metered.monitor.restored("metered", metered.engine, "warm_start")
    metered.now += 23 * HOUR
    assert metered.status != "overdue"
    metered.now += HOUR
    assert metered.status == "overdue"


def test_each_source_has_its_figures_at_a_few_leads(metered):
    samples, sources = scrape(metered.monitor), metered.engine.health()["sources"]
    for name in clocked.SOURCES:
        at, own = {"source": name, "lead": "24h"}, sources[name]
        assert value(samples, "source_weight_ratio", **at) == own["weight"][23]
        assert value(samples, "source_power_error_ratio", **at) == own["error"]["power"][23]
        assert value(samples, "source_speed_error_meters_per_second", **at) == own["error"]["speed"][23]
        assert value(samples, "source_age_seconds", source=name) == 6.5 * HOUR
        assert len([sample for sample in samples if sample.labels.get("source") == name]) <= 19


def test_a_new_run_shows_before_the_next_issue(metered):
    metered.apply(WeatherWind(metered.now - 60, metered.now + HOUR, "s0", 5.0, source="gfs"))
    assert value(scrape(metered.monitor), "source_age_seconds", source="gfs") == 60


def test_what_is_given_up_is_counted_and_logged_once(metered, monkeypatch, caplog):
    for hours in range(1, 4):
        issued = metered.engine.issued - 6 * HOUR - 2 * hours * HOUR - DAY
        metered.apply(WeatherWind(issued, issued + 2 * DAY, "s0", 5.0, source="gfs"))
    monkeypatch.setattr(forecaster, "MAX_SOURCES", 3)
    with monkeypatch.context() as patch:
        patch.setattr(forecaster, "WAITING_BYTES", 1)
        metered.engine.inputs.weather.sources["icon_eu"].verdicts.spells += 1
        issue_next(metered)
    samples, dropped = scrape(metered.monitor), metered.engine.health()["sources"]["gfs"]["dropped_runs"]
    assert value(samples, "source_dropped_runs_total", source="gfs") == dropped > 0
    assert value(samples, "source_bias_jumps_total", source="icon_eu") == 1
    metered.apply(WeatherWind(metered.now + 31 * DAY, metered.now + 32 * DAY, "s0", 5.0, source="new"))
    issue_next(metered)
    assert value(scrape(metered.monitor), "retired_sources_total") == 1

    def logged(word):
        return [line for line in caplog.records if word in line.message and line.levelname == "WARNING"]

    assert [line.runs for line in logged("dropped") if line.source == "gfs"] == [dropped]
    assert [line.sources for line in logged("retired")] == [["gfs"]]


@pytest.mark.browser
async def test_a_suspect_source_reaches_the_metrics_the_log_and_the_page(metered, caplog):
    assert value(scrape(metered.monitor), "distrusted_sites", reason="source_suspect") == 0
    for hours in range(72):
        metered.apply(
            WeatherWind(metered.now, metered.now - metered.now % HOUR + hours * HOUR, "s0", 0.0, source="gfs")
        )
    issue_next(metered)
    samples = scrape(metered.monitor)
    assert [value(samples, "source_suspect_sites", source=name) for name in ("gfs", "icon_eu")] == [1, 0]
    assert value(samples, "distrusted_sites", reason="source_suspect") == 1
    assert [(line.source, line.sites) for line in caplog.records if "is suspect" in line.message] == [("gfs", ["s0"])]
    async with serve(metered.monitor, HttpConfig(listen="127.0.0.1:0")) as url, browse(url) as page:
        await expect(page.locator("#sources")).to_contain_text("gfs: suspect at 1", timeout=20_000)
        await expect(page.locator("#power-note")).to_contain_text("source suspect")


@pytest.mark.browser
async def test_the_page_shows_the_clock_and_the_sources(metered):
    async with serve(metered.monitor, HttpConfig(listen="127.0.0.1:0")) as url, browse(url, 390) as page:
        await expect(page.locator("#power-title")).to_have_text("Power in kW", timeout=20_000)
        await expect(page.locator("#tiles")).to_contain_text("next due 14 Jan 06:00")
        await expect(page.locator("#power-note")).to_contain_text("measurements until 12 Jan 23:00")
        own = metered.engine.health()["sources"]["gfs"]
        row = await page.locator("#sources tr", has_text="gfs").locator("td").all_text_contents()
        assert row[:3] == ["gfs", "13 Jan 00:00", "6.5\xa0h"]
        assert float(row[3][:-2]) == pytest.approx(100 * own["error"]["power"][23], abs=0.051)
        assert float(row[4][:-2]) == pytest.approx(100 * own["weight"][23], abs=0.51)
        for chart in ("power", "source-error", "source-weight"):
            assert await ink(page, chart) > 50, chart
        assert await fits_its_window(page)
        await expect(page.locator("#losses")).to_be_hidden()
        metered.engine.scoreboard.book.unscored = 7
        issue_next(metered)
        await expect(page.locator("#losses")).to_contain_text("7 forecasts", timeout=20_000)


@pytest.mark.browser
async def test_a_group_that_has_never_been_measured_is_not_stale_and_shows_its_forecast():
    config, now = weather.group(1, horizon="10d", estimators=["persistence"], **clocked.DAILY), weather.START
    engine, monitor = Engine(config, "new"), Monitor({"new": config}, clock=lambda: now)
    monitor.restored("new", engine, "fresh")
    async with serve(monitor, HttpConfig(listen="127.0.0.1:0")) as url, browse(url) as page:
        await expect(page.locator("#waiting")).to_contain_text("The next is due 1 Jan 06:00", timeout=20_000)
        records, now = clocked.records(config, 2), weather.START + 2 * DAY
        monitor.committed("new", engine, records, weather.run(engine, records))
        await expect(page.locator("#power-note")).to_contain_text("from the weather alone", timeout=20_000)
        assert await page.text_content("#power-title") == "Power in the unit of its capacity (2,000)"
        assert await page.locator(".tile b").first.text_content() == "warming"
        assert await ink(page, "power") > 50
        assert not re.search("undefined|NaN|null", await page.inner_text("main"))
