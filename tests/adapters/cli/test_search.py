import json

import numpy as np
import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from streamer.times import format_time
from tests.weather import START


@pytest.fixture
def search(tmp_path):
    """Two masts, of which the second has a ramp of 1.5 m/s per hour from 10:00 to 14:00 and a spike."""
    noise = np.random.default_rng(0).normal(size=(200, 2, 2))
    speed, direction = 7 + 0.15 * noise[..., 0], (3 * noise[..., 1]) % 360
    speed[:, 1] += np.clip(np.arange(200) - 60, 0, 24) / 4
    speed[150, 1] = 45

    def run(*options, header="time,site,speed,direction"):
        rows = [
            f"{format_time(START + 600 * step)},{site},{speed[step, at]:.2f},{direction[step, at]:.1f}"
            for at, site in enumerate(["flat", "hill"])
            for step in range(200)
        ]
        (tmp_path / "masts.csv").write_text("\n".join([header, *rows]))
        return CliRunner().invoke(windstreamer, ["search", str(tmp_path / "masts.csv"), *options])

    return run


def test_the_ramp_is_found_at_its_site_and_time(search):
    result = search("--shape", "ramp", "--min-change", "5", "--json")
    (period,) = map(json.loads, result.stdout.splitlines())
    assert (period["site"], period["class"]) == ("hill", "ramp")
    assert "2015-01-01T09:30" < period["start"] < "2015-01-01T10:40"
    assert period["parameters"]["slope"] == pytest.approx(1.5, abs=0.1)


def test_the_table_lists_the_best_periods_of_each_site(search):
    heading, *rows = (
        line.split() for line in search("--shape", "stationary", "--top", "2", "--window", "2h").stdout.splitlines()
    )
    assert heading[:3] == ["site", "start", "end"]
    assert [row[0] for row in rows] == ["flat", "flat", "hill", "hill"]
    assert {np.datetime64(row[2][:-1]) - np.datetime64(row[1][:-1]) for row in rows} == {np.timedelta64(110, "m")}


def test_finding_nothing_is_no_error(search):
    result = search("--shape", "direction_change")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "No period matches" in result.stderr
    assert "1 readings by sensor checks" in result.stderr


@pytest.mark.parametrize(
    ("options", "header", "cause"),
    [
        (["--shape", "ramp", "--window", "30min"], "time,site,speed,direction", "from 10 to 1,440"),
        (["--shape", "stationary", "--min-change", "1"], "time,site,speed,direction", "does not apply"),
        (["--shape", "ramp"], "time,site,power,note", "no wind speed"),
        (["--shape", "direction_change"], "time,site,speed,note", "no wind direction"),
    ],
)
def test_a_search_that_cannot_be_made_says_why(search, options, header, cause):
    result = search(*options, header=header)
    assert result.exit_code == 1
    assert cause in result.stderr


def test_when_rows_arrived_does_not_matter(search, tmp_path):
    expected = search("--shape", "ramp", "--json").stdout
    header, *rows = (tmp_path / "masts.csv").read_text().splitlines()
    newest_first = (f"{row},{START + 10**6 - 600 * number}" for number, row in enumerate(rows))
    (tmp_path / "late.csv").write_text("\n".join([f"{header},arrived", *newest_first]))
    result = CliRunner().invoke(windstreamer, ["search", str(tmp_path / "late.csv"), "--shape", "ramp", "--json"])
    assert result.stdout == expected != ""
