"""Rows that arrive late, and issues by the clock."""

import random

import pytest

from adapters.errors import UserError
from adapters.files.records.history import Entry, read_history
from adapters.intake.config import InputConfig
from adapters.intake.steps.closing import StepClock
from streamer import Close, GroupConfig, Issue, Sample, WeatherWind
from streamer.times import DAY, HOUR, format_time, step_of
from tests.adapters.files.samples import at, read, write

T = at("2015-06-01 00:00")


def table(rows):
    """Each row is a time, a site and an arrival, in seconds from T."""
    lines = (f"{T + time},{site},5,{'' if arrived is None else T + arrived}\n" for time, site, arrived in rows)
    return "time,site,speed,arrived\n" + "".join(lines)


@pytest.fixture
def entries(tmp_path):
    """Gives the records as short texts, with their times in hours."""

    def given(rows, runs=(), columns=None, **settings):
        groups = {"farm": GroupConfig(**{"step": "1h", "sites": ["a", "b"]} | settings)}
        text = "issued,time,site,speed\n" + "".join(f"{T + time},{T + time + HOUR},a,5\n" for time in runs)
        nwp = [write(tmp_path, text, "nwp.csv")] if runs else []
        history = read_history([write(tmp_path, table(rows))], InputConfig(columns=columns or {}), groups, nwp=nwp)
        names = {Close: "close", Issue: "issue", WeatherWind: "run"}
        records = [entry.record for entry in history if isinstance(entry, Entry)]
        return [f"{names.get(type(one)) or one.site} {(one[0] - T) / HOUR:g}" for one in records]

    return lambda *arguments, **settings: ", ".join(given(*arguments, **settings))


def test_a_batch_closes_its_steps_in_order_before_the_issue_of_its_time(entries):
    rows = [(hour * HOUR, site, DAY) for site in "ba" for hour in (2, 1)]
    assert entries(rows, [0, 13 * HOUR, DAY], issue_every="12h") == (
        "run 0, issue 0, issue 12, run 13, run 24, a 1, b 1, a 2, b 2, close 1, close 2, issue 24"
    )


def test_a_row_just_after_an_issue_comes_after_it(entries):
    rows = [(0, "a", 1), (0, "b", 1), (HOUR, "a", HOUR + 1), (HOUR, "b", HOUR + 1)]
    assert entries(rows, issue_every="1h") == "a 0, b 0, close 0, issue 1, a 1, b 1, close 1"


@pytest.mark.parametrize(("grace", "expected"), [("2min", "a 1, close 1, b 1"), ("10min", "a 1, b 1, close 1")])
def test_a_step_waits_for_its_grace_only(entries, grace, expected):
    assert entries([(HOUR, "a", DAY), (HOUR, "b", DAY + 600)], grace=grace) == expected


def test_a_silent_site_does_not_keep_a_step_from_its_issue(entries):
    assert entries([(0, "a", 0), (HOUR, "a", HOUR)], issue_every="1h") == "a 0, close 0, issue 0, a 1, close 1, issue 1"


def test_a_site_that_is_always_a_little_behind_is_waited_for(entries):
    rows = [(hour * HOUR, site, hour * HOUR + lag) for hour in (1, 2) for site, lag in (("a", 0), ("b", 30))]
    assert entries(rows, issue_every="2h") == "a 1, b 1, close 1, a 2, issue 2, b 2, close 2"


def test_issues_go_through_gaps_and_wait_for_a_delayed_run(entries):
    assert entries([(HOUR, "a", None)], [3 * HOUR], issue_every="2h", issue_offset="1h", nwp_delay="2h") == (
        "a 1, close 1, issue 1, run 3, issue 3, issue 5"
    )
    assert entries([], [0], issue_every="1h", nwp_delay="6h") == "run 0, issue 6"


def test_issues_pause_in_a_gap_of_decades(entries):
    days = (0, 1, 11_000, 11_001)
    issues = [
        one for one in entries([(day * DAY, "a", None) for day in days], issue_every="1d").split(", ") if "issue" in one
    ]
    assert issues == [f"issue {24 * day}" for day in (*range(102), 11_000, 11_001)]


def test_each_group_has_its_own_clock_and_needs_no_samples(tmp_path):
    groups = {
        "clocked": GroupConfig(step="1h", sites=["c"], issue_every="2h"),
        "plain": GroupConfig(step="1h", sites=["a"]),
    }
    history = read_history(
        [write(tmp_path, table([(HOUR, "a", 3 * HOUR), (2 * HOUR, "a", 6 * HOUR)]))], InputConfig(), groups
    )
    assert [(one.record, *one.groups) for one in history if not isinstance(one.record, Sample)] == [
        (Close(T + HOUR), "plain"),
        (Issue(T + 4 * HOUR), "clocked"),
        (Close(T + 2 * HOUR), "plain"),
        (Issue(T + 6 * HOUR), "clocked"),
    ]


def random_rows(rng, lags):
    times = [(hour * HOUR, site) for hour in range(30) for site in "ab" if rng.random() < 0.8]
    return [(time, site, rng.choice(lags)(time)) for time, site in times]


LAGS = [lambda t: t, lambda t: t, lambda t: t + 30, lambda t: t + 500, lambda t: -(-t // (6 * HOUR)) * 6 * HOUR]


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_arrive_on_time_are_given_as_without_the_column(entries, seed):
    rows = random_rows(random.Random(seed), [lambda time: time, lambda time: None])
    assert entries(rows, issue_every="1h") == entries(rows, columns={"arrived": ""}, issue_every="1h")


@pytest.mark.parametrize("seed", range(10))
def test_what_arrives_after_an_issue_changes_nothing_before_it(entries, seed):
    rng = random.Random(seed)
    rows, settings = random_rows(rng, LAGS), {"issue_every": "1h", "grace": rng.choice(["0s", "2min", "2h"])}
    whole = entries(rows, [0], **settings)
    for hour in rng.sample(range(1, 28), 4):
        cut = entries([row for row in rows if row[2] <= hour * HOUR], [0, 40 * HOUR], **settings)
        assert f"issue {hour}," in whole
        assert cut.partition(f"issue {hour},")[0] == whole.partition(f"issue {hour},")[0]


@pytest.mark.parametrize("seed", range(10))
def test_the_rows_that_are_late_are_those_that_the_daemon_would_refuse(tmp_path, seed):
    rng = random.Random(seed)
    rows = random_rows(rng, LAGS)
    config = GroupConfig(step="1h", sites=["a", "b"], grace=rng.choice(["2min", "10min", "2h"]))
    clock, closed, expected = StepClock(config), 0, []
    for time, site, arrived in sorted(rows, key=lambda row: (row[2], row[0])):
        clock.closed(closed := max(closed, clock.expired(T + arrived - 0.5)))
        if T + time <= closed:
            expected.append((T + time, site))
        else:
            clock.saw(Sample(T + time, site), T + arrived)
            clock.closed(closed := max(closed, clock.reported()))

    history = read_history([write(tmp_path, table(rows))], InputConfig(), {"farm": config})
    closed, late = 0, []
    for record in (entry.record for entry in history):
        if isinstance(record, Close):
            closed = record.time
        elif step_of(record.time, HOUR) <= closed:
            late.append(record[:2])
    assert sorted(late) == sorted(expected) != []
    assert f"{len(late)} rows arrive after their step has closed" in " ".join(history.warnings)


@pytest.mark.parametrize("cell", ["soon", "2015-06-01T00:59:59Z", "2015-06-02 00:00", "2099-01-01T00:00:00Z", "-1"])
def test_a_bad_arrival_costs_its_row_only(tmp_path, cell):
    text = table([(0, "a", DAY)]) + f"{T + HOUR},a,5,{cell}\n{T + 2 * HOUR},a,5,{T + DAY}\n"
    result = read(write(tmp_path, text))
    assert [sample.time - T for sample in result.samples] == [0, 2 * HOUR]
    assert result.reasons == [(3, "bad_arrived", None)]
    assert result.rejected[0]["original"]["arrived"] == cell


def test_arrivals_that_are_all_too_early_stop_the_reading(tmp_path):
    with pytest.raises(UserError, match="arrived"):
        read(write(tmp_path, table([(HOUR, "a", 0), (2 * HOUR, "a", HOUR)])))


@pytest.mark.parametrize(
    ("header", "cell", "columns"),
    [
        ("Arrived", "2015-06-01 06:00", {}),
        ("arrived (UTC)", "2015-06-01 04:00", {}),
        ("received", "01.06.2015 06:00", {"arrived": "received"}),
    ],
)
def test_an_arrival_is_read_like_any_time(tmp_path, header, cell, columns):
    text = f",speed,{header}\n2015-06-01 02:00,5,{cell}\n2015-06-01 03:00,5,{cell}\n"
    history = read(write(tmp_path, text), timezone="Europe/Paris", columns=columns).history
    assert history.steps["default"].tolist() == [T, T + HOUR]
    assert history.span() == (T + 4 * HOUR, T + 4 * HOUR)


def test_a_sample_joined_from_two_files_arrives_with_its_last_part(tmp_path):
    times = [format_time(T + hour * HOUR) for hour in range(2)]
    speeds = write(tmp_path, "time,site,speed\n" + "".join(f"{time},a,5\n" for time in times), "speeds.csv")
    powers = write(tmp_path, "time,site,power,arrived\n" + "".join(f"{time},a,9,{T + DAY}\n" for time in times))
    result = read(speeds, powers)
    assert [(sample.speed, sample.power) for sample in result.samples] == [(5, 9)] * 2
    assert result.history.span() == (T + DAY, T + DAY)
