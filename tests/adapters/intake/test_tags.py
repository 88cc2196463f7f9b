"""Rows of one tag and value, in the shapes that gateways and historians give them, on a topic and in files."""

import json
import tomllib

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.errors import UserError
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_ITEMS
from adapters.intake.records.screen import Screen
from streamer import GroupConfig, Sample
from streamer.inputs.grid import StepGrid
from streamer.layout import Layout
from streamer.times import format_time
from tests.adapters.files.samples import at, comparable, read, write

START = at("2022-09-05T08:00")
GROUPS = {"farm": GroupConfig(step="10min", sites=["W7", "W8"])}
NAMES = {"WindSpeed": 6.3, "ActivePower": 410.5, "GearOilTemp": 55.0}


def kepware(site, time, good):
    rows = [{"id": f"Park.{site}.{n}", "v": v, "q": good, "t": time * 1000} for n, v in NAMES.items()]
    return [{"timestamp": time * 1000 + 45_000, "values": rows}]


def pi(site, time, good):
    def value(name):
        number = NAMES[name] / (1000 if name == "ActivePower" else 1)
        return {
            "Timestamp": format_time(time),
            "Value": number if good else {"Name": "I/O Timeout", "Value": 246, "IsSystem": True},
            "UnitsAbbreviation": "MW" if name == "ActivePower" else "",
            "Good": good,
            "Questionable": False,
        }

    return [{"Items": [{"Name": f"{site}.{name}", "Value": value(name)} for name in NAMES]}]


def pi_recorded(site, time, good):
    streams = [{"Name": item["Name"], "Items": [item["Value"]]} for item in pi(site, time, good)[0]["Items"]]
    return [{"Links": {}, "Items": streams}]


def ignition(site, time, good):
    return [
        {"tagPath": f"[default]Park/{site}/{n}", "value": v, "quality": 192 * good, "timestamp": time * 1000}
        for n, v in NAMES.items()
    ]


def opc_ua(site, time, good, field=lambda value, stamp: {"Value": value, "SourceTimestamp": stamp}):
    bad = {"Value": 1.0, "SourceTimestamp": format_time(time), "StatusCode": 0x80310000}
    payload = {f"{site}.{n}": field(v, format_time(time)) if good else bad for n, v in NAMES.items()}
    inner = {"DataSetWriterId": 2, "Timestamp": format_time(time), "Payload": payload}
    return [
        {"MessageId": "m", "MessageType": "ua-metadata", "MetaData": {"Fields": [{"Name": "WindSpeed", "Value": 1}]}},
        {"MessageId": "n", "MessageType": "ua-data", "PublisherId": "park", "Messages": [inner]},
    ]


def sparkplug(site, time, good):
    def message(kind, named):
        metrics = [
            {"alias": alias + 10 * int(site[1]), "timestamp": time * 1000}
            | ({"name": name, "datatype": 9} if named else {})
            | ({"float_value": value} if good else {"is_null": True})
            for alias, (name, value) in enumerate(NAMES.items())
        ]
        return {"topic": f"spBv1.0/park/{kind}/gateway/{site}", "timestamp": time * 1000, "seq": 1, "metrics": metrics}

    return [message("DBIRTH", True) if time == START else message("DDATA", False)]


def telegraf(site, time, good):
    fields = [{"speed": 6.3}, {"power": 410.5}] if good else [{"speed": -999}]
    return [{"metrics": [{"name": "turbine", "tags": {"site": site}, "fields": f, "timestamp": time} for f in fields]}]


SHAPES = {
    "Kepware": kepware,
    "PI": pi,
    "PI, recorded": pi_recorded,
    "Ignition": ignition,
    "OPC UA": opc_ua,
    "OPC UA, bare": lambda *row: opc_ua(*row, field=lambda value, _: value),
    "OPC UA, variants": lambda *row: opc_ua(*row, field=lambda value, _: {"Type": 10, "Body": value}),
    "Sparkplug": sparkplug,
    "Telegraf": telegraf,
}
ROWS = [(site, START + 600 * n, (n, site) != (2, "W8")) for n in range(4) for site in ("W7", "W8")]
EXPECTED = comparable(Sample(time, site, 6.3, power=410.5) for site, time, good in ROWS if good)


def screened(messages, key=None, **config):
    """The samples after merging, and the reasons of the rejections."""
    screen, grid, reasons = Screen(GROUPS, InputConfig(**config)), StepGrid(Layout(GROUPS["farm"])), []
    for message in messages:
        routed, rejected = screen.read("measurements", json.dumps(message).encode(), {}, key=key)
        assert not any(grid.add(one.record) for one in routed)
        reasons += [one.body["reason"] for one in rejected]
    samples = [
        Sample(time, ["W7", "W8"][row], *values)
        for step in sorted(grid.open)
        for (row, time), values in sorted(grid.open[step].items())
    ]
    return comparable(samples), reasons


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_read_from_a_file_and_by_the_mapping_that_init_proposes(tmp_path, shape):
    messages = [message for row in ROWS for message in SHAPES[shape](*row)]
    path = write(tmp_path, "\n".join(map(json.dumps, messages)))
    from_file, fault = read(path), "missing_code" if shape == "Telegraf" else "bad_quality"
    assert comparable(from_file.samples) == EXPECTED
    assert {reason for _, reason, _ in from_file.reasons} == {fault}

    assert CliRunner().invoke(windstreamer, ["init", str(path), "--out", str(tmp_path)]).exit_code == 0
    config = tomllib.loads((tmp_path / "windstreamer.toml").read_text())["input"]
    assert screened(messages, **config) == (EXPECTED, [fault] * len(from_file.reasons))
    assert comparable(read(path, groups=GROUPS, **config).samples) == EXPECTED
    if shape != "Sparkplug":
        assert screened(messages)[0] == EXPECTED


def test_paths_and_a_pattern_read_what_nothing_would_recognise(tmp_path):
    rows = [
        {"p": {"k": f"{name}@W7#hub"}, "x": value, "ok": 1} for name, value in {"A1": 36, "A2": 1.5, "A3": 9}.items()
    ]
    messages = [{"at": START + 600 * n, "body": {"list": rows}} for n in range(2)]
    tags = {"items": "body.list", "tag": "p.k", "value": "x", "time": "at", "quality": "ok", "good": [1]}
    config = {
        "tags": tags | {"pattern": "{field}@{site}#*"},
        "columns": {"speed": "A1", "power": "A2"},
        "units": {"speed": "km/h", "power": "MW"},
    }
    expected = comparable(Sample(START + 600 * n, "W7", 10.0, power=1500.0) for n in range(2))
    assert screened(messages, **config) == (expected, [])
    assert comparable(read(write(tmp_path, "\n".join(map(json.dumps, messages))), **config).samples) == expected


@pytest.mark.parametrize(
    ("key", "quality", "good"),
    [
        *(("quality", quality, True) for quality in (192, 216, "Good", "Good_LocalOverride", True, None)),
        *(("quality", quality, False) for quality in (0, 64, "Bad_Stale", "Uncertain", False, "what")),
        ("status", 0, True),
        ("status", 0x40900000, False),
    ],
)
def test_bad_quality_is_missing(key, quality, good):
    samples, reasons = screened([{"tag": "W7.Power", "value": 5, "time": START, key: quality}])
    assert (len(samples), reasons) == ((1, []) if good else (0, ["bad_quality"]))


@pytest.mark.parametrize("pattern", ["*/{site}/*/{field}", "*{site}/Met/{field}", "EU/*/{site}/Met/{field}"])
def test_a_star_stands_for_any_text(pattern):
    message = {"tag": "EU/Park/North/W7/Met/WindSpeed", "value": 5, "time": START}
    assert screened([message], tags={"pattern": pattern}) == (comparable([Sample(START, "W7", 5.0)]), [])


def test_what_cannot_be_placed_is_told_and_other_tags_are_passed_over():
    def reasons(tag, **config):
        return screened([{"tag": tag, "value": 5, "time": START}], **config)

    pattern = {"pattern": "{site}.{field}"}
    assert reasons("W7.Rotor.Speed") == ([], ["unknown_tag"])
    assert reasons("W7.Rotor.Speed", tags=pattern) == ([], [])
    assert reasons("W9.WindSpeed") == ([], ["unknown_site"])
    assert reasons("WindSpeed") == ([], ["no_site"])
    assert screened([{"tag": "W7.WindSpeed", "value": 5, "time": START, "unit": "Bft"}]) == ([], ["bad_fields"])


def test_an_alias_needs_its_name_and_the_site_may_be_in_the_key():
    data = {"timestamp": START, "metrics": [{"alias": 4, "int_value": 2**32 - 3}]}
    birth = {"timestamp": START, "metrics": [{"alias": 4, "name": "Yaw", "int_value": 3}]}
    key, tags = b"spBv1.0/park/DDATA/gateway/W8", {"aliases": {"W7/4": "WindSpeed", "W8/4": "Power"}}
    assert screened([data], key) == ([], ["unknown_alias"])
    assert screened([data, birth], key, tags=tags) == (comparable([Sample(START, "W8", power=-3.0)]), ["changed_alias"])


def test_an_envelope_has_the_limit_of_an_array_and_an_ordinary_message_is_none():
    assert screened([{"t": START, "values": [{"id": "x", "v": 1}] * (MAX_ITEMS + 1)}]) == ([], ["too_large"])
    message = {"time": START, "site": "W7", "speed": 4, "alarms": [{"id": "W7.Power", "value": 1}]}
    assert screened([message]) == (comparable([Sample(START, "W7", 4.0)]), [])


def test_a_message_may_hold_one_field_unless_its_speed_has_gone_unrecognised():
    head = {"time": START, "site": "W7", "host": "gateway", "seq": 3}
    parts = [head | {"direction": 90}, head | {"curtailed": True}, head | {"available": True}, head | {"speed": 4}]
    assert screened(parts) == (comparable([Sample(START, "W7", 4.0, 90.0, curtailed=True)]), [])
    assert screened([head | {"direction": 90, "anemo": 4}]) == ([], ["bad_fields"])


@pytest.mark.parametrize(
    ("header", "tag", "site"),
    [
        ("Tag,Timestamp,Value", "North.W7.{}", "W7"),
        ("TagName,Time,Val", "WTG_07_{}", "WTG_07"),
        ("Tag,Timestamp,Value", "Park1/A2/{}", "A2"),
        ("Tag,Timestamp,Value", "Hilltop:{}", "Hilltop"),
        ("Turbine,Signal,Timestamp,Value", "W7,{}", "W7"),
        ("variable,time,value", "{}", "data"),
    ],
)
def test_a_table_of_tags_grouped_by_tag(tmp_path, header, tag, site):
    names = NAMES | {"Rotor.Speed": 12.0}
    rows = [f"{tag.format(name)},{format_time(START + 600 * n)},{v}" for name, v in names.items() for n in range(250)]
    result = read(write(tmp_path, "\n".join([header, *rows])))
    assert comparable(result.samples) == comparable(Sample(START + 600 * n, site, 6.3, power=410.5) for n in range(250))
    assert (result.rejected, result.history.warnings) == ([], [])


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        (["W7.WindSpeed", "W7.WS"], "could be 'WindSpeed', 'WS'"),
        (["North.W7.WindSpeed", "South.W7.WindSpeed"], "both give 'WindSpeed' of 'W7'"),
        (["W7.AI_004"], "AI_004.*--column speed=NAME"),
    ],
)
def test_tags_that_do_not_settle_what_to_read(tmp_path, tags, message):
    rows = [f"{tag},{format_time(START + 600 * n)},5" for tag in tags for n in range(3)]
    with pytest.raises(UserError, match=message):
        read(write(tmp_path, "\n".join(["tag,time,value", *rows])))


def test_rows_deep_in_a_reply_are_found(tmp_path):
    rows = [{"time": format_time(START + 3600 * n), "power": 70 + n} for n in range(2)]
    reply = {"ok": True, "site": "W7", "result": {"total": 2, "fields": [{"id": "time"}], "records": rows}}
    expected = [Sample(START + 3600 * n, "W7", power=70.0 + n) for n in range(2)]
    assert comparable(read(write(tmp_path, json.dumps(reply))).samples) == comparable(expected)
