"""Which partitions can be reached, and for how long steps wait for an input that cannot."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from aiokafka import TopicPartition, errors

from adapters.kafka.client.clients import TROUBLE, in_words
from adapters.kafka.client.insides.admin import NO_LEADER, Admin, Leadership
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.topics.optional import OptionalTopic
from adapters.kafka_config import INPUTS, RESTRICTIONS, WEATHER, KafkaConfig, needed_roles
from adapters.monitoring.monitor import Monitor
from streamer.config import seconds

log = logging.getLogger(__name__)

ANSWER_PATIENCE = 5.0


class Look(NamedTuple):
    leaderships: dict[TopicPartition, Leadership]
    inputs: dict[TopicPartition, int]
    """The ends of those that answer, past any open transaction."""
    awaited: set[TopicPartition]
    """The inputs that do not answer, and that steps still wait for."""
    unreachable: set[TopicPartition]
    """Of all this deployment's topics."""


class Availability:
    def __init__(
        self, config: KafkaConfig, monitor: Monitor, admin: Admin, uncommitted: Scanner, optional: list[OptionalTopic]
    ) -> None:
        self._config, self._monitor, self._admin, self._uncommitted = config, monitor, admin, uncommitted
        self.optional = optional
        self._needed = {config.topic(role): role for role in needed_roles(monitor.configs)}
        self._since: dict[TopicPartition, float] = {}
        self._given_up: set[TopicPartition] = set()
        self._missing: set[str] = set()

    def input_topics(self) -> list[str]:
        return [self._config.topic("measurements"), *(topic.name for topic in self.optional if topic.readable)]

    def missing(self) -> list[str]:
        """The topics that had gone at the last look, and that are written to."""
        return sorted(topic for topic in self._missing if self._needed[topic] not in INPUTS)

    async def look(self) -> Look:
        """It raises if no partition of the log answers. That is the cluster's trouble, and counts against no input."""
        config, topics, log_topic = self._config, self.input_topics(), self._config.topic("log")
        try:
            found = await self._admin.leaderships([*self._needed, config.topic(RESTRICTIONS)])
            self._note_missing(self._needed.keys() - {place.topic for place in found})
            asked = {place: each for place, each in found.items() if place.topic in (*topics, log_topic)}
            ends = await self.ends(asked)
            if not any(place.topic == log_topic for place in ends):
                raise errors.KafkaError(f"no partition of {log_topic} has a leader that answers")
        except TROUBLE:
            self._since.clear()
            raise
        leaderless = {place for place, each in found.items() if each.leader == NO_LEADER}
        unreachable = leaderless | asked.keys() - ends.keys()
        self._note_unreachable(unreachable)
        weather, patience = set(map(config.topic, WEATHER)), seconds(config.leader_wait)
        inputs = {place for place in unreachable if place.topic in topics}
        awaited = {place for place in inputs if monotonic() < self._since[place] + patience}
        # A leader that has only fallen silent is about to be replaced. Where there is none, no replica is in step.
        awaited -= {place for place in leaderless if place.topic in weather}
        if newly := inputs - awaited - self._given_up:
            log.warning(f"Steps and issues go on without {in_words(newly)}")
        self._given_up = inputs - awaited
        return Look(found, {place: end for place, end in ends.items() if place.topic in topics}, awaited, unreachable)

    async def ends(self, places: Mapping[TopicPartition, Leadership]) -> dict[TopicPartition, int]:
        """Of those that answer. Each leader is asked apart, since aiokafka gives all the ends or none."""
        led, ends = defaultdict(list), {}
        for place, leadership in places.items():
            led[leadership.leader].append(place)

        async def ask(own: list[TopicPartition]) -> None:
            with suppress(*TROUBLE):
                async with asyncio.timeout(ANSWER_PATIENCE):
                    ends.update(await self._uncommitted.ends(own))

        await asyncio.gather(*(ask(own) for leader, own in led.items() if leader != NO_LEADER))
        return ends

    def _note_missing(self, missing: set[str]) -> None:
        for topic in sorted(missing - self._missing):
            log.warning(f"The topic {topic} has been deleted, or hidden from this user. Only a start creates topics.")
        self._missing = missing

    def _note_unreachable(self, places: Collection[TopicPartition]) -> None:
        if new := [place for place in places if place not in self._since]:
            log.warning(f"No leader answers for {in_words(new)}")
        if back := self._since.keys() - places:
            log.info(f"A leader answers again for {in_words(back)}")
        self._since = {place: self._since.get(place, monotonic()) for place in places}
        self._monitor.unreachable_partitions = len(places)
