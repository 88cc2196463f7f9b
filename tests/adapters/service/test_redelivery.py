"""Whatever becomes of a topic and however often its records are delivered, each counts once."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.service import entries
from adapters.service.entries import Entry
from adapters.service.redelivery import Redeliveries


def entry(offset, topic_id="", epoch=-1, timestamp=0):
    return Entry({"topic": "t", "partition": 0, "offset": offset}, timestamp, 0.0, [], topic_id, epoch)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(["write", "elect", "truncate", "replace", "reread"]), st.integers(0, 4))))
def test_each_record_is_new_once(events):
    seen, log, topic, epoch = Redeliveries([]), [], 1, 0
    for event, number in events:
        fresh = [entry(len(log) + n, f"id{topic}", epoch) for n in range(number)] if event == "write" else []
        delivered = entries.decode(entries.encode(log[number:] if event == "reread" else fresh))
        assert [each for each in delivered if seen.is_new(each, {})] == fresh
        log += fresh
        epoch += event in ("elect", "truncate")
        if event == "truncate":
            del log[number:]
        if event == "replace":
            log, topic, epoch = [], topic + 1, 0
        seen = Redeliveries(json.loads(json.dumps(seen.rows())))


def test_a_frozen_router_may_still_bring_the_old_topics_records():
    seen, replaced = Redeliveries([]), {}
    order = [entry(7, "old", 0), entry(0, "new", 0), entry(7, "old", 0), entry(8, "old", 0), entry(0, "new", 0)]
    assert [seen.is_new(each, replaced) for each in order] == [True, True, False, True, False]
    assert replaced == {"t": "new"}


def test_what_an_earlier_version_has_read_or_routed_stays_read():
    seen, replaced = Redeliveries([["t", 0, 7, 0]]), {}
    order = [entry(7, "id", 3), entry(8, "id", 3), entry(8), entry(9), entry(9, "id", 3), entry(0, timestamp=1)]
    assert [seen.is_new(each, replaced) for each in order] == [False, True, False, True, False, True]
    assert replaced == {}


def test_an_earlier_version_finds_the_line_that_it_knows():
    with_origin, without = (json.loads(entries.encode([each] * 2)) for each in (entry(7, "id", 3), entry(7)))
    assert with_origin == without | {"origins": [[2, "id", 3]]}
    assert without.keys() == {"version", "entries"}


def test_stored_origins_are_read_as_they_were_written():
    head = b'[{"topic":"t","partition":0,"offset":7},0,0.0,[]]'
    line = b'{"version":1,"entries":[%b,%b],"origins":[[1,"old",3],[1,"new",0]]}' % (head, head)
    assert entries.decode(line) == [entry(7, "old", 3), entry(7, "new", 0)]
    seen = Redeliveries([["t", 0, 7, 0, "old", 3], ["t", 0, 7, 0, "new", 0]])
    assert not any(seen.is_new(each, {}) for each in entries.decode(line))
