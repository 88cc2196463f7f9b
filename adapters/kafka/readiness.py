"""When an instance may join the others, and when it is ready. A rollout goes on only as long as new ones are."""

import asyncio
import logging
from collections.abc import Iterable
from time import monotonic

from aiokafka import TopicPartition, errors

from adapters.kafka.client.clients import DEADLINE, TROUBLE, describe, in_words
from adapters.kafka.instance import Instance
from adapters.kafka.rehearsal import Rehearsal
from adapters.kafka.routing.availability import ANSWER_PATIENCE
from adapters.kafka.routing.router import Router
from adapters.kafka.work.membership import Membership
from adapters.kafka_config import INTERNAL
from adapters.service.ending import wait_at_most

log = logging.getLogger(__name__)

PROBE_INTERVAL = 5.0
REHEARSAL_INTERVAL = 15.0
UNOPENED = "the state of a group cannot be opened"


class Readiness:
    def __init__(self, instance: Instance, router: Router, membership: Membership) -> None:
        self._instance, self._router, self._membership = instance, router, membership
        self._monitor, self._names = instance.monitor, instance.settings.groups.keys()
        self._rehearsal = Rehearsal(instance.settings, instance.clients, instance.admin, instance.compute)
        self._tried_at: float | None = None
        self._has_company = False
        self.cut_off = False
        """Whether the last probe failed to get through."""

    async def wait_to_join(self) -> None:
        """Joining takes groups and input from the others, so an instance that would stop any of it stands back.

        With no others it joins at once, as running some groups is better than running none.
        """
        while True:
            try:
                self._has_company = await self._others_run()
                if self._has_company:
                    await self._try()
            except TROUBLE as error:
                self._say(self._away(error), logged=not isinstance(error, errors.GroupCoordinatorNotAvailableError))
                await asyncio.sleep(0.5)
                continue
            if not (self._has_company and (harm := self._harm())):
                return
            self._say(f"standing back for the instances that are running, since {harm}", logged=True)
            await asyncio.sleep(REHEARSAL_INTERVAL)

    async def probe(self) -> None:
        """Ready means a round trip to the broker, and groups at work. Silence on the topics is normal."""
        instance = self._instance
        while True:
            instance.changed.clear()
            look = None
            try:
                async with asyncio.timeout(2 * ANSWER_PATIENCE):
                    look = await instance.availability.look()
                problem = self._of_topics(look.unreachable) or self._at_work() or await self._of_groups()
            except TROUBLE as error:
                problem = self._of_topics(set()) or self._away(error)
                instance.setbacks.clear()  # they are the broker's, and must not outlast its return
            self.cut_off = look is None
            self._say(problem)
            await wait_at_most(1.0 if problem else PROBE_INTERVAL, instance.changed)

    def _of_topics(self, unreachable: set[TopicPartition]) -> str | None:
        """An input that is away leaves an instance ready, since its groups go on."""
        config, workers = self._instance.config, self._membership.workers
        if missing := self._instance.availability.missing():
            return f"a topic is missing: {', '.join(missing)}"
        own = unreachable & {TopicPartition(config.topic(role), number) for role in INTERNAL for number in workers}
        return f"no leader answers for {in_words(own)}" if own else None

    def _at_work(self) -> str | None:
        router, membership = self._router, self._membership
        if failing := self._instance.failing():
            return failing
        if not (router.working and membership.joined):
            return "joining the consumer groups"
        if router.registry and router.registry.trouble:
            return router.registry.trouble
        if not all(worker.settled for worker in membership.workers.values()):
            return "restoring state"
        return None

    async def _of_groups(self) -> str | None:
        """A group that stops alone leaves an instance ready, unless another version may be able to run it.

        That is so if its state cannot be opened here, or if it ran on another instance until this one came.
        """
        rehearsal, views = self._rehearsal, self._monitor.groups
        failed = {name: view.failure for name, view in views.items() if view.failure}
        if failed.keys() >= self._names:
            return f"every group has stopped; {_causes(failed.items())}"
        workers = self._membership.workers.values()
        if unopened := {name: failed[name] for worker in workers for name in worker.unopened if name in failed}:
            return f"{UNOPENED}; {_causes(unopened.items())}"
        if self._has_company and (lost := failed.keys() - rehearsal.halted):
            return f"a group has stopped on this instance; {_causes((name, failed[name]) for name in lost)}"
        if len(failed) < len(views) and not (rehearsal.starves or rehearsal.unopened()):
            return None
        # Only the stored state can tell of the groups that are not at work here.
        doubtful = rehearsal.starves or rehearsal.fitness.stopped
        if self._tried_at is None or (doubtful and monotonic() - self._tried_at > REHEARSAL_INTERVAL):
            await self._try()
            if unsettled := self._at_work():
                return unsettled
        if (stopped := rehearsal.fitness.stopped | failed).keys() >= self._names:
            return f"every group has stopped; {_causes(stopped.items())}"
        if unopened := rehearsal.unopened():
            return f"{UNOPENED}; {_causes(unopened.items())}"
        return f"no group gets measurements: {rehearsal.input_fault}" if rehearsal.starves else None

    def _harm(self) -> str | None:
        rehearsal = self._rehearsal
        if running := [
            (name, cause) for name, cause in rehearsal.fitness.stopped.items() if name not in rehearsal.halted
        ]:
            return f"this one would stop {_causes(running)}"
        return f"with this config {rehearsal.input_fault}" if rehearsal.starves else None

    async def _try(self) -> None:
        await self._rehearsal.run()
        self._tried_at = monotonic()

    async def _others_run(self) -> bool:
        async with asyncio.timeout(DEADLINE):
            (response,) = await self._instance.admin.describe_consumer_groups([self._instance.config.worker_group])
        group = response.to_object()["groups"][0]
        if group["error_code"]:
            raise errors.for_code(group["error_code"])(self._instance.config.worker_group)
        return bool(group["members"])

    def _away(self, error: BaseException) -> str:
        tokens = self._instance.clients.tokens
        return f"Kafka does not answer: {(tokens and tokens.trouble) or describe(error)}"

    def _say(self, problem: str | None, logged: bool = False) -> None:
        before = self._monitor.not_ready
        if not problem:
            self._monitor.ready()
        else:
            self._monitor.unready(problem, started=problem.startswith(UNOPENED))
        if before and not problem:
            log.info("Ready")
        elif self._monitor.not_ready != before and (logged or not before):
            log.warning(f"Not ready: {problem}")


def _causes(groups: Iterable[tuple[str, str]]) -> str:
    (name, cause), *others = sorted(groups)
    return f"{name}{f' and {len(others)} more' * bool(others)}: {cause}"
