import json
from itertools import chain

import pytest
from click.testing import CliRunner

from adapters.backtest.folder import snapshot_path
from adapters.cli.main import windstreamer
from streamer import Engine
from streamer.messages import Forecast, Rejected
from streamer.times import format_time
from tests import weather
from tests.adapters.files.samples import write

CONFIG = weather.group(sites=2, step="10min", estimators=["persistence"])
STEPS = weather.samples(CONFIG, 60)
HEADER = "time,site,speed,direction,power\n"
LINES = [f"{format_time(s.time)},{s.site},{s.speed},{s.direction},{s.power}\n" for step in STEPS for s in step]
SITES = "site,latitude,longitude,capacity\n" + "".join(
    f"{s.site},{s.latitude},{s.longitude},2000\n" for s in CONFIG.sites
)


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, SITES, "sites.csv")

    def run(*words, lines=LINES):
        write(tmp_path, HEADER + "".join(lines))
        command = ["replay", "data.csv", "--out", "out", "--estimators", "persistence", *words]
        return CliRunner().invoke(windstreamer, command, catch_exceptions=False)

    return run


def written(folder, stream):
    return (folder / "out" / f"{stream}.jsonl").read_bytes().splitlines()


def test_a_replay_writes_what_the_engine_gives(replay, tmp_path):
    result = replay("--sites", "sites.csv")
    engine = Engine(CONFIG)
    messages = weather.run(engine, weather.records(STEPS))
    for stream in ("forecasts", "ramps", "conditions", "rejected"):
        assert written(tmp_path, stream) == [message.to_json() for message in messages if message.stream == stream]
    assert snapshot_path(tmp_path / "out", "default").read_bytes() == engine.snapshot()
    scores = json.loads((tmp_path / "out/scores.json").read_text())["groups"]["default"]
    assert scores["estimators"] == engine.scores()["estimators"]
    assert f"{scores['estimators']['blend']['speed']['all']['rmse'][5]:.3f}" in result.stdout
    assert "'speed', taken as m/s" in result.stderr
    assert "<html" in (tmp_path / "out/report.html").read_text("utf-8")


def test_from_and_leads_choose_what_is_written(replay, tmp_path):
    replay("--from", "2015-01-01 09:00", "--timezone", "+01:00", "--leads", "1h,30min")
    first = Forecast.model_validate_json(written(tmp_path, "forecasts")[0])
    assert [f"{time:%R}" for time in (first.issued, *first.times)] == ["08:00", "08:30", "09:00"]


def test_repeats_conflicts_and_faults_are_counted_and_change_no_forecast(replay, tmp_path):
    replay("--sites", "sites.csv")
    clean = written(tmp_path, "forecasts")
    stamp = format_time(STEPS[5][0].time)
    extra = [LINES[10], f"{stamp},s0,11,10,5\n", "2099-01-01T00:00:00Z,s1,5,5,5\n", f"{stamp},s7,5,5,5\n"]
    result = replay("--sites", "sites.csv", lines=[*LINES[::-1], *extra])
    assert written(tmp_path, "forecasts") == clean
    rejections = map(Rejected.model_validate_json, written(tmp_path, "rejected"))
    assert sorted((one.source.file, one.source.line, one.reason) for one in rejections) == [
        ("data.csv", 123, "conflict"),
        ("data.csv", 124, "stray_time"),
        ("data.csv", 125, "unknown_site"),
    ]
    scores = json.loads((tmp_path / "out/scores.json").read_text())
    quality = scores["groups"]["default"]["quality"]
    assert [quality["s0"][key] for key in ("accepted", "repeated", "conflict")] == [60, 1, 1]
    assert (quality["s1"]["refused"], scores["refused"]) == ({"stray_time": 1}, {"unknown_site": 1})
    assert "stray_time 1" in result.stdout


def test_a_refused_row_is_counted_even_if_its_site_has_no_other(replay, tmp_path):
    replay(lines=[*LINES[:6], "Total,all,5,5,5\n"])
    assert json.loads((tmp_path / "out/scores.json").read_text())["refused"] == {"bad_time": 1}


def test_stamps_near_the_grid_are_snapped(replay, tmp_path):
    replay()
    clean = written(tmp_path, "forecasts")
    replay(lines=[f"{s.time + (3, -2)[n % 2]},{LINES[n].partition(',')[2]}" for n, s in enumerate(chain(*STEPS))])
    assert written(tmp_path, "forecasts") == clean


def test_finer_samples_are_averaged(replay, tmp_path):
    lines = [f"{weather.START + 60 * n},a,{9 + 2 * (n % 2)},{(350, 10)[n % 2]},\n" for n in range(1, 11)]
    replay("--step", "10min", lines=lines)
    [forecast] = map(Forecast.model_validate_json, written(tmp_path, "forecasts"))
    assert forecast.speed.mean[0] == pytest.approx(10, abs=0.1)
    assert forecast.direction[0] == pytest.approx(1, abs=0.5)


def test_a_history_from_before_1970_gets_forecasts(replay, tmp_path):
    replay(lines=[f"1962{line[4:]}" for line in LINES])
    assert json.loads(written(tmp_path, "forecasts")[-1])["issued"] == f"1962{LINES[-1][4:20]}"


def test_names_stay_text(replay, tmp_path):
    names = ["[red]<script>", "../x\x1b[2J"]
    write(tmp_path, f'[groups."../g"]\nstep = "10min"\nsites = {json.dumps(names)}\n', "config.toml")
    result = replay(
        "--config", "config.toml", lines=[line.replace("s0", names[0]).replace("s1", names[1]) for line in LINES]
    )
    assert names[0] in result.stdout
    assert "\x1b" not in result.output
    assert [path.name for path in (tmp_path / "out/state").iterdir()] == ["..%2Fg.snapshot"]
    assert {json.loads(line)["site"] for line in written(tmp_path, "forecasts")} >= set(names)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--column", "pressure=Baro"], "No column has the name 'Baro'"),
        (["--column", "sped=Ws"], "FIELD is one of"),
        (["--unit", "speed=furlongs"], "--unit: 'furlongs' is not a unit of speed"),
        (["--timezone", "Paris"], "--timezone: 'Paris' is not a time zone"),
        (["--encoding", "klingon"], "--encoding"),
        (["--horizon", "6"], "horizon: '6' is not a duration"),
        (["--leads", "25min"], "whole number of 10min steps"),
        (["--step", "7min"], "divide a day"),
        (["--estimators", "oracle"], "unknown estimator 'oracle'"),
        (["--from", "soon"], "--from: 'soon'"),
        (["--from", "2030-01-01"], "after the last step"),
        (["--pressure", "sites.csv"], "sites.csv"),
        (["--nwp", "data.csv"], "--column nwp.issued=NAME"),
        (["--out", "data.csv/out"], "Not a directory"),
    ],
)
def test_a_mistake_gets_a_short_message(replay, words, message):
    result = replay(*words)
    assert result.exit_code
    assert message in result.stderr.partition("Error: ")[2][:400]
