"""A name nominates a column, and the values confirm it or speak against it."""

import json
from math import isnan

import pytest

from adapters.errors import UserError
from adapters.files.tables.weather import WeatherFile
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from streamer import GroupConfig, WeatherWind
from streamer.times import DAY, HOUR, format_time
from tests.adapters.files.samples import at, read, write

START = at("2021-05-17T00:00")


def table(header, row, count=8, step=600):
    """`row` gives a line from its number and its time."""
    return "\n".join([header, *(row(n, START + n * step) for n in range(count))]) + "\n"


def naive(time):
    return format_time(time)[:-1].replace("T", " ")


def warnings(result):
    return " ".join(result.history.warnings)


def live(message, **config):
    screen = Screen({"farm": GroupConfig(step="10min", sites=["a"])}, InputConfig(**config))
    return screen.read("measurements", json.dumps(message).encode(), {})


@pytest.mark.parametrize(
    ("names", "written"),
    [("Date and Time", naive), ("Date,Time", lambda time: naive(time).replace(" ", ","))],
)
def test_a_written_date_beats_a_count_from_another_epoch(tmp_path, names, written):
    text = table(f"Timestamp UTC,{names},speed", lambda n, time: f"{time - 946_684_800},{written(time)},{n}")
    result = read(write(tmp_path, text), timezone="UTC")
    assert result.samples[0].time == START
    assert "10,957 days" in warnings(result)


@pytest.mark.parametrize(
    ("other", "first"),
    [
        ("Event time", lambda n, time: format_time(time + 400 * DAY)),
        ("Event time", lambda n, time: format_time(START + HOUR)),
        ("Event time", lambda n, time: format_time(time + 95 + n)),
        ("sampled", lambda n, time: format_time(time + 95 + n)),
    ],
    ids=["a year apart", "standing still", "when it was stored", "a rival with an unknown name"],
)
def test_time_columns_that_disagree_are_left_to_the_user(tmp_path, other, first):
    path = write(tmp_path, table(f"Timestamp,{other},speed", lambda n, t: f"{first(n, t)},{format_time(t)},{n}"))
    with pytest.raises(UserError, match=f"differ by .* --column '?time={other}"):
        read(path)
    assert read(path, columns={"time": other}).samples[0].time == START


@pytest.mark.parametrize(
    "other",
    [lambda t: naive(t + 2 * HOUR), lambda t: format_time(t + 97), lambda t: "2009-01-01 00:00", lambda t: t - 600],
    ids=["local", "stored later", "constant", "the start"],
)
def test_time_columns_that_agree_need_no_word(tmp_path, other):
    text = table("Timestamp UTC,Local time,speed", lambda n, t: f"{naive(t)},{other(t)},{n}")
    result = read(write(tmp_path, text))
    assert (result.samples[0].time, warnings(result)) == (START, "")


@pytest.mark.parametrize("wrap", [lambda message: message, lambda message: {"payload": message}])
def test_the_time_beside_the_values_beats_an_envelopes(tmp_path, wrap):
    def change(time):
        return wrap({"after": {"site": "a", "ts": time * 10**6, "speed": 6.5}, "op": "c", "ts_ms": (time + 80) * 1000})

    lines = "\n".join(json.dumps(change(START + 600 * n)) for n in range(3))
    assert read(write(tmp_path, lines)).samples[0].time == START
    assert live(change(START)).records[0].record.time == START


@pytest.mark.parametrize(
    ("header", "cells", "columns", "unit"),
    [
        ("time,speed,unit", "4,Bft", {}, "Bft"),
        ("time,speed,Units", "4,furlongs", {}, "furlongs"),
        ("time,speed,speed_unit", "4,Bft", {}, "Bft"),
        ("time,speed (mm/s)", "4", {"speed": "speed (mm/s)"}, "mm/s"),
        ("time,wind_bft", "4", {"speed": "wind_bft"}, "bft"),
        ("time,speed\nTS,Beaufort", "4", {"speed": "speed"}, "Beaufort"),
        ("time,speed\nTS,m/min", "4", {}, "m/min"),
        ("Units: Beaufort\ntime,speed", "4", {}, "Beaufort"),
        ("Wind in Beaufort\ntime,speed", "4", {}, "Beaufort"),
        ("time,output [%]", "4", {"power": "output [%]"}, "%"),
        ("time,output (kVA)", "4", {"power": "output (kVA)"}, "kVA"),
    ],
)
def test_a_stated_unit_that_is_unknown_is_named(tmp_path, header, cells, columns, unit):
    path = write(tmp_path, table(header, lambda n, time: f"{format_time(time)},{cells}"))
    with pytest.raises(UserError, match=f"'{unit}'.*--unit"):
        read(path, columns=columns)


def test_what_may_be_a_unit_is_pointed_out(tmp_path):
    def reading(header, **columns):
        return read(write(tmp_path, table(header, lambda n, time: f"{format_time(time)},{n % 3}")), columns=columns)

    with pytest.raises(UserError, match="is in Beaufort"):
        reading("time,Wind speed (Bft)")
    with pytest.raises(UserError, match=r"is an energy.*--column 'power="):
        reading("time,Power (kWh)")
    assert "'furlongs' is its unit" in warnings(reading("time,w (furlongs)", speed="w (furlongs)"))
    assert "'MW' is its unit" in warnings(reading("Unit: MW\ntime,power"))
    assert reading("Unit: kWh\ntime,power").samples[1].power == 6


def test_an_unknown_unit_is_named_on_a_topic_too():
    (refusal,) = live({"time": START, "site": "a", "speed": 4, "unit": "Bft"}).rejected
    assert "'Bft'" in refusal.body["detail"]


@pytest.mark.parametrize("cell", ["WTG-A", "3", "kW", "metric"])
def test_a_column_called_unit_may_hold_something_else(tmp_path, cell):
    text = table("time,speed,power,unit", lambda n, time: f"{format_time(time)},4,100,{cell}")
    assert read(write(tmp_path, text)).samples[0].speed == 4


@pytest.mark.parametrize(
    ("name", "step", "power"), [("Yield [MWh]", 900, 12_000), ("energy_kwh", 600, 18), ("energyKWh", 3600, 3)]
)
def test_an_energy_becomes_the_mean_power_of_its_interval(tmp_path, name, step, power):
    text = table(f"time,{name}", lambda n, time: f"{format_time(time)},{3 + n % 2}", step=step)
    assert read(write(tmp_path, text), columns={"power": name}).samples[0].power == power


def test_an_energy_of_unknown_interval_is_not_guessed(tmp_path):
    meter = table("time,E (kWh)", lambda n, time: f"{format_time(time)},{900 + 7 * n}", 60)
    with pytest.raises(UserError, match="only rises"):
        read(write(tmp_path, meter), columns={"power": "E (kWh)"})
    mixed = table("time,E (kWh)", lambda n, time: f"{format_time(time + 3000 * max(n - 30, 0))},{n % 5}", 50)
    with pytest.raises(UserError, match="10min apart, and others 1h"):
        read(write(tmp_path, mixed), columns={"power": "E (kWh)"})
    stated = read(write(tmp_path, meter), columns={"power": "E (kWh)"}, units={"power": "kWh/15min"})
    assert "cover 15min, but rows are 10min apart" in warnings(stated)

    message = {"time": START, "site": "a", "e_kwh": 50}
    assert 'power = "kWh/15min"' in live(message, columns={"power": "e_kwh"}).rejected[0].body["detail"]
    assert live(message, columns={"power": "e_kwh"}, units={"power": "kWh/10min"}).records[0].record.power == 300


@pytest.mark.parametrize("unit", ["10s deg", "10's deg", "tens of degrees"])
def test_flags_are_not_values_and_tens_are_not_degrees(tmp_path, unit):
    header = f"time,Wind Dir ({unit}),Wind Dir Flag,Wind Spd (km/h),Wind Spd Flag"
    sample = read(write(tmp_path, table(header, lambda n, time: f"{format_time(time)},31,1,18,1"))).samples[0]
    assert (sample.speed, sample.direction) == (5, 310)


@pytest.mark.parametrize("rival", ["", "OK"])
def test_a_tie_goes_to_the_column_that_has_numbers(tmp_path, rival):
    result = read(write(tmp_path, table("time,WS,WindSpeed", lambda n, time: f"{format_time(time)},{rival},7")))
    assert result.samples[0].speed == 7


def test_a_pressure_called_sp_is_no_speed(tmp_path):
    text = table("valid_time,u100,v100,sp", lambda n, time: f"{format_time(time)},3,4,{99_800 + n}")
    sample = read(write(tmp_path, text)).samples[0]
    assert (sample.speed, round(sample.direction, 2)) == (5, 216.87)


@pytest.mark.parametrize("bearing", ["SSE", "WNW", "NE", "135"])
def test_a_booms_bearing_hides_no_vane(tmp_path, bearing):
    header = f"time,Ch2_Anem_60.00m_{bearing}_Avg_m/s,Ch14_Vane_58.00m_{bearing}_Avg_Deg"
    assert (
        read(write(tmp_path, table(header, lambda n, time: f"{format_time(time)},7,140"))).samples[0].direction == 140
    )


def test_an_angle_to_the_nacelle_is_not_a_direction(tmp_path):
    path = write(tmp_path, table("time,Wspd,Wdir", lambda n, time: f"{format_time(time)},7,{(n - 3) * 2.5}"))
    result = read(path)
    assert all(isnan(sample.direction) for sample in result.samples)
    assert "nacelle" in warnings(result)
    assert read(path, units={"direction": "signed degrees"}).samples[0].direction == 352.5

    wrapped = table("time,Wspd,Wdir", lambda n, time: f"{format_time(time)},{n % 9},{(n % 21 - 10) % 360}", 1100)
    assert "nacelle" in warnings(read(write(tmp_path, wrapped)))


@pytest.mark.parametrize(
    ("above", "name", "sites"),
    [
        ("Site Number: 0042\n", "0042_2021-05-{day}_00.00_00{day}7.txt", ["0042"]),
        ("Site Number: 0042\n", "dump_{day}.txt", ["0042"]),
        ("", "hill_202105{day}_0000_{day}1.txt", ["hill"]),
        ("", "2021-05-{day}_T{day}.txt", ["T17", "T18"]),
    ],
)
def test_one_loggers_files_are_one_site(tmp_path, above, name, sites):
    for day in 17, 18:
        text = table("time,speed", lambda n, time, day=day: f"{format_time(time + (day - 17) * DAY)},{n}")
        write(tmp_path, above + text, name.format(day=day))
    result = read(tmp_path)
    assert (sorted({sample.site for sample in result.samples}), len(result.samples)) == (sites, 16)
    assert ("--site NAME" in warnings(result)) == (len(sites) > 1)


def test_numbered_files_of_the_same_days_stay_apart(tmp_path):
    for number in 1, 2:
        write(tmp_path, table("time,speed", lambda n, time: f"{format_time(time)},{n}"), f"wtg_2021-05-17_{number}.csv")
    assert {sample.site for sample in read(tmp_path).samples} == {"wtg_1", "wtg_2"}


@pytest.mark.parametrize(
    ("header", "day", "count", "length", "first"),
    [
        ("Settlement Date,Settlement Period", "2021-07-04", 48, 1800, "2021-07-03T23:30"),
        ("Settlement Date,Settlement Period", "2021-03-28", 46, 1800, "2021-03-28T00:30"),
        ("Settlement Date,Settlement Period", "2021-10-31", 50, 1800, "2021-10-30T23:30"),
        ("Settlement Date,Settlement Period", "2021-01-04", 9, 1800, "2021-01-04T00:30"),
        ("Date,PTU", "2021-01-04", 96, 900, "2021-01-04T00:15"),
        ("Year,Month,Day,Period", "2021,1,4", 288, 300, "2021-01-04T00:05"),
        ("Date,Hour", "2021-10-31", 25, 3600, "2021-10-31T00:00"),
    ],
)
def test_numbered_periods_count_from_midnight(tmp_path, header, day, count, length, first):
    text = (
        table(f"{header},Power (MW)", lambda n, _: f"{day},{n + 1},{n}", count)
        + f"Total{',' * header.count(',')}1176,9"
    )
    times = [sample.time for sample in read(write(tmp_path, text), timezone="Europe/London").samples]
    assert times == list(range(at(first), at(first) + count * length, length))


def test_periods_that_fill_no_day_need_their_length(tmp_path):
    path = write(tmp_path, table("Date,Slot,Power", lambda n, _: f"2021-01-04,{n + 1},{n}", 30))
    with pytest.raises(UserError, match="--period"):
        read(path, timezone="UTC", columns={"time": "Date+Slot"})
    result = read(path, timezone="UTC", columns={"time": "Date+Slot"}, period="1h")
    assert (len(result.samples), result.reasons[0]) == (24, (26, "bad_time", None))
    message = {"day": "2021-01-04", "slot": 3, "site": "a", "power": 1}
    record = live(message, timezone="UTC", columns={"time": "day+slot"}, period="30min").records[0].record
    assert record.time == at("2021-01-04T01:30")


@pytest.mark.parametrize("columns", ["MTU", "Datum von,Datum bis"])
@pytest.mark.parametrize(
    ("day", "spans", "first", "step"),
    [
        ("31.10.2021", "01:00-02:00 02:00-03:00 02:00-03:00 03:00-04:00", "2021-10-31T00:00", 3600),
        ("31.10.2021", "01:00-02:00 02:00-02:00 02:00-03:00 03:00-04:00", "2021-10-31T00:00", 3600),
        ("31.10.2021", "01:30-02:00 02:00-02:30 02:30-02:00 02:00-02:30 02:30-03:00", "2021-10-31T00:00", 1800),
        ("31.10.2021", "01:30-02:00 02:00-02:30 02:30-03:00 02:00-02:30 02:30-03:00", "2021-10-31T00:00", 1800),
        ("28.03.2021", "00:00-01:00 01:00-02:00 03:00-04:00", "2021-03-28T00:00", 3600),
        ("28.03.2021", "00:00-01:00 01:00-03:00 03:00-04:00", "2021-03-28T00:00", 3600),
    ],
)
def test_intervals_keep_their_length_as_the_clocks_change(tmp_path, columns, day, spans, first, step):
    mark = "," if "," in columns else " - "
    rows = [f"{day} {span.replace('-', f'{mark}{day} ')},{n}" for n, span in enumerate(spans.split())]
    samples = read(write(tmp_path, "\n".join([f"{columns},Power", *rows])), timezone="Europe/Berlin").samples
    assert [(one.time, one.power) for one in samples] == [(at(first) + n * step, n) for n in range(len(rows))]


@pytest.mark.parametrize(
    ("above", "hours"),
    [("Site Timezone,-7,Data Timezone,-6", -6), ("Time sync: UTC +5.5 hrs", 5.5), ("x,utc_offset_seconds\n1,7200", 2)],
)
def test_a_stated_zone_holds_and_a_contradiction_is_told(tmp_path, above, hours):
    path = write(tmp_path, table(f"{above}\ntime,speed,power", lambda n, time: f"{naive(time)},{n},1"))
    silent, contradicted = read(path), read(path, timezone="Asia/Tokyo")
    assert silent.samples[0].time == contradicted.samples[0].time == START - hours * HOUR
    assert (warnings(silent), "not read in Asia/Tokyo" in warnings(contradicted)) == ("", True)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("YYYY MM DD hh mm DIR SPD GDR GSP GMN", "1999 02 03 0{} 00 120 6.5 999 99.0 99"),
        ("YY MM DD hh mm DIR SPD GDR GSP GMN", "99 02 03 0{} 00 120 6.5 999 99.0 99"),
        ("YYYY MM DD hh WD WSPD GST", "1999 02 03 0{} 120 6.5 8.0"),
    ],
)
def test_older_buoy_layouts(tmp_path, header, row):
    sample = read(write(tmp_path, table(header, lambda n, _: row.format(n)))).samples[0]
    assert (sample.time, sample.speed, sample.direction) == (at("1999-02-03T00:00"), 6.5, 120)


def test_text_in_another_code_page_names_the_option(tmp_path):
    path = write(tmp_path, table("时间,风机,风速(m/s)", lambda n, time: f"{naive(time)},2号,6.5").encode("gbk"))
    with pytest.raises(UserError, match="--encoding"):
        read(path, timezone="UTC")
    assert read(path, timezone="UTC", encoding="gbk").samples[0][:3] == (START, "2号", 6.5)


def test_a_table_of_one_run_takes_its_issue_time_from_the_option(tmp_path):
    above = "latitude,longitude,utc_offset_seconds\n50.0,3.0,3600\n\n"
    run = write(
        tmp_path, above + table("time,wind_speed_100m (km/h)", lambda n, t: f"{naive(t)},36", step=HOUR), "r.csv"
    )
    groups = {"farm": GroupConfig(step="1h", sites=["a"])}
    with pytest.raises(UserError, match="PATH@"):
        read(groups=groups, nwp=[run])
    first = read(groups=groups, nwp=[WeatherFile(run, issued=START - DAY)]).records[0]
    assert isinstance(first, WeatherWind)
    assert (*first[:4], first.source) == (START - DAY, START - HOUR, "a", 10, "open-meteo")

    sites = [{"site": name, "latitude": north, "longitude": 3} for name, north in {"a": 50, "b": 50.1, "c": 53}.items()]
    records = read(
        groups={"farm": GroupConfig(step="1h", sites=sites)}, nwp=[WeatherFile(run, issued=START - DAY)]
    ).records
    assert sorted(record.site for record in records) == ["a"] * 8 + ["b"] * 8
