"""How far the routers of all instances have got, read from their committed offsets."""

import asyncio
import logging

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from adapters.kafka.clients import DEADLINE, TROUBLE, describe
from adapters.kafka.restrictions import RestrictionsTopic
from adapters.kafka_config import INPUTS, KafkaConfig

log = logging.getLogger(__name__)


class Progress:
    """`consumer` must fetch nothing, or these requests would queue behind its long polls."""

    def __init__(
        self,
        config: KafkaConfig,
        admin: AIOKafkaAdminClient,
        consumer: AIOKafkaConsumer,
        restrictions: RestrictionsTopic,
    ) -> None:
        self._config, self._admin, self._consumer = config, admin, consumer
        self.restrictions = restrictions
        self._logs = [TopicPartition(config.topic("log"), partition) for partition in range(config.partitions)]
        self._next_round: asyncio.Task[dict[TopicPartition, int]] | None = None
        self._one_round_at_a_time = asyncio.Lock()

    async def caught_up(self) -> dict[TopicPartition, int]:
        """Wait until all input that has reached the broker by now is in the log, and give the log's ends.

        Callers share a round of requests, but only one that begins after they ask.
        """
        if not self._next_round or self._next_round.done():
            self._next_round = asyncio.create_task(self._round())
        return await asyncio.shield(self._next_round)

    def input_topics(self) -> list[str]:
        return [*map(self._config.topic, INPUTS), *[self.restrictions.name] * self.restrictions.readable]

    async def input_ends(self) -> dict[TopicPartition, int]:
        """The partitions are looked up every time, as their number may have grown."""
        topics = await self._admin.describe_topics(self.input_topics())
        places = [TopicPartition(topic["topic"], each["partition"]) for topic in topics for each in topic["partitions"]]
        return await self._consumer.end_offsets(places)

    async def log_ends(self) -> dict[TopicPartition, int]:
        return await self._consumer.end_offsets(self._logs)

    async def beginning(self, place: TopicPartition) -> int:
        return (await self._consumer.beginning_offsets([place]))[place]

    async def _round(self) -> dict[TopicPartition, int]:
        async with self._one_round_at_a_time:
            self._next_round = None
            ends: dict[TopicPartition, int] = {}
            while True:
                try:
                    async with asyncio.timeout(DEADLINE):
                        # A retry keeps the first ends, unless a topic has been made anew and will never reach them.
                        ends = {
                            place: min(end, ends.get(place, end)) for place, end in (await self.input_ends()).items()
                        }
                        pause = 0.01
                        while not await self._routed(ends):  # noqa: ASYNC110 - Kafka cannot notify
                            await asyncio.sleep(pause := min(1.3 * pause, 0.5))
                        return await self.log_ends()
                except TimeoutError:
                    log.info("Steps are waiting for the router to catch up")
                except TROUBLE as error:
                    log.debug(f"Cannot read the router's progress: {describe(error)}")
                    await asyncio.sleep(0.5)

    async def _routed(self, ends: dict[TopicPartition, int]) -> bool:
        committed = await self._admin.list_consumer_group_offsets(self._config.router_group)
        topics = self.input_topics()
        awaited = {place: end for place, end in ends.items() if place.topic in topics}
        return all(end <= (committed[place].offset if place in committed else 0) for place, end in awaited.items())
