import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import windstreamer
from adapters.backtest.parquet import ParquetWriter
from adapters.service.warm_start import Seeds
from streamer import GroupConfig
from streamer.times import HOUR
from tests import weather
from windstreamer import Forecaster, InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::windstreamer.InputWarning")

GROUP = weather.group(2, step="20min")
KEYS = {"sites": GROUP.sites, "step": "1h", "horizon": "6h", "estimators": ["persistence"]}
CLOCK = {"issue_every": "3h", "nwp_delay": "1h"}


def at(hours):
    return pd.Timestamp(weather.START + hours * HOUR, unit="s", tz="UTC")


def tables():
    """Two days with three rows to a step, a gap that begins in mid-step, an outage of the meter, runs and a limit."""
    rows = pd.DataFrame(sample for step in weather.samples(GROUP, 3 * 48 + 1) for sample in step)
    rows = rows[["time", "site", "speed", "direction", "power"]].assign(
        time=pd.to_datetime(rows.time, unit="s", utc=True)
    )
    wind = rows[rows.time.dt.minute == 0].drop(columns="power")
    runs = pd.concat(wind[wind.time.between(at(n), at(n + 14))].assign(issued=at(n)) for n in range(0, 44, 5))
    rows.loc[rows.time.between(at(30), at(31)), ["speed", "direction", "power"]] = np.nan
    limit = {"id": "grid", "issued": at(19), "group": "farm", "from": at(24), "until": at(40), "limit": 50}
    return rows[~rows.time.between(at(14.5), at(22))], runs, pd.DataFrame([limit])


ROWS, RUNS, LIMITS = tables()


def joined(results, name):
    return pd.concat([getattr(result, name) for result in results], ignore_index=True)


@pytest.fixture(scope="module", params=[{}, CLOCK], ids=["steps", "clock"])
def whole(request):
    keys = KEYS | request.param
    return keys, windstreamer.backtest(ROWS, nwp=RUNS, restrictions=LIMITS, **keys)


@settings(derandomize=True, max_examples=2, deadline=None)
@given(st.sets(st.integers(0, 3 * 48), min_size=1, max_size=3), st.booleans())
@example({0, 1, 43, 50, 63, 89, 92}, False)
@example({43, 67}, True)
def test_parts_with_saves_between_give_what_the_whole_gives(whole, tmp_path_factory, cuts, runs_first):
    (keys, expected), folder = whole, tmp_path_factory.mktemp("state")
    forecaster, results, ends = Forecaster(**keys), [], [-1, *(cut / 3 for cut in sorted(cuts)), 48]
    for first, last in zip(ends, ends[1:], strict=False):  # noqa: RUF007
        rows, runs, limits = (
            table[table[known].between(at(first).round("s"), at(last).round("s"), "right")]
            for table, known in ((ROWS, "time"), (RUNS, "issued"), (LIMITS, "issued"))
        )
        if runs_first:
            runs = RUNS if first < 0 else None
        results.append(forecaster.update(rows, nwp=runs, restrictions=limits))
        forecaster.save(folder)
        forecaster = Forecaster.load(folder)
    assert_frame_equal(joined(results, "forecasts"), expected.forecasts, check_exact=True)
    assert joined(results, "ramps").id.tolist() == expected.ramps.id.tolist()
    assert joined(results, "rejected").reason.tolist() == expected.rejected.reason.tolist()
    assert_frame_equal(forecaster.scores, expected.scores)


def test_a_late_meter_does_not_hold_up_an_issue():
    forecaster = Forecaster(**KEYS | CLOCK)
    result = forecaster.update(ROWS[ROWS.time <= at(4)], nwp=RUNS[RUNS.issued <= at(5)], now=at(7))
    assert result.forecasts.issued.unique().tolist() == [at(0), at(3), at(6)]
    result = forecaster.update(ROWS[ROWS.time.between(at(4.1), at(8))], now=at(9))
    assert result.rejected.empty
    assert set(zip(result.forecasts.issued, result.forecasts.measured_until, strict=True)) == {(at(9), at(8))}


def test_rows_for_a_closed_step_are_late_and_an_error_changes_nothing():
    forecaster = Forecaster(horizon="1h", estimators=["persistence"])
    forecaster.update(ROWS[:20])
    with pytest.raises(InputError, match="nwp: "):
        forecaster.update(ROWS[20:22], nwp=ROWS)
    with pytest.warns(InputWarning, match="late 2"):
        result = forecaster.update(ROWS[18:22])
    assert (result.rejected.row.tolist(), result.forecasts.issued.nunique()) == ([0, 1], 1)


def test_a_save_starts_the_daemon_warm_and_so_does_a_backtests(tmp_path):
    forecaster, rows = Forecaster(**KEYS), ROWS[ROWS.time <= at(10)]
    forecaster.update(rows)
    forecaster.save(tmp_path / "live")
    windstreamer.backtest(rows, **KEYS).save(tmp_path / "past")
    for folder in "live", "past":
        group, origin = Seeds({"farm": GroupConfig(**KEYS)}, tmp_path / folder).start("farm")
        assert (origin, group.engine.closed, group.engine.changes) == ("warm_start", at(10).timestamp(), [])


@pytest.mark.parametrize("has_its_file", [True, False])
def test_a_backtest_can_be_continued_as_can_a_replay(whole, tmp_path, has_its_file):
    (keys, expected), early = whole, ROWS.time <= at(14)
    runs = RUNS.issued <= at(10)
    windstreamer.backtest(ROWS[early], nwp=RUNS[runs], **keys).save(tmp_path)
    if not has_its_file:
        (tmp_path / "forecaster.json").unlink()
    forecasts = Forecaster.load(tmp_path).update(ROWS[~early], nwp=RUNS[~runs], restrictions=LIMITS).forecasts
    assert_frame_equal(forecasts, expected.forecasts.query("issued > @at(14)").reset_index(drop=True))


@pytest.mark.parametrize("keys", [KEYS | CLOCK, {"horizon": "1h", "estimators": ["persistence"]}])
def test_an_update_that_is_interrupted_or_whose_warning_is_an_error_can_be_repeated(monkeypatch, keys):
    def interrupt(*_):
        raise KeyboardInterrupt

    forecaster, undisturbed = Forecaster(**keys), Forecaster(**keys)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ParquetWriter, "write", interrupt)
        forecaster.update(ROWS[:20:3])
    assert_frame_equal(forecaster.update(ROWS[:20]).forecasts, undisturbed.update(ROWS[:20]).forecasts)
    with warnings.catch_warnings(), pytest.raises(InputWarning, match="late"):
        warnings.filterwarnings("error", "Refused")
        forecaster.update(ROWS[18:50])
    assert_frame_equal(forecaster.update(ROWS[20:50]).forecasts, undisturbed.update(ROWS[20:50]).forecasts)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"time": "2099-01-01T00:00Z"}, "stray_time"),
        ({"time": "2015-10-25 02:00"}, "ambiguous_time"),
        ({"time": "soon"}, "bad_time"),
        ({"site": "s7"}, "unknown_site"),
    ],
)
def test_a_bad_row_costs_only_itself_though_it_comes_alone(change, reason):
    forecaster = Forecaster(**KEYS, timezone="Europe/Paris")
    forecaster.update(ROWS[:20])
    assert forecaster.update(ROWS[20:21].assign(**change)).rejected.reason.tolist() == [reason]
    assert forecaster.update(ROWS[20:26]).forecasts.issued.unique().tolist() == [at(4)]
    assert forecaster.update(ROWS[26:28].assign(time=at(5 * 8760))).rejected.empty  # a pause of years is no fault


def test_now_closes_an_unfinished_last_step_as_a_backtest_does():
    forecaster, rows = Forecaster(**KEYS), ROWS[ROWS.time <= at(2.5)]
    results = [forecaster.update(rows, now=at(2.9)), forecaster.update(now=at(3))]
    assert results[0].forecasts.issued.max() == at(2)
    assert_frame_equal(joined(results, "forecasts"), windstreamer.backtest(rows, **KEYS).forecasts)


def test_a_loaded_forecaster_explains_its_latest_forecast(tmp_path):
    forecaster = Forecaster(**KEYS)
    with pytest.raises(InputError, match="no forecast to explain yet"):
        forecaster.explain()
    said = forecaster.update(ROWS[ROWS.time <= at(8)], nwp=RUNS[RUNS.issued <= at(8)]).forecasts
    forecaster.save(tmp_path)
    why = Forecaster.load(tmp_path).explain("s1", "2015-01-01T10:00Z")
    before, now = said[(said.site == "s1") & (said.time == at(10))].power[-2:]
    assert (why["forecast"], why["change"]["forecast"]) == pytest.approx((now, now - before), abs=0.11)
    assert why["sources"]["default"]["speed"] == pytest.approx(
        RUNS[(RUNS.site == "s1") & (RUNS.time == at(10))].speed.iloc[0], abs=0.02
    )
    with pytest.raises(InputError, match="no such site or group; the groups are: default"):
        forecaster.explain("s7")
