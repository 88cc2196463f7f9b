"""Where a deployment's forecasts can be read again: on its topic or, without Kafka, in its state directory."""

import asyncio
from itertools import groupby

from adapters.config import Settings
from adapters.schedule.files import Archive
from adapters.schedule.periods import Schedule
from adapters.service.directory import GroupFolder


def archive_of(settings: Settings) -> Archive:
    folders = {name: GroupFolder(settings.state.directory, name).path / "forecasts" for name in settings.groups}
    return Archive(settings.groups, folders)


async def published_forecasts(settings: Settings, *schedules: Schedule) -> None:
    """Offer schedules for the same days the forecasts that they need."""
    for _, of_group in groupby(schedules, lambda schedule: schedule.request.group):
        if settings.kafka:
            from adapters.kafka.commands.forecasts import read_forecasts

            await read_forecasts(settings.kafka, *of_group)
        else:
            await asyncio.to_thread(archive_of(settings).read, *of_group)
