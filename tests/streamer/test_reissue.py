"""Forecasts between the usual times, and issue times on a time zone's clock."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from streamer import Engine, Issue, Restriction
from streamer.records import Close, Reissue
from streamer.times import DAY, HOUR
from tests.streamer.weather import farms
from tests.weather import START, as_json, bodies, run

FRESH = farms.config(issue_every="6h", reissue=True, leads=None, horizon="12h")


def test_a_reissue_knows_the_restrictions_and_runs_up_to_its_own_second():
    on_time = bodies(run(Engine(FRESH), [*farms.runs([0]), Issue(START)]))[0]
    late = [wind._replace(issued=START + 600) for wind in farms.runs([0])]
    engine = Engine(FRESH)
    run(engine, [*late, Restriction(START + 700, "x", START + 2 * HOUR, START + 3 * HOUR, "a", 0.0)])
    early, between, last = (bodies(run(engine, [Reissue(START + after)]))[0] for after in (599, 699, 700))
    assert "power" not in early
    assert (between["issued"], between["times"]) == ("2015-01-01T00:11:39Z", on_time["times"])
    assert between["power"]["mean"][1:] == pytest.approx(on_time["power"]["mean"][1:], rel=0.05)
    assert "delivered" not in between
    assert last["delivered"]["mean"][1:4] == [last["power"]["mean"][1], 0, last["power"]["mean"][3]]


@pytest.mark.parametrize("issue_every", ["6h", None])
def test_reissues_change_no_other_forecast_and_no_score(issue_every):
    config = farms.config(issue_every=issue_every, reissue=True)
    records = farms.stream(config, farms.runs(range(72)), 3)
    plain, busy, usual = Engine(config), Engine(config), []
    for record in records:
        usual += run(busy, [record])
        if isinstance(record, Close):
            extra = bodies(run(busy, [Reissue(record.time + HOUR + 5)]))
            assert ["stale" in body.get("reason", "") for body in extra] == [False] * 3
    assert as_json(usual) == as_json(run(plain, records))
    assert busy.scores() == plain.scores()
    assert busy.apply(Reissue(START)).reason == "late"


def test_without_the_key_there_is_no_reissue():
    assert Engine(farms.config(issue_every="6h")).apply(Reissue(START)).reason == "not_an_issue_time"


def shown(zone, every, offset, day, days=3):
    """What the zone's clock shows at each issue of some days."""
    config = farms.config(issue_every=every, issue_offset=offset, issue_timezone=zone)
    start = int(datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp())
    times = config.issue_times(start - 1, start + days * DAY - 2 * HOUR)
    asked_singly = [time for time in range(start, times[-1] + 1, HOUR // 2) if config.issue_times(time - 1, time)]
    assert list(times) == asked_singly
    assert [config.issue_times(time, time).start for time in times[:-1]] == list(times[1:])
    return [f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%H:%M}" for time in times]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Pacific/Kiritimati", "America/Adak"])
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24", "2026-03-07"])
def test_a_gate_keeps_its_local_time_when_the_clocks_change(zone, day):
    assert shown(zone, "24h", "11h", day) == ["11:00"] * 3
    assert shown(zone, "6h", "5h", day)[:8] == ["05:00", "11:00", "17:00", "23:00"] * 2


def test_a_time_that_is_skipped_or_comes_twice_gives_one_issue_and_hourly_ones_have_no_gap():
    assert shown("Europe/Berlin", "24h", "2h", "2026-03-28") == ["02:00", "03:00", "02:00"]
    assert shown("Europe/Berlin", "24h", "2h", "2026-10-24") == ["02:00"] * 3
    assert shown("Europe/Berlin", "1h", "0s", "2026-10-25", 1)[:5] == ["00:00", "01:00", "02:00", "02:00", "03:00"]
    assert shown("Asia/Kolkata", "24h", "11h", "2026-10-24") == ["10:30"] * 3
    assert shown("Europe/Berlin", "2d", "11h", "2026-10-22", 8) == ["11:00"] * 4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"issue_timezone": "Europe/Berlin"}, "needs issue_every"),
        ({"issue_every": "1h", "issue_timezone": "Europe"}, "not a time zone"),
        ({"issue_every": "1h", "issue_timezone": ""}, "not a time zone"),
        ({"reissue": True, "leads": ["18h", "24h"]}, "reissue needs a lead"),
    ],
)
def test_keys_that_cannot_work_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        farms.config(**settings)
