"""Deployments as each release left them, with made-up data. Never rewrite a sample. Each archive holds:

wind.toml          the config
input.jsonl        all input after the last snapshot
output.jsonl       what the release gives when it goes on
*/records.json     a broker's content: the committed offsets, each partition's records as [offset, timestamp, key,
                   length], and those of open transactions as [worker, role, partition, key, length]
*/values.bin       the values of those records, one after another
"""

import json
import tarfile
from collections import Counter
from pathlib import Path

import numpy as np
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from adapters.config import load_settings
from adapters.intake.records.screen import Screen
from adapters.service.group import Group
from streamer import Close, Issue, Sample
from streamer.times import HOUR, format_time
from tests import weather
from tests.broker.deployment import PATIENCE

SAMPLES = Path(__file__).parents[1] / "adapters/service/samples"
FIRST_UNPUBLISHED = "2015-03-03T16:00:00Z"
LINES_LOGGED, LINES_ON_THE_BROKER = 274, 304
# The lines that had reached the broker, and the hour of the takeover.
_ENDS = {"stopped": (8, 32 * 24), "killed": (833, 33 * 24)}
_KEPT = {"retention_ms": -1, "message_timestamp_after_max_ms": 2**62}  # whatever today's date is
_SETTINGS = {"log": {"max_message_bytes": 8 << 20}, "state": {"cleanup_policy": "compact"}}


class _Sample:
    def __init__(self, archive, folder, capture):
        with tarfile.open(SAMPLES / archive) as packed:
            packed.extractall(folder, filter="data")
        self.folder, self.capture = folder, folder / capture
        self.groups = load_settings(folder / "wind.toml").groups
        self.lines = (folder / "input.jsonl").read_bytes().splitlines()
        screen = Screen(self.groups)
        self.routed = [screen.read(None, line, {}).records[0] for line in self.lines]
        self.records = [one.record for one in self.routed]
        self.its_output = (folder / "output.jsonl").read_bytes().splitlines()

    def todays_output(self, name, checkpoint):
        """From today's engine alone, restored from the release's snapshot."""
        config, messages = self.groups[name], []
        engine, sites = Group.from_checkpoint(checkpoint.read_bytes()).under(config).engine, config.sites
        for record in (one.record for one in self.routed if name in one.groups):
            ticks = []
            if isinstance(record, Sample) and record.site == sites[-1].site:
                ticks = [Close(record.time), *map(Issue, config.issue_times(record.time - 1, record.time))]
            messages += weather.run(engine, [record, *ticks])
        return weather.as_json(messages)

    def lay_out(self, wind):
        """Put every record back at its offset, and leave open what was open."""
        wind.prefix = wind.kafka["prefix"] = "released"  # the log names its input topics
        stored = json.loads((self.capture / "records.json").read_text())
        workers = [wind.producer(transactional_id=f"released.worker.{n}") for n in range(wind.kafka["partitions"])]
        for worker in workers:
            worker.init_transactions(PATIENCE)
        with (self.capture / "values.bin").open("rb") as values:
            for role, partitions in ({"pressure": [[]] * 3} | stored["topics"]).items():
                wind.create(role, len(partitions), **_KEPT, **_SETTINGS.get(role, {}))
                for partition, records in enumerate(partitions):
                    producer = workers[partition] if role == "state" else wind.producer()
                    _refill(wind, producer, role, partition, records, values)
                places = {(n, record[0]) for n, records in enumerate(partitions) for record in records}
                assert {(record.partition(), record.offset()) for record in wind.read(role)} == places
            unfinished = stored.get("open", [])
            for role in {role for _, role, *_ in unfinished} - {"state"}:
                wind.create(role, 3)
            for worker in {worker for worker, *_ in unfinished}:
                workers[worker].begin_transaction()
            for worker, role, partition, key, length in unfinished:
                workers[worker].produce(wind.topic(role), values.read(length), key, partition)
            assert not any(worker.flush(PATIENCE) for worker in workers)
        for group, offsets in stored["offsets"].items():
            committed = ConsumerGroupTopicPartitions(group, [TopicPartition(*place) for place in offsets])
            assert not any(
                p.error for p in wind.admin.alter_consumer_group_offsets([committed])[group].result().topic_partitions
            )

    def error(self, forecasts):
        """The RMSE of the sites' power over all leads."""
        truth = {(s.site, format_time(s.time)): s.power for s in self.records if isinstance(s, Sample)}
        errors = [
            mean - truth[body["site"], time]
            for body in forecasts
            for time, mean in zip(body["times"], body["power"]["mean"], strict=True)
            if (body["site"], time) in truth
        ]
        return np.sqrt(np.mean(np.square(errors)))


class Released(_Sample):
    """The first release when it was killed, on Kafka and in the directory `state`.

    Both had learned 60 days for two sites, with a weather model, and saved a snapshot in the middle of a step. After
    it they published 40 steps, logged 6 more whose output never got out, and took one sample of the next. On Kafka,
    two more steps reached the broker after the kill. The input goes on for 12 days.
    """

    def __init__(self, folder):
        super().__init__("deployments-1.tar.xz", folder, "kafka")
        self.directory, self.its_output = folder / "state", _unpublished(self.its_output)
        self.expected = _unpublished(self.todays_output("north", self.directory / "north.group/2.checkpoint"))

    def assert_taken_over(self, messages):
        """Today's engine need not give the release's numbers. It owes the same forecasts, and no less skill."""
        assert sorted(messages) == sorted(self.expected)
        ours, theirs = _forecasts(messages), _forecasts(self.its_output)
        subjects = [Counter((body["site"], body["issued"]) for body in bodies) for bodies in (ours, theirs)]
        assert subjects[0] == subjects[1]
        assert list(subjects[0].values()) == [1] * 3 * (12 * 24 - 40)
        assert {body["status"] for body in ours} <= {body["status"] for body in theirs}
        assert self.error(ours) < 1.05 * self.error(theirs)


class SecondRelease(_Sample):
    """The second release on two partitions: `north` forecasts at each step, and `hill` by the clock, every 6 h.

    Both had learned 30 days with weather, and `hill` has a limit that lies ahead. They were `stopped` in the middle of
    a step, with a snapshot each, and two more steps reached the broker. Then they published 20 steps, during which
    an outage was announced. With 6 more logged they were `killed`, each in a transaction, and again two steps
    reached the broker. The input goes on for a day, and withdraws the outage.
    """

    def __init__(self, folder, end):
        super().__init__("deployments-2.tar.xz", folder, end)
        self.published = (self.capture / "published.jsonl").read_bytes().splitlines()
        sent, hours = _ENDS[end]
        self.now = weather.START + hours * HOUR
        """An issue time, up to which the input goes. It is within a horizon of the last one published."""
        self.routed = [one for one in self.routed if one.record[0] <= self.now]
        self.unsent = [one.record for one in self.routed[sent:]]
        self.its_output = [one for one in self.its_output if _issued(one) <= format_time(self.now)]
        closed = max(map(_issued, self.published))
        outputs = (self.todays_output(name, folder / f"{name}.checkpoint") for name in self.groups)
        self.expected = [message for output in outputs for message in output if _issued(message) > closed]

    def assert_taken_over(self, messages):
        """With what the release had published, each forecast that it would have given is there once."""
        ours, theirs = (
            Counter((body["group"], body["site"], body["issued"]) for body in _forecasts(each))
            for each in ([*self.published, *messages], self.its_output)
        )
        assert ours == theirs and set(ours.values()) == {1}
        for name in self.groups:
            ours, theirs = (
                [body for body in _forecasts(each) if body["group"] == name]
                for each in (messages, set(self.its_output) - set(self.published))
            )
            assert {body["status"] for body in ours} <= {body["status"] for body in theirs}
            assert self.error(ours) < 1.05 * self.error(theirs)
            assert _restricted(ours) == _restricted(theirs)


def _refill(wind, producer, role, partition, records, values):
    """A gap in the offsets is a transaction's commit marker."""
    offsets = {offset for offset, *_ in records}
    for offset, timestamp, key, length in records:
        if role == "state" and offset - 1 not in offsets:
            producer.begin_transaction()
        producer.produce(wind.topic(role), values.read(length), key, partition, timestamp=timestamp)
        if role == "state" and offset + 1 not in offsets:
            producer.commit_transaction(PATIENCE)
    assert producer.flush(PATIENCE) == 0


def _restricted(forecasts):
    return {(body["site"], body["issued"]) for body in forecasts if "delivered" in body}


def _issued(message):
    return json.loads(message)["issued"]


def _unpublished(messages):
    return [message for message in messages if _issued(message) >= FIRST_UNPUBLISHED]


def _forecasts(messages):
    return [body for body in map(json.loads, messages) if "times" in body]
