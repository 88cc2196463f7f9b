"""Made-up values in the layouts of real loggers, SCADA systems and weather services."""

import re
import shlex
from math import nan

import pytest

from adapters.cli.file_options import FileOptions
from adapters.errors import UserError
from streamer import Sample, Site
from tests.adapters.files.samples import at, comparable, read, write

TOA5 = """"TOA5","Ridge","CR1000","1","CR1000.Std.27","CPU:met.CR1","2","Met"
"TIMESTAMP","RECORD","WS_mph_Max","WS_mph_Avg","WindDir","BP_inHg_Avg","BattV"
"TS","RN","miles/hour","miles/hour","Degrees","inHg","Volts"
"","","Max","Avg","Smp","Avg","Smp"
"2024-04-06 13:30:00",0,30,25,302.5,30,14
"2024-04-06 13:45:00",1,"NAN","NAN",290,30,14
"""
DWD = """STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor
        433;2023072700;   10;   5.2; 360;eor
        433;2023072701;   10;-999; 990;eor
        433;2023072702;   10;   4.0; 990;eor
"""
KNMI = """SOURCE: A WEATHER SERVICE\r
\r
HH        = time (HH hour, UT)\r
FH        = Mean wind speed (in 0.1 m/s) and direction for the hour, at the station\r
\r
# STN,YYYYMMDD,   HH,   DD,   FH,   FF,    T,    P,    U\r
\r
  260,20210101,   24,  220,   71,   60,     ,10057,   98\r
  260,20210102,    1,    0,   99,   90,  -18, 9999,   97\r
"""
NRG = (
    "Site,12,\rTime Zone,0,\rUnits,English,\rStart Time,8/4/04 6:10\rGust Speed,43\r[Channel01],\rUnits,mph\r\r"
    "Raw Header:,,,\r33 09 FF ,,,\rTime Stamp,Average Speed,Speed Standard Deviation,Average Direction\r"
    "12/1/05 23:50,10,1,113\r12/2/05 0:00,5,2,135\r"
)
WINDOGRAPHER = """Created 10-05-2019 14:36 by Windographer 4

Calm threshold = 0 m/s

Date/Time\tSpd80mN\tSpd60mN\tSpd80mNStd\tSpd60mNStd\tSpd80mNMax\tDir78mS\tDir78mSStd\tDir58mS\tP2m
2016-01-09 15:30:00\t8.125\t7.9\t1.25\t1.1\t11\t114.5\t6\t110\t935
2016-01-09 15:40:00\t8.25\t7.8\t0.9\t0.8\t10\t115\t5\t111\t935
"""
WINDOGRAPHER_CSV = (
    '"A mast,  MT",,,\r\rCalm threshold = 1 mph,,,\r\r'
    "Date/Time,Average Speed,Standard Deviation,Average Direction [°]\r"
    "4/23/01 14:00,10,2,23\r4/23/01 14:10,20,5,248\r"
).encode("cp1252")
ENGIE = """Wind_turbine_name,Date_time,Ba_avg,P_avg,Ws_avg,Va_avg,Ya_avg,Wa_avg
R1,2014-01-01T01:00:00+01:00,-1,640.5,7.25,0.6,181,182
R1,2014-01-01T01:10:00+01:00,-1,-3.5,2,0.6,181,183
"""
GREENBYTE = """# Exported at 2022-01-27 10:33:05.
#
# Turbine: Hilltop 1
# Turbine type: Model 92
# Time zone: UTC
#
# Date and time,Wind speed (m/s),"Wind speed, Standard deviation (m/s)","Wind speed, Maximum (m/s)",\
Wind speed Sensor 1 (m/s),"Wind speed Sensor 1, Standard deviation (m/s)",Wind direction (°),Nacelle position (°),\
Energy Export (kWh),Power (kW),"Power, Standard deviation (kW)",Reactive power (kvar),Rotor speed (RPM)
2016-01-03 00:00:00,7.5,0.5,9,7.7,0.6,250,248,100,640,30,5,12
2016-01-03 00:10:00,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN
2016-01-03 00:20:00,7,0.5,9,7.7,0.6,250,248,100,600,30,5,12
"""
TURKISH_SCADA = """\ufeffDate/Time,LV ActivePower (kW),Wind Speed (m/s),Theoretical_Power_Curve (KWh),Wind Direction (°)
13 01 2018 00:00,380.047,5.311,416.3,259.99
13 01 2018 00:10,453.769,5.672,519.9,268.64
"""
BUOY = """#YY  MM DD hh mm WDIR WSPD GST  WVHT   PRES
#yr  mo dy hr mn degT m/s  m/s     m    hPa
2020 02 01 00 10  99  6.5  8.1 99.00 1013.2
2020 02 01 00 20 999 99.0 99.0 99.00 1013.0
"""
SURFACE_DATABASE = """"STATION","DATE","SOURCE","NAME","WND","SLP"
"725030","2020-01-01T00:00:00","7","A FIELD, NY US","260,5,N,0046,5","10132,5"
"725030","2020-01-01T01:00:00","7","A FIELD, NY US","999,9,V,0021,5","99999,9"
"""
CLIMATE_DATA = """STATION,DATE,HourlyWindDirection,HourlyWindGustSpeed,HourlyWindSpeed
725,2020-01-01T00:00:00,VRB,,5
725,2020-01-01T01:00:00,270,20,10
"""
GRID_OPERATOR = """"Area","MTU","Wind Onshore - Actual Aggregated [MW]"
"FR","01.01.2020 00:00 - 01.01.2020 01:00 (UTC)","351"
"FR","01.01.2020 01:00 - 01.01.2020 02:00 (UTC)","360"
"""
MARKET = """Datum von;Datum bis;Wind Offshore [MWh];Wind Onshore [MWh]
01.01.2020 00:00;01.01.2020 00:15;1.234,5;300
01.01.2020 00:15;01.01.2020 00:30;1.240;300
"""
NO_HEADER = "2020-01-01T00:00:00Z,5.5,200\n2020-01-01T00:10:00Z,6,210\n"

UTC = {"timezone": "UTC"}
EXPORTS = {
    "toa5": (TOA5, UTC, Sample(at("2024-04-06 13:30"), "data", 11.176, 302.5, pressure=1015.9166)),
    "dwd": (DWD, UTC, Sample(at("2023-07-27 00:00"), "433", 5.2, 0.0)),
    "knmi": (KNMI, {"columns": {"speed": "FH"}}, Sample(at("2021-01-02 00:00"), "260", 7.1, 220.0, pressure=1005.7)),
    "nrg": (NRG, {"timezone": "-06:00"}, Sample(at("2005-12-02 05:50"), "data", 4.4704, 113.0, 0.44704)),
    "windographer": (
        WINDOGRAPHER,
        UTC | {"columns": {"speed": "Spd60mN", "direction": "dir58ms"}},
        Sample(at("2016-01-09 15:30"), "data", 7.9, 110.0, 1.1),
    ),
    "windographer csv": (WINDOGRAPHER_CSV, UTC, Sample(at("2001-04-23 14:00"), "data", 4.4704, 23.0, 0.89408)),
    "engie": (ENGIE, {}, Sample(at("2014-01-01 00:00"), "R1", 7.25, 182.0, power=640.5)),
    "greenbyte": (GREENBYTE, {}, Sample(at("2016-01-03 00:00"), "Hilltop 1", 7.5, 250.0, 0.5, 640.0)),
    "turkish": (TURKISH_SCADA, UTC, Sample(at("2018-01-13 00:00"), "data", 5.311, 259.99, power=380.047)),
    "buoy": (BUOY, {}, Sample(at("2020-02-01 00:10"), "data", 6.5, 99.0, pressure=1013.2)),
    "surface database": (SURFACE_DATABASE, {}, Sample(at("2020-01-01 00:00"), "725030", 4.6, 260.0, pressure=1013.2)),
    "climate data": (CLIMATE_DATA, UTC | {"units": {"speed": "mph"}}, Sample(at("2020-01-01 00:00"), "725", 2.2352)),
    "grid operator": (
        GRID_OPERATOR,
        {"columns": {"power": "Wind Onshore - Actual Aggregated [MW]"}},
        Sample(at("2020-01-01 01:00"), "data", power=351_000.0),
    ),
    "market": (
        MARKET,
        UTC | {"columns": {"power": "Wind Offshore [MWh]"}, "units": {"power": "4 MW"}},
        Sample(at("2020-01-01 00:15"), "data", power=4_938_000.0),
    ),
    "no header": (
        NO_HEADER,
        {"columns": {"speed": "2", "direction": "3"}},
        Sample(at("2020-01-01"), "data", 5.5, 200.0),
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_first_row_reads_as_its_values(tmp_path, name):
    content, config, first = EXPORTS[name]
    sample = read(write(tmp_path, content), **config).samples[0]
    assert sample[:2] == first[:2]
    assert sample[2:] == pytest.approx(first[2:], nan_ok=True)


@pytest.mark.parametrize("name", [name for name in EXPORTS if name not in ("grid operator", "market", "no header")])
def test_the_options_in_one_error_message_are_enough(tmp_path, name):
    path, options = write(tmp_path, EXPORTS[name][0]), {}
    try:
        FileOptions((path,)).read()
    except UserError as error:
        for option, value in re.findall(r"as in --(column|unit) (.*)", str(error)):
            options[option] = (*options.get(option, ()), *shlex.split(value))
        options |= UTC if "--timezone" in str(error) else {}
    assert len(FileOptions((path,), **options).read().measurements) >= 2


def test_a_services_own_codes_invent_no_direction(tmp_path):
    second = read(write(tmp_path, KNMI), columns={"speed": "FH"}).samples[1]
    assert comparable([second]) == comparable([Sample(at("2021-01-02 01:00"), "260", 9.9, nan, pressure=999.9)])


def table(header, *rows):
    return "\n".join([header, *(f"2020-01-01T0{hour}:00:00Z,{row}" for hour, row in enumerate(rows))]) + "\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("time,speed_40m,speed_80m", "5,6", "6,7"), "'speed_40m', 'speed_80m'.*--column speed=speed_40m"),
        (table("time,Wind speed 1,Wind speed 2", "5,6", "6,7"), r"(?s)--column 'speed=Wind speed 1'.*speed \{site\}"),
        (table("time,speed,speed", "5,6", "6,7"), "could be 'speed', 'speed#2'"),
        (table("time,Speed,Wind speed", "5,6", "6,7"), "could be 'Speed', 'Wind speed'"),
        (table("time,speed_de_bilt,speed_eelde", "5,6", "6,7"), r"--column 'speed=speed_\{site\}'"),
        (table("time,speed,power", "5,5,100,5", "6,7,110,5"), "line 2: The row has 5 cells, and the header 3"),
        (table("time,T1,T2", "5,6", "6,7"), r"--column 'power=\{site\}'"),
        (table("time,Rotor speed,Generator speed", "5,6", "6,7"), "No column is known to hold wind speed"),
        (table("time,site,Energy (kWh)", "a,6", "a,7"), "No column is known to hold wind speed or power"),
        (table("time,speed,units", "5,kt", "6,mph"), "--unit speed=UNIT"),
        ("Limit 25 m/s, or 56 mph\n" + table("time,speed", "5", "6"), "m/s or mph.*--unit"),
        (table("time,power", '"1,234"', "987"), "line 2.*1,234.*--decimal"),
        (table("time,power", "1.234", "987").replace(",", ";"), "line 2.*1.234.*--decimal"),
        ("time,speed\n03/04/2015 10:00,5\n03/04/2015 11:00,6\n", "(?s)--date-order.*--timezone"),
        ("time_utc,speed\n13/04/2015 10:00,5\n04/14/2015 11:00,6\n", "--date-order"),
        ("site,speed\na,5\na,6\n", "No column is known to hold the time.*--column time="),
        ("time,rig,speed\n" + "".join(f"2020-01-01T00:00:00Z,{n},{n}\n" for n in range(9)), "--column site="),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read(write(tmp_path, content))


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("time,speed,speed_80m,x,y", "read from 'speed', not 'speed_80m'"),
        ("time,speed,Power (kWh),x,y", "No power is read.*--column 'power=Power .kWh.'"),
        ("time,power,T1_power,T2_power,x", "single sites.*--column 'power={site}_power'"),
        ("time,speed,pressure 1,pressure 2,x", "The pressure could be"),
    ],
)
def test_a_column_that_is_passed_over_draws_a_warning(tmp_path, header, warning):
    [sentence] = read(write(tmp_path, table(header, "5,6,7,8", "6,7,8,9"))).history.warnings
    assert re.search(warning, sentence)


@pytest.mark.parametrize(
    "header", ["time,T1 (MW),T2 (MW)", "time,T1,T2\n,MW,MW", ",power,power\nsite,T1,T2\ntime,MW,MW"]
)
def test_a_unit_alone_tells_what_a_wide_table_holds(tmp_path, header):
    samples = read(write(tmp_path, table(header, "1,2", "3,4"))).samples
    assert [(sample.site, sample.power) for sample in samples[:2]] == [("T1", 1000), ("T2", 2000)]


def test_signed_directions(tmp_path):
    path = write(tmp_path, table("time,speed,direction", "5,-170.5", "5,20"))
    assert "signed degrees" in read(path).history.warnings[0]
    assert [sample.direction for sample in read(path, units={"direction": "signed degrees"}).samples] == [189.5, 20]


def test_options_settle_dates_and_numbers(tmp_path):
    path = write(tmp_path, "time;power\n03/04/2015 10:00;1.234\n03/04/2015 11:00;-5555\n")
    for order, decimal, day, power in (("dmy", ",", "04-03", 1234), ("mdy", ".", "03-04", 1.234)):
        result = read(path, timezone="UTC", date_order=order, decimal=decimal, missing=[-5555], step="1h")
        assert [(sample.time, sample.power) for sample in result.samples] == [(at(f"2015-{day} 10:00"), power)]
        assert result.reasons == [(3, "missing_code", "power")]


def test_daily_files_settle_their_date_order_together(tmp_path):
    for day in (3, 4):
        write(tmp_path, f"time_utc,site,speed\n{day}/5/2015 10:00,a,5\n{day}/5/2015 11:00,a,6\n", f"{day}.csv")
    assert read(tmp_path).samples[0].time == at("2015-05-03 10:00")


def test_a_pattern_names_the_sites_of_a_wide_table(tmp_path):
    path = write(tmp_path, table("time,north,south,north_dir", "5,,90", "6,7,100"))
    result = read(path, columns={"speed": "{site}", "direction": "{site}_dir"})
    assert comparable(sample[1:4] for sample in result.samples) == [
        ("north", 5, 90),
        ("north", 6, 100),
        ("south", 7, None),
    ]
    assert result.rejected == []


def test_listed_sites_are_found_in_column_and_file_names(tmp_path):
    sites = [Site(site="north"), Site(site="north 2"), Site(site="south")]
    columns = write(tmp_path, table("time,north_ws,mean_ws_all", "5,1", "6,1"))
    named = write(tmp_path, table("time,ws", "7", "8"), "Export_North_2_final.csv")
    assert [sample[1:3] for sample in read(columns, named, sites=sites).samples[:2]] == [("north", 5), ("north 2", 7)]


def test_a_number_in_a_files_name_is_kept_unless_it_is_the_year(tmp_path):
    paths = [write(tmp_path, table("time,ws", "7", "8"), f"WTG_{number}.csv") for number in (2001, 2002)]
    assert {sample.site for sample in read(*paths).samples} == {"WTG_2001", "WTG_2002"}
