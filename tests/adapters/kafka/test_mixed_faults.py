"""The fault benchmark in short, and the proof that its verdict can be a bad one."""

import json
import random
from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.faults.strikes import KINDS, OF_BROKERS, plan
from benchmarks.faults.traffic import GROUPS
from benchmarks.faults.trial import run

pytestmark = pytest.mark.kafka

EXACT = {"lost": 0, "repeated": 0, "changed": 0}


def test_five_faults_at_once_lose_repeat_and_change_nothing(cluster, tmp_path):
    faults = ["broker killed", "instance killed", "instance frozen", "rebalance", "quota"]
    outcome = run(cluster, tmp_path, [faults], random.Random(1))
    assert (outcome.counts, outcome.rejected, outcome.sound) == (EXACT, 0, True)

    for name in GROUPS:
        one = next(message for message in outcome.published if json.loads(message)["group"] == name)
        others = [message for message in outcome.published if message != one]
        for fault, messages in {"lost": [], "repeated": [one, one], "changed": [one.replace(b"{", b"{ ")]}.items():
            spoiled = replace(outcome, published=others + messages)
            assert (spoiled.counts, spoiled.sound) == (EXACT | {fault: 1}, False)


def test_the_plan_has_every_kind_alone_and_never_strikes_two_brokers():
    rounds = plan(300, random.Random(0))
    assert sum(map(len, rounds)) == 300
    assert Counter(kinds[0] for kinds in rounds if len(kinds) == 1) >= Counter(KINDS * 2)
    assert all(sum(kind in OF_BROKERS for kind in kinds) <= 1 for kinds in rounds)
