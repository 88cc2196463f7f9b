from pathlib import Path

import pytest
from aiokafka import TopicPartition

from adapters.errors import UserError
from adapters.kafka.state.ledger import parse_ledger
from adapters.kafka_config import KafkaConfig

SAMPLES = Path(__file__).parents[1]
PLACE = TopicPartition("wind.state", 0)


@pytest.fixture
def ledger():
    return parse_ledger((SAMPLES / "ledger-1.json").read_bytes(), PLACE)


def test_the_ledger_of_version_1_opens_and_continues(ledger):
    north = ledger.groups["north"]
    north.pass_over(40, 50, [44], applied=True)
    assert (ledger.needed, north.published, [saved.resume for saved in north.snapshots]) == (12, 50, [31, 12])


@pytest.mark.parametrize(("version", "issued"), [(1, None), (2, 1420074000)])
def test_a_ledger_is_written_in_the_lowest_version_that_holds_it(version, issued):
    sample = (SAMPLES / f"ledger-{version}.json").read_bytes()
    ledger = parse_ledger(sample, PLACE)
    assert (ledger.groups["north"].issued, ledger.record(PLACE).value) == (issued, sample.strip())


def test_a_group_that_is_not_running_holds_the_log_from_its_first_record(ledger):
    north = ledger.groups["north"]
    north.snapshots[0].resume = 40
    north.pass_over(40, 50, [], applied=False)
    north.pass_over(50, 60, [53, 57], applied=False)
    north.pass_over(60, 70, [], applied=False)
    assert (north.published, north.snapshots[0].resume) == (53, 53)


def test_a_newer_ledger_is_refused():
    with pytest.raises(UserError, match="newer windstreamer"):
        parse_ledger(b'{"version": 3}', PLACE)


def test_a_groups_partition_never_changes():
    config = KafkaConfig(bootstrap_servers="localhost")
    assert config.partition_of("123456789") == 0xCBF43926 % 12, "the check value of CRC-32"


def test_a_shelf_holds_the_log_back_and_makes_the_ledger_version_2(ledger):
    sample = (SAMPLES / "ledger-2-shelf.json").read_bytes()
    assert parse_ledger(sample, PLACE).needed == 5
    ledger.groups["north"].snapshots[0].shelved = 5
    assert ledger.record(PLACE).value == sample.strip()
