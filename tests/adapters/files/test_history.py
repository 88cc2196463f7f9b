"""The order, the times and the warnings of a history."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from adapters.errors import UserError
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
from streamer import Close, GroupConfig, Site, WeatherWind
from streamer.times import format_time
from tests.adapters.files.samples import at, comparable, read, write

NOON = at("2015-06-01 12:00")


def series(times, header="time,site,speed", row=lambda n: f"a,{5 + n % 7}", stamp=format_time):
    return "\n".join([header, *(f"{stamp(time)},{row(n)}" for n, time in enumerate(times))]) + "\n"


def paris(time):
    return f"{datetime.fromtimestamp(time, UTC).astimezone(ZoneInfo('Europe/Paris')):%F %R}"


def test_offsets_tell_the_doubled_hour_apart(tmp_path):
    path = write(tmp_path, "time,speed\n2015-10-25T02:10+02:00,5\n2015-10-25T02:10+01:00,6\n")
    assert [sample.time for sample in read(path).samples] == [at("2015-10-25 00:10"), at("2015-10-25 01:10")]


@pytest.mark.parametrize("step", [600, 3600])
@pytest.mark.parametrize("order", [list, reversed, lambda lines: sorted(lines, key=lambda line: line[:16])])
def test_local_clock_time_runs_through_both_changes(tmp_path, step, order):
    times = [start + step * n for start in (at("2015-03-28 22:00"), at("2015-10-24 22:00")) for n in range(36)]
    header, *lines = series(times, stamp=paris, row=lambda n: f"a,{n / 2}").splitlines()
    result = read(write(tmp_path, "\n".join([header, *order(lines)])), timezone="Europe/Paris")
    assert [(sample.time, sample.speed) for sample in result.samples] == [(time, n / 2) for n, time in enumerate(times)]


def test_a_clock_time_that_cannot_be_placed_is_refused(tmp_path):
    stamps = ["2015-03-29 01:00", "2015-03-29 02:00", "2015-10-25 01:00", "2015-10-25 02:00", "2015-10-25 03:00"]
    result = read(write(tmp_path, series(stamps, stamp=str)), timezone="Europe/Paris")
    assert result.reasons == [(3, "bad_time", None), (5, "ambiguous_time", None)]


@pytest.mark.parametrize("stray", ["1970-01-01", "2099-01-01", "2016-06-01 12:00"])
def test_a_lone_stamp_far_from_the_rest_is_refused(tmp_path, stray):
    result = read(write(tmp_path, series([NOON, at(stray), NOON + 600])))
    assert [sample.time for sample in result.samples] == [NOON, NOON + 600]
    assert result.reasons == [(3, "stray_time", None)]


def test_a_reset_clock_is_refused_but_a_gap_of_years_is_not(tmp_path):
    times = [start + 600 * n for start, count in ((0, 5), (NOON, 200), (at("2019-01-01"), 5)) for n in range(count)]
    assert [sample.time for sample in read(write(tmp_path, series(times))).samples] == times[5:]


@pytest.mark.parametrize(("step", "name"), [(1, 60), (60, 60), (600, 600), (900, 900), (3600, 3600)])
def test_the_step_is_inferred_through_jitter_and_gaps(tmp_path, step, name):
    times = [NOON + n * step + (n % 3 - 1) * (step // 30) for n in range(90) if n % 5 and not 20 < n < 60]
    assert read(write(tmp_path, series(times))).history.groups["default"].step.total_seconds() == name


def test_one_row_needs_a_step(tmp_path):
    with pytest.raises(UserError, match="--step"):
        read(write(tmp_path, series([NOON])))


def test_runs_come_before_the_first_step_that_may_use_them_and_closes_after_its_rows(tmp_path):
    groups = {"fast": GroupConfig(step="10min", sites=["a"]), "slow": GroupConfig(step="1h", sites=["b"])}
    rows = [(1200, "a"), (3600, "b"), (3, "a"), (598, "a"), (60, "a"), (0, "b")]
    data = write(tmp_path, series([NOON + late for late, _ in rows], row=lambda n: f"{rows[n][1]},5"))
    issued = [NOON + late for late in (7200, 601, 600)]
    runs = write(tmp_path, series(issued, "issued,time,site,speed", lambda n: "2015-06-02T00:00:00Z,a,8"), "nwp.csv")
    seen = [
        (type(entry.record).__name__, entry.record[0] - NOON, *entry.groups, entry.line)
        for entry in read_history([data], InputConfig(), groups, nwp=[runs])
    ]
    assert seen == [
        ("Sample", 0, "slow", 7),
        ("Sample", 3, "fast", 4),
        ("Close", 0, "fast", None),
        ("Close", 0, "slow", None),
        ("WeatherWind", 600, "fast", 4),
        ("Sample", 60, "fast", 6),
        ("Sample", 598, "fast", 5),
        ("Close", 600, "fast", None),
        ("WeatherWind", 601, "fast", 3),
        ("Sample", 1200, "fast", 2),
        ("Close", 1200, "fast", None),
        ("Sample", 3600, "slow", 3),
        ("Close", 3600, "slow", None),
        ("WeatherWind", 7200, "fast", 2),
    ]


def test_cutting_off_the_future_changes_no_earlier_entry(tmp_path):
    def entries(count):
        content = series(range(NOON, NOON + 600 * count, 600), "time,site,power", lambda n: f"a,{n**3}")
        history = read_history([write(tmp_path, content)], InputConfig())
        return history.groups, comparable(entry.record for entry in history)

    (groups, early), (same_groups, whole) = entries(10), entries(50)
    assert (groups, early) == (same_groups, whole[:20])
    assert early[-1] == Close(NOON + 5400)


@pytest.mark.parametrize(
    ("content", "config"),
    [
        ("Init time;Valid time;Station;Wind speed (km/h);Wind direction\n{0};{1};a;18,0;270\n", {}),
        ("run,lead (min),u100,v100\n{0},180,5,0\n", {}),
        ("issued,hors,a_ws,a_wd\n{0},3,5,270\n", {}),
        (
            "t0,t,site,x,wd\n{0},{1},a,50,270\n",
            {"columns": {"issued": "t0", "time": "t", "speed": "x"}, "units": {"speed": "0.1 m/s"}},
        ),
        ('[{{"issued": "{0}", "time": "{1}", "site": "a", "speed": 5, "direction": 270}}]', {}),
    ],
)
def test_weather_model_files_get_the_same_tolerance(tmp_path, content, config):
    runs = write(tmp_path, content.format(format_time(NOON), format_time(NOON + 10800)), "nwp.csv")
    data = write(tmp_path, series([NOON, NOON + 600]))
    first = next(iter(read_history([data], InputConfig(nwp=config), nwp=[runs])))
    assert first.record == WeatherWind(NOON, NOON + 10800, "a", 5, 270)


def test_faults_are_refused_with_their_file_line_and_cells(tmp_path):
    rows = ["a,5,VRB,100", "a,-999,10,100", "b,5,10,100", ",5,10,100", "a,,,", "a,0,,-3.5", "a,5,10,4000"]
    path = write(tmp_path, series(range(NOON, NOON + 4200, 600), "time,site,speed,direction,power", rows.__getitem__))
    result = read(path, sites=[Site(site="a", capacity=2000)])
    assert comparable(sample[2:6] for sample in result.samples) == [
        (5, None, None, 100),
        (None, 10, None, 100),
        (0, None, None, -3.5),
        (5, 10, None, None),
    ]
    assert sorted(result.reasons) == [
        (2, "not_a_number", "direction"),
        (3, "missing_code", "speed"),
        (4, "unknown_site", None),
        (5, "no_site", None),
        (6, "no_values", None),
        (8, "out_of_range", "power"),
    ]
    coded = next(body for body in result.rejected if body["reason"] == "missing_code")
    assert (coded["source"]["file"], coded["original"]["speed"], coded["site"]) == (str(path), "-999", "a")
    assert any("not among the listed sites: 'b'" in warning for warning in result.history.warnings)


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        (lambda wind, power: f"{wind},{wind * 20},{power},1000", None),
        (lambda wind, power: f"{wind * 1.94},{wind * 20},{power},1000", "--unit speed=knots"),
        (lambda wind, power: f"{wind},{wind / 3},{power},1000", "--unit direction=radians"),
        (lambda wind, power: f"{wind},{wind * 20},{power / 1000},1000", "--unit power=MW"),
        (lambda wind, power: f"{wind},{wind * 20},{power * 1000},1000", "--unit power=W"),
        (lambda wind, power: f"{wind},{wind * 20},{power},100000", "--unit pressure=Pa"),
    ],
)
def test_values_implausible_for_their_unit_draw_a_warning(tmp_path, row, warning):
    def cells(n):
        wind = 2 + n % 50 / 4
        return "a," + row(wind, 2000 * min(1, max(0, (wind - 3) / 9)) ** 2)

    content = series(range(NOON, NOON + 600 * 300, 600), "time,site,speed,direction,power,pressure", cells)
    warnings = read(write(tmp_path, content), sites=[Site(site="a", capacity=2000)]).history.warnings
    assert [warning in sentence for sentence in warnings] == ([True] if warning else [])


def test_samples_finer_than_the_step_are_all_kept_and_the_user_is_told(tmp_path):
    result = read(write(tmp_path, series(range(NOON, NOON + 1800, 60))), step="10min")
    assert len(result.samples) == 30
    assert "averaged" in result.history.warnings[0]


def test_the_notes_say_what_each_column_was_taken_for(tmp_path):
    content = series([NOON, NOON + 600], "Timestamp,WS (kt),Temp", lambda n: "10,3")
    notes = [" ".join(note.split()) for note in read(write(tmp_path, content, "mast.csv")).history.notes[1:]]
    assert notes == [
        "time 'Timestamp'",
        "site no column, so 'mast'; --site sets another",
        "speed 'WS (kt)', in knots",
        "not used 'Temp'",
    ]
