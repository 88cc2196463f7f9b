import json
from math import sin

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from streamer.times import DAY, HOUR, format_time
from tests.adapters.files.samples import write
from tests.weather import START

SITES = "site,capacity\na,2000\nb,2000\n"


def speed(time):
    return round(8 + 4 * sin(time / 20_000), 2)


def arrival(time):
    """Each midnight's readings come then, except that the second day's are a second too late for the issue."""
    midnight = -(-time // DAY) * DAY
    return midnight + (midnight == START + 2 * DAY)


READINGS = [
    (
        arrival(time),
        f"{format_time(time)},{site},{min(2000, 1.2 * speed(time) ** 3):.1f},{format_time(arrival(time))}\n",
    )
    for time in range(START + HOUR, START + 4 * DAY + 1, HOUR)
    for site in "ab"
]
RUNS = [
    (issued, f"{format_time(issued)},{lead},{site},{source},100,{speed(issued + lead * HOUR) + bias:.2f},270\n")
    for source, bias, first in (("early", 0, START), ("later", 1, START + 5 * HOUR))
    for issued in range(first, START + 4 * DAY, 12 * HOUR)
    for site in "ab"
    for lead in range(37)
]


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, SITES, "sites.csv")

    def run(*words, until=START + 9 * DAY):
        """Gives the result and the forecasts of a replay of what had arrived by `until`."""
        for name, header, rows in (
            ("meter.csv", "time,site,power,arrived\n", READINGS),
            ("runs.csv", "issued,lead,site,source,height,speed,direction\n", RUNS),
        ):
            write(tmp_path, header + "".join(line for arrived, line in rows if arrived <= until), name)
        command = ["replay", "--sites", "sites.csv", "--nwp", "runs.csv", "--horizon", "24h", "--out", "out", *words]
        result = CliRunner().invoke(windstreamer, command, catch_exceptions=False)
        lines = [] if result.exit_code else (tmp_path / "out/forecasts.jsonl").read_text().splitlines()
        return result, list(map(json.loads, lines))

    return run


def hours(forecasts, key="issued"):
    times = {format_time(START + hour * HOUR): hour for hour in range(200)}
    return [times.get(one[key]) for one in forecasts if one["site"] == "a"]


def test_removing_what_arrived_after_an_issue_does_not_change_it(replay):
    _, whole = replay("meter.csv", "--issue-every", "12h")
    assert hours(whole) == list(range(0, 97, 12))
    assert hours(whole, "measured_until") == [None, None, 24, 24, 24, 48, 72, 72, 96]
    for hour in (12, 48, 72):
        _, cut = replay("meter.csv", "--issue-every", "12h", until=START + hour * HOUR)
        assert hours(cut)[-1] == hour
        assert cut == whole[: len(cut)]


def test_runs_alone_give_forecasts_from_the_offset_on(replay):
    _, forecasts = replay("--issue-every", "24h", "--issue-offset", "6h", "--from", format_time(START + DAY))
    assert hours(forecasts) == [30, 54, 78]
    assert all(max(one["power"]["mean"]) > min(one["power"]["mean"]) for one in forecasts)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "set --issue-every"),
        (["--issue-every", "90min"], "whole steps of 1h"),
        (["meter.csv", "--issue-offset", "6h"], "issue_offset needs issue_every"),
        (["meter.csv", "--issue-every", "24h", "--from", format_time(START + 5 * DAY)], "after the last issue"),
        (["--nwp", "absent.grib2"], "'absent.grib2' does not exist"),
    ],
)
def test_a_mistake_gets_a_short_message(replay, words, message):
    result, _ = replay(*words)
    assert result.exit_code
    assert message in result.stderr.partition("Error: ")[2]
