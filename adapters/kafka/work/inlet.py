"""The way into the log for the weather feed and the watched file. What they write twice does no harm."""

from adapters.kafka.client.clients import TROUBLE, Outgoing, describe
from adapters.kafka.instance import Instance
from adapters.kafka.work.membership import Membership
from adapters.service import entries
from adapters.service.group import Group
from adapters.weather.client import Failure


class Inlet:
    def __init__(self, instance: Instance, membership: Membership) -> None:
        self._instance, self._workers = instance, membership.workers

    def running(self) -> dict[str, Group]:
        return {name: group for worker in self._workers.values() for name, group in worker.groups.items()}

    async def append(self, group: str, parts: list[entries.Entry]) -> None:
        instance, config = self._instance, self._instance.config
        try:
            for part in parts:  # one at a time, so that a failed write is never overtaken
                value = await instance.compute(entries.encode, [part])
                record = Outgoing(config.topic("log"), group.encode(), value, config.partition_of(group))
                await instance.appender.write([record])
        except TROUBLE as error:
            raise Failure("kafka", f"It cannot be written to {config.topic('log')}: {describe(error)}.") from error
