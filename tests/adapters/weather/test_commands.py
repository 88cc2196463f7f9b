import json
import time
from datetime import datetime

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.errors import UserError
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
from adapters.weather import backfill
from streamer import GroupConfig
from streamer.records import PressureField
from streamer.times import format_time
from tests.broker.deployment import write_config
from tests.open_meteo import DAY, HOUR, MODELS, OpenMeteo, pressure, speed

IFS, ICON = "ecmwf_ifs025", "icon_eu"
FIRST = (int(time.time()) // DAY - 10) * DAY
SPAN = ["--since", format_time(FIRST)[:10], "--until", format_time(FIRST + 23 * HOUR)]


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(backfill, "BACKOFFS", (0.0, 0.0))
    with OpenMeteo() as stand_in:
        yield stand_in


@pytest.fixture
def run(service, tmp_path):
    def run(*words, models=(IFS, ICON), site="latitude = 48.45, longitude = 5.58", table=True):
        text = f'[groups.farm]\nstep = "1h"\nhorizon = "12h"\nsites = [{{site = "a", {site}}}]\n'
        text += f'[weather]\nurl = "{service.url}"\nmodels = {json.dumps(models)}\n' * table
        (tmp_path / "wind.toml").write_text(text)
        words = [*map(str, words), "--config", str(tmp_path / "wind.toml")]
        return CliRunner().invoke(windstreamer, words, catch_exceptions=False)

    return run


def rows_of(text):
    rows = [json.loads(line) for line in text.splitlines()]
    return [
        row | {key: int(datetime.fromisoformat(row[key]).timestamp()) for key in ("issued", "time")} for row in rows
    ]


def test_the_newest_runs_are_printed_and_a_failing_model_costs_no_other(run, service):
    began = time.time()
    service.faults[ICON].append("overloaded")
    done = run("weather")
    assert (done.exit_code, done.stderr) == (1, "icon_eu: Open-Meteo answered 503: The service is overloaded\n")
    ((source, issued),) = {(row["source"], row["issued"]) for row in rows_of(done.stdout)}
    assert source == IFS and began <= issued <= time.time() + 1
    done = run("weather")
    assert done.exit_code == 0 and {row["source"] for row in rows_of(done.stdout)} == {IFS, ICON}


def test_a_backfill_states_its_cost_first_and_gives_each_run_as_it_was_issued(run, service, tmp_path):
    out = tmp_path / "runs.jsonl"
    assert "This costs about 12 calls." in run("weather", *SPAN, "--out", out, "--dry-run").stderr
    assert service.requests == [] and not out.exists()
    service.unarchived.add((IFS, FIRST + 6 * HOUR))
    done = run("weather", *SPAN, "--out", out)
    assert (done.exit_code, service.calls) == (0, 12)
    assert done.stderr.endswith("12 calls.\nFetched 11 runs; 1 are not in the archive.\n")
    assert all("run" in request and "forecast_days" not in request for request in service.requests)
    rows = rows_of(out.read_text())
    assert [row["issued"] for row in rows] == sorted(row["issued"] for row in rows)
    hub = [row for row in rows if (row["source"], row["height"]) == (IFS, 100)]
    assert sorted({row["issued"] - FIRST for row in hub}) == [9 * HOUR, 21 * HOUR, 27 * HOUR]
    assert all(row["speed"] == round(speed(48.5, 5.5, 100, row["time"], row["issued"] - 9 * HOUR), 2) for row in hub)
    assert max(row["time"] - row["issued"] for row in hub) == 30 * HOUR
    assert "This costs about 0 calls." in run("weather", *SPAN, "--out", out).stderr


def test_a_backfill_takes_no_run_before_it_was_out(run, service, tmp_path):
    service.publish(IFS, int(time.time() - 14 * HOUR) // (6 * HOUR) * 6 * HOUR, 0)
    service.publish(IFS, service.newest(IFS), service.newest(IFS) + 13 * HOUR)
    done = run("weather", "--since", format_time(int(time.time()) - DAY), "--out", tmp_path / "f", models=[IFS])
    assert "each issued 13h after its start" in done.stderr
    assert max(row["issued"] for row in rows_of((tmp_path / "f").read_text())) <= time.time()


def test_a_backfill_says_which_runs_may_be_hindcasts(run, tmp_path):
    words = "weather", "--until", "2026-05-13", "--out", tmp_path / "f", "--dry-run", "--since"
    said = run(*words, "2026-05-11", models=["ecmwf_ifs", IFS]).stderr
    assert "5 runs of ecmwf_ifs, those before 2026-05-12, may be hindcasts" in said and said.count("hindcasts") == 1
    assert "hindcasts" not in run(*words, "2026-05-12T06:00:00Z", models=["ecmwf_ifs"]).stderr


@pytest.mark.parametrize("model", MODELS)
def test_a_backtest_gets_the_heights_that_come_live(run, tmp_path, model):
    options = {"models": [model], "site": "latitude = 55, longitude = 8, hub_height = 170"}
    live = run("weather", **options).stdout
    run("weather", *SPAN[:3], format_time(FIRST), "--out", tmp_path / "f", **options)
    now, past = ({row["height"] for row in rows_of(text)} for text in (live, (tmp_path / "f").read_text()))
    assert now == past > {2}


@pytest.mark.parametrize("torn", ["", "runs.jsonl", "runs.jsonl.progress"])
def test_a_backfill_resumes_to_the_same_file(run, service, tmp_path, torn):
    run("weather", *SPAN, "--out", tmp_path / "whole.jsonl")
    service.faults[ICON].extend([None, "not_json", None, "daily"])
    out = tmp_path / "runs.jsonl"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backfill, "LONGEST_WAIT", 1)
        stopped = run("weather", *SPAN, "--out", out)
    assert stopped.exit_code == 1 and "The same command resumes, from" in stopped.stderr
    if torn:
        with (tmp_path / torn).open("a") as file:
            file.write('["half a li')
    service.requests.clear()
    assert run("weather", *SPAN, "--out", out).exit_code == 0
    assert out.read_bytes() == (tmp_path / "whole.jsonl").read_bytes()
    assert len(service.requests) == 9
    assert "This costs about 0 calls." in run("weather", *SPAN, "--out", out).stderr


@pytest.mark.parametrize(("fault", "requests"), [("plan", 1), ("overloaded", 9)])
def test_a_model_that_cannot_be_had_is_left_for_later(run, service, tmp_path, fault, requests):
    service.faults[ICON].extend([fault] * requests)
    done = run("weather", *SPAN, "--out", tmp_path / "f")
    assert done.exit_code == 1 and "Fetched 4 runs.\n8 runs failed." in done.stderr
    assert len(service.asked(ICON)) == requests
    assert "Fetched 8 runs." in run("weather", *SPAN, "--out", tmp_path / "f").stderr


def test_a_file_of_other_content_is_never_touched(run, tmp_path):
    (tmp_path / "mine").write_text("mine")
    assert "has no mine.progress" in run("weather", *SPAN, "--out", tmp_path / "mine").stderr
    run("weather", *SPAN, "--out", tmp_path / "f", models=[IFS])
    before = (tmp_path / "f").read_bytes()
    assert "other sites" in run("weather", *SPAN, "--out", tmp_path / "f", site="latitude = 1, longitude = 2").stderr
    assert "holds past runs" in run("weather", "--out", tmp_path / "f").stderr
    assert ((tmp_path / "mine").read_text(), (tmp_path / "f").read_bytes()) == ("mine", before)


def test_check_tries_each_model(run, service):
    done = run("check")
    assert done.exit_code == 0 and done.stdout.count("covers the horizon") == 2
    assert "The feed needs about 12 calls a day." in done.stdout
    service.key = "k"
    assert "error   icon_eu: Open-Meteo answered 401" in run("check").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"models": [ICON], "site": "latitude = 32, longitude = -100"}, "None of the models covers the group farm"),
        ({"site": "capacity = 1"}, "needs sites with a latitude and a longitude"),
        ({"models": ["icon_ue"]}, "invalid String value icon_ue"),
    ],
)
def test_check_names_what_is_wrong(run, options, words):
    done = run("check", **options)
    assert done.exit_code == 1 and words in done.stdout


def test_nothing_is_fetched_without_the_table(run, service):
    assert run("check", table=False).exit_code == 0
    assert "has no [weather] table" in run("weather", table=False).stderr
    assert service.requests == []


def test_a_replay_reads_the_fetched_pressure_for_each_group_alone(service, tmp_path):
    groups = {
        name: GroupConfig(step="1h", sites=[{"site": name, "latitude": 50, "longitude": east}])
        for name, east in (("near", 5), ("far", 60))
    }
    config = write_config(tmp_path / "wind.toml", groups, weather={"url": service.url})
    runs, fields = tmp_path / "runs.jsonl", tmp_path / "pressure.jsonl"
    words = ["weather", "--config", config, *SPAN[:3], format_time(FIRST), "--out", runs, "--pressure-out", fields]
    assert "This costs about 244 calls" in CliRunner().invoke(windstreamer, list(map(str, words))).stderr
    history = read_history([], InputConfig(), groups, nwp=[runs], pressure=[fields])
    taken = [(entry.groups, entry.record) for entry in history if isinstance(entry.record, PressureField)]
    assert {(names, field.longitudes[5]) for names, field in taken} == {(("near",), 4.5), (("far",), 60)}
    assert all(one.values[5, 5] == round(pressure(50, one.longitudes[5], one.time, FIRST), 1) for _, one in taken)
    fields.write_text('{"values": 1}')
    with pytest.raises(UserError, match="line 1: The time is missing"):
        list(history)
