"""From an engine's forecasts to a table that a market takes."""

import io

import numpy as np
import orjson
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli.main import windstreamer
from adapters.schedule.periods import Schedule
from adapters.schedule.request import read_requests
from adapters.schedule.table import as_table
from streamer import Engine, Issue, Restriction, WeatherWind
from streamer.times import DAY, HOUR, MINUTE
from tests.broker.deployment import write_config
from tests.streamer.weather import farms
from tests.weather import START, as_json, bodies, run

ISSUED, TOMORROW = START + 6 * HOUR, START + DAY
THIN = ["10min", *(f"{hours}h" for hours in range(3, 70, 3))]


def group(**settings):
    return farms.config(**{"issue_every": "6h", "leads": None, "horizon": "69h"} | settings)


def issue(config, *restrictions):
    """Site a has more wind than b, and both have some at all times."""
    winds = [
        WeatherWind(START, START + hour * HOUR, site, speed + np.sin(hour / 5))
        for hour in range(80)
        for site, speed in (("a", 10), ("b", 7))
    ]
    return run(Engine(config, "farm"), [*winds, *restrictions, Issue(ISSUED)])


def tables(config, messages, **words):
    """Of site a, of site b and of the total."""
    for site in "a", "b", None:
        (request,) = read_requests({"farm": config}, {"site": site, "period": "5min", **words}, ISSUED)
        schedule = Schedule(request)
        for body in bodies(messages):
            schedule.offer(body)
        yield pd.read_csv(io.StringIO(as_table([schedule]).text), keep_default_na=False)


def outage(start, minutes, site="a", **fields):
    start = TOMORROW + start * MINUTE
    return Restriction(START, "WO-7", start, start + minutes * MINUTE, site, **(fields or {"available": 0.0}))


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.sampled_from([{}, {"step": "10min", "leads": THIN}, {"step": "30min"}]),
    st.sampled_from(["start", "end"]),
    st.integers(-12, 280),
    st.integers(1, 100),
)
def test_an_outage_takes_exactly_its_own_periods_whatever_the_step_and_the_leads(grid, stamps, first, count):
    config, stop = group(stamps=stamps, **grid), outage(5 * first, 5 * count)
    free, (a, b, total) = list(tables(config, issue(config))), tables(config, issue(config, stop))
    during = (a.index >= first) & (a.index < first + count)
    assert free[0].power.min() > 100
    for column in "power", "q0.95":
        assert a[column].to_numpy() == pytest.approx(np.where(during, 0, free[0][column]), abs=0.21)
    assert (a.power[during] == 0).all()
    assert b.equals(free[1])
    assert total.power.to_numpy() == pytest.approx((a.power + b.power).to_numpy(), abs=0.41)
    assert list(a.restrictions) == list(total.restrictions) == ["WO-7" * inside for inside in during.tolist()]


def test_a_groups_limit_between_two_leads_holds_for_the_total_and_is_shared():
    config = group(step="10min", leads=THIN)
    a, b, total = tables(config, issue(config, outage(7 * 60 + 5, 50, None, limit=300.0)))
    assert list(total.index[total["q0.95"] <= 300]) == list(range(85, 95))
    assert total.power.to_numpy() == pytest.approx((a.power + b.power).to_numpy(), abs=0.41)
    assert set(b.restrictions[85:95]) == {"WO-7"}


@pytest.mark.parametrize("grid", [{}, {"step": "10min", "leads": THIN}], ids=["within steps", "between leads"])
@pytest.mark.parametrize("limit", [0.0, 900.0])
def test_a_portfolios_paths_keep_to_a_limit_that_their_times_do_not_show(grid, limit):
    config = group(scenarios=100, **grid)

    def portfolio(*restrictions):
        (request,) = read_requests({"farm": config}, {"portfolio": "p", "period": "5min"}, ISSUED, {"p": ["farm"]})
        schedule = Schedule(request)
        for message in issue(config, *restrictions):
            schedule.offer(orjson.loads(message.to_json()))
        return pd.read_csv(io.StringIO(as_table([schedule]).text))

    free, held = portfolio(), portfolio(outage(7 * 60 + 20, 60, None, limit=limit))
    assert list(held.index[held["q0.95"] <= limit]) == list(range(88, 100))
    outside = ~held.index.isin(range(88, 100))
    for column in "q0.25", "q0.75":
        assert held[column][outside].to_numpy() == pytest.approx(free[column][outside].to_numpy(), abs=40)
        *_, total = tables(config, issue(config))
        assert free[column].to_numpy() == pytest.approx(total[column].to_numpy(), abs=40)


def test_an_outage_stays_in_place_if_only_the_request_says_that_stamps_are_starts():
    a, *_ = tables(group(), issue(group(), outage(8 * 60, 4 * 60)), stamps="start", period="1h")
    assert list(a.index[a.power == 0]) == [8, 9, 10, 11]


@pytest.fixture
def command(tmp_path):
    def command(*words, as_of="06:30", **settings):
        config = group(**settings)
        (tmp_path / "forecasts.jsonl").write_bytes(b"\n".join(as_json(issue(config, outage(480, 240)))))
        files = "--config", write_config(tmp_path / "wind.toml", {"farm": config}), "--forecasts", tmp_path
        return CliRunner().invoke(windstreamer, ["schedule", *map(str, files), f"--as-of=2015-01-01T{as_of}", *words])

    return command


def test_megawatts_with_semicolons_and_decimal_commas_are_the_same_figures(command):
    plain, asked = command(), command("--unit", "mw", "--decimal", ",", "--capacity-unit", "kW")
    kilo, mega = pd.read_csv(io.StringIO(plain.stdout)), pd.read_csv(io.StringIO(asked.stdout), sep=";", decimal=",")
    assert (set(kilo.unit), set(mega.unit), plain.stderr, asked.stderr) == ({"kW"}, {"MW"}, "", "")
    for column in "power", "energy", "q0.05":
        assert 1000 * mega[column].to_numpy() == pytest.approx(kilo[column].to_numpy(), abs=0.11)
    assert kilo.power.equals(kilo.power.round(1))
    whole = pd.read_csv(io.StringIO(command("--decimals", "0", "--delimiter", "tab").stdout), sep="\t")
    assert (whole.power.dtype, whole.power.to_numpy()) == (int, pytest.approx(kilo.power.to_numpy(), abs=0.55))


def test_capacities_that_may_be_megawatts_are_not_called_kilowatts(command):
    small = {"sites": [{"site": site, "capacity": 2.0} for site in "ab"]}
    assert ",as capacity," in command(**small).stdout
    assert "--capacity-unit" in command("--unit", "MW", **small).stderr
    in_kilowatts = command("--unit", "kW", "--capacity-unit", "MW", **small).stdout
    assert pd.read_csv(io.StringIO(in_kilowatts)).power.to_numpy() == pytest.approx(
        pd.read_csv(io.StringIO(command().stdout)).power.to_numpy(), abs=1
    )


def test_all_sites_for_a_range_of_days_are_the_single_schedules_in_turn(command):
    sites = [{"site": "a", "capacity": 2000}, {"site": "b", "capacity": 2000}, "mast"]
    together = command("--all-sites", "--day", "tomorrow..2015-01-03", sites=sites)
    singly = [command("--site", site, "--day", f"2015-01-0{day}", sites=sites).stdout for site in "ab" for day in "23"]
    assert together.stdout.splitlines()[1:] == [line for text in singly for line in text.splitlines()[1:]]
    assert len(together.stdout.splitlines()) == 1 + 4 * 96
    assert together.stderr == "Warning: Left out, for lack of power: mast.\n"


def test_an_overdue_issue_is_marked_and_too_old_a_one_fails(command):
    in_time, overdue = command(as_of="12:09"), command(as_of="12:11")
    assert (in_time.stderr, "overdue" in in_time.stdout, overdue.exit_code) == ("", False, 0)
    assert "is overdue. The schedule rests on the issue of 2015-01-01T06:00:00Z, with an age of 6.2 h" in overdue.stderr
    assert overdue.stdout.count(",degraded,overdue,") == 96
    assert command("--max-age", "30min").exit_code == 0
    old = command("--max-age", "29min")
    assert (old.exit_code, old.stdout, "At most 29min" in old.stderr) == (1, "", True)
