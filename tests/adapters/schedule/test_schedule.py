import csv
import io
import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli.main import windstreamer
from adapters.errors import UserError
from adapters.schedule import files
from adapters.schedule.files import ForecastFiles
from adapters.schedule.periods import NotCovered, Schedule
from adapters.schedule.request import read_requests
from adapters.schedule.table import as_table
from streamer import GroupConfig, Message
from streamer.times import DAY, HOUR, format_time, parse_duration

JUNE_2 = 1780358400


def groups(step="1h", site="T1"):
    return {"farm": GroupConfig.model_validate({"step": step, "horizon": "48h", "sites": [site]})}


def forecast(issued, leads=range(HOUR, 49 * HOUR, HOUR), power=lambda time: time // HOUR % 24, site=None, **parts):
    mean = [float(power(issued + lead)) for lead in leads]
    part = {"mean": mean, "quantiles": {"0.1": [x - 1 for x in mean], "0.9": [2 * x for x in mean]}}
    head = {"group": "farm", "site": site, "issued": format_time(issued), "status": "ok"}
    return head | {"times": [format_time(issued + lead) for lead in leads], "power": part} | parts


def schedule(step="1h", **words):
    return Schedule(*read_requests(groups(step, words.get("site", "T1")), {"day": "2026-06-02", **words}, 2e9))


def as_csv(day):
    return as_table([day]).text


def table(messages, step="1h", **words):
    day = schedule(step, **words)
    for message in messages:
        day.offer(message)
    return pd.read_csv(io.StringIO(as_csv(day)))


def test_a_step_fills_the_periods_that_end_at_its_time():
    day = schedule(timezone="Europe/Paris")
    day.offer(forecast(JUNE_2 - 14 * HOUR))
    lines = as_csv(day).splitlines()
    assert len(lines) == 97
    assert lines[0] == "start,end,power,energy,q0.1,q0.9,issued,basis,status,reason,group,site,unit,restrictions"
    rest = "2026-06-01T10:00:00Z,power,ok,,farm,,kW,"
    assert lines[4] == f"2026-06-02T00:45:00+02:00,2026-06-02T01:00:00+02:00,23,5.75,22,46,{rest}"
    assert lines[5] == f"2026-06-02T01:00:00+02:00,2026-06-02T01:15:00+02:00,0,0,-1,0,{rest}"


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.sampled_from(["10min", "15min", "20min", "1h", "3h"]),
    st.sampled_from(["5min", "15min", "30min", "60min"]),
    st.sampled_from(["UTC", "Asia/Kathmandu", "America/St_Johns"]),
    st.sampled_from(["start", "end"]),
    st.integers(0, 99),
)
def test_periods_are_means_of_the_power_minute_by_minute(step, period, zone, stamps, seed):
    length, random = parse_duration(step), np.random.default_rng(seed)
    message = forecast(JUNE_2 - 12 * HOUR, range(length, 2 * DAY + 1, length), lambda _: random.integers(2000))
    got = table([message], step, period=period, timezone=zone, stamps=stamps, decimals="6")
    minutes = pd.Series(message["power"]["mean"], pd.to_datetime(message["times"])).resample("1min")
    minutes = minutes.ffill() if stamps == "start" else minutes.bfill().shift(-1, "1min")
    day = minutes.tz_convert(zone).loc["2026-06-02"]
    assert got.power.to_numpy() == pytest.approx(day.resample(period).mean().to_numpy(), abs=1e-6)
    assert got["q0.9"].to_numpy() == pytest.approx(2 * got.power.to_numpy(), abs=1e-5)
    assert got.energy.sum() == pytest.approx(day.sum() / 60, abs=1e-4)


@pytest.mark.parametrize(
    ("day", "zone", "count"),
    [("2026-03-29", "Europe/Berlin", 92), ("2026-10-25", "Europe/Berlin", 100), ("2026-09-06", "America/Santiago", 92)],
)
def test_days_on_which_the_clocks_change(day, zone, count):
    issued = int(datetime.fromisoformat(f"{day}T00:00Z").timestamp()) - 12 * HOUR
    got = table([forecast(issued, power=lambda _: 4)], day=day, timezone=zone)
    assert (len(got), got.start.nunique(), got.energy.sum()) == (count, count, count)
    assert list(got.end[:-1]) == list(got.start[1:]) and set(got.start.str[:10]) == {day}


def test_each_period_has_the_newest_issue_from_before_it_and_as_of():
    issues = [JUNE_2 + hours * HOUR for hours in (6, -18, 12, -6, 30)]
    messages = [*map(forecast, issues), forecast(JUNE_2 - HOUR, site="T1"), {"group": "farm", "site": None}]
    assert list(table(messages, period="1h").issued.str[8:13]) == ["01T18"] * 6 + ["02T06"] * 6 + ["02T12"] * 12
    assert (
        list(table(messages, period="1h", as_of="2026-06-02T11:59").issued.str[8:13]) == ["01T18"] * 6 + ["02T06"] * 18
    )
    tomorrow = table(messages, day="tomorrow", as_of="2026-06-01T08:00", timezone="Europe/Paris")
    assert set(tomorrow.issued) == {"2026-06-01T06:00:00Z"}


def test_steps_between_thinned_leads_are_interpolated():
    def line(time):
        return (time - JUNE_2) / HOUR

    thinned = forecast(JUNE_2 - DAY, [hours * HOUR for hours in (1, 24, 27, 30, 36, 42, 48)], line)
    assert list(table([thinned], period="60min").power) == list(range(1, 25))


def test_delivered_power_is_used_where_there_is_one():
    limited = forecast(JUNE_2 + 12 * HOUR, delivered=forecast(JUNE_2, power=lambda _: 1)["power"])
    got = table([forecast(JUNE_2), limited], period="1h")
    assert list(zip(got.power, got.basis, strict=True))[11:13] == [(12, "power"), (1, "delivered")]


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        ([], "2026-06-02T00:00:00.00:00 to 2026-06-03T00:00:00.00:00. No issue for the total of farm"),
        ([forecast(JUNE_2 - 25 * HOUR)], "covers 2026-06-02T23:00:00.00:00 to .* that of 2026-05-31T23:00:00Z"),
        ([forecast(JUNE_2 + HOUR)], "T00:00:00.00:00 to 2026-06-02T01:00"),
        ([forecast(JUNE_2, [HOUR, 12 * HOUR, DAY])], "T01:00:00.00:00 to 2026-06-02T11:00.*, nor 2026-06-02T12:00"),
        ([forecast(JUNE_2) | {"power": None}], "have no power"),
    ],
)
def test_a_gap_is_an_error(messages, words):
    with pytest.raises(NotCovered, match=words):
        table(messages)


def test_a_group_that_has_yet_to_issue_says_when_it_will():
    hourly = {"farm": GroupConfig(step="1h", issue_every="1h", sites=["T1"])}
    with pytest.raises(NotCovered, match="The next issue time is 2026-06-02T01:00:00Z"):
        Schedule(*read_requests(hourly, {}, JUNE_2 + 600)).periods()


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("a;-2+3", "a;'-2+3"),
        ('Høv, "A"-1', 'Høv, "A"-1'),
        ("a\r+1", "a\n'+1"),
    ],
)
def test_names_stay_text(name, cell):
    day = schedule(site=name)
    day.offer(forecast(JUNE_2, site=name))
    assert {row["site"] for row in csv.DictReader(io.StringIO(as_csv(day)))} == {cell}


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ({"day": "02/06/2026"}, "is not a day"),
        ({"day": "9999-12-31"}, "is not a day"),
        ({"timezone": "Paris"}, "is not a time zone"),
        ({"period": "20min"}, "15min, 30min or 60min, or else day"),
        ({"day": "tomorrow..today"}, "from its first day to its last"),
        ({"day": "2026-06-01..2036-06-01"}, "at most 366 days"),
        ({"day": "today.."}, "is not a day"),
        ({"unit": "hp"}, "unit is one of 'W', 'kW', 'MW'"),
        ({"decimals": "-1"}, "decimals is one of"),
        ({"max_age": "3"}, "is not a duration"),
        ({"all_sites": "true", "site": "T1"}, "not both"),
        ({"as_of": "noon"}, "is not a time"),
        ({"as_of": "2026-10-25T02:30", "timezone": "Europe/Paris"}, "comes twice"),
        ({"group": "x"}, "no group 'x'"),
        ({"group": "other", "site": "T1"}, "no site 'T1' in the group other"),
        ({"zone": "UTC"}, "not a parameter"),
        ({}, "Name a site, or a group for its total: farm, other"),
    ],
)
def test_a_bad_request_is_explained(words, error):
    both = groups() | {"other": groups(site="T2")["farm"]}
    with pytest.raises(UserError, match=error):
        read_requests(both, {"group": "farm", **words} if words else {}, 2e9)


def test_the_command_reads_a_file_and_prints_nothing_if_it_falls_short(tmp_path):
    (tmp_path / "wind.toml").write_text('[groups.farm]\nstep = "1h"\nsites = ["T1"]')
    lines = [{"reason": "late"}, forecast(JUNE_2, site="T1")]
    (tmp_path / "forecasts.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines) + '{"half')

    def run(day, source=tmp_path):
        words = ["--config", tmp_path / "wind.toml", "--forecasts", source, "--site", "T1", "--day", day]
        return CliRunner().invoke(windstreamer, ["schedule", "--as-of", "2026-07-01", *map(str, words)])

    assert len(run("2026-06-03").stdout.splitlines()) == 97
    (tmp_path / "wide").write_text(json.dumps(lines[1]), encoding="utf-16", newline="\r\n")
    assert run("2026-06-03", tmp_path / "wide").stdout == run("2026-06-03").stdout
    assert (run("2026-06-04").exit_code, run("2026-06-04").stdout) == (1, "")
    assert "line 1: this is not a message" in run("2026-06-03", tmp_path / "wind.toml").stderr


def test_the_archive_gives_what_all_messages_give_and_stays_bounded(tmp_path, monkeypatch):
    archive = ForecastFiles(groups(), {"farm": tmp_path})
    messages = [forecast(JUNE_2 + hours * HOUR) for hours in range(-240, 24, 3)]
    for message in messages:
        archive.keep([Message("forecasts", message), Message("ramps", {})])
        with (tmp_path / f"{JUNE_2}.jsonl").open("a") as file:
            file.write('\n{"torn')
    for words in {}, {"as_of": "2026-06-01T10:00"}, {"day": "2026-06-01"}:
        archive.read(day := schedule(**words))
        assert pd.read_csv(io.StringIO(as_csv(day))).equals(table(messages, **words))
    assert len(list(tmp_path.iterdir())) == 4 * 8 + 1
    monkeypatch.setattr(files, "MAX_KEPT_BYTES", 10_000)
    archive.keep([Message("forecasts", forecast(JUNE_2 + DAY))])
    assert 3 <= len(list(tmp_path.iterdir())) <= 6


@pytest.mark.parametrize(("version", "first_hour"), [(1, [(3, "")] * 4), (2, [(6, "")] * 2 + [(0, "WO-7")] * 2)])
def test_the_archive_opens_in_each_version(version, first_hour):
    folder = Path(__file__).with_name("samples") / f"forecasts-{version}"
    ForecastFiles(groups(), {"farm": folder}).read(day := schedule())
    assert [(one.mean, "".join(one.restrictions)) for one in day.periods()[:4]] == first_hour
