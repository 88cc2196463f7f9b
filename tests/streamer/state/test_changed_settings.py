"""A change of settings that bears on what was learned is told to the operator, and no other is."""

import pytest

from streamer import Engine, GroupConfig
from tests import weather

SITES = [{"site": "s0", "capacity": 2000}, {"site": "s1", "capacity": 2000}]


def changes(**settings):
    engine = Engine(GroupConfig(step="1h", sites=SITES))
    weather.run(engine, weather.records(weather.samples(engine.config, 10)))
    return Engine.restore(engine.snapshot(), GroupConfig(**{"step": "1h", "sites": SITES} | settings)).changes


def test_a_new_capacity_is_told_with_its_site():
    (change,) = changes(sites=[SITES[0], {"site": "s1", "capacity": 3000}])
    assert change.startswith("Capacities changed")
    assert change.endswith(": s1.")


@pytest.mark.parametrize("ramps", [{"threshold": 0.3}, {"speed_threshold": 3}, {"window": "2h"}], ids=str)
def test_a_new_definition_of_a_ramp_is_told(ramps):
    assert any("definition of a ramp" in change for change in changes(ramps=ramps))


@pytest.mark.parametrize(
    "settings", [{"ramps": {"warn_at": 0.6}}, {"grace": "1min"}, {"publish_estimators": True}], ids=str
)
def test_a_setting_that_touches_no_state_is_no_change(settings):
    assert changes(**settings) == []
