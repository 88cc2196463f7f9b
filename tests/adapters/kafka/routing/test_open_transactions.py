"""Another producer's open transaction hides all that follows it in a partition."""

import time

import pytest

from adapters.intake.records.wire import to_json
from tests.broker.deployment import group, history, replayed, until

pytestmark = pytest.mark.kafka


def behind_a_transaction(deploy, **settings):
    """One site's samples are free to be read, and the other's, as punctual, lie behind a stranger's open record."""
    wind = deploy(groups={"north": group("north", estimators=["persistence"], grace="1s")}, **settings)
    wind.create("measurements", 2, message_timestamp_type="LogAppendTime")
    service, steps = wind.service().ready(), history(wind.groups, 6)
    stranger = wind.producer(transactional_id=wind.prefix)
    stranger.init_transactions()
    stranger.begin_transaction()
    stranger.produce(wind.topic("measurements"), to_json(steps[0][1]), partition=1)
    assert stranger.flush(60) == 0

    def send(part):
        for partition in 1, 0:
            for step in part:
                wind.producer().produce(wind.topic("measurements"), to_json(step[partition]), partition=partition)
            assert wind.producer().flush(60) == 0

    return wind, service, steps, stranger, send


def test_steps_wait_for_the_samples_behind_it(deploy):
    wind, service, steps, stranger, send = behind_a_transaction(deploy)
    send(steps)
    until(lambda: service.monitor.inputs["measurements"] == len(steps), "the free samples")
    time.sleep(3)  # well past the grace
    assert wind.published() == []
    stranger.commit_transaction()
    wind.assert_equals(replayed(wind.groups, steps))
    assert wind.read("rejected") == []


def test_the_wait_is_bounded_and_spent_once_on_a_transaction(deploy, caplog):
    wind, _, steps, stranger, send = behind_a_transaction(deploy, transaction_wait="2s")
    free = [step[:1] for step in steps]
    for until_step in 3, 6:
        send(steps[until_step - 3 : until_step])
        wind.wait_for(replayed(wind.groups, free[:until_step]))
    assert caplog.text.count("longer than kafka.transaction_wait") == 1
    stranger.abort_transaction()
    until(lambda: len(wind.rejected()) == len(steps), "the hidden samples")
    assert {body["reason"] for body in wind.rejected()} == {"late"}
    wind.assert_equals(replayed(wind.groups, free))


def test_transactions_that_always_overlap_are_not_taken_for_an_ordered_backlog(deploy):
    wind = deploy(groups={"north": group("north", estimators=["persistence"])}, backlog_disorder="1d")
    wind.create("measurements", 1)
    steps = history(wind.groups, 6)
    wind.send(steps[:3])
    wind.service()
    wind.wait_for(replayed(wind.groups, steps[:3]))
    strangers = [wind.producer(transactional_id=f"{wind.prefix}-{number}") for number in range(2)]

    def begin(stranger):
        stranger.begin_transaction()
        stranger.produce(wind.topic("measurements"), to_json(steps[0][0]))
        assert stranger.flush(60) == 0

    def relay():
        begin(strangers[1])
        time.sleep(2.5)  # longer than a round waits for a backlog
        strangers[0].commit_transaction()
        strangers.reverse()
        return len(wind.published()) >= len(expected)

    for stranger in strangers:
        stranger.init_transactions()
    begin(strangers[0])
    wind.send(steps[3:])
    expected = replayed(wind.groups, steps)
    until(relay, "the steps between the transactions")
    strangers[0].commit_transaction()
    wind.assert_equals(expected)
