"""When issues are due, where they stand among the closes, and how grace treats a late batch."""

import pytest

from adapters.intake.steps.closing import NEVER, StepClock
from adapters.service.issuing import IssueClock
from streamer import GroupConfig, Sample
from streamer.records import Issue
from streamer.times import DAY, HOUR

NOON = 1_433_160_000
STEP = 600


def clocks(last=NOON - HOUR, **settings):
    config = GroupConfig(**{"step": "10min", "sites": ["a", "b"], "issue_every": "1h", **settings})
    steps = StepClock(config)
    issues = IssueClock(config, steps)
    issues.begin(last, NOON - 1)
    return steps, issues


def due(issues, now, steps=()):
    ticks = issues.timetable(
        [NOON + step for step in steps], issues.owed_after(NOON + now), NOON + now, NOON + now - issues.wait
    )
    return [f"{type(tick).__name__} {tick.time - NOON}" for tick in ticks]


@pytest.mark.parametrize(("grace", "wait"), [("0s", 0), ("30s", 30), ("2d", 120)])
def test_an_issue_waits_for_its_step_the_grace_or_two_minutes(grace, wait):
    _, issues = clocks(grace=grace)
    assert (due(issues, wait - 0.1), due(issues, wait)) == ([], ["Issue 0"])
    assert (issues.next_deadline(NOON - 5), issues.next_deadline(NOON)) == (NOON, NOON + wait)


def test_an_issue_follows_its_own_step_at_once_and_an_earlier_one_does_not_hurry_it():
    steps, issues = clocks()
    assert due(issues, 1, [-STEP]) == ["Close -600"]
    assert due(issues, 1, [-STEP, 0]) == ["Close -600", "Close 0", "Issue 0"]
    steps.closed(NOON)
    assert due(issues, 1) == ["Issue 0"]
    issues.saw(Issue(NOON), by_wall_clock=True)
    assert due(issues, 500) == []


def test_fast_clocks_neither_hurry_an_issue_nor_close_past_it():
    _, issues = clocks()
    assert due(issues, -1, [0, STEP]) == ["Close 0"]
    assert due(issues, 0, [0, STEP]) == ["Close 0", "Issue 0", "Close 600"]


def test_missed_times_are_made_up_among_the_closes_one_horizon_back():
    _, issues = clocks(horizon="3h")
    assert due(issues, 5 * HOUR + 200, [0, 3 * HOUR, 4 * HOUR + STEP]) == [
        *("Close 0", "Close 10800", "Issue 10800", "Issue 14400", "Close 15000", "Issue 18000")
    ]
    assert list(issues.missed(NOON + 5 * HOUR + 200)) == [NOON, NOON + HOUR, NOON + 2 * HOUR]


def test_a_horizon_shorter_than_the_wait_loses_no_issue():
    _, issues = clocks(NOON - 10, step="10s", issue_every="10s", horizon="10s")
    assert due(issues, 121) == ["Issue 0"]


@pytest.mark.parametrize(("last", "count"), [(None, 1), (NOON - 30 * DAY, 1), (NOON - 3 * HOUR, 3)])
def test_a_group_new_to_the_clock_makes_up_times_only_after_a_recent_forecast(last, count):
    _, issues = clocks(last)
    assert (len(due(issues, 120)), list(issues.missed(NOON))) == (count, [])


def test_a_time_off_the_clock_moves_nothing():
    _, issues = clocks()
    issues.saw(Issue(NOON + STEP), by_wall_clock=True)
    assert (due(issues, 120), issues.live) == (["Issue 0"], False)


def late_samples(steps, arrivals):
    """The number that come after grace has closed their step, of (site, stamp, arrival) in seconds from noon."""
    late = 0
    for site, stamp, arrived in arrivals:
        steps.closed(max(steps.expired(NOON + arrived), steps.reported()))
        if NOON + stamp <= steps.last_closed:
            late += 1
        else:
            steps.saw(Sample(NOON + stamp, site, 5.0), NOON + arrived)
    return late


def batch(days, seconds_per_row, start=0):
    rows = [(site, start + stamp) for site in "ab" for stamp in range(-days * DAY, 0, STEP)]
    return [(*row, start + number * seconds_per_row) for number, row in enumerate(rows)]


@pytest.mark.parametrize(("days", "seconds_per_row"), [(1, 5), (30, 0.5)])
def test_a_slow_batch_sent_site_after_site_is_not_cut_up(days, seconds_per_row):
    two = batch(days, seconds_per_row) + batch(days, seconds_per_row, days * DAY)
    assert late_samples(clocks()[0], two) == 0
    assert late_samples(clocks(issue_every=None)[0], two) > 100, "where forecasts wait for the step, grace is strict"


def test_a_batch_that_lacks_a_site_closes_one_grace_after_its_last_row():
    steps, _ = clocks()
    late_samples(steps, batch(1, 5)[:144])
    assert steps.next_deadline() == NOON + 143 * 5 + 120
    assert (steps.expired(NOON + 143 * 5 + 119), steps.expired(NOON + 143 * 5 + 120)) == (NEVER, NOON - STEP)


@pytest.mark.parametrize("burst", [1, 2, 10])
def test_a_feed_that_is_always_a_day_behind_does_not_hold_its_steps_for_a_dead_site(burst):
    steps, _ = clocks(step="10s", horizon="1h", grace="2min")
    late_samples(steps, [("a", stamp - DAY, stamp // (10 * burst) * 10 * burst) for stamp in range(0, HOUR, 10)])
    assert len(steps.open) <= 12 + burst


def test_a_batch_holds_a_step_at_most_as_long_again_as_it_was_late():
    on_time, _ = clocks(step="10s", horizon="1h", grace="20s", sites=["a", "b", "c"])
    late_samples(on_time, [("a", 0, 3), ("b", 0, 15)])
    assert on_time.next_deadline() == NOON + 3 + 20 + 3
