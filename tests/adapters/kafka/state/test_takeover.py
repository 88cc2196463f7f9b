import pytest

from tests.broker.deployment import STREAMS
from tests.broker.released import LINES_ON_THE_BROKER, Released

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
