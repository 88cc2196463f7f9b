"""The weather feed's way into the log. Like a close, a run that is written twice does no harm."""

from adapters.kafka.clients import TROUBLE, Outgoing, describe
from adapters.kafka.instance import Instance
from adapters.kafka.membership import Membership
from adapters.service import entries
from adapters.service.group import Group
from adapters.service.weather import GroupOutlet
from adapters.weather.client import Failure


def outlet_of(instance: Instance, membership: Membership) -> GroupOutlet:
    config = instance.config

    def running() -> dict[str, Group]:
        return {name: group for worker in membership.workers.values() for name, group in worker.groups.items()}

    async def append(group: str, parts: list[entries.Entry]) -> None:
        try:
            for part in parts:  # one at a time, so that a failed write is never overtaken
                value = await instance.compute(entries.encode, [part])
                record = Outgoing(config.topic("log"), group.encode(), value, config.partition_of(group))
                await instance.appender.write([record])
        except TROUBLE as error:
            raise Failure("kafka", f"It cannot be written to {config.topic('log')}: {describe(error)}.") from error

    return GroupOutlet(running, append)
