"""An instance stops in bounded time, whatever its tasks do with their cancellation."""

import asyncio
import time
from contextlib import suppress

import pytest

from adapters.kafka.readiness import Readiness
from adapters.service import ending
from tests.broker.deployment import until

pytestmark = pytest.mark.kafka


@pytest.mark.parametrize("turns", range(2))
def test_a_stop_that_comes_just_as_readiness_changes(deploy, monkeypatch, turns):
    """The probe's wait ends in the turn of the loop in which it is cancelled."""
    monkeypatch.setattr(ending, "TIDYING", 3600)  # the first cancellation must do
    probes, probe = [], Readiness.probe
    monkeypatch.setattr(Readiness, "probe", lambda self: probes.append(self._instance) or probe(self))
    service = deploy().service().ready()
    time.sleep(0.2)

    async def both():
        probes[0].changed.set()
        for _ in range(turns):
            await asyncio.sleep(0)
        probes[0].stop.set()

    asyncio.run_coroutine_threadsafe(both(), service.loop).result()
    service.stop()
    assert service.error is None


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    "part", ["readiness.Readiness.wait_to_join", "routing.router.Router._route", "work.worker.Worker._take_over"]
)
def test_a_part_that_ignores_every_cancellation_is_left_behind(deploy, monkeypatch, caplog, part):
    began = []

    async def deaf(_):
        began.append(True)
        while True:
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(3600)

    monkeypatch.setattr(ending, "TIDYING", 0.1)
    monkeypatch.setattr(ending, "REMINDERS", 2)
    monkeypatch.setattr(f"adapters.kafka.{part}", deaf)
    service = deploy().service()
    until(lambda: began, "the part to begin")
    service.stop()
    assert service.error is None
    assert "tasks that do not end" in caplog.text
