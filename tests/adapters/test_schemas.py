import json
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner
from jsonschema import Draft202012Validator

from adapters.cli.main import windstreamer
from adapters.cli.schema import NAMES
from adapters.demo import CONFIG
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import to_json
from adapters.schemas import MODELS
from streamer import Engine, PressureField, Restriction, Sample, WeatherWind
from tests import weather
from tests.tools import ROOT

T = weather.START


def validator(name):
    schema = json.loads(CliRunner().invoke(windstreamer, ["schema", name]).output)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_command_offers_every_model():
    assert tuple(MODELS) == NAMES


def test_what_is_published_fits():
    config = weather.group(2, "30min", publish_estimators=True)
    messages = weather.run(Engine(config), weather.records(weather.samples(config, 400)))
    messages += Screen({"farm": config}).read("measurements", b"not JSON", {"file": "stdin", "line": 1}).rejected
    streams = {"forecasts": "forecast", "ramps": "ramp", "conditions": "condition", "rejected": "rejected"}
    for stream, name in streams.items():
        check, bodies = validator(name), [json.loads(m.to_json()) for m in messages if m.stream == stream]
        assert not check.is_valid(bodies[0] | {"schema": "one"})
        for body in bodies[-20:]:
            check.validate(body)


@pytest.mark.parametrize(
    ("name", "record", "needed"),
    [
        ("measurement", Sample(T, "s0", 7.0, 180.0, 0.5, 600.0, 1013.0, True, False), "site"),
        ("measurement", Sample(T, "s0", power=600.0), "power"),
        ("nwp", WeatherWind(T, T + 3600, "s0", 8.0, 190.0), "issued"),
        ("pressure", PressureField(T, T, np.arange(2.0), np.arange(3.0), np.full((2, 3), 1013.0)), "values"),
        ("restriction", Restriction(T, "a", T, T + 60, "s0", limit=5.0), "limit"),
        ("restriction", Restriction(T, "a", T, site="s0", available=0.0), "site"),
        ("restriction", Restriction(T, "a", T, cancelled=True), "id"),
    ],
)
def test_input_schemas_agree_with_the_screen(name, record, needed):
    kind, screen = name + "s" * (name in ("measurement", "restriction")), Screen({"farm": weather.group()})
    whole = json.loads(to_json(record))
    for message, good in ((whole, True), ({k: v for k, v in whole.items() if k != needed}, False)):
        assert validator(name).is_valid(message) == good
        assert bool(screen.read(kind, json.dumps(message).encode(), {}).records) == good


def test_configs_fit_with_their_shorthands():
    check = validator("config")
    for path in (CONFIG, ROOT / "deploy/kubernetes/windstreamer.toml"):
        check.validate(tomllib.loads(path.read_text()))
    group = {"step": "1h", "sites": ["a", {"site": "b", "capacity": 2}]}
    check.validate({"groups": {"farm": group}, "kafka": {"bootstrap_servers": ["a:1", "b:1"]}})
    assert not check.is_valid({"groups": {"farm": group | {"horizont": "6h"}}})
