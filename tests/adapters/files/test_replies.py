"""Saved Open-Meteo replies, through `--nwp`."""

import gzip
import json
from math import nan

import pytest

from adapters.errors import UserError
from adapters.files.tables.weather import WeatherFile
from streamer import Site, WeatherWind
from streamer.times import HOUR
from tests.adapters.files.samples import at, comparable, read, write

NOON = at("2026-06-01 12:00")
SITES = [Site(site="a", latitude=54.2, longitude=9.7), Site(site="b", latitude=54.4, longitude=9.7)]


def reply(latitude=54.25, **hourly):
    """From two hours before noon UTC to one after, in Berlin's time."""
    hourly = hourly or {"wind_speed_100m": [9, 9, 18, 36]}
    place = {"latitude": latitude, "longitude": 9.75, "utc_offset_seconds": 7200, "timezone": "Europe/Berlin"}
    times = [f"2026-06-01T{hour}:00" for hour in range(12, 16)]
    return place | {"hourly_units": dict.fromkeys(hourly, "km/h"), "hourly": {"time": times} | hourly}


def runs(*given, sites=SITES[:1]):
    return read(sites=sites, nwp=[WeatherFile.parse(str(one)) for one in given])


def wind(hour, speed, source="open-meteo", height=100, site="a"):
    return WeatherWind(NOON, NOON + hour * HOUR, site, speed, nan, source, height)


def test_a_reply_is_read_from_its_issue_on_however_that_is_given(tmp_path):
    bare = write(tmp_path, json.dumps(reply()), "bare.json")
    carried = json.dumps({"issued": "2026-06-01T14:00:00+02:00"} | reply(), indent=1)
    for given in (f"{bare}@2026-06-01T12:00Z", write(tmp_path, gzip.compress(carried.encode("utf-16")))):
        result = runs(given)
        assert comparable(result.records) == comparable([wind(0, 5), wind(1, 10)])
        assert not any("nwp_delay" in warning or "look ahead" in warning for warning in result.history.warnings)
    assert {one.source for one in runs(f"icon_eu={bare}@2026-06-01T12:00Z").records} == {"icon_eu"}


def test_each_model_is_a_source_and_nulls_are_left_out(tmp_path):
    content = reply(wind_speed_80m_icon_eu=[1, 1, 18, None], wind_speed_100m_ecmwf_ifs=[1, 1, None, 36])
    result = runs(f"{write(tmp_path, json.dumps(content))}@{NOON}")
    assert comparable(result.records) == comparable([wind(1, 10, "ecmwf_ifs"), wind(0, 5, "icon_eu", 80)])
    assert result.rejected == []


@pytest.mark.parametrize("together", [True, False])
def test_each_site_takes_the_nearest_location_and_a_far_one_none(tmp_path, together):
    places = [
        reply(latitude, wind_speed_100m=[None, None, speed, None]) for latitude, speed in ((54.25, 18), (54.5, 36))
    ]
    contents = [[*places, places[0]]] if together else places
    given = [f"{write(tmp_path, json.dumps(one), f'{n}.json')}@{NOON}" for n, one in enumerate(contents)]
    result = runs(*given, sites=[*SITES, Site(site="far", latitude=55, longitude=9.7)])
    assert comparable(result.records) == comparable([wind(0, 5), wind(0, 10, site="b")])
    assert [(body["site"], body["reason"]) for body in result.rejected] == [("far", "outside_grid")]


def test_a_folder_of_replies_loses_only_its_saved_failure(tmp_path):
    for hour in (0, 1):
        write(tmp_path, json.dumps(reply() | {"issued": NOON + hour * HOUR}), f"saved/{hour}.json")
    write(tmp_path, '{"error":true,"reason":"Minutely API request limit exceeded."}', "saved/2.json")
    result = runs(tmp_path / "saved")
    assert [(one.issued - NOON, one.time - NOON) for one in result.records] == [(0, 0), (0, HOUR), (HOUR, HOUR)]
    assert "limit exceeded" in result.history.warnings[0]
    with pytest.raises(UserError, match="one time cannot stand for them all"):
        runs(f"{tmp_path / 'saved'}@{NOON}")


@pytest.mark.parametrize(
    ("content", "issued", "sentence"),
    [
        (reply(), "", "does not say when its run became available"),
        (reply() | {"issued": "2026-06-01T12:00"}, "", "not a time with an offset"),
        (reply(), "@2026-06-02T00:00Z", "forecast nothing"),
        (reply(), "@2026-05-01T00:00Z", "an archive is not a forecast"),
        (reply(latitude=10), "@2026-06-01T12:00Z", "no values at any of the sites"),
        (reply(wind_speed_100m=[None] * 4), "@2026-06-01T12:00Z", "no wind and no temperature"),
    ],
)
def test_a_reply_that_cannot_be_used_gets_its_cause(tmp_path, content, issued, sentence):
    with pytest.raises(UserError, match=sentence):
        runs(f"{write(tmp_path, json.dumps(content))}{issued}")


def test_an_issue_before_the_reply_starts_draws_a_warning(tmp_path):
    result = runs(f"{write(tmp_path, json.dumps(reply()))}@2026-05-30T00:00Z")
    assert "look ahead" in result.history.warnings[0]
