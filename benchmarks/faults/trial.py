"""Strikes round after round, and judges what was published."""

import random
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from benchmarks.faults.strikes import VOLLEY, Striker
from benchmarks.faults.traffic import GROUPS, Traffic
from benchmarks.faults.upheavals import OF_THE_CLUSTER, OF_TOPICS, Upheavals
from tests.broker.cluster import QUICK_CLIENT, Cluster
from tests.broker.deployment import Deployment, differences, until

GIVE_UP = 300
SECONDS_A_ROUND = 180


@dataclass
class Outcome:
    pauses: list[float]
    """One for each round. If output never resumed, the last is infinite and the other rounds were not run."""
    latest_issue: float
    expected: list[bytes]
    published: list[bytes]
    rejected: int
    aborted: int
    exits: int

    @property
    def counts(self) -> dict[str, int]:
        return differences(self.published, self.expected)

    @property
    def sound(self) -> bool:
        return not (any(self.counts.values()) or self.rejected or inf in self.pauses)


def run(
    cluster: Cluster, folder: Path, rounds: list[list[str]], chance: random.Random, say: Callable[[str], None] = print
) -> Outcome:
    wind = Deployment(f"{cluster.address},{cluster.spare_addresses()}", folder, GROUPS, snapshot_interval="10s")
    wind.client |= QUICK_CLIENT
    traffic, pauses = Traffic(wind, SECONDS_A_ROUND * len(rounds) + 3 * GIVE_UP), []
    try:
        upheavals = Upheavals(cluster, wind, traffic)
        striker = Striker(cluster, wind, chance)
        until(lambda: striker.supervise() or all(d.log('"Ready"') for d in striker.running), "the start", GIVE_UP)
        traffic.start()
        began = time.monotonic()
        for number, kinds in enumerate(rounds, 1):
            pauses.append(_round(cluster, striker, upheavals, traffic, kinds))
            done = f"{sum(map(len, rounds[:number]))} faults in {(time.monotonic() - began) / 60:.1f} min"
            say(f"{time.strftime('%T')} {done}; a pause of {pauses[-1]:.1f} s after: {', '.join(kinds)}")
            if pauses[-1] == inf:
                break
        cluster.heal()
        traffic.stop_sending()
        with suppress(AssertionError):  # what is missing then counts as lost
            until(traffic.all_answered, "the last forecasts")
        for daemon in wind.instances:
            daemon.kill()
        published = [record.value() for record in wind.read(*wind.streams)]
        aborted = len(wind.read(*wind.streams, isolation="read_uncommitted")) - len(published)
        rejected, expected = len(wind.read("rejected")), traffic.expected(published)
        return Outcome(pauses, traffic.latest_issue(), expected, published, rejected, aborted, striker.exits)
    finally:
        traffic.stop()
        cluster.heal()
        wind.close()


def _round(cluster: Cluster, striker: Striker, upheavals: Upheavals, traffic: Traffic, kinds: list[str]) -> float:
    """Output must resume with a killed or hung broker still away. Its return counts towards the pause too."""

    def answered(step: int) -> bool:
        striker.supervise()
        if traffic.sent > step + 2:  # the output is late
            striker.keep_quota_lifted()
        return traffic.pause(step, step) < inf

    def resumed() -> bool:
        last = traffic.sent
        with suppress(AssertionError):
            return until(lambda: answered(last), "forecasts", GIVE_UP)
        return False

    first = traffic.sent
    if kinds[0] in (*OF_TOPICS, *OF_THE_CLUSTER):
        upheavals.strike(kinds[0], striker.running)
        kinds = kinds[1:]
    striker.strike(kinds[:VOLLEY])
    if not resumed():
        return inf
    cluster.revive(wait=False)
    striker.strike(kinds[VOLLEY:])
    cluster.heal()
    upheavals.mend(restarts=bool(kinds))
    last = traffic.sent
    return traffic.pause(first, last) if resumed() else inf
