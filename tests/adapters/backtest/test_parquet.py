import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.backtest import parquet
from adapters.backtest.columns import ForecastColumns, quantile_column, quantile_level
from adapters.cli.main import windstreamer
from streamer import Engine
from streamer.estimators.registry import ESTIMATORS
from streamer.messages import Forecast
from tests import weather
from tests.adapters.backtest.fleet import contents, write_fleet

DECIMALS = {
    "0.025": "025",
    "0.05": "05",
    "0.1": "10",
    "0.25": "25",
    "0.5": "50",
    "0.75": "75",
    "0.9": "90",
    "0.95": "95",
}


def run(*words):
    return CliRunner().invoke(windstreamer, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has a replay's folder for each format."""
    folder = tmp_path_factory.mktemp("fleet")
    words = write_fleet(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parquet, "ROW_GROUP_CELLS", 50_000)
        for name, form, jobs in [*((form, form, 1) for form in ("jsonl", "parquet", "none")), ("shared", "parquet", 3)]:
            assert run(*words, "--out", folder / name, "--forecasts", form, "--jobs", jobs).exit_code == 0
    return folder


def flattened(message):
    """A message's rows, without their nulls."""
    series = {name: message[name] for name in ("direction", "u", "v") if name in message}
    series |= {f"ramp_{kind}": values for kind, values in message.get("ramp", {}).items()}
    series |= {
        f"{name}_{key}": values for name, own in message.get("estimators", {}).items() for key, values in own.items()
    }
    for name, part in ({"delivered": message.get("power")} | message).items():
        if name in ("speed", "power", "delivered") and part:
            series[name] = part["mean"]
            series |= {f"{name}_q{DECIMALS[level]}": values for level, values in part["quantiles"].items()}
    shared = {key: message.get(key) for key in ("group", "site", "status", "reason")}
    shared |= {
        key: message.get(key) and pd.Timestamp(message[key]) for key in ("issued", "measured_until", "nwp_until")
    }
    for at, time in enumerate(map(pd.Timestamp, message["times"])):
        row = {"time": time, "lead_minutes": (time - shared["issued"]).total_seconds() / 60}
        row |= {"delivered_differs": "delivered" in message} | {name: values[at] for name, values in series.items()}
        told = {key: message[key] for key in ("restrictions", "edges") if key in message and at == 0}
        row["restrictions"] = json.dumps(told, separators=(",", ":")) if told else None
        yield {key: value for key, value in (shared | row).items() if value is not None}


def test_the_table_holds_every_part_of_every_message(folder):
    messages = list(map(json.loads, (folder / "jsonl/forecasts.jsonl").read_text().splitlines()))
    fields = Forecast.model_json_schema()["properties"].keys() - {"restrictions_until"}
    assert {key for message in messages for key in message} == fields
    file = pq.ParquetFile(folder / "parquet/forecasts.parquet")
    rows = [{key: value for key, value in row.items() if value is not None} for row in file.read().to_pylist()]
    assert rows == [row for message in messages for row in flattened(message)]
    assert file.num_row_groups > 3
    table = pd.read_parquet(folder / "parquet/forecasts.parquet")
    assert (str(table["time"].dt.tz), table["power_q05"].dtype) == ("UTC", float)


def test_whatever_an_estimator_publishes_has_a_column():
    config = weather.group(2, estimators=list(ESTIMATORS), publish_estimators=True)
    messages = weather.run(Engine(config), weather.records(weather.samples(config, 30)))
    own = [body["estimators"] for body in weather.bodies(messages)]
    published = {f"{name}_{key}" for one in own for name in one for key in one[name]}
    assert {"ar_kalman_speed_lower", "soa_ramp_signal"} <= published <= set(ForecastColumns({"g": config}).numbers)


@settings(derandomize=True, max_examples=100)
@given(st.floats(0.001, 0.999))
def test_a_quantiles_column_tells_its_level(level):
    assert quantile_column("power", level).isidentifier()
    assert quantile_level("power", quantile_column("power", level)) == level


def test_the_format_changes_no_other_file_and_the_processes_change_none(folder):
    lines, table = contents(folder / "jsonl"), contents(folder / "parquet")
    assert contents(folder / "shared") == table
    del lines["forecasts.jsonl"], table["forecasts.parquet"]
    assert lines == table == contents(folder / "none")


def test_an_earlier_replays_forecasts_go_and_someone_elses_stay(folder, tmp_path):
    words = [*write_fleet(tmp_path, 8), "--out", tmp_path, "--forecasts", "none", "--jobs", 1]
    for form in "jsonl", "parquet":
        shutil.copy(folder / form / f"forecasts.{form}", tmp_path)
    run(*words)
    assert list(tmp_path.glob("forecasts.*")) == []
    pd.DataFrame({"power": [1.0]}).to_parquet(tmp_path / "forecasts.parquet")
    run(*words)
    assert (tmp_path / "forecasts.parquet").exists()


def schedule(folder, forecasts, *words):
    result = run("schedule", "--config", folder / "wind.toml", "--forecasts", forecasts, "--day", "2015-01-02", *words)
    return result.exit_code, result.output


@pytest.mark.parametrize(
    ("words", "shows"),
    [
        (["--group", "a"], ",delivered,"),
        (["--site", "s0", "--as-of", "2015-01-01T12:00", "--stamps", "start"], ",2015-01-01T12:00:00Z,delivered,"),
        (["--site", "s2", "--timezone", "Europe/Paris"], "energy,q0.025,q0.5,issued"),
        (["--group", "a", "--as-of", "2015-01-01T03:00"], "The newest issue found is that of 2015-01-01T03:00:00Z"),
        (["--group", "a", "--day", "2015-02-01"], "The newest issue found is that of 2015-01-02T23:00:00Z"),
        (["--site", "mast"], "have no power"),
        (["--group", "c"], "No issue for the total of c"),
    ],
)
def test_a_schedule_is_the_same_from_either_format(folder, words, shows):
    expected = schedule(folder, folder / "jsonl", "--as-of", "2016-01-01T00:00", *words)
    assert schedule(folder, folder / "parquet", "--as-of", "2016-01-01T00:00", *words) == expected
    assert shows in expected[1]


@pytest.mark.parametrize(("version", "stopped"), [(1, []), (2, [2, 3])])
def test_a_table_of_each_version_opens(tmp_path, version, stopped):
    (tmp_path / "wind.toml").write_text('[groups.farm]\nstep = "1h"\nhorizon = "24h"\nsites = ["a"]')
    sample = Path(__file__).with_name("samples") / f"forecasts-{version}.parquet"
    rows = schedule(tmp_path, sample, "--day", "2015-01-01")[1].splitlines()[1:]
    assert len(rows) == 96
    assert [at for at, row in enumerate(rows) if row.split(",")[2] == "0" and row.endswith("WO-7")] == stopped


def test_a_schedule_takes_the_table_as_pandas_saves_it_again(folder, tmp_path):
    table = pd.read_parquet(folder / "parquet/forecasts.parquet").sample(frac=1, random_state=1)
    table["time"] = table["time"].dt.tz_convert("Asia/Tokyo").dt.as_unit("ns")
    table.astype({"site": "category"}).to_parquet(tmp_path / "saved")
    assert schedule(folder, tmp_path / "saved", "--group", "a") == schedule(folder, folder / "jsonl", "--group", "a")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="issued"), "it has no column `issued`"),
        (lambda table: table.astype({"time": str}), "`time` holds"),
        (lambda table: table.assign(power="much"), "cannot be read"),
    ],
)
def test_a_table_of_another_shape_gets_a_short_message(folder, tmp_path, change, message):
    change(pd.read_parquet(folder / "parquet/forecasts.parquet")).to_parquet(tmp_path / "other")
    status, said = schedule(folder, tmp_path / "other", "--group", "a")
    assert status == 1
    assert message in said


def test_a_file_cut_short_and_a_folder_with_no_forecasts_get_one_too(folder, tmp_path):
    (tmp_path / "cut").write_bytes((folder / "parquet/forecasts.parquet").read_bytes()[:-99])
    assert "cut: the Parquet file cannot be read" in schedule(folder, tmp_path / "cut", "--group", "a")[1]
    assert "without --forecasts none" in schedule(folder, folder / "none", "--group", "a")[1]
