from math import isnan

import orjson
import pytest

from adapters.weather.reply import BadReply, looks_like_reply, read_reply

NOON = 1780315200  # 2026-06-01T12:00:00Z


def place(units, times=("2026-06-01T12:00", "2026-06-01T13:00"), zone=("GMT", 0), **columns):
    head = {"latitude": 48.5, "longitude": 5.5, "utc_offset_seconds": zone[1], "timezone": zone[0]}
    return head | {"hourly_units": units, "hourly": {"time": times, **columns}}


def rows_of(content, model=None):
    (location,) = read_reply(orjson.dumps(content), model)
    return [tuple(None if value != value else value for value in row) for row in location.rows]


@pytest.mark.parametrize(
    ("unit", "speed"), [("m/s", 36), ("km/h", 10), ("kn", 18.52), ("mp/h", 16.09344), (None, 10)], ids=str
)
def test_speeds_come_in_metres_per_second(unit, speed):
    content = place({"wind_speed_80m": unit} if unit else {}, wind_speed_80m=[36, None], wind_direction_80m=[90, 91])
    assert rows_of(content, "m") == [("m", 80, NOON, pytest.approx(speed), 90, None, None)]


def test_each_model_and_height_has_rows_of_its_own():
    columns = {
        "windspeed_10m_icon_eu": [3.6, None],
        "temperature_2m_icon_eu": [None, 50],
        "pressure_msl_ecmwf_ifs025": [1001.5],
        "wind_speed_100m_ukmo_seamless": [None, None],
        "wind_speed_10m_member01_icon_eu": [1, 1],
        "wind_speed_10m_previous_day1": [1, 1],
        "temperature_2m_max": [1, 1],
        "wind_gusts_10m_icon_eu": [9, 9],
    }
    units = {"temperature_2m_icon_eu": "°F", "wind_speed_100m_ukmo_seamless": "undefined"}
    assert rows_of(place(units, **columns)) == [
        ("ecmwf_ifs025", 0, NOON, None, None, None, 1001.5),
        ("icon_eu", 2, NOON + 3600, None, None, 10, None),
        ("icon_eu", 10, NOON, 1, None, None, None),
    ]


@pytest.mark.parametrize("stamp", ["2026-06-01T14:00", NOON])
def test_times_come_in_utc(stamp):
    assert rows_of(place({}, [stamp], ("Europe/Berlin", 7200), temperature_2m=[1]))[0][2] == NOON


def test_a_location_outside_the_model_costs_no_other():
    inside = orjson.dumps(place({}, temperature_2m=[1, 2]))
    outside, kept = read_reply(b"[" + inside.replace(b"48.5", b"nan").replace(b"5.5", b"-nan") + b"," + inside + b"]")
    assert isnan(outside.latitude) and not outside.rows
    assert (kept.latitude, kept.longitude, len(kept.rows)) == (48.5, 5.5, 2)


@pytest.mark.parametrize(
    ("body", "reason", "words"),
    [
        (b'{"error":true,"reason":"Daily API request limit exceeded."}', "refused", "Daily API"),
        (b'{"reason":"The requested model run is not available.","error":true}', "run_unavailable", "not available"),
        (b"Unexpected error while streaming data: modelRunUnavailable(x)", "run_unavailable", "broke off"),
        (b'[{"latitude":1},Unexpected error while streaming data: timeoutReached', "refused", "timeoutReached"),
        (b"<html>Bad gateway</html>", "not_json", "not JSON"),
        (orjson.dumps(place({}, temperature_2m=[1, 2]))[:-9], "not_json", "cut short"),
        (b"[3]", "malformed", "not a forecast"),
        (b'{"latitude":1,"longitude":2,"daily":{}}', "malformed", "no hourly values"),
        (orjson.dumps(place({}, temperature_2m=[1, 2, 3])), "malformed", "3 values for 2 times"),
        (orjson.dumps(place({"wind_speed_10m": "Bft"}, wind_speed_10m=[1, 2])), "malformed", "'Bft' is not a unit"),
    ],
)
def test_a_failure_names_its_cause(body, reason, words):
    with pytest.raises(BadReply, match=words) as raised:
        read_reply(body)
    assert raised.value.reason == reason


def test_saved_replies_are_told_from_other_json():
    assert looks_like_reply(orjson.dumps([place({})], option=orjson.OPT_INDENT_2))
    assert looks_like_reply(b'{"error":true,"reason":"x"}')
    assert not looks_like_reply(b'{"site":"T1","latitude":48.5,"time":"2026-06-01T12:00:00Z","speed":3}')
