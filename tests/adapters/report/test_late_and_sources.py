import json
import re
from datetime import datetime

import numpy as np
import pytest
from rich.console import Console

from adapters.backtest.quality import QualityTally
from adapters.backtest.replay import replay
from adapters.backtest.summary import print_scores
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
from adapters.report.collector import MAX_FORECAST_LEADS, Collector
from adapters.report.scores import ending
from streamer import Engine, GroupConfig, Message, Sample
from streamer.times import DAY, HOUR, format_time
from tests import clocked, weather
from tests.streamer.weather import farms
from tests.tools import browse, fits_its_window, ink


def scores_of(engine):
    return {"groups": {engine.name: engine.scores() | ending(engine) | {"quality": QualityTally().of_group(engine)}}}


def data_of(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text())[1])["groups"][0]


def write(path, engine, records, messages):
    report = Collector({engine.name: engine.config})
    for record in records:
        report.record(engine.name, record)
    for message in messages:
        report.message(message, message.to_json())
    report.write(path, {engine.name: engine}, scores_of(engine))
    return path


def printed(scores):
    console = Console(width=200, record=True, highlight=False)
    print_scores(scores, console)
    return console.export_text()


def row(text, *after):
    """The numbers that follow the last of these words, each sought after the one before."""
    return [
        float(cell.replace(",", "")) for cell in re.search(".*?".join(after) + r" +([^\n]*)", text, re.S)[1].split()
    ]


@pytest.fixture
def engine():
    return Engine.restore(clocked.metered()[2])


def test_the_tables_give_each_source_on_the_common_cases(engine):
    scores = scores_of(engine)
    text, sources, at = printed(scores), scores["groups"]["metered"]["weather"], [0, 5, 23, 41]
    for label, own in [
        *sources["sources"].items(),
        ("their blend", sources["blend"]),
        ("published", sources["published"]),
    ]:
        for title, key in (("nMAE", "mae"), ("CRPS", "crps"), ("bias", "bias")):
            expected = 100 * np.array(own["compared"]["power"][key])[at]
            assert row(text, "from each source", title, label) == pytest.approx(expected, abs=0.006)
    weights = 100 * np.array(sources["sources"]["gfs"]["weight"])[at]
    assert row(text, "each source's age", "gfs") == pytest.approx([6, *weights], abs=0.51)
    assert "lack of room" not in text


def test_estimators_are_compared_on_the_common_cases_and_the_published_forecast_keeps_its_own():
    config = weather.group(1, estimators=["weather_model"])
    engine, steps = Engine(config), weather.samples(config, 120)
    weather.run(engine, weather.records(steps[:80]) + weather.with_outlooks(steps[80:], fields=False))
    scores = scores_of(engine)
    text, group = printed(scores), scores["groups"]["default"]
    common, own = group["compared"]["blend"]["speed"], group["estimators"]["blend"]["speed"]["all"]
    assert common["count"][0] < 50 < own["count"][0]
    for title, figures in (("of the published forecast", own), ("of the estimators", common)):
        assert row(text, title, "speed +published") == pytest.approx(figures["skill"], abs=0.051)
        assert row(text, title, "\n +cases") == figures["count"]


@pytest.mark.browser
async def test_the_page_joins_the_issues_and_says_what_was_given_up(engine, tmp_path):
    records, messages, _ = clocked.metered()
    engine.scoreboard.book.unscored, engine.inputs.weather.sources["gfs"].archive.dropped = 1200, 5
    assert re.search("1,200 forecasts .* unscored.*5 runs of gfs were dropped", printed(scores_of(engine)), re.S)
    said = {}
    for body in weather.bodies(messages, site=None):
        times = (datetime.fromisoformat(time).timestamp() for time in body["times"][11:])
        said |= zip(times, body["power"]["mean"][11:], strict=True)
    async with browse(write(tmp_path / "report.html", engine, records, messages).as_uri(), 390) as page:
        assert re.search("1,200 forecasts .* unscored.*5 weather runs", await page.inner_text("#losses"))
        await page.select_option("#lead", label="12\xa0h ahead")
        drawn = await page.evaluate("(({ data }) => [data[0], data.at(-2)])(plots.get('timeline'))")
        assert {time: mean for time, mean in zip(*drawn, strict=True) if mean is not None} == pytest.approx(
            said, abs=0.1
        )
        common = engine.scores()["weather"]["sources"]["gfs"]["compared"]["power"]
        assert f"all of them forecast ({common['count'][11]} at 12\xa0h)" in await page.text_content("#sources-note")
        cells = await page.locator("#sources tr", has_text="gfs").locator("td").all_text_contents()
        assert float(cells[3][:-2]) == pytest.approx(100 * common["mae"][11], abs=0.051)
        for choice in ("CRPS", "Bias", "Weight", "nMAE", "Own cases"):
            await page.get_by_role("button", name=choice, exact=True).click()
            assert await ink(page, "by-source") > 50, choice
        assert await fits_its_window(page)


@pytest.mark.browser
async def test_a_provider_is_shown_as_given_and_a_defeat_is_told(tmp_path):
    """It is exact at `a`, where nothing can match it, and a third too low at `b`."""
    config = farms.config(issue_every="24h", issue_offset="6h", leads=None, horizon="42h")
    given = farms.POWER * [1, 0.67]
    records = farms.stream(config, farms.provided(range(24 * 25), given, reach=48), 25)
    engine = Engine(config)
    messages = weather.run(engine, records)
    table = engine.scores()["weather"]["sources"]["vendor"]["given"]
    hours = np.arange(30, 24 * 25, 24)
    assert list(table) == ["power"]
    assert table["power"]["sites"]["b"]["rmse"][23] == pytest.approx(
        np.sqrt(np.mean((given - farms.POWER)[hours, 1] ** 2)), abs=1e-3
    )
    assert table["power"]["sites"]["b"]["skill"] > 30
    assert ("24h" in table["power"]["sites"]["a"]["worse_at"], table["power"]["sites"]["b"]["worse_at"]) == (True, [])
    text = printed(scores_of(engine))
    assert row(text, "vendor as given")[2] == pytest.approx(100 * table["power"]["all"]["rmse"][23], abs=0.006)
    assert "higher RMSE than vendor as given: at a," in text
    async with browse(write(tmp_path / "report.html", engine, records, messages).as_uri(), 390) as page:
        assert "higher RMSE than vendor as given: at a," in await page.inner_text("#defeats")
        assert await ink(page, "given") > 50
        assert await page.locator("#lead option:checked").text_content() == "19\xa0h ahead"
        await page.select_option("#site", label="b")
        own = engine.scores()["estimators"]["blend"]["power"]["sites"]["b"]
        mae = np.average(own["mae"][18:], weights=own["count"][18:])
        assert f"nMAE at 19\xa0h to 42\xa0h\n{100 * mae:.1f}" in await page.inner_text("#tiles")
        assert await fits_its_window(page)


@pytest.mark.browser
async def test_forecasts_are_shown_without_any_measurement(tmp_path):
    config = weather.group(1, horizon="10d", estimators=["persistence"], **clocked.DAILY)
    engine, records = Engine(config), clocked.records(config, 2)
    async with browse(write(tmp_path / "report.html", engine, records, weather.run(engine, records)).as_uri()) as page:
        for chart in ("timeline", "fan"):
            assert await ink(page, chart) > 50, chart
        assert await page.locator("#by-source .legend span").all_text_contents() == sorted(clocked.SOURCES)
        leads = await page.locator("#lead option").all_text_contents()
        assert len(set(leads)) == len(leads)
        assert leads[-1] == "10\xa0d ahead"
        assert not re.search("undefined|NaN|null|Calibration", await page.inner_text("main"))


def test_a_large_group_shows_issues_that_have_their_measurements_a_month_late(tmp_path):
    config = weather.group(20, "15min", horizon="7d", estimators=["persistence"], **clocked.DAILY)
    report, engine = Collector({"g": config}), Engine(config, "g")
    for day in range(200):
        for site in [None, *engine.layout.sites]:
            body = {"group": "g", "site": site, "issued": format_time(weather.START + day * DAY + 6 * HOUR)}
            report.message(Message("forecasts", body), json.dumps(body).encode())
        report.record("g", Sample(weather.START + (day - 31) * DAY, "s0", 5.0))
    assert len(report._forecasts["g"]) * len(config.published_leads()) <= MAX_FORECAST_LEADS
    report.write(tmp_path / "report.html", {"g": engine}, scores_of(engine))
    data = data_of(tmp_path / "report.html")
    assert data["issues"]["first"] < data["last"] - 14 * DAY
    assert data["issues"]["count"] < 60


@pytest.mark.parametrize(
    ("heading", "units", "capacity", "unit"),
    [
        ("power", {}, 2000, None),
        ("power", {}, None, None),
        ("power", {}, 1, "share"),
        ("power (MW)", {}, 2000, "kW"),
        ("power", {"power": "W"}, None, "kW"),
    ],
)
def test_the_unit_of_power_is_named_only_where_it_is_known(tmp_path, heading, units, capacity, unit):
    (tmp_path / "farm.csv").write_text(f"time,site,{heading}\n2015-01-01T00:00Z,a,0.5\n2015-01-01T01:00Z,a,0.6\n")
    table = {"step": "1h", "estimators": ["persistence"], "sites": [{"site": "a", "capacity": capacity}]}
    groups = {"g": GroupConfig.model_validate(table)}
    replay(read_history([tmp_path / "farm.csv"], InputConfig.model_validate({"units": units}), groups), tmp_path)
    assert data_of(tmp_path / "report.html")["powerUnit"] == unit
