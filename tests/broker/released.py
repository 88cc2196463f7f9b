"""A state directory and a Kafka deployment as release 0.1.0 left them when it was killed. Never rewrite the sample.

Both had learned 60 days of made-up data for two sites, with a weather model, and saved a snapshot in the middle of a
step. After it they published 40 steps, logged 6 more whose output never got out, and took one sample of the next.
On Kafka, two more steps reached the broker after the kill. The archive holds:

    wind.toml, state/     the config and the state directory
    kafka/records.json    committed offsets, and each partition's records as [offset, timestamp, key, length]
    kafka/values.bin      the values of those records, one after another
    input.jsonl           all input after the snapshot, for 12 days
    output.jsonl          what the release gives for it when nothing fails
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
from streamer import Close, Sample
from streamer.times import format_time
from tests import weather
from tests.broker.deployment import PATIENCE

ARCHIVE = Path(__file__).parents[1] / "adapters/service/samples/deployments-1.tar.xz"
FIRST_UNPUBLISHED = "2015-03-03T16:00:00Z"
LINES_LOGGED, LINES_ON_THE_BROKER = 274, 304


class Released:
    def __init__(self, folder):
        with tarfile.open(ARCHIVE) as archive:
            archive.extractall(folder, filter="data")
        self.folder, self.directory = folder, folder / "state"
        self.groups = load_settings(folder / "wind.toml").groups
        self.lines = (folder / "input.jsonl").read_bytes().splitlines()
        screen = Screen(self.groups)
        self.records = [screen.read(None, line, {}).records[0].record for line in self.lines]
        self.its_output = _unpublished((folder / "output.jsonl").read_bytes().splitlines())
        self.expected = self._todays_output()

    def _todays_output(self):
        """From today's engine alone, restored from the release's snapshot."""
        stored = Group.from_checkpoint((self.directory / "north.group/2.checkpoint").read_bytes())
        engine, messages = stored.under(self.groups["north"]).engine, []
        for record in self.records:
            completes_a_step = isinstance(record, Sample) and record.site == "north-s1"
            messages += weather.run(engine, [record, *[Close(record.time)] * completes_a_step])
        return _unpublished(weather.as_json(messages))

    def lay_out(self, wind):
        """Put every record back at its offset. A gap in the offsets is a transaction's commit marker."""
        wind.prefix = wind.kafka["prefix"] = "released"  # the log names its input topics
        stored = json.loads((self.folder / "kafka/records.json").read_text())
        settings = {"log": {"max_message_bytes": 8 << 20}, "state": {"cleanup_policy": "compact"}}
        with (self.folder / "kafka/values.bin").open("rb") as values:
            for role, partitions in stored["topics"].items():
                wind.create(role, len(partitions), retention_ms=-1, **settings.get(role, {}))
                producer = wind.producer(**({"transactional_id": "released.worker.0"} if role == "state" else {}))
                if role == "state":
                    producer.init_transactions(PATIENCE)
                for partition, records in enumerate(partitions):
                    offsets = {offset for offset, *_ in records}
                    for offset, timestamp, key, length in records:
                        if role == "state" and offset - 1 not in offsets:
                            producer.begin_transaction()
                        producer.produce(wind.topic(role), values.read(length), key, partition, timestamp=timestamp)
                        if role == "state" and offset + 1 not in offsets:
                            producer.commit_transaction(PATIENCE)
                assert producer.flush(PATIENCE) == 0
                places = {(n, record[0]) for n, records in enumerate(partitions) for record in records}
                assert {(record.partition(), record.offset()) for record in wind.read(role)} == places
        wind.create("pressure", 3)
        for group, offsets in stored["offsets"].items():
            committed = ConsumerGroupTopicPartitions(group, [TopicPartition(*place) for place in offsets])
            assert not any(
                p.error for p in wind.admin.alter_consumer_group_offsets([committed])[group].result().topic_partitions
            )

    def assert_taken_over(self, messages):
        """Today's engine need not give the release's numbers. It owes the same forecasts, and no less skill."""
        assert sorted(messages) == sorted(self.expected)
        ours, theirs = _forecasts(messages), _forecasts(self.its_output)
        subjects = [Counter((body["site"], body["issued"]) for body in bodies) for bodies in (ours, theirs)]
        assert subjects[0] == subjects[1]
        assert list(subjects[0].values()) == [1] * 3 * (12 * 24 - 40)
        assert {body["status"] for body in ours} <= {body["status"] for body in theirs}
        assert self.error(ours) < 1.05 * self.error(theirs)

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


def _unpublished(messages):
    return [message for message in messages if json.loads(message)["issued"] >= FIRST_UNPUBLISHED]


def _forecasts(messages):
    return [body for body in map(json.loads, messages) if "times" in body]
