import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import windstreamer
from adapters import demo
from adapters.cli.main import windstreamer as command
from windstreamer import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::windstreamer.InputWarning", "ignore:.*which are averaged")

DEMO = pd.read_csv(demo.MEASUREMENTS, parse_dates=["time"], nrows=4 * 144 * 10)
ROWS, SITES = DEMO[:80], pd.read_csv(demo.CONFIG.with_name("sites.csv"))
NAIVE = ROWS.assign(time=ROWS.time.dt.tz_convert("Europe/Paris").dt.tz_localize(None))
WIDE = ROWS.pivot(index="time", columns="site")


def quick(rows, **keywords):
    return windstreamer.backtest(rows, **{"estimators": ["persistence"], "horizon": "30min"} | keywords)


@pytest.fixture(scope="module")
def plain():
    return quick(ROWS, sites=SITES)


def test_the_demos_data_gives_what_replay_gives(tmp_path):
    DEMO.to_csv(tmp_path / "rows.csv", index=False)
    words = ["replay", tmp_path / "rows.csv", "--config", demo.CONFIG, "--forecasts", "parquet", "--out", tmp_path]
    printed = CliRunner().invoke(command, [*map(str, words), "--from", "2014-11-05"], catch_exceptions=False).stdout
    result = windstreamer.backtest(DEMO, config=demo.CONFIG, start=pd.Timestamp("2014-11-05"))
    assert_frame_equal(result.forecasts, pd.read_parquet(tmp_path / "forecasts.parquet"), check_exact=True)
    assert result.all_scores == json.loads((tmp_path / "scores.json").read_text())
    assert result.report(tmp_path / "own.html").read_bytes() == (tmp_path / "report.html").read_bytes()
    ramps = pd.read_json(tmp_path / "ramps.jsonl", lines=True)
    assert len(ramps) and result.ramps[["id", "state"]].values.tolist() == ramps[["id", "state"]].values.tolist()
    own = result.scores.query("quantity == 'power' and site == 'R80721'")
    group = result.all_scores["groups"]["la-haute-borne"]
    assert own.rmse.tolist() == group["estimators"]["blend"]["power"]["sites"]["R80721"]["rmse"]
    assert own.coverage.tolist() == group["quantiles"]["power"]["sites"]["R80721"]["coverage"]
    skill = next(line.split() for line in printed.splitlines() if "group total" in line)
    assert skill in map(str.split, repr(result).splitlines())


@pytest.mark.parametrize(
    ("rows", "keywords"),
    [
        (ROWS.set_index("time").rename_axis(None), {}),
        (ROWS.set_index(["site", "time"]).sample(frac=1, random_state=0), {}),
        (ROWS.set_index("time", drop=False), {"sites": SITES.set_index("site").rename_axis(None)}),
        (WIDE, {"sites": SITES.to_dict("records")}),
        (WIDE.reset_index(), {"sites": demo.CONFIG.with_name("sites.csv")}),
        (WIDE.swaplevel(axis=1).rename_axis(columns=[None, None]), {}),
        (WIDE.set_axis([f"{site}_{field}" for field, site in WIDE], axis=1), {}),
        ([ROWS[:30], ROWS[:0], ROWS[30:]], {}),
        (NAIVE, {"timezone": "Europe/Paris"}),
        (ROWS.astype({"site": "category", "speed": "float32", "power": "Float64", "direction": object}), {}),
        (ROWS.astype({"time": object}).rename(columns={"speed": 7}), {"columns": {"speed": "7"}}),
        (ROWS.assign(power=ROWS.power * 1000), {"units": {"power": "W"}, "step": pd.Timedelta(minutes=10)}),
    ],
)
def test_every_shape_of_a_table_gives_the_same(plain, rows, keywords):
    before = rows.copy()
    assert_frame_equal(quick(rows, **{"sites": SITES} | keywords).forecasts, plain.forecasts)
    assert isinstance(rows, list) or rows.equals(before)


def test_a_series_and_sites_that_are_numbers():
    powers = WIDE["power"].set_axis([1, 2, 3, 4], axis=1)
    wide = quick(powers, sites=[1, 2, 3, 4], columns={"power": "{site}"})
    assert set(wide.forecasts.site.dropna()) == {*"1234"}
    assert quick(powers[2].rename("power"), sites=[2]).measured.power.tolist() == powers[2].tolist()


@pytest.mark.parametrize(
    ("rows", "keywords", "words"),
    [
        (NAIVE, {}, r"(?s)has no offset; set `timezone` to .* read from 'time'"),
        (ROWS.drop(columns="time"), {}, r"hold the time.*columns=\{'time': 'NAME'\}"),
        (ROWS.assign(time="soon"), {}, "row 0, column 'time': 'soon' is not a date"),
        (ROWS[["time", "site"]].assign(ws="fast"), {}, "row 0, column 'ws': 'fast' is not a number"),
        (ROWS, {"sites": ["T1"]}, "column 'site': Site 'R80711' is in no group"),
        (WIDE["power"], {}, r"columns=\{'power': '\{site\}'\}"),
        (ROWS, {"sites": SITES.assign(capacity=-1)}, "sites, row 0: capacity '-1'"),
        (ROWS, {"nwp": {"gfs": ROWS}}, r"nwp\['gfs'\]: .*columns=\{'nwp.issued'"),
        (ROWS, {"units": {"speed": "furlong"}}, "'furlong' is not a unit of speed"),
        (ROWS, {"step": "7min"}, "step 7min must"),
        (ROWS, {"start": "2030-01-01"}, "`start` 2030-01-01T00:00:00Z is after the last step"),
        (ROWS[:0], {}, "measurements: it has no rows"),
    ],
)
def test_an_error_names_the_column_and_the_cause(rows, keywords, words):
    with pytest.raises(InputError, match=words) as raised:
        quick(rows, **keywords)
    assert "--" not in str(raised.value)


def test_a_wrong_keyword_or_type_is_a_type_error():
    with pytest.raises(TypeError, match="did you mean horizon"):
        quick(ROWS, horizen="1h")
    with pytest.raises(TypeError, match="measurements: give a pandas DataFrame or a path, and not ndarray"):
        quick(ROWS.to_numpy())


def test_refused_rows_are_in_the_result_and_in_a_warning():
    rows = pd.concat([ROWS, ROWS[8:9].assign(speed=3.0)])
    rows.iloc[7, 2], rows.iloc[9, 0] = np.inf, pd.NaT
    with pytest.warns(InputWarning, match="not_a_number in speed 1.*measurements, row 9") as caught:
        rejected = quick(rows).rejected
    assert dict(zip(rejected.row, rejected.reason, strict=True)) == {9: "bad_time", 7: "not_a_number", 80: "conflict"}
    assert [one.filename for one in caught] == [__file__]


def test_a_plot_has_the_forecast_and_what_was_measured(plain):
    totals = plain.forecasts[plain.forecasts.site.isna()]
    forecast, measured = plain.plot(lead="20min", ax=Figure().subplots()).lines
    assert forecast.get_ydata().tolist() == totals.query("lead_minutes == 20").power.tolist()
    assert np.allclose(measured.get_ydata(), WIDE["power"].sum(axis=1)[2:])
    ax = plain.plot("R80721", "speed", issued="2014-11-03 01:05", ax=Figure().subplots())
    assert (ax.get_title(), len(ax.collections)) == ("R80721, issued 2014-11-03 01:00 UTC", 3)
    with pytest.raises(InputError, match="Choose a `site` among R80711"):
        plain.plot(quantity="speed")
    for keywords in {"lead": 2}, {"lead": "soon"}, {"issued": "soon"}:
        with pytest.raises(InputError, match=r"(lead|issued): \S+ is not a"):
            plain.plot(**keywords)


def test_sites_and_times_are_read_alike_in_tables_keywords_and_plots():
    rows = NAIVE.assign(site=NAIVE.site.str[-2:].astype(int))
    sites = rows.site.unique().astype(float)
    result = quick(rows, sites=sites, timezone="Europe/Paris", horizon=np.timedelta64(30, "m"))
    ax = result.plot(21.0, issued="2014-11-03 02:05", ax=Figure().subplots())
    assert ax.get_title() == "21, issued 2014-11-03 01:00 UTC"


def test_an_outage_may_last_a_timedelta_and_a_bad_one_is_named_by_its_row():
    start, length = ROWS.time[20], pd.Timedelta(minutes=40)
    outage = pd.DataFrame({"issued": ROWS.time[0], "site": ["R80711"], "from": start, "available": 0})
    lasting, ending = (
        quick(ROWS, sites=SITES, restrictions=outage.assign(**end)).forecasts
        for end in ({"duration": length}, {"until": start + length})
    )
    assert_frame_equal(lasting, ending)
    with pytest.raises(InputError, match="restrictions, row 0"):
        quick(ROWS, sites=SITES, restrictions=outage.assign(duration="long"))


def test_a_notebook_shows_a_sites_name_as_text():
    page = quick(ROWS.replace("R80711", "<script>"))._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page
