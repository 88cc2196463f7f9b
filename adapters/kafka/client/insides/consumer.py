"""The consumer, with what aiokafka's keeps to itself."""

import asyncio
import random
from collections.abc import Collection

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import OffsetAndMetadata


class Consumer(AIOKafkaConsumer):
    @property
    def member_id(self) -> str | None:
        return getattr(self._coordinator, "member_id", None)

    def positions(self) -> dict[TopicPartition, int]:
        """Those that are known. `position` waits for as long as a partition that was never read has no leader."""
        assignment = self._subscription.subscription and self._subscription.subscription.assignment
        states = {place: assignment.state_value(place) for place in self.assignment()}
        return {place: state.position for place, state in states.items() if state.has_valid_position}

    async def commits(self, places: Collection[TopicPartition]) -> dict[TopicPartition, OffsetAndMetadata]:
        """`committed` leaves out the metadata."""
        return await self._coordinator.fetch_committed_offsets(places)

    def leader_of(self, place: TopicPartition) -> int | None:
        """As this client believes, and so where it fetches from."""
        return self._client.cluster.leader_for_partition(place)

    async def confirmed_ends(self, places: list[TopicPartition]) -> dict[TopicPartition, int]:
        """A broker that wakes from a hang believes for a while that it still leads, and tells of ends long passed.

        A takeover would then read an old ledger. So another broker must bear each leader out.
        """
        await asyncio.gather(*(self._client.add_topic(place.topic) for place in places))
        while True:
            leaders = {place: self.leader_of(place) for place in places}
            ends = await self.end_offsets(places)
            if await self._still_lead(leaders):
                return ends
            await asyncio.sleep(0.1)

    async def _still_lead(self, leaders: dict[TopicPartition, int | None]) -> bool:
        def unchanged() -> bool:
            return all(self.leader_of(place) == leader for place, leader in leaders.items())

        client = self._client
        for leader in set(leaders.values()):
            if not unchanged():
                return False
            if witnesses := [broker.nodeId for broker in client.cluster.brokers() if broker.nodeId != leader]:
                try:
                    answer = await client.send(random.choice(witnesses), MetadataRequest(list(client._topics)))
                except errors.KafkaError as error:
                    if not error.retriable:
                        raise
                    return False
                client.cluster.update_metadata(answer)
        return unchanged()
