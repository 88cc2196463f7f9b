import sys

import numpy as np
import orjson
import pytest
import xarray as xr

from adapters.errors import UserError
from adapters.grids.reader import read_pressure
from streamer.config import Site
from streamer.pressure.gabor import GaborBank
from streamer.times import HOUR
from tests.weather import START

MIDNIGHT = np.datetime64(START, "s").astype("datetime64[ns]")
HOURS = np.timedelta64(1, "h").astype("timedelta64[ns]")
LATITUDES, LONGITUDES = np.arange(45.0, 51), np.arange(-3.0, 4)


def truth(latitude, longitude, hour=0):
    return 1000 + 0.4 * latitude + 20 * np.sin(np.radians(longitude)) + hour / 10


def dataset(latitudes=LATITUDES, longitudes=LONGITUDES, hours=(0, 3), name="msl"):
    hours = np.array(hours)
    values = 100 * truth(latitudes[:, None], longitudes, hours[:, None, None])
    coordinates = {"time": MIDNIGHT + hours * HOURS, "latitude": latitudes, "longitude": longitudes}
    return xr.Dataset({name: (list(coordinates), values)}, coordinates)


@pytest.fixture
def read(tmp_path):
    def through_a_file(data, sites=None):
        data.to_netcdf(tmp_path / "pressure.nc")
        return list(read_pressure(tmp_path / "pressure.nc", sites))

    return through_a_file


def check(fields, hours, tolerance=0.011):
    """`hours` holds each field's issue and valid time."""
    assert [((field.issued - START) / HOUR, (field.time - START) / HOUR) for field in fields] == hours
    for field, (_, hour) in zip(fields, hours, strict=True):
        assert (np.diff(field.latitudes) > 0).all()
        assert (np.diff(field.longitudes) > 0).all()
        error = field.values - truth(field.latitudes[:, None], field.longitudes, hour)
        assert np.nanmax(np.abs(error)) < tolerance


DAY_AHEAD = {"standard_name": "forecast_period", "units": "hours"}


@pytest.mark.parametrize(
    ("period", "time", "hours"),
    [
        (((), 24, DAY_AHEAD), {}, [(-24, 0), (-21, 3)]),
        (((), 24, DAY_AHEAD), {"standard_name": "time"}, [(-24, 0), (-21, 3)]),
        (((), 1440, {"units": "min"}), {}, [(-24, 0), (-21, 3)]),
        (("time", [6, 9], DAY_AHEAD), {"standard_name": "time"}, [(-6, 0), (-6, 3)]),
        (((), 0, DAY_AHEAD), {}, [(0, 0), (3, 3)]),
    ],
)
def test_beside_a_forecast_period_time_is_the_valid_time(read, period, time, hours):
    data = dataset().assign_coords(forecast_period=period)
    data.time.attrs.update(time)
    check(read(data), hours)


@pytest.mark.parametrize("said", [{"standard_name": "forecast_reference_time"}, {"long_name": "initial time"}])
def test_a_time_that_says_that_it_is_the_runs_stays_so(read, said):
    data = dataset(hours=(24, 27)).assign_coords(time=dataset().time, forecast_period=((), 24, DAY_AHEAD))
    data.time.attrs.update(said)
    check(read(data), [(0, 24), (3, 27)])


@pytest.mark.parametrize("units", [("degree_north", "degree_east"), ("degrees_N", "degrees_E"), ("degreeN", "degreeE")])
def test_axes_are_known_by_their_units(read, units):
    data = dataset().rename(latitude="j", longitude="i")
    data.j.attrs["units"], data.i.attrs["units"] = units
    check(read(data), [(0, 0), (3, 3)])


LAYOUTS = {
    "plain": lambda data: data,
    "hPa": lambda data: data / 100,
    "kPa": lambda data: data / 1000,
    "north first, newest first": lambda data: data.isel(latitude=slice(None, None, -1), time=[1, 0]),
    "0 to 360": lambda data: data.assign_coords(longitude=data.longitude % 360).sortby("longitude"),
    "transposed": lambda data: data.transpose("longitude", "time", "latitude"),
    "GrADS names": lambda data: data.rename(msl="msletmsl", latitude="lat", longitude="lon"),
    "new CDS": lambda data: data.rename(time="valid_time").assign_coords(number=0),
    "described": lambda data: data.msl.assign_attrs(long_name="Pressure reduced to MSL").to_dataset(name="var151"),
    "beside surface pressure": lambda data: data.assign(sp=data.msl - 5000)[["sp", "msl"]],
    "one level": lambda data: data.expand_dims(height=[0.0]),
    "ensemble": lambda data: xr.concat([data - 70, data + 70, data * np.nan], "number"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_fields(read, layout):
    fields = read(LAYOUTS[layout](dataset()))
    check(fields, [(0, 0), (3, 3)])
    assert (fields[0].latitudes.tolist(), fields[0].longitudes.tolist()) == (list(LATITUDES), list(LONGITUDES))
    assert np.isfinite(fields[0].values).all()


def test_runs_keep_their_issue_times(read):
    run = dataset()
    check(read(run.assign_coords(forecast_reference_time=MIDNIGHT - 6 * HOURS)), [(-6, 0), (-6, 3)])
    check(read(run.assign_coords(reftime=("time", [MIDNIGHT] * 2))), [(0, 0), (0, 3)])
    check(read(run.isel(time=1)), [(3, 3)])
    check(read(run.assign_coords(step=run.time - MIDNIGHT)), [(0, 0), (3, 3)])
    runs = [
        dataset(hours=(hour, hour + 9)).rename(time="step").assign_coords(step=np.array([0, 9]) * HOURS)
        for hour in (6, 0)
    ]
    table = xr.concat(runs, "time").assign_coords(time=MIDNIGHT + np.array([6, 0]) * HOURS)
    check(read(table), [(0, 0), (0, 9), (6, 6), (6, 15)])


def test_fill_values_become_holes_and_empty_fields_are_passed_over(read):
    data = dataset(hours=(0, 3))
    data.msl[0], data.msl[1, 2, 2], data.msl[1, 3, 3] = np.nan, 9.999e20, -999
    fields = read(data)
    check(fields, [(3, 3)])
    assert np.isnan(fields[0].values).sum() == 2


@pytest.mark.parametrize("longitudes", [[0.1], [179.9, -179.9], [-100, 20, 140]])
def test_a_global_grid_is_cut_down_to_a_kafka_message_with_the_same_responses(read, longitudes):
    data = dataset(np.linspace(90, -90, 361), np.arange(0, 360, 0.5), hours=[0])
    sites = [Site(site=str(east), latitude=55, longitude=east) for east in longitudes]
    (whole,), (cropped,) = read(data), read(data, [*sites, Site(site="nowhere")])
    check([cropped], [(0, 0)])
    assert len(orjson.dumps(cropped.values.tolist())) < 200_000
    bank = GaborBank(np.full(len(sites), 55.0), np.array(longitudes, dtype=float))
    assert bank.respond(*cropped[2:]) == pytest.approx(bank.respond(*whole[2:]), abs=0.03)


@pytest.mark.parametrize("centre", [-100, 180])
def test_a_turned_grid_is_regridded_and_its_corners_stay_empty(read, centre):
    i, j = np.mgrid[-15:16, -15:16] * 0.3
    latitude, longitude = 45 + 0.8 * i + 0.6 * j, (centre + 1.1 * j - 0.8 * i + 180) % 360 - 180
    coordinates = {"time": MIDNIGHT, "lat": (("y", "x"), latitude), "lon": (("y", "x"), longitude)}
    (field,) = read(xr.Dataset({"prmsl": (("y", "x"), truth(latitude, longitude))}, coordinates))
    check([field], [(0, 0)], tolerance=0.02)
    assert 0.35 < np.isnan(field.values).mean() < 0.55
    assert np.ptp(field.longitudes) < 20


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data.rename(msl="sp"), r"only surface pressure \(sp\)"),
        (lambda data: data.rename(msl="u10"), "no sea-level pressure.*u10"),
        (lambda data: data.isel(latitude=[0, 1]), "2 × 7 points are too small"),
        (lambda data: data.isel(latitude=0), "too small"),
        (lambda data: data.assign_coords(latitude=data.latitude / 10), "56 × 665 km are too small"),
        (lambda data: data.assign_coords(latitude=data.latitude * 1000), "not in degrees"),
        (lambda data: data.drop_vars("latitude"), "no latitude and longitude"),
        (lambda data: data.drop_vars("time"), "no time coordinate"),
        (lambda data: data.expand_dims(level=[850, 1000]), "dimension 'level'"),
        (lambda data: data / 3000, "typically 33.9"),
        (lambda data: data * np.nan, "holds no values"),
        (lambda data: data.isel(time=[]), "holds no values"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, spoil, cause):
    with pytest.raises(UserError, match=f"pressure.nc cannot be used.*{cause}"):
        read(spoil(dataset()))


def test_sites_must_lie_on_the_grid(read):
    with pytest.raises(UserError, match=r"none of the sites.*latitudes 45 to 50 and longitudes -3 to 3"):
        read(dataset(), [Site(site="a", latitude=48, longitude=30)])
    with pytest.raises(UserError, match="no site has a latitude"):
        read(dataset(), [Site(site="a")])


def test_an_oversized_grid_is_refused_before_it_is_read(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name in ("lat", "lon"):
            file.createDimension(name, 100_000)
            file.createVariable(name, "f4", name)[:] = np.linspace(0, 80, 100_000)
        file.createVariable("msl", "f4", ("lat", "lon"), chunksizes=(100, 100))
    with pytest.raises(UserError, match="10,000,000,000 cells and the limit is 10,000,000"):
        next(read_pressure(tmp_path / "huge.nc"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), (b"", "empty"), (b"time,site\n", "neither netCDF nor GRIB"), (b"\x1f\x8b", "unpack")],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(UserError, match=cause):
        next(read_pressure(tmp_path / "file"))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_broken_download_is_refused(tmp_path, form):
    path = tmp_path / "cut.nc"
    dataset(hours=range(40)).to_netcdf(path, format=form, unlimited_dims="time")
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(UserError, match=r"cut\.nc.*cut short"):
        list(read_pressure(path))


@pytest.mark.parametrize(("start", "module", "extra"), [(b"CDF\1", "netCDF4", "netcdf"), (b"GRIB", "cfgrib", "grib")])
def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "file").write_bytes(start)
    with pytest.raises(UserError, match=rf"pip install 'windstreamer\[{extra}\]'"):
        next(read_pressure(tmp_path / "file"))


def write_grib(path, edition, messages):
    """`messages` holds a short name, an hour of issue and a step for each."""
    eccodes = pytest.importorskip("eccodes")
    grid = {"Ni": 7, "Nj": 6, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    grid |= {"latitudeOfFirstGridPointInDegrees": 50, "latitudeOfLastGridPointInDegrees": 45}
    grid |= {"longitudeOfFirstGridPointInDegrees": 357, "longitudeOfLastGridPointInDegrees": 3}
    with path.open("wb") as file:
        for name, issued, step in messages:
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            when = {"dataDate": 20150101, "dataTime": 100 * issued, "step": step}
            for key, value in (grid | when | {"shortName": name, "bitsPerValue": 24}).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, 100 * truth(LATITUDES[::-1, None], LONGITUDES, issued + step).ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_runs_are_read_in_order_and_leave_no_index(tmp_path, edition):
    messages = [("10u", 0, 0), ("msl", 6, 3), ("msl", 0, 12), ("sp", 0, 0), ("msl", 0, 3)]
    check(list(read_pressure(write_grib(tmp_path / "runs", edition, messages))), [(0, 3), (0, 12), (6, 9)])
    check(list(read_pressure(write_grib(tmp_path / "one", edition, messages[:2]))), [(6, 9)])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one", "runs"]


def test_grib_that_cannot_be_used_says_why(tmp_path):
    with pytest.raises(UserError, match="its variables are: 10u, 10v"):
        next(read_pressure(write_grib(tmp_path / "wind", 2, [("10u", 0, 0), ("10v", 0, 0)])))
    path = write_grib(tmp_path / "cut", 2, [("msl", 0, 0), ("msl", 0, 3)])
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(UserError, match="cut short"):
        next(read_pressure(path))
