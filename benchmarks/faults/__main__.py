"""Strike two instances on three brokers with mixed faults, and compare their output with engines run alone.

    python -m benchmarks.faults [--faults 300]

All timeouts are the defaults. Two groups forecast at each step and get a step a second. Two issue every 10 s by the
wall clock, one with measurements and one with none. The faults come in rounds, in which they overlap:

    instance killed, rebalance   SIGKILL or SIGTERM, and a new instance at once
    instance or broker frozen    SIGSTOP, and SIGCONT after 2 to 14 s
    quota                        10 to 50 kB/s each way, for as long
    broker killed, ... hangs     SIGKILL or SIGSTOP; it comes back only when output has resumed without it
    partition without a leader   the same SIGKILL, for the broker with the only replica of the pressure topic
    topic deleted                the nwp topic, until the round ends and it is created again
    topic replaced               the measurements, with both instances frozen; the old one's producer had a fast clock
    brokers move                 SIGKILL for all three, which come back at other addresses
    input truncated              SIGKILL for all three, which lose the newer half of the measurements

A round's pause is the longest time from the sending of a step until a `read_committed` consumer has its forecasts.
It takes about 8 s a fault, most of it waiting.
"""

import argparse
import random
import statistics
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.faults.strikes import KINDS, plan
from benchmarks.faults.trial import Outcome, run
from tests.broker.cluster import Cluster


def report(rounds: list[list[str]], outcome: Outcome) -> None:
    struck, pauses = Counter[str](), defaultdict(list)
    for kinds, pause in zip(rounds, outcome.pauses, strict=False):
        struck.update(kinds)
        pauses[kinds[0] if len(kinds) == 1 else "mixed"].append(pause)
    print(f"{'':30} {'faults':>6} {'rounds alone':>12} {'median pause':>13} {'longest':>9}")
    for kind in *KINDS, "mixed":
        own = pauses[kind]
        figures = f"{statistics.median(own):11.1f} s {max(own):7.1f} s" if own else ""
        print(f"{kind:30} {struck[kind] or '':6} {len(own):12} {figures}")
    counts = ", ".join(f"{number} {what}" for what, number in outcome.counts.items())
    print(f"{struck.total()} faults, {len(outcome.expected):,} messages: {counts}; {outcome.rejected} inputs rejected")
    print(f"The longest pause was {max(outcome.pauses):.1f} s, and the latest issue {outcome.latest_issue:.1f} s late")
    print(f"{outcome.aborted} messages stayed hidden in aborted transactions; {outcome.exits} instances ended unasked")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--only", choices=KINDS, nargs="+", help="strike with these kinds in turn, each alone")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the logs of the instances and brokers")
    options = parser.parse_args()
    chance, only = random.Random(options.seed), options.only
    rounds = [[only[n % len(only)]] for n in range(options.faults)] if only else plan(options.faults, chance)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        with Cluster(folder, {"min.insync.replicas": 2}) as cluster:
            outcome = run(cluster, folder, rounds, chance, lambda line: print(line, file=sys.stderr))
    report(rounds, outcome)
    sys.exit(not outcome.sound)


if __name__ == "__main__":
    main()
