"""Measurements as grid operators and databases export them, through `init` and then `send` with its config."""

import json
import shlex

import pytest

from tests.adapters.files.commands import advice, run
from tests.adapters.files.samples import write


def sent(folder, content, *options):
    path, config = write(folder, content), folder / "wind.toml"
    code, _, told = run("init", path, "--out", config, "--force", *options)
    messages = [] if code else run("send", path, "--config", config)[1]
    return [(one["time"][8:16], one.get("power") or round(one["speed"], 2)) for one in messages], told


def hourly(first, *values):
    day, hour = first
    return [(f"{day + (hour + n) // 24:02}T{(hour + n) % 24:02}:00", value) for n, value in enumerate(values)]


def by_hour(day, *labels):
    return "Date,Hour Ending,Power\n" + "".join(f"{day},{label},{n}\n" for n, label in enumerate(labels, 1))


def nested(unit):
    rows = ({"site": "m", "time": f"2027-05-03T0{n}:00Z", "windSpeed": {unit: "km/h", "value": 36}} for n in (1, 2))
    return "\n".join(map(json.dumps, rows))


TWO = hourly((3, 1), 1, 2)
HOURS = "Trade day,Plant,Kind," + ",".join(f"H{n:02}" for n in range(1, 25)) + "\n"
HOURS += "".join(
    f"2027-05-03,P,{kind}," + ",".join(map(str, range(n, n + 24))) + "\n" for kind, n in (("Metered", 1), ("Plan", 50))
)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            "Datum;von;Zeitzone von;Leistung\n03.05.2027;01:00;UTC;1\n03.05.2027;02:00;UTC;2\n",
            "--column time=Datum+von --timezone Europe/Berlin",
            TWO,
        ),
        ("Time,Zone,Power\n2027-10-31 02:00,CET,2\n2027-10-31 02:00,CEST,1\n", "", hourly((31, 0), 1, 2)),
        ("Time,tz,Power\n2027-05-03 02:00,BST,1\n2027-05-03 03:00,BST,2\n", "--timezone Europe/London", TWO),
        ("Time,Timezone,Power\n2027-05-03T01:00Z,Asia/Tokyo,1\n2027-05-03T02:00Z,Asia/Tokyo,2\n", "", TWO),
        (
            "GMTHour,Power\n2027-05-03 01:00,1\n2027-05-03 02:00,2\n",
            "--column time=GMTHour --timezone America/Denver",
            TWO,
        ),
        (nested("unitName"), "", hourly((3, 1), 10, 10)),
        (nested("unit_code"), "", hourly((3, 1), 10, 10)),
        (by_hour("2027-11-07", 1, 2, 2, 3), "--timezone America/New_York", hourly((7, 5), 1, 2, 3, 4)),
        (
            by_hour("2027-11-07", "01:00", "02:00", "02:00*", "03:00"),
            "--timezone America/New_York",
            hourly((7, 5), 1, 2, 3, 4),
        ),
        (by_hour("2027-11-07", 1, 1, 2, 3), "--timezone America/New_York", hourly((7, 5), 1, 2, 3, 4)),
        (by_hour("2027-03-14", 1, 2, 4, 5), "--timezone America/New_York", hourly((14, 6), 1, 2, 3, 4)),
        (by_hour("2027-03-14", 1, 3, 4, 5), "--timezone America/New_York", hourly((14, 6), 1, 2, 3, 4)),
        (HOURS, "--column 'power=H{period}' --where Kind=Metered --timezone UTC", hourly((3, 1), *range(1, 25))),
    ],
    ids=range(13),
)
def test_an_export_gives_its_values_at_their_times(tmp_path, content, options, expected):
    found, told = sent(tmp_path, content, *shlex.split(options))
    assert found == expected, told


ROWS = "2027-05-03T01:00Z,1,{}\n2027-05-03T02:00Z,2,{}\n"


@pytest.mark.parametrize(
    ("content", "options", "outcomes"),
    [
        ("time,power,power\n" + ROWS.format(5, 6), "", [TWO, hourly((3, 1), 5, 6)]),
        ("time,speed,measured in\n" + ROWS.format("knots", "knots"), "", [hourly((3, 1), 0.51, 1.03)]),
        (
            "time,power,Quality\n" + ROWS.format("Good", "Good") + "2027-05-03T03:00Z,3,Bad\n",
            "",
            [TWO, hourly((3, 1), 1, 2, 3)],
        ),
        ("time,power,Version\n" + ROWS.format(1, 9) + "2027-05-03T02:00Z,7,10\n", "", [hourly((3, 1), 1, 7)]),
        (
            "time,power,tz\n" + ROWS.replace("Z", "").format("Etc/GMT-1", "Etc/GMT-1"),
            "--timezone UTC",
            [hourly((3, 0), 1, 2), TWO],
        ),
        (HOURS, "--column 'power=H{period}' --timezone UTC", [hourly((3, 1), *range(1, 25))]),
    ],
    ids=range(6),
)
def test_what_could_change_the_meaning_stops_the_run_and_the_options_named_work(tmp_path, content, options, outcomes):
    found, told = sent(tmp_path, content, *shlex.split(options))
    assert found == []
    named = advice(told)[: len(outcomes)]
    assert [sent(tmp_path, content, *shlex.split(options), *option)[0] for option in named] == outcomes, told


def test_rows_of_fields_and_values_get_the_options_that_read_them(tmp_path):
    rows = (
        f"0,2027-05-03T0{n}:00Z,{n * size},{name},K1\n"
        for name, size in (("wind_speed", 4), ("power", 1))
        for n in (1, 2)
    )
    content = "table,_time,_value,_field,turbine\n" + "".join(rows)
    options = [word for option in advice(sent(tmp_path, content)[1]) for word in option]
    assert sent(tmp_path, content, *options)[0] == TWO


def test_a_column_for_each_hour_gets_the_option_that_reads_them(tmp_path):
    assert ["--column", "power=H{period}"] in advice(sent(tmp_path, HOURS)[1])


def test_weather_follows_the_same_rule_with_the_same_options(tmp_path):
    rows = (f"2027-05-03 00:00,2027-05-03 06:00,CEST,K1,{speed},{version}\n" for speed, version in ((5, 1), (7, 2)))
    runs = write(tmp_path, "issued,time,Time zone,site,speed,Version\n" + "".join(rows))
    config = write(tmp_path, '[groups.a]\nstep = "1h"\nsites = ["K1"]\n', "wind.toml")
    code, _, told = run("send", "--nwp", runs, "--config", config)
    assert (code, advice(told)) == (1, [["--where", "nwp.Version=highest"]])
    (one,) = run("send", "--nwp", runs, "--config", config, *advice(told)[0])[1]
    assert (one["issued"], one["time"], one["speed"]) == ("2027-05-02T22:00:00Z", "2027-05-03T04:00:00Z", 7)
