"""The air's temperature, from a file or a message to a step's readings."""

import json

import numpy as np
import pytest

from adapters.files.records.history import read_history
from adapters.intake.columns.ambient import ambient
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import to_json
from adapters.service.entries import Entry
from adapters.service.group import Group, Outcome
from streamer import Close, Engine, GroupConfig, Message, Sample, reading
from streamer.inputs.grid import StepGrid
from streamer.layout import Layout
from streamer.times import format_time

T = 1_420_070_400
CONFIG = GroupConfig(step="10min", sites=["T1", "T2"], estimators=["persistence"])


def history(tmp_path, text, **config):
    (path := tmp_path / "farm.csv").write_text(text)
    items = list(read_history([path], InputConfig(**config)))
    return [i.record for i in items if not isinstance(i, Message)], [i.body for i in items if isinstance(i, Message)]


def screened(message, **config):
    data = message if isinstance(message, bytes) else json.dumps({"time": T} | message).encode()
    return Screen({"farm": CONFIG}, InputConfig(**config)).read("measurements", data, {})


def temperatures(grid, time):
    return {step: readings[:, reading.TEMPERATURE].tolist() for step, readings in grid.close(time)}


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("temperature", "-5"),
        ("Ambient temperature (°F)", "23"),
        ("temperature_K", "268.15"),
        ("Amb_Temp_Avg", "-5"),
        ("Außentemperatur [°C]", "-5"),
        ("Température extérieure", "-5"),
        ("airTemp", "-5"),
        ("Ot_avg", "-5"),
    ],
)
def test_a_file_and_a_message_give_the_same_temperature(tmp_path, name, cell):
    rows = "".join(f"{format_time(T + 600 * n)},T1,7,55,{cell}\n" for n in range(2))
    (sample, *_), _ = history(tmp_path, f"time,site,speed,Gearbox temperature,{name}\n{rows}")
    assert repr(sample) == repr(Sample(T, "T1", 7.0, temperature=-5.0))
    for message in {"site": "T1", "speed": 7, name: cell}, to_json(sample):
        assert repr(screened(message).records[0].record) == repr(sample)


@pytest.mark.parametrize(
    "name",
    ["Gearbox temp", "Nacelle temperature", "Ambient temperature (converter)", "Temp Max", "Temp 1", "oil.temperature"],
)
def test_no_other_temperature_is_taken_for_the_airs(name):
    assert ambient(name) is None


def test_a_tag_that_a_pattern_cuts_short_is_not_taken_for_the_airs():
    tags = {"pattern": "{site}.*.{field}"}
    assert not screened({"tag": "T1.Gearbox.Temperature", "value": 55}, tags=tags).records
    assert screened({"tag": "T1.Met.Temperature", "value": 5}, tags=tags).records[0].record.temperature == 5


def test_a_named_column_and_unit_are_followed_and_an_impossible_value_costs_only_itself():
    config = {"columns": {"temperature": "t7"}, "units": {"temperature": "K"}}
    assert screened({"site": "T1", "speed": 7, "t7": 274.15}, **config).records[0].record.temperature == 1
    (routed,), (rejected,) = screened({"site": "T1", "speed": 7, "t7": 1}, **config)
    assert repr(routed.record) == repr(Sample(T, "T1", 7.0))
    assert (rejected.body["reason"], rejected.body["field"]) == ("out_of_range", "temperature")


def test_rows_with_only_a_temperature_make_no_step_and_no_site(tmp_path):
    rows = [(0, "T1,7,"), (300, "T1,,2"), (600, "T1,7,"), (600, "mast,,3"), (1200, "T1,,4"), (1800, "T1,8,")]
    text = "time,site,speed,temperature\n" + "".join(f"{format_time(T + at)},{row}\n" for at, row in rows)
    records, _ = history(tmp_path, text)
    assert [record.time - T for record in records if isinstance(record, Close)] == [0, 600, 1800]
    grid = StepGrid(Layout(GroupConfig(step="10min", sites=["T1"])))
    assert [grid.add(record) for record in records if isinstance(record, Sample)] == [None] * 5
    np.testing.assert_equal(temperatures(grid, T + 1800), {T: [np.nan], T + 600: [2], T + 1800: [4]})


def test_a_held_temperature_lasts_as_long_as_the_other_tags(tmp_path):
    rows = [(0, "T1.AmbientTemp,3"), (0, "T1.WindSpeed,7"), (7000, "T1.WindSpeed,8"), (9000, "T1.AmbientTemp,4")]
    text = "time,tag,value\n" + "".join(f"{format_time(T + at)},{row}\n" for at, row in rows)
    records, _ = history(tmp_path, text, tags={"hold": "3h"})
    closes = [record.time for record in records if isinstance(record, Close)]
    assert closes == list(range(T + 600, T + 7201, 600))
    assert [record.time for record in records if getattr(record, "temperature", 0) == 3] == closes


def test_a_temperature_neither_opens_a_live_step_nor_finishes_one():
    group = Group(Engine(CONFIG))
    records = [Sample(T, "T1", 7.0, 0.0, power=1.0), Sample(T, "T2", temperature=1.0)]
    group.apply([Entry({}, 0, T, [*records, Sample(T + 600, "T2", temperature=1.0)])], Outcome())
    assert (group.clock.open, group.engine.open_steps()) == ([T], [T])
    assert group.clock.reported() < T


@np.errstate(invalid="ignore")
def test_the_grid_merges_and_averages_and_a_lone_temperature_serves_for_an_hour_across_a_restart():
    grid = StepGrid(Layout(CONFIG))
    for sample in (
        Sample(T - 300, "T1", 7.0),
        Sample(T - 300, "T1", power=1.0, temperature=1.0),
        Sample(T, "T1", 7.0, temperature=3.0),
        Sample(T, "T2", 7.0, temperature=300.0),
    ):
        assert grid.add(sample) is None
    np.testing.assert_equal(temperatures(grid, T), {T: [2, np.nan]})
    assert grid.add(Sample(T, "T2", temperature=5.0)) is None
    assert grid.add(Sample(T - 3600, "T2", temperature=5.0)).reason == "late"
    again = StepGrid(Layout(CONFIG))
    again.load_state(grid.export_state())
    for time in T + 3600, T + 4200:
        again.add(Sample(time, "T2", 7.0))
    np.testing.assert_equal(temperatures(again, T + 4200), {T + 3600: [np.nan, 5], T + 4200: [np.nan, np.nan]})
