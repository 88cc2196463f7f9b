"""A cropped field must give a group's engine exactly what the whole one gives."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from adapters.intake.values.pressure import Cropper
from adapters.service import entries
from streamer import GroupConfig, PressureField
from streamer.layout import Layout
from streamer.pressure.fields import PressureFields

AXES = [
    (np.linspace(-90, 90, 91), np.arange(0, 360, 2.0)),
    (np.linspace(-90, 90, 61), np.arange(-180, 180.1, 3.0)),
    (np.linspace(30, 70, 120), np.linspace(-20, 40, 150)),
    (np.linspace(-60, 10, 50), np.concatenate([np.arange(-180, -140.0), np.arange(150, 180.0)])),
    (np.geomspace(20, 80, 70), np.geomspace(1, 50, 70)),
    (np.linspace(50, 50.5, 40), np.linspace(4, 5, 40)),
]
PLACE = st.tuples(st.floats(-90, 90), st.floats(-180, 360)) | st.tuples(st.floats(30, 70), st.floats(-20, 40))


def config_at(places):
    sites = [{"site": f"s{n}", "latitude": north, "longitude": east} for n, (north, east) in enumerate(places)]
    return GroupConfig(step="1h", sites=sites)


def field_on(axes, holes=0.0):
    random = np.random.default_rng(0)
    values = random.normal(1000, 5, [len(axis) for axis in axes]).round(2)
    return PressureField(0, 0, *axes, np.where(random.random(values.shape) < holes, np.nan, values))


def outcome(config, field):
    fields = PressureFields(Layout(config))
    with np.errstate(all="ignore"):
        return fields.add(field), fields.held


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(PLACE | st.just((None, None)), min_size=1, max_size=3), st.sampled_from(AXES), st.sampled_from([0, 0.2])
)
@example([(-17.0, 179.9), (-30.0, -175.0)], AXES[3], 0)
@example([(52.0, -0.5), (89.0, 10.0)], AXES[0], 0)
def test_responses_and_refusals_are_those_of_the_whole_field(places, axes, holes):
    config, whole = config_at(places), field_on(axes, holes)
    np.testing.assert_equal(outcome(config, Cropper(config).crop(whole)), outcome(config, whole))


def test_a_farms_share_of_a_large_field_is_small_in_the_log():
    config = config_at([(52 + n / 200, 5 + n / 200) for n in range(20)])
    whole = field_on((np.linspace(-90, 90, 721), np.arange(0, 360, 0.25)))
    sizes = [len(entries.encode([entries.Entry({}, 0, 0.0, [f])])) for f in (Cropper(config).crop(whole), whole)]
    assert sizes[0] < sizes[1] / 30
