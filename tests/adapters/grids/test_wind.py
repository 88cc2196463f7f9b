"""Wind at the sites from GRIB and netCDF files, through `--nwp`."""

import bz2
import zipfile
from math import atan2, cos, degrees, hypot, isnan, radians, sin, tan

import eccodes
import numpy as np
import pytest
import xarray as xr

from adapters.errors import UserError
from adapters.files.tables.weather import WeatherFile
from streamer import GroupConfig, Site
from streamer.times import HOUR
from tests.adapters.files.samples import at, comparable, read, write

RUN = at("2026-06-01 06:00")
REGULAR = {
    "Ni": 36,
    "Nj": 19,
    "latitudeOfFirstGridPointInDegrees": 90,
    "latitudeOfLastGridPointInDegrees": -90,
    "longitudeOfFirstGridPointInDegrees": 0,
    "longitudeOfLastGridPointInDegrees": 350,
    "iDirectionIncrementInDegrees": 10,
    "jDirectionIncrementInDegrees": 10,
}
REGIONAL = REGULAR | {
    "latitudeOfFirstGridPointInDegrees": 58,
    "latitudeOfLastGridPointInDegrees": 40,
    "longitudeOfFirstGridPointInDegrees": 345,
    "longitudeOfLastGridPointInDegrees": 20,
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}
LAMBERT = {
    "gridDefinitionTemplateNumber": 30,
    "shapeOfTheEarth": 6,
    "Nx": 36,
    "Ny": 19,
    "latitudeOfFirstGridPointInDegrees": 30,
    "longitudeOfFirstGridPointInDegrees": 240,
    "LaDInDegrees": 38.5,
    "LoVInDegrees": 262.5,
    "Latin1InDegrees": 38.5,
    "Latin2InDegrees": 38.5,
    "DxInMetres": 100_000,
    "DyInMetres": 100_000,
    "scanningMode": 64,
    "resolutionAndComponentFlags": 8,
}
ROTATED = {"gridDefinitionTemplateNumber": 1} | REGIONAL
ROTATED |= {
    "latitudeOfFirstGridPointInDegrees": 9,
    "latitudeOfLastGridPointInDegrees": -9,
    "latitudeOfSouthernPoleInDegrees": -40,
    "longitudeOfSouthernPoleInDegrees": 10,
    "resolutionAndComponentFlags": 56,
}
PARAMETERS = {"t": (0, 0), "wdir": (2, 0), "ws": (2, 1), "u": (2, 2), "v": (2, 3)}


def message(name, values, height=10, step=3, grid=REGULAR, **keys):
    """A GRIB 2 message. `values` is one number for all points, or a seed's random ones."""
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    category, number = PARAMETERS[name]
    about = {"centre": "kwbc", "generatingProcessIdentifier": 96, "dataDate": 20260601, "dataTime": 600}
    about |= {"parameterCategory": category, "parameterNumber": number, "forecastTime": step}
    about |= {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
    for key, value in (grid | about | {"scaledValueOfFirstFixedSurface": height, "bitsPerValue": 24} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.broadcast_to(np.asarray(values, dtype=float), 36 * 19).copy())
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return data


def noise(seed):
    return np.random.default_rng(seed).uniform(-15, 15, 36 * 19)


def nearest(data, place):
    handle = eccodes.codes_new_from_message(data)
    [point] = eccodes.codes_grib_find_nearest(handle, *place)
    eccodes.codes_release(handle)
    return point


def winds(places, *given, **settings):
    sites = [Site(site=f"s{n:02}", latitude=place[0], longitude=place[1]) for n, place in enumerate(places)]
    groups = {"farm": GroupConfig(step="1h", sites=sites, **settings)}
    return read(groups=groups, nwp=[WeatherFile.parse(str(one)) for one in given])


def apart(direction, other):
    return abs((direction - other + 180) % 360 - 180)


def lambert_turn(point):
    return sin(radians(38.5)) * (point["lon"] % 360 - 262.5)


def rotated_turn(point):
    """The bearing of the rotated north pole, at 40° N and 170° W."""
    own, east = radians(point["lat"]), radians(-170 - point["lon"])
    return degrees(atan2(sin(east), cos(own) * tan(radians(40)) - sin(own) * cos(east)))


@pytest.mark.parametrize(
    ("grid", "box", "turn"),
    [
        (REGULAR, (-70, 70, -180, 360), lambda point: 0),
        (REGIONAL, (40, 58, -15, 20), lambda point: 0),
        (LAMBERT, (35, 45, -116, -88), lambert_turn),
        (LAMBERT | {"resolutionAndComponentFlags": 0}, (35, 45, -116, -88), lambda point: 0),
        (ROTATED, (44, 54, -8, 30), rotated_turn),
    ],
)
def test_values_are_eccodes_own_turned_to_true_north(tmp_path, grid, box, turn):
    rng = np.random.default_rng(1)
    places = list(zip(rng.uniform(*box[:2], 20), rng.uniform(*box[2:], 20), strict=True))
    fields = [message(name, noise(seed) + 280 * (name == "t"), 80, grid=grid) for seed, name in enumerate("uvt")]
    records = winds(places, write(tmp_path, b"".join(fields))).records
    for record, place in zip(records, places, strict=True):
        u, v, t = (nearest(field, place) for field in fields)
        assert (record.issued, record.time, record.source, record.height) == (RUN, RUN + 3 * HOUR, "gfs", 80)
        assert (record.speed, record.temperature) == pytest.approx(
            (hypot(u.value, v.value), t.value - 273.15), abs=1e-6
        )
        assert apart(record.direction, degrees(atan2(-u.value, -v.value)) + turn(u)) < 0.02


def test_any_way_of_filing_a_run_gives_the_same(tmp_path):
    parts = {
        f"{name}_{height}_{step}": message(name, noise(height + step + ord(name)), height, step)
        for name in "uv"
        for height in (10, 100)
        for step in (0, 3)
    }
    expected = comparable(winds([(50, -3)], write(tmp_path, b"".join(parts.values()), "whole")).records)
    assert [(one[1] - RUN, one[6]) for one in expected] == [(0, 10), (0, 100), (3 * HOUR, 10), (3 * HOUR, 100)]

    singles = [write(tmp_path, bz2.compress(data), f"run/{name}.grib2.bz2") for name, data in parts.items()]
    write(tmp_path, "1:0:d=2026060106:UGRD:10 m above ground:anl:\n", "run/u.idx")
    write(tmp_path, '{"date": "20260601", "time": "0600", "step": "0", "param": "10u", "_offset": 0}\n', "run/u.index")
    write(tmp_path, message("u", 5, 85000, typeOfFirstFixedSurface=100), "run/aloft.grib2")
    with zipfile.ZipFile(tmp_path / "run.zip", "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    for given in (singles[::-1], [tmp_path / "run"], [tmp_path / "run.zip"], [tmp_path / "whole"] * 2):
        assert comparable(winds([(50, -3)], *given).records) == expected


def test_u_and_v_may_share_a_message(tmp_path):
    u, v = message("u", 3), message("v", 4)
    product = 16
    while v[product + 4] != 4:  # the second field repeats the sections from its product's on
        product += int.from_bytes(v[product : product + 4])
    body = u[16:-4] + v[product:]
    [record] = winds([(50, 0)], write(tmp_path, u[:8] + (16 + len(body)).to_bytes(8) + body)).records
    assert record.speed == 5


def test_speed_and_direction_stand_in_for_components(tmp_path):
    [record] = winds([(50, 0)], write(tmp_path, message("ws", 7) + message("wdir", 200))).records
    assert (record.speed, record.direction) == (7, 200)


def test_an_ensemble_gives_its_mean_speed_and_its_spread_is_passed_over(tmp_path):
    data = b"".join(
        message(name, value, productDefinitionTemplateNumber=1, perturbationNumber=member)
        for member, pair in enumerate([(6, 8), (6, -8)])
        for name, value in zip("uv", pair, strict=True)
    )
    spread = b"".join(message(name, 1, productDefinitionTemplateNumber=2, derivedForecast=2) for name in "uv")
    [record] = winds([(50, 0)], write(tmp_path, spread + data)).records
    assert (record.speed, record.direction, record.source) == (10, 270, "gfs_ensemble")


@pytest.mark.parametrize(
    ("grid", "inside", "outside"), [(REGIONAL, (58, -15), (50, 20.1)), (LAMBERT, (40, -100), (32.2, -100))]
)
def test_a_site_just_off_the_grid_is_named_and_gets_no_edge_value(tmp_path, grid, inside, outside):
    path = write(tmp_path, message("u", 3, grid=grid) + message("v", 4, grid=grid))
    result = winds([inside, outside, (-inside[0], inside[1] + 180), (None, None)], path)
    assert [record.site for record in result.records] == ["s00"]
    faults = [(body["site"], body["reason"]) for body in result.rejected]
    assert faults == [("s01", "outside_grid"), ("s02", "outside_grid"), ("s03", "no_coordinates")]
    assert any("'s01', 's02'" in warning for warning in result.history.warnings)
    with pytest.raises(UserError, match="no values at any of the sites"):
        winds([outside], path)


def test_a_masked_point_is_no_value(tmp_path):
    values = np.where(np.arange(36 * 19) // 36 == 4, 9999, 3.0)
    path = write(tmp_path, message("u", values, bitmapPresent=1) + message("v", 4))
    assert [(one.site, one.speed) for one in winds([(50, 0), (40, 0)], path).records] == [("s01", 5)]


def test_the_source_and_the_time_of_issue(tmp_path):
    ecmwf = [message(name, 3, centre="ecmf", generatingProcessIdentifier=158) for name in "uv"]
    other = [message(name, 3, centre="egrr") for name in "uv"]
    path = write(tmp_path, b"".join(ecmwf + other), "a=b@c.grib2")
    nominal = winds([(50, 0)], path)
    assert [(one.source, one.issued) for one in nominal.records] == [("ecmwf", RUN), ("egrr_96", RUN)]
    given = winds([(50, 0)], f"mine={path}@2026-06-01T14:30+02:00")
    assert [(one.source, one.issued) for one in given.records] == [("mine", at("2026-06-01 12:30"))]
    results = nominal, given, winds([(50, 0)], path, nwp_delay="6h")
    assert ["nwp_delay" in " ".join(result.history.warnings) for result in results] == [True, False, False]


@pytest.mark.parametrize(
    ("content", "given", "sentence"),
    [
        (lambda: message("u", 3), "{}", "u or v lack the other"),
        (lambda: message("u", 3, 85000, typeOfFirstFixedSurface=100), "{}", "no wind at a height above ground"),
        (lambda: (message("u", noise(1)) + message("v", noise(2)))[:-50], "{}", "cut short"),
        (lambda: message("ws", 3), "{}@2026-06-01T05:00Z", "its run began at 2026-06-01T06:00:00Z"),
        (lambda: message("ws", 3) + message("ws", 3, dataTime=0), "{}@2026-06-01T09:00Z", "several runs"),
        (lambda: message("ws", 3), "{}@noon", "not a time with an offset"),
        (lambda: message("ws", 3), "a b={}", "cannot name a source"),
        (lambda: message("ws", 3), "gfs={}x", "does not exist"),
        (lambda: "issued,lead,site,speed\n1780293600,3,s00,5\n", "{}@2026-06-01T09:00Z", "its own `issued`"),
    ],
)
def test_a_file_that_cannot_be_used_gets_its_cause(tmp_path, content, given, sentence):
    with pytest.raises(UserError, match=sentence):
        winds([(50, 0)], given.format(write(tmp_path, content())))


def test_a_grid_needs_a_site_with_coordinates(tmp_path):
    with pytest.raises(UserError, match="no site has a latitude"):
        winds([(None, None)], write(tmp_path, message("ws", 3)))


def test_a_table_can_be_given_a_source(tmp_path):
    path = write(tmp_path, "issued,lead,site,speed,source\n1780293600,3,s00,5,\n1780293600,3,s00,5,own\n")
    assert [one.source for one in winds([(50, 0)], f"given={path}").records] == ["given", "own"]


START = np.datetime64(RUN, "s").astype("datetime64[ns]")
STEPS = np.array([0, 3], dtype="timedelta64[h]").astype("timedelta64[ns]")


def dataset():
    """At 49° N and 1° W, the wind at 100 m is (3, 4) and then (6, 8)."""
    axes = {"time": START + STEPS, "latitude": np.arange(52.0, 45, -1), "longitude": np.arange(-3.0, 4)}
    shape = np.array([1, 2])[:, None, None] * (1 + (axes["latitude"][:, None] - 49) / 9 + (axes["longitude"] + 1) / 99)
    values = {"u100": 3 * shape, "v100": 4 * shape, "t2m": 283.15 + 0 * shape}
    return xr.Dataset({name: (list(axes), one) for name, one in values.items()}, axes | {"reftime": START})


def with_heights(data):
    levels = {name: data[f"{name}100"].expand_dims(height=[100.0]) for name in "uv"}
    return data[["t2m"]].assign(
        x_wind=levels["u"].assign_attrs(units="m/s"), b=levels["v"].assign_attrs(standard_name="y_wind")
    )


LAYOUTS = {
    "plain": lambda data: data,
    "0 to 360": lambda data: data.assign_coords(longitude=data.longitude % 360).sortby("longitude"),
    "transposed": lambda data: data.transpose("longitude", "time", "latitude"),
    "one point": lambda data: data.sel(latitude=49, longitude=-1),
    "one cell": lambda data: data.sel(latitude=[49], longitude=[-1]),
    "a few points": lambda data: data.sel(latitude=xr.DataArray([46, 49]), longitude=xr.DataArray([2, -1])),
    "steps": lambda data: data.rename(time="step").assign_coords(step=STEPS).rename(reftime="time"),
    "GrADS": lambda data: (
        data.rename(u100="ugrd100m", v100="vgrd100m", t2m="tmp2m", latitude="lat", longitude="lon")
        .drop_vars("reftime")
        .assign_attrs(title="GFS 0.25 deg starting from 06Z01jun2026")
    ),
    "wgrib2": lambda data: data.rename(u100="UGRD_100maboveground", v100="VGRD_100maboveground"),
    "a dimension of heights": with_heights,
    "another's height": lambda data: data.assign_coords(heightAboveGround=2.0),
    "knots and °C": lambda data: data.assign(
        {name: (data[name] * 3600 / 1852).assign_attrs(units="kt") for name in ("u100", "v100")},
    ).assign(t2m=(data.t2m - 273.15).assign_attrs(units="degC")),
    "beside pressure levels": lambda data: data.assign(
        u850=data.u100, v850=data.v100, u=data.u100.expand_dims(level=[500, 850])
    ),
    "ensemble": lambda data: xr.concat([data, data, data * np.nan], "number"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_netcdf_layout_gives_the_same_wind(tmp_path, layout):
    LAYOUTS[layout](dataset()).to_netcdf(tmp_path / "wind.nc")
    result = winds([(49.05, -1.1), (49, 3.2)], tmp_path / "wind.nc")
    rows = [
        (one.issued - RUN, one.time - RUN, one.height, one.speed, one.direction, one.temperature)
        for one in result.records
    ]
    direction = degrees(atan2(-3, -4)) % 360
    expected = [
        row
        for time, speed in ((0, 5), (3 * HOUR, 10))
        for row in ((0, time, 2, np.nan, np.nan, 10), (0, time, 100, speed, direction, np.nan))
    ]
    np.testing.assert_allclose(rows, expected, atol=1e-5)
    assert [(body["site"], body["reason"]) for body in result.rejected] == [("s01", "outside_grid")]


def test_values_of_no_run_are_known_only_from_their_own_time(tmp_path):
    dataset().drop_vars("reftime").to_netcdf(path := tmp_path / "wind.nc")
    result = winds([(49, -1)], path)
    assert {(one.issued, one.time) for one in result.records} == {(RUN, RUN), (RUN + 3 * HOUR, RUN + 3 * HOUR)}
    assert "names no run" in result.history.warnings[0]
    assert {one.issued for one in winds([(49, -1)], f"{path}@2026-06-01T07:00Z").records} == {RUN + HOUR}
    with pytest.raises(UserError, match="an archive is not a forecast"):
        winds([(49, -1)], f"{path}@2026-05-01T00:00Z")


@pytest.mark.parametrize("arrange", [lambda data: data, lambda data: data.transpose("x", "y")])
def test_a_lambert_grid_in_netcdf_is_turned_if_it_says_how(tmp_path, arrange):
    grib = write(tmp_path, message("u", noise(1), grid=LAMBERT) + message("v", noise(2), grid=LAMBERT))
    [expected] = winds([(40, -115)], grib).records
    with xr.open_dataset(grib, engine="cfgrib", decode_timedelta=True, backend_kwargs={"indexpath": ""}) as data:
        arrange(data).to_netcdf(tmp_path / "stated.nc")
        data.u10.attrs = data.v10.attrs = {}
        arrange(data).to_netcdf(tmp_path / "bare.nc")
    [stated], bare = winds([(40, -115)], tmp_path / "stated.nc").records, winds([(40, -115)], tmp_path / "bare.nc")
    assert stated[:5] == pytest.approx(expected[:5], abs=1e-4)
    assert bare.records[0].speed == stated.speed
    assert isnan(bare.records[0].direction)
    assert "only the speed is read" in bare.history.warnings[0]
