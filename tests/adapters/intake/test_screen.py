import json

import numpy as np
import pytest

from adapters.intake.config import InputConfig
from adapters.intake.records.rejections import refused
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import kind_of, to_json
from streamer import PressureField, Refusal, Sample, WeatherWind
from streamer.messages import Rejected
from tests.adapters.files.samples import at, comparable
from tests.weather import group

NOON = at("2015-06-01 12:00")
GOOD = {"time": "2015-06-01T12:00:00Z", "site": "s0", "speed": 7.1, "direction": 182, "power": 640.5}
SAMPLE = Sample(NOON, "s0", 7.1, 182, power=640.5)
SOURCE = {"topic": "wind.measurements", "partition": 2, "offset": 7}
GRID = {
    "issued": NOON,
    "time": NOON,
    "latitudes": [51, 50],
    "longitudes": [1, 2],
    "values": [[1001, 1002], [1003, None]],
}


def screen(message, kind="measurements", received=None, **config):
    data = message if message is None or isinstance(message, bytes) else json.dumps(message).encode()
    result = Screen({"farm": group(step="10min")}, InputConfig(**config)).read(kind, data, SOURCE, received)
    rejections = [Rejected.model_validate_json(message.to_json()) for message in result.rejected]
    assert all(routed.groups == ("farm",) for routed in result.records)
    return [routed.record for routed in result.records], rejections


def accepted(message, **arguments):
    records, rejections = screen(message, **arguments)
    assert rejections == []
    return comparable(records)


@pytest.mark.parametrize(
    ("field", "text", "reason"),
    [
        *(("speed", code, "missing_code") for code in ("-99", "-999", "999.9", "99.9", '"-9999"')),
        *(
            ("speed", text, "not_a_number")
            for text in ("NaN", "1e999", "-Infinity", "true", '"fast"', "[1]", "{}", "9" * 400)
        ),
        ("speed", "-0.5", "out_of_range"),
        ("direction", '"VRB"', "not_a_number"),
        ("direction", "999", "missing_code"),
        ("direction", "1300", "out_of_range"),
        ("direction", "-1", "out_of_range"),
        ("power", "-999", "missing_code"),
        ("power", "9999", "missing_code"),
        ("power", "640500", "out_of_range"),
        ("pressure", "101300", "out_of_range"),
        ("speed_std", "-1", "out_of_range"),
    ],
)
def test_a_bad_value_is_missing_with_a_reason_and_the_rest_counts(field, text, reason):
    data = json.dumps(GOOD | {field: "?"}).replace('"?"', text).encode()
    records, [rejection] = screen(data)
    assert comparable(records) == comparable([SAMPLE._replace(**{field: np.nan})])
    assert (rejection.reason, rejection.field, rejection.site, rejection.group) == (reason, field, "s0", "farm")
    assert (rejection.source.offset, rejection.original) == (7, data.decode())


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ({"speed": 0, "direction": None}, {"speed": 0, "direction": np.nan}),
        ({"speed": 0, "direction": 0}, {"speed": 0, "direction": 0}),
        ({"direction": 360}, {"direction": 0}),
        ({"direction": "WSW"}, {"direction": 247.5}),
        ({"direction": 99, "pressure": 999.9, "power": 999.9}, {"direction": 99, "pressure": 999.9, "power": 999.9}),
        ({"power": -8.5}, {"power": -8.5}),
        ({"speed": "7,25"}, {"speed": 7.25}),
        ({"curtailed": True, "available": "no"}, {"curtailed": True, "available": False}),
        ({"curtailed": None, "available": 1, "id": "3f2a", "rpm": [1]}, {}),
        ({"time": NOON}, {}),
        ({"time": NOON * 1000 + 250}, {}),
        ({"time": "2015-06-01 14:00:00.5+02:00", "site": " s0 "}, {}),
    ],
)
def test_ordinary_values(given, read):
    assert accepted(GOOD | given) == comparable([SAMPLE._replace(**read)])


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (None, "empty"),
        (b" ", "empty"),
        (b"\xff\x00\x01", "not_json"),
        (b'{"time": ', "not_json"),
        (b'{"site": "\\ud800", "speed": NaN}', "not_json"),
        (b"7", "not_an_object"),
        (b'{"a": "' + b"x" * 10_000_000 + b'"}', "too_large"),
        (b"[" * 400_000, "too_deep"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "too_deep"),
        ([0] * 20_001, "too_large"),
        (GOOD | {"site": "<script>"}, "unknown_site"),
        (GOOD | {"site": None}, "no_site"),
        (GOOD | {"time": True}, "bad_time"),
        (GOOD | {"time": "2015-02-30T00:00:00Z"}, "bad_time"),
        (GOOD | {"time": "2015-06-01T12:00:00"}, "no_timezone"),
        (GOOD | {"time": "01/06/2015 12:00Z"}, "ambiguous_date"),
        (GOOD | {"time": "2016-06-01T12:00:00Z"}, "future"),
        (GOOD | {"time": NOON + 601}, "future"),
        ({"time": NOON, "site": "s0"}, "bad_fields"),
        ({"time": NOON, "speed": 1}, "no_site"),
        ({"time": NOON, "site": "s0", "speed": None}, "no_values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_whole(message, reason):
    records, [rejection] = screen(message, received=NOON)
    assert (records, rejection.reason, rejection.field) == ([], reason, None)
    assert len(str(rejection.original)) <= 1001


def test_brackets_in_text_are_not_nesting():
    assert accepted(GOOD | {"note": '"[' * 99}) == comparable([SAMPLE])


def test_one_bad_item_spoils_no_other():
    run = {"issued": NOON, "time": NOON + 3600, "site": "s1", "speed": 8.2, "direction": 190}
    records, [rejection] = screen([run | {"site": "x"}, run], kind="nwp")
    assert records == [WeatherWind(NOON, NOON + 3600, "s1", 8.2, 190)]
    assert rejection.original == run | {"site": "x"}


@pytest.mark.parametrize(
    ("message", "config"),
    [
        ({"timestamp": NOON, "turbineId": "s0", "windSpeed": 7.1, "windDirection": 182, "powerMW": 0.6405}, {}),
        (
            {"ts": NOON, "site": "s0", "wind": {"speed": 7.1, "direction": 182}, "rotor": {"speed": 3}, "power": 640.5},
            {},
        ),
        (
            {"time": NOON, "meta": {"wtg": "s0"}, "nacelle": {"anemometer": 710}, "wd": 182, "power": 640.5},
            {"columns": {"site": "meta.wtg", "speed": "nacelle.anemometer"}, "units": {"speed": "cm/s"}},
        ),
        ({"schema": {"type": "struct"}, "payload": GOOD}, {}),
        (GOOD | {"power": {"value": 640500, "unit": "W"}}, {}),
        ({"time": NOON, "s0_speed": 7.1, "s0_direction": 182, "s0_power": 640.5, "s1_speed": None}, {}),
        (
            {"d": "01/06/2015", "h": "14:00", "v": 25.56, "dir": 182, "kw": "640,5"},
            {"columns": {"time": ["d", "h"], "speed": "v"}, "units": {"speed": "km/h"}, "site": "s0"}
            | {"timezone": "Europe/Paris", "date_order": "dmy"},
        ),
        (GOOD, {"columns": {"speed": "Average Speed"}, "units": {"speed": "mph"}}),
    ],
)
def test_existing_producers_need_not_change(message, config):
    assert accepted(message, **config) == comparable([SAMPLE])


def test_the_brokers_time_tells_the_doubled_hour_apart():
    message = GOOD | {"time": "2015-10-25 02:10"}
    for instant in (at("2015-10-25 00:10"), at("2015-10-25 01:10")):
        assert accepted(message, received=instant + 5, timezone="Europe/Paris")[0][0] == instant
    assert screen(message, timezone="Europe/Paris")[1][0].reason == "ambiguous_time"


@pytest.mark.parametrize(
    "record",
    [
        SAMPLE,
        Sample(NOON, "s1", direction=3.25, speed_std=1.125, pressure=990.5, curtailed=True, available=False),
        Sample(NOON, "s1", power=1.234),
        WeatherWind(NOON, NOON + 60, "s2", 8.2),
    ],
)
def test_a_sent_record_comes_back_whatever_the_mapping(record):
    config = {"units": {"speed": "knots", "power": "MW"}, "columns": {"time": "t"}, "nwp": {"units": {"speed": "mph"}}}
    for kind in (kind_of(record), None):
        assert accepted(to_json(record), kind=kind, **config) == comparable([record])


def test_a_pressure_field_gets_ascending_axes_and_hectopascals():
    in_pascals = GRID | {"values": [[100100, 100200], [100300, None]]}
    [field], _ = screen(in_pascals, kind=None)
    [again], _ = screen(to_json(field), kind="pressure")
    for one in (field, again):
        assert isinstance(one, PressureField)
        np.testing.assert_array_equal(one.latitudes, [50, 51])
        np.testing.assert_array_equal(one.values, [[1003, np.nan], [1001, 1002]])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"values": [[1000, 1000], [1000]]}, "bad_grid"),
        ({"values": [[1, 2], [3, 4]]}, "bad_grid"),
        ({"latitudes": [50, 50]}, "bad_grid"),
        ({"longitudes": "east"}, "bad_grid"),
        ({"latitudes": [0] * 2000, "longitudes": [0] * 2000}, "too_large"),
        ({"issued": None}, "bad_time"),
    ],
)
def test_a_bad_pressure_field(change, reason):
    records, [rejection] = screen(GRID | change, kind="pressure")
    assert (records, rejection.reason) == ([], reason)


def test_an_engines_refusal_repeats_the_record():
    message = refused(Refusal("late", "Too late."), SAMPLE, "farm", {"file": "a.csv", "line": 3})
    rejection = Rejected.model_validate_json(message.to_json())
    assert (rejection.original, rejection.site, rejection.source.line) == (GOOD, "s0", 3)
