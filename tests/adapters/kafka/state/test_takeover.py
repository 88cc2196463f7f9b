import time

import pytest

from tests.broker.deployment import STREAMS
from tests.broker.released import LINES_ON_THE_BROKER, Released, SecondRelease

pytestmark = pytest.mark.kafka


def test_a_deployment_of_the_release_is_taken_over_with_nothing_lost_or_repeated(deploy, tmp_path):
    released = Released(tmp_path)
    wind = deploy(groups=released.groups, partitions=1)
    released.lay_out(wind)
    wind.send([released.records[LINES_ON_THE_BROKER:]])
    service = wind.service()
    wind.assert_equals(released.expected)
    released.assert_taken_over([record.value() for record in wind.read(*STREAMS)])
    assert (service.restores(), wind.read("rejected")) == ({("north", "snapshot"): 1}, [])
    assert service.monitor.inputs.total() < len(released.records), "the router went on from its offsets"


@pytest.mark.parametrize("end", ["stopped", "killed"])
def test_the_second_release_is_taken_over_with_its_clock_weather_and_restrictions(deploy, tmp_path, monkeypatch, end):
    released = SecondRelease(tmp_path, end)
    wind = deploy(groups=released.groups)
    released.lay_out(wind)
    wind.send([released.unsent])
    # The wall clock is about to reach the last issue time, and the earlier ones are to be made up.
    real, behind = time.time, time.time() - released.now + 2
    monkeypatch.setattr(time, "time", lambda: real() - behind)
    service = wind.service()
    wind.assert_equals(released.expected)
    released.assert_taken_over([record.value() for record in wind.read(*STREAMS)])
    assert service.restores() == {("north", "snapshot"): 1, ("hill", "snapshot"): 1}
    assert wind.read("rejected") == []
    assert service.monitor.inputs.total() <= len(released.routed), "the router went on from its offsets"
