"""Where a deployment's forecasts can be read again: on its topic or, without Kafka, in its state directory."""

import asyncio
from itertools import groupby

from adapters.config import Settings
from adapters.schedule.files import ForecastFiles
from adapters.schedule.periods import Schedule
from adapters.service.folders import group_folder


def archive_of(settings: Settings) -> ForecastFiles:
    folders = {name: group_folder(settings.state.directory, name) / "forecasts" for name in settings.groups}
    return ForecastFiles(settings.groups, folders)


async def published_forecasts(settings: Settings, *schedules: Schedule) -> None:
    """Offer schedules for the same days the forecasts and paths that they need."""
    if settings.kafka:
        from adapters.kafka.commands.forecasts import read_forecasts

        await read_forecasts(settings.kafka, *schedules)
    else:
        archive = archive_of(settings)
        for _, of_group in groupby(schedules, lambda schedule: schedule.request.group):
            await asyncio.to_thread(archive.read, *of_group)
