"""The faults, and the rounds in which they strike."""

import random
import sched
import signal
import time
from collections.abc import Callable
from functools import partial

from adapters.config import load_settings
from benchmarks.faults.upheavals import LONE_NODE, OF_THE_CLUSTER, OF_TOPICS
from benchmarks.forked import ForkedDaemon
from tests.broker import Broker
from tests.broker.cluster import Cluster
from tests.broker.deployment import Deployment

OF_INSTANCES = ("instance killed", "instance frozen", "rebalance")
HANGS = ("leader hangs", "group coordinator hangs", "transaction coordinator hangs", "controller hangs")
OF_BROKERS = ("broker killed", "broker frozen", "partition without a leader", *HANGS)
KINDS = (*OF_INSTANCES, "quota", *OF_BROKERS, *OF_TOPICS, *OF_THE_CLUSTER)

VOLLEY = 4
"""So many of a round's faults strike at first, and the rest while its broker comes back."""
SPREAD = 8.0
"""The seconds within which a volley's faults begin."""
LASTING = 2.0, 14.0
"""Of a freeze or a quota: from too short to be noticed, to beyond the session timeouts of groups and brokers."""
QUOTA = 10_000, 50_000


def plan(faults: int, chance: random.Random) -> list[list[str]]:
    """A tenth of the faults strike alone, each kind in turn. The rest come in rounds of eight, with one broker's.

    Every third of those begins with a fault of a topic.
    """
    rounds = [[KINDS[n % len(KINDS)]] for n in range(faults // 10)]
    while (left := faults - sum(map(len, rounds))) > 0:
        of_a_broker = chance.choice([*OF_BROKERS[:3], chance.choice(HANGS)])
        others = chance.choices(OF_INSTANCES, k=7)
        others[chance.randrange(7)] = "quota"
        of_a_topic = [chance.choice(OF_TOPICS)] if len(rounds) % 3 == 0 else []
        rounds.append([*of_a_topic, of_a_broker, *others][: min(left, 8)])
    chance.shuffle(rounds)
    return rounds


class Striker:
    """Also the instances' supervisor, which keeps two of them running."""

    def __init__(self, cluster: Cluster, wind: Deployment, chance: random.Random) -> None:
        self._cluster, self._wind, self._chance = cluster, wind, chance
        self._config = load_settings(wind.config).kafka
        self._events = sched.scheduler(time.monotonic, time.sleep)
        self.running = [self._forked(), self._forked()]
        self._lifted_at = 0.0
        self.exits = 0
        """Of instances that nobody had struck."""

    def strike(self, kinds: list[str]) -> None:
        """Returns when all have struck and the passing ones are over. A killed or hung broker stays so."""
        for kind in kinds:
            delay = self._chance.uniform(0, SPREAD if len(kinds) > 1 else 1)
            self._events.enter(delay, 0, self._prepared(kind))
        self._events.run()

    def supervise(self) -> None:
        for which, daemon in enumerate(self.running):
            if daemon.process.poll() is not None:
                self.exits += 1
                self.running[which] = self._forked()

    def keep_quota_lifted(self) -> None:
        """The request that set one may have waited on a hung controller, and be carried out after its lifting."""
        if time.monotonic() > self._lifted_at + LASTING[0]:
            self._cluster.set_quota(self._config.client_id)
            self._lifted_at = time.monotonic()

    def _prepared(self, kind: str) -> Callable[[], None]:
        """Brokers are looked up now, while all can be asked."""
        which = self._chance.randrange(2)
        match kind:
            case "instance killed":
                return partial(self._replace, which, signal.SIGKILL)
            case "rebalance":
                return partial(self._replace, which, signal.SIGTERM)
            case "instance frozen":
                return partial(self._freeze_instance, which)
            case "quota":
                return self._limit
            case "broker killed":
                return self._holder(self._chance.choice(HANGS)).kill
            case "partition without a leader":
                return self._cluster.brokers[LONE_NODE].kill
            case "broker frozen":
                return partial(self._freeze_broker, self._holder(self._chance.choice(HANGS)))
        return self._holder(kind).freeze

    def _holder(self, hang: str) -> Broker:
        cluster, config, choice = self._cluster, self._config, self._chance.choice
        match hang:
            case "leader hangs":
                return cluster.leader(config.topic(choice(["log", "state"])), choice([0, 1]))
            case "group coordinator hangs":
                return cluster.coordinator(choice([config.router_group, config.worker_group]))
            case "transaction coordinator hangs":
                return cluster.coordinator(config.transactional_id(choice([0, 1])), transactional=True)
        return cluster.controller()

    def _replace(self, which: int, ending: signal.Signals) -> None:
        self.supervise()
        self.running[which].signal(ending)
        self.running[which] = self._forked()

    def _freeze_instance(self, which: int) -> None:
        self.supervise()
        daemon = self.running[which]
        daemon.signal(signal.SIGSTOP)
        self._later(lambda: daemon.process.poll() is None and daemon.signal(signal.SIGCONT))

    def _freeze_broker(self, broker: Broker) -> None:
        broker.freeze()
        self._later(broker.thaw)

    def _limit(self) -> None:
        rate = self._chance.uniform(*QUOTA) // 1
        self._cluster.set_quota(self._config.client_id, produce=rate, fetch=rate)
        self._later(partial(self._cluster.set_quota, self._config.client_id))

    def _later(self, undo: Callable[[], object]) -> None:
        self._events.enter(self._chance.uniform(*LASTING), 0, undo)

    def _forked(self) -> ForkedDaemon:
        self._wind.instances.append(daemon := ForkedDaemon(self._wind.config))
        return daemon
