import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from adapters.cli.file_options import FileOptions
from adapters.errors import UserError
from benchmarks.accuracy import command
from benchmarks.comparison.observations import observe
from streamer.times import HOUR
from tests import weather

pytest.importorskip("lightgbm")
pytest.importorskip("river")

STEPS, SPLIT = 900, 750
FIRST = weather.START + SPLIT * HOUR


def measurements():
    rows = pd.DataFrame([sample for step in weather.samples(weather.group(2), STEPS) for sample in step])
    return rows[["time", "site", "speed", "direction", "power"]].drop(index=[40, 1601])


def test_the_figures_match_a_direct_computation_and_neighbours_help(tmp_path):
    rows = measurements()
    rows.to_csv(tmp_path / "wind.csv", index=False)
    start = datetime.fromtimestamp(FIRST, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    arguments = [tmp_path / "wind.csv", "--leads", "1h,3h", "--from", start, "--json", tmp_path / "figures.json"]
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    figures = json.loads((tmp_path / "figures.json").read_text())

    speed = rows.pivot(index="time", columns="site", values="speed")
    rmse = np.sqrt(np.nanmean((speed.shift(-3) - speed)[SPLIT:] ** 2))
    assert figures["speed rmse"]["persistence"]["3h"] == pytest.approx(rmse)
    assert f"{rmse:.3f}" in result.output
    skill = {name: leads["1h"] for name, leads in figures["vector skill"].items()}
    assert skill["persistence"] == 0
    # The second site's wind is the first's of an hour before, and river sees one site at a time.
    assert skill["river"] < 5 < skill["lightgbm"] < 40


def test_the_peers_do_not_look_ahead(tmp_path):
    from benchmarks.comparison import boosted, snarimax

    def first_forecasts(rows, runs):
        rows.drop(columns=["direction", "power"]).to_csv(tmp_path / "wind.csv", index=False)
        runs.to_csv(tmp_path / "nwp.csv", index=False)
        history = FileOptions((tmp_path / "wind.csv",), nwp=(tmp_path / "nwp.csv",)).read(None, {"leads": ["3h"]})
        seen = observe(history, FIRST, every=1)
        return np.array([boosted.forecast(seen, False)["speed"][0], snarimax.forecast(seen)["speed"][0]])

    rows = measurements()
    runs = pd.concat(rows[["time", "site", "speed"]].assign(issued=rows["time"] - hours * HOUR) for hours in (1, 4))
    honest = first_forecasts(rows, runs)
    rows.loc[rows["time"] > FIRST, "speed"] += 5
    runs["speed"] += 5 * (runs["issued"] > FIRST)
    assert np.isfinite(honest).all()
    np.testing.assert_array_equal(first_forecasts(rows, runs), honest)


def test_a_start_outside_the_data_is_refused(tmp_path):
    measurements().to_csv(tmp_path / "wind.csv", index=False)
    with pytest.raises(UserError, match="--from must lie within the data, 2015-01-01"):
        CliRunner().invoke(command, [str(tmp_path / "wind.csv"), "--from", "2020-01-01"], catch_exceptions=False)
