"""A weather source's fields. Every case is read from a topic, from stdin, from JSON lines and from a table."""

import csv
import io
import json
import random
from itertools import product
from math import nan

import pytest

from adapters.errors import UserError
from adapters.files.records.history import Entry, read_history
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import to_json
from streamer import GroupConfig, WeatherWind
from streamer.times import format_time
from tests.adapters.files.samples import at, comparable, read, write

NOON = at("2015-06-01 12:00")
GROUPS = {"farm": GroupConfig(step="1h", sites=[{"site": "a", "capacity": 2000}, "b"])}
WHEN = {"issued": format_time(NOON), "time": format_time(NOON + 3600)}
ROW = WHEN | {"site": "a"}


def wind(speed=nan, direction=nan, site="a", **fields):
    return WeatherWind(NOON, NOON + 3600, site, speed, direction, **fields)


def as_table(rows):
    text = io.StringIO()
    table = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    table.writeheader()
    table.writerows(rows)
    return text.getvalue()


@pytest.fixture(params=["topic", "stdin", "lines", "table"])
def take(request, tmp_path):
    """Gives the rows' records, and the reason and field of each rejection."""

    def taken(*rows, **mapping):
        if request.param in ("topic", "stdin"):
            screen = Screen(GROUPS, InputConfig(nwp=mapping))
            routed, rejected = screen.read("nwp" if request.param == "topic" else None, json.dumps(rows).encode(), {})
            records, bodies = [one.record for one in routed], [message.body for message in rejected]
        else:
            text = as_table(rows) if request.param == "table" else "\n".join(map(json.dumps, rows))
            history = read_history([], InputConfig(nwp=mapping), GROUPS, nwp=[write(tmp_path, text)])
            records = [entry.record for entry in history if isinstance(entry, Entry)]
            bodies = [message.body for message in history.ledger]
        return same(records), [(body["reason"], body.get("field")) for body in bodies]

    return taken


def same(records):
    return sorted(comparable(records), key=repr)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            {"source": "icon_eu", "height": 100, "speed": 8.2, "direction": 190, "temperature": 11.5},
            [wind(8.2, 190.0, source="icon_eu", height=100.0, temperature=11.5)],
        ),
        ({"source": "vendor-a", "power": 812}, [wind(source="vendor-a", power=812.0)]),
        ({"Active power (MW)": 0.8}, [wind(power=800.0)]),
        ({"height": 2, "temperature": -4}, [wind(height=2.0, temperature=-4.0)]),
        ({"source": "", "height": None, "speed": 5}, [wind(5.0)]),
        ({"source": None, "height": "80 m", "speed": 5}, [wind(5.0, height=80.0)]),
        ({"Source": " gfs ", "Height (ft)": 100, "speed": 5}, [wind(5.0, source="gfs", height=30.48)]),
        ({"speed": 5, "Temperature (K)": 283.15, "Power (MW)": 1.5}, [wind(5.0, temperature=10.0, power=1500.0)]),
        ({"speed": 5, "temperature_F": 50}, [wind(5.0, temperature=10.0)]),
        ({"speed": 5, "temperature": 273.15, "temperature_unit": "K"}, [wind(5.0, temperature=0.0)]),
        (
            {"wind_speed_10m": 4, "wind_speed_100m": 7, "wind_direction_100m": 90, "temperature_2m (°F)": 32},
            [wind(height=2.0, temperature=0.0), wind(4.0, height=10.0), wind(7.0, 90.0, height=100.0)],
        ),
        (
            {"source": "x", "u10": 3, "v10": 0, "u100": 0, "v100": 6, "power": 9},
            [wind(3.0, 270.0, source="x", height=10.0, power=9.0), wind(6.0, 180.0, source="x", height=100.0)],
        ),
        (
            {"WS_10M": 4, "WS_80M": 7, "TEMPERATURE_80M (K)": 273.15},
            [wind(4.0, height=10.0), wind(7.0, height=80.0, temperature=0.0)],
        ),
        ({"Speed 10 m (km/h)": None, "Speed 80 m (km/h)": 36}, [wind(10.0, height=80.0)]),
    ],
)
def test_a_row_gives_its_fields_in_the_contracts_units(take, fields, expected):
    assert take(ROW | fields) == (same(expected), [])


def test_columns_and_units_can_be_named(take):
    columns = {"source": "model", "height": "z", "temperature": "t2", "power": "p50"}
    units = {"height": "ft", "temperature": "K", "power": "MW"}
    row = ROW | {"model": "gfs", "z": 1000, "t2": 300, "p50": 1.25}
    expected = wind(source="gfs", height=304.8, temperature=26.85, power=1250.0)
    assert take(row, columns=columns, units=units) == (same([expected]), [])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            {"a_power": 5, "b_power": 6, "source": "v"},
            [wind(source="v", power=5.0), wind(site="b", source="v", power=6.0)],
        ),
        ({"a_ws": 5, "b_ws": 6, "height": 80}, [wind(5.0, height=80.0), wind(6.0, site="b", height=80.0)]),
        ({"a_ws": 5, "a_power": 6}, [wind(5.0)]),
    ],
)
def test_a_column_per_site(take, fields, expected):
    assert take(WHEN | fields) == (same(expected), [])


@pytest.mark.parametrize(
    "others",
    [
        {"model": "ECMWF IFS", "provider": "x y", "data_source": "a/b", "source_file": "/tmp/x"},
        {"hub_height": 0, "terrain_height": 1450, "elevation": -3, "level": 850, "height (hPa)": 850},
        {"temp": 280, "gearbox_temperature": 70, "temperature_2m": 12, "temperature (%)": 5},
        {"rated_power": 2000, "active_power": 5, "power_density": 300, "Power (kWh)": 7, "production (MW)": 1},
        {"power": 0.4, "power_unit": "share"},
        {"Power (kW)": 5, "Power (MW)": 0.005},
        {"wind_speed_10m": 3, "wind_speed_100m": 9},
    ],
)
def test_keys_that_only_sound_alike_are_left_alone(take, others):
    assert take(ROW | {"speed": 5} | others) == (same([wind(5.0)]), [])


def test_an_unrelated_key_with_the_contracts_name_can_be_left_out(take):
    row = ROW | {"speed": 5, "source": "ftp://host/file", "height": -4, "temperature": 280, "power": 1e9}
    assert take(row, columns=dict.fromkeys(("source", "height", "temperature", "power"), "")) == (same([wind(5.0)]), [])


def test_one_height_in_a_name_is_the_hub(take):
    assert take(ROW | {"wind_speed_100m": 5}) == (same([wind(5.0)]), [])
    both = ROW | {"wind_speed_10m": 3, "wind_speed_100m": 5}
    assert take(both, columns={"speed": "wind_speed_100m"}) == (same([wind(5.0)]), [])


@pytest.mark.parametrize("header", ["speed_1,speed_2", "u850,v850,u925,v925", "ws10m,ws100m,wd", "ws80mA,ws80mB"])
def test_numbers_that_may_be_no_heights_stay_an_ambiguity(tmp_path, header):
    path = write(tmp_path, as_table([ROW | dict.fromkeys(header.split(","), 5)]))
    with pytest.raises(UserError):
        read(groups=GROUPS, nwp=[path])


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        *(({"source": name}, "bad_source") for name in ("a b", "../x", "<script>", "x" * 65, "=1+1", [1], "é")),
        *(({"height": value}, "bad_height") for value in (0, -10, 5000, -999, "high", True, nan)),
    ],
)
def test_a_bad_source_or_height_costs_its_row_only(take, fault, reason):
    good = ROW | {"source": "gfs", "height": 10, "speed": 5}
    assert take(good | fault | {"speed": 6}, good) == (same([wind(5.0, source="gfs", height=10.0)]), [(reason, None)])


def test_a_fault_that_a_rows_heights_share_is_told_once(take):
    good = ROW | {"ws10m": 4, "ws80m": 6, "source": "x"}
    records, faults = take(good, good | {"source": "?"}, good | {"site": "z"})
    assert (len(records), sorted(faults)) == (2, [("bad_source", None), ("unknown_site", None)])


@pytest.mark.parametrize(("field", "value"), [("temperature", 285), ("power", 4000)])
def test_a_bad_temperature_or_power_costs_that_value_only(take, field, value):
    assert take(ROW | {"speed": 5, field: value}) == (same([wind(5.0)]), [("out_of_range", field)])


def test_what_is_sent_comes_back_whatever_the_mapping():
    rng = random.Random(3)
    mapping = {"columns": {"source": "", "speed": "ws"}, "units": {"temperature": "F", "power": "MW", "height": "ft"}}
    screen = Screen(GROUPS, InputConfig(nwp=mapping))
    for _ in range(200):
        values = {"speed": rng.uniform(0, 30), "temperature": rng.uniform(-40, 40), "power": rng.uniform(0, 2000)}
        record = wind(
            **dict(rng.sample(list(values.items()), rng.randint(1, 3))),
            source=rng.choice(["default", "null", "m", "7"]),
            height=rng.choice([nan, 1.0, 99.0, 1000.0]),
        )
        routed, rejected = screen.read(None, to_json(record), {})
        assert (comparable(one.record for one in routed), rejected) == (comparable([record]), [])
    assert json.loads(to_json(wind(5.0))) == ROW | {"speed": 5, "converted": True}


def test_the_order_of_rows_and_files_changes_nothing(tmp_path):
    rows = [
        WHEN | {"site": site, "source": source, "height": height, "speed": number}
        for number, (site, source, height) in enumerate(product("ab", ("z", "", "e"), (10, 100, None)))
    ]
    results = []
    for seed in range(3):
        random.Random(seed).shuffle(rows)
        files = [write(tmp_path, as_table(part), f"{len(part)}.csv") for part in (rows[:5], rows[5:])]
        results.append(comparable(read(groups=GROUPS, nwp=files).records))
    assert len(results[0]) == 18
    assert results[0] == results[1] == results[2]


def test_a_thousands_mark_in_a_height_is_no_decimal_mark(tmp_path):
    path = write(tmp_path, as_table([ROW | {"height": "1,000", "speed": 5.5}]))
    assert read(groups=GROUPS, nwp=[path]).records[0].height == 1000


def test_sources_that_are_not_told_apart_draw_a_warning(tmp_path):
    path = write(tmp_path, as_table([ROW | {"model": "gfs", "speed": 5}, ROW | {"model": "icon", "speed": 6}]))
    assert any("--column nwp.source=NAME" in line for line in read(groups=GROUPS, nwp=[path]).history.warnings)


def test_the_doubled_hour_is_settled_for_each_source_and_height(tmp_path):
    clocks = ("01:00", "02:00", "02:00", "03:00")
    rows = [
        ROW | {"issued": "2015-10-24T00:00:00Z", "time": f"2015-10-25 {clock}", "source": s, "height": h, "speed": n}
        for s, h in product("xy", (10, 100))
        for n, clock in enumerate(clocks)
    ]
    records = read(groups=GROUPS, nwp=[write(tmp_path, as_table(rows))], timezone="Europe/Paris").records
    assert [(one.time - at("2015-10-24 23:00")) / 3600 - one.speed for one in records] == [0] * 16
