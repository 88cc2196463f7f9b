import re
from copy import copy

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from adapters.intake.records.screen import Screen
from adapters.monitoring.metrics import key_leads, registry_of
from streamer.times import format_time
from tests import weather
from tests.tools import MARKUP, ROOT, output_of, tool


def scrape(monitor):
    text = generate_latest(registry_of(monitor)).decode()
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def value(samples, name, **labels):
    (found,) = [s.value for s in samples if s.name == f"windstreamer_{name}" and labels.items() <= s.labels.items()]
    return found


def test_values_are_those_of_the_engine_and_its_messages(farm):
    samples, health = scrape(farm.monitor), farm.engine.health()
    for site in MARKUP:
        forecast = farm.latest(site)
        speed = value(samples, "forecast_speed_meters_per_second", site=site, statistic="high")
        assert speed == forecast["speed"]["quantiles"]["0.95"][0]
        assert value(samples, "ramp_probability_ratio", site=site, kind="up") == max(forecast["ramp"]["up"])
        assert value(samples, "samples_total", site=site, outcome="accepted") == 318
    total = value(samples, "forecast_power_ratio", site="", statistic="mean")
    assert total == pytest.approx(farm.latest(None)["power"]["mean"][0] / (4 * weather.CAPACITY))
    assert value(samples, "recent_skill_ratio", quantity="power", lead="3h") == health["skill"]["power"][2] / 100
    assert 0.7 < value(samples, "recent_coverage_ratio", quantity="speed", lead="1h") <= 1
    assert value(samples, "data_age_seconds") == 60
    assert value(samples, "published_messages_total", stream="forecasts") == 5 * 318
    assert sum(value(samples, "open_warnings", kind=k) for k in ("up", "down")) == len(farm.engine.open_warnings())


def test_warnings_are_counted_as_the_scores_count_them(farm):
    samples, scores = scrape(farm.monitor), farm.engine.scores()["ramps"]["forecasters"]["published"]

    def count(under_way, *states):
        return sum(value(samples, "warnings_total", state=state, under_way=under_way) for state in states)

    endings = ("confirmed", "cancelled", "expired")
    assert count("false", *endings) == scores["warnings"] > 0
    assert count("true", *endings) == scores["under_way"]["warnings"]
    notice = value(samples, "warning_notice_seconds_total") / count("false", "confirmed")
    assert notice / 3600 == pytest.approx(scores["notice_hours"], abs=1e-3)


def test_in_an_outage_warnings_whose_time_is_over_are_not_shown_as_open(farm):
    (view,) = farm.monitor.groups.values()
    view = copy(view)
    view.open_warnings = [{"latest": format_time(view.closed + hours * 3600)} for hours in (-1, 30)]
    assert view.current_warnings(view.closed + 60) == view.open_warnings  # the first waits for its verdict
    assert view.current_warnings(view.closed + 86400) == view.open_warnings[1:]


def test_input_cannot_make_series(farm):
    screen, before = Screen(farm.monitor.configs), len(scrape(farm.monitor))
    for n in range(200):
        line = f'{{"time": "2015-01-01T00:00:00Z", "site": "stranger{n}", "speed": 5}}'
        farm.monitor.rejected(screen.read("measurements", line.encode(), {}).rejected)
    samples = scrape(farm.monitor)
    assert len(samples) == before + 1
    assert value(samples, "rejections_total", reason="unknown_site", site="") == 200


def test_the_number_of_series_is_as_documented(farm):
    samples = scrape(farm.monitor)
    assert len([s for s in samples if s.labels.get("site") == MARKUP[0]]) <= 20
    assert len([s for s in samples if s.labels.get("group") == farm.name and not s.labels.get("site")]) <= 80
    assert len(key_leads([f"{10 * n}min" for n in range(1, 289)])) == 7


def test_a_group_that_moved_away_leaves_no_gauges(farm):
    farm.monitor.lost(farm.name)
    assert {s.name for s in scrape(farm.monitor) if s.labels.get("group")} == {"windstreamer_restores_total"}


def test_a_group_goes_stale_after_three_steps_and_the_grace(farm):
    farm.now = farm.engine.closed + 3 * 3600 + 120
    assert value(scrape(farm.monitor), "group_status", status="stale") == 0
    farm.now += 1
    assert value(scrape(farm.monitor), "group_status", status="stale") == 1


def test_every_metric_is_documented(farm):
    families = {family.name for family in registry_of(farm.monitor).collect() if family.name.startswith("windstreamer")}
    documented = re.findall(
        r"^\| `(\w+?)(?:_total)?` \|", (ROOT / "docs/reference/monitoring.md").read_text(), re.MULTILINE
    )
    assert families <= {f"windstreamer_{name}" for name in documented}


@pytest.mark.deploy
def test_promtool_accepts_the_metrics(farm):
    output_of(tool("promtool"), "check", "metrics", input=generate_latest(registry_of(farm.monitor)).decode())
