import base64
import json
import pickle
import re
from datetime import datetime

import numpy as np
import pytest

from adapters.backtest.quality import QualityTally
from adapters.report import collector
from adapters.report.collector import Collector
from adapters.report.measured import Measured
from streamer import Engine, GroupConfig, Message, Sample, WeatherWind
from tests import weather
from tests.tools import MARKUP, browse, fits_its_window, ink

CHARTS = ("timeline", "fan", "error", "skill", "compared", "calibration", "curve", "overview")


def write_report(path, runs):
    """`runs` has each group's config and steps of samples. Gives the page's data, and the messages."""
    report, engines, messages = Collector({name: config for name, (config, _) in runs.items()}), {}, []
    for name, (config, steps) in runs.items():
        engines[name] = Engine(config, name)
        for record in weather.records(steps):
            report.record(name, record)
            for message in engines[name].apply(record):
                report.message(message, message.to_json())
                messages.append(message)
    groups = {name: engine.scores() | {"quality": QualityTally().of_group(engine)} for name, engine in engines.items()}
    report.write(path, engines, {"groups": groups})
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text())[1]), messages


def unpack(packed):
    whole = np.frombuffer(base64.b64decode(packed["data"]), "<i2")
    return np.where(whole == -32768, np.nan, whole * packed["scale"])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A farm with awkward names, masts with no power, a group with one sample, and one with none."""
    path = tmp_path_factory.mktemp("report") / "report.html"
    farm = GroupConfig.model_validate({"step": "1h", "sites": [{"site": s, "capacity": 2000} for s in MARKUP]})
    masts = weather.group(2, "10min", leads=["30min"], quantiles=[0.5])
    bare = GroupConfig.model_validate({"step": "1h", "sites": ["one", "unheard"]})
    runs = {
        "<i>farm</i>": (farm, weather.samples(farm, 400)),
        "masts": (masts, weather.samples(masts, 100, power=False)),
        "short": (bare, [[Sample(weather.START, "one", power=0.0)]]),
        "empty": (bare, []),
    }
    return path, runs, *write_report(path, runs)


def test_the_page_holds_the_forecasts_and_measurements(report):
    _, runs, data, messages = report
    place = next(place for place in data["groups"][0]["places"] if place["site"] == "../x")
    samples = [sample for step in runs["<i>farm</i>"][1] for sample in step if sample.site == "../x"]
    assert unpack(place["measured"]["speed"]) == pytest.approx([sample.speed for sample in samples], abs=1e-3)
    powers = [body["power"] for stream, body in messages if stream == "forecasts" and body["site"] == "../x"]
    expected = [[p["mean"], *(p["quantiles"][level] for level in ("0.05", "0.25", "0.75", "0.95"))] for p in powers]
    assert unpack(place["forecast"]["power"]) == pytest.approx(np.ravel(expected), abs=0.05)


def test_warnings_are_shown_as_first_raised_with_their_end(report):
    _, _, data, messages = report
    stages = [body for stream, body in messages if stream == "ramps" and body["group"] == "<i>farm</i>"]
    ends = {body["id"]: body["state"] if body["state"] not in ("raised", "updated") else "open" for body in stages}
    expected = [(b["issued"], b["time"], b["probability"], ends[b["id"]]) for b in stages if b["state"] == "raised"]
    shown = [(w["raised"], w["time"], w["probability"], w["state"]) for w in data["groups"][0]["warnings"]]
    assert len(expected) > 10
    assert sorted(shown) == sorted(expected)

    group = data["groups"][0]
    published = group["scores"]["ramps"]["forecasters"]["published"]
    for key, under_way, figures in (("outcomes", False, published), ("underWay", True, published["under_way"])):
        ended = sum(b["under_way"] == under_way for b in stages if b["state"] not in ("raised", "updated"))
        assert sum(sum(place[key].values()) for place in group["places"]) == figures["warnings"] == ended > 0


def test_a_planted_ramp_is_marked_unless_it_is_curtailment(tmp_path):
    config = weather.group(2)
    steps = [
        [
            Sample(weather.START + 3600 * t, s, power=1500.0 * (t < 20), curtailed=t >= 20 and s == "s1")
            for s in ("s0", "s1")
        ]
        for t in range(40)
    ]
    data, _ = write_report(tmp_path / "report.html", {"farm": (config, steps)})
    assert {place["site"]: place["ramps"] for place in data["groups"][0]["places"]} == {
        None: [],
        "s0": [{"time": weather.START + 19 * 3600, "kind": "down"}],
        "s1": [],
    }


def test_bins_and_recent_steps_equal_a_batch_computation():
    config, random = weather.group(1), np.random.default_rng(0)
    speed = np.where(random.random(3000) < 0.1, np.nan, random.uniform(0, 20, 3000))
    measured = Measured(config, recent_steps=50)
    for t, value in enumerate(speed):
        measured.pending.append(Sample(weather.START + 3600 * t, "s0", value))
        if t % 37 == 0:
            measured.fold()
    measured.fold()
    assert measured.overview()[0, 0] == pytest.approx(np.nanmean(speed.reshape(-1, 8), axis=1))
    measured.pending.append(Sample(weather.START + 3600 * 2999 - 600, "s0"))
    measured.fold()
    assert measured.completeness() == [1.0], "a second sample in a step counts once"
    start, recent = measured.recent()
    assert start == weather.START // 3600 + 2950
    np.testing.assert_array_equal(recent[0, 0], speed[-50:])


def test_memory_does_not_grow_with_the_years(monkeypatch):
    monkeypatch.setattr(collector, "MAX_STEPS", 200)
    report, sizes = Collector({"farm": weather.group(1)}), []
    for t in range(81_920):
        stamp = datetime.fromtimestamp(weather.START + 3600 * t).isoformat()
        report.record("farm", Sample(weather.START + 3600 * t, "s0", 5.0))
        report.message(Message("forecasts", {"group": "farm", "site": None}), stamp.encode())
        for state in ("raised", "expired") * (t % 4 == 0):
            body = dict.fromkeys(("site", "kind", "quantity", "time", "earliest", "latest", "probability", "magnitude"))
            body["under_way"] = False
            report.message(Message("ramps", body | {"group": "farm", "id": t, "issued": stamp, "state": state}), b"")
        if (t + 1) % 8192 == 0:
            sizes.append(len(pickle.dumps(report)))
    assert max(sizes) < 1.01 * sizes[0]


@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 390])
async def test_every_choice_draws_offline_and_names_stay_text(report, width):
    path, runs, *_ = report
    async with browse(path.as_uri(), width) as page:
        assert await page.locator("#site option").all_text_contents() == ["Group total", *sorted(MARKUP)]
        for site in MARKUP:
            await page.select_option("#site", label=site)
            assert await page.text_content("h1") == f"<i>farm</i> · {site}"
        for quantity in ("Wind", "Power"):
            await page.get_by_role("button", name=quantity, exact=True).click()
            for chart in CHARTS:
                assert await ink(page, chart) > 50, chart
        assert await page.locator("img, h1 *").count() == 0
        assert await fits_its_window(page)
        for group in runs:
            await page.select_option("#group", label=group)
            for site in range(await page.locator("#site option").count()):
                await page.select_option("#site", index=site)
                assert not re.search("undefined|NaN|null", await page.inner_text("main"))


@pytest.mark.browser
async def test_the_figures_follow_the_pickers_and_the_chart_answers_the_mouse(report):
    path, _, data, _ = report
    skill = dict(data["groups"][0]["scores"]["published"]["power"]["places"])["../x"]["skill"][2]
    async with browse(path.as_uri()) as page:
        await page.select_option("#site", label="../x")
        await page.select_option("#lead", label="3\xa0h ahead")
        assert await page.locator(".tile b").first.text_content() == f"{skill:z.1f}\xa0%".replace("-", "−")
        chart, issued = page.locator("#timeline .u-over"), await page.text_content("#fan-note")
        await chart.click(position={"x": 300, "y": 100})
        assert await page.text_content("#fan-note") != issued
        before = await page.text_content("#timeline .tip b")
        await chart.drag_to(chart, source_position={"x": 600, "y": 100}, target_position={"x": 700, "y": 100})
        await chart.hover(position={"x": 300, "y": 100})
        assert await page.text_content("#timeline .tip b") != before


@pytest.mark.browser
@pytest.mark.parametrize("source", ["icon_eu", "vendor-a"])
async def test_open_meteo_is_credited_where_its_data_was_used(tmp_path, source):
    config = weather.group(1)
    report, engine = Collector({"g": config}), Engine(config, "g")
    report.record("g", WeatherWind(weather.START, weather.START, config.sites[0].site, 5.0, source=source))
    scores = engine.scores() | {"quality": QualityTally().of_group(engine)}
    report.write(tmp_path / "report.html", {"g": engine}, {"groups": {"g": scores}})
    async with browse((tmp_path / "report.html").as_uri()) as page:
        assert await page.get_by_role("link", name="Open-Meteo.com").is_visible() == (source == "icon_eu")
