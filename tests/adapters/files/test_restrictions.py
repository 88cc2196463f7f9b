"""Restrictions from a file, a message or a log to the groups that they concern."""

import json
from datetime import datetime
from math import nan

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.errors import UserError
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import restriction_json
from adapters.service import entries
from streamer import GroupConfig, Issue, Message, Restriction, Sample
from tests.adapters.files.samples import at, write

FARM = GroupConfig(step="1h", sites=[{"site": name, "capacity": 2000} for name in ("T1", "T2")])
GROUPS = {"farm": FARM, "hill": GroupConfig(step="1h", sites=["H1"])}
TOLD, START, END = at("2026-06-01T08:00"), at("2026-06-13T06:00"), at("2026-06-14T16:00")
TIMES = "2026-06-01T08:00Z,2026-06-13T06:00Z,2026-06-14T16:00Z"
MESSAGE = {"id": "a", "issued": TOLD, "site": "T1", "from": START, "until": END, "available": 0}


def read(path, groups=None, now=None, **config):
    history = read_history([], InputConfig(**config), groups or {"farm": FARM}, restrictions=[path], now=now)
    found = [item.record for item in history if not isinstance(item, Message) and item.file]
    return found, [item.body for item in history if isinstance(item, Message)], " ".join(history.warnings)


def screened(message, kind="restrictions", received=TOLD + 60):
    return Screen(GROUPS).read(kind, json.dumps(message).encode(), {}, received)


def same(found, expected):
    assert repr(found) == repr(expected)


def test_a_sheet_in_local_time_with_percentages_and_megawatts(tmp_path):
    text = (
        "Wartungsplan 2026\n\nAnlage;Gemeldet;Beginn;Ende;Verfügbarkeit;Export limit (MW);Grund\n"
        "T1;01.06.2026 10:00;13.06.2026 08:00;14.06.2026 18:00;80 %;;Getriebe\n"
        ";01.06.2026 10:00;13.06.2026 08:00;;;2,5;Netz\n"
    )
    found, rejected, warnings = read(write(tmp_path, text), timezone="Europe/Berlin")
    first, second = f"T1@{START}", f"farm@{START}"
    same(found, [Restriction(TOLD, first, START, END, "T1", 0.8), Restriction(TOLD, second, START, limit=2500.0)])
    assert (rejected, warnings) == ([], "")
    with pytest.raises(UserError, match="--timezone"):
        read(write(tmp_path, text))


def test_a_workbook_whose_percentages_are_stored_as_shares(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "Who"])
    sheet = book.create_sheet("Plan")
    sheet.append(["Machine", "Start date", "Start time", "End (UTC)", "Available (%)", "Announced"])
    sheet.append(["T2", datetime(2026, 6, 13), "08:00", datetime(2026, 6, 14, 16), 0.8, datetime(2026, 6, 1, 10)])
    book.save(path := tmp_path / "plan.xlsx")
    found, _, warnings = read(path, timezone="+02:00", sheet="Measurements")
    same(found, [Restriction(TOLD, f"T2@{START}", START, END, "T2", 0.8)])
    assert "0.8 is read as 80 %" in warnings


@pytest.mark.parametrize(
    ("column", "cell", "available", "limit"),
    [
        ("available (%)", "80", 0.8, nan),
        ("Available capacity (MW)", "0.5", 0.25, nan),
        ("available", "no", 0.0, nan),
        ("limit", "1.2 MW", nan, 1200.0),
        ("limit", "50%", nan, 1000.0),
        ("Limit (k W)", "900", nan, 900.0),
        ("Max power kW", "900", nan, 900.0),
    ],
)
def test_amounts_in_their_units(tmp_path, column, cell, available, limit):
    found, _, _ = read(write(tmp_path, f"id,site,issued,from,until,{column}\na,T1,{TIMES},{cell}\n"))
    same(found, [Restriction(TOLD, "a", START, END, "T1", available, limit)])


@pytest.mark.parametrize(("now", "issued"), [(None, START), (TOLD, TOLD), (END, START)])
def test_without_issued_a_backtest_learns_of_it_at_its_start_and_says_so(tmp_path, now, issued):
    (one,), _, warnings = read(write(tmp_path, "site,from,available\nT1,2026-06-13T06:00Z,0\n"), now=now)
    assert one.issued == issued
    assert "`issued` is missing" in warnings


def test_a_bad_row_costs_only_itself(tmp_path):
    text = f"site,issued,from,until,available\nT1,{TIMES},80\nT9,{TIMES},0\nT2,{TIMES},0\n"
    found, rejected, warnings = read(write(tmp_path, text))
    assert [one.site for one in found] == ["T2"]
    assert [(one["reason"], one["source"]["line"]) for one in rejected] == [("bad_restriction", 2), ("unknown_site", 3)]
    assert "line 2 is refused" in warnings


def test_one_work_order_for_two_turbines_holds_for_both_until_it_is_cancelled(tmp_path):
    rows = f"7,T1,{TIMES},0,\n7,T2,{TIMES},0,\n7,,2026-06-02T00:00Z,,,,yes\n"
    found, _, _ = read(write(tmp_path, "id,site,issued,from,until,available,cancelled\n" + rows))
    assert [(one.id, one.cancelled) for one in found] == [(n, c) for c in (False, True) for n in ("7/T1", "7/T2")]


def test_a_history_gives_it_when_it_was_issued_and_issues_no_more_for_it(tmp_path):
    data = write(tmp_path, "time,site,power\n2026-06-01T07:00Z,T1,5\n2026-06-01T08:00Z,T1,5\n")
    lines = [MESSAGE | {"issued": time, "site": None, "group": "any name"} for time in (TOLD - 86400, TOLD, END)]
    plan = write(tmp_path, "\n".join(map(json.dumps, lines)), "plan.jsonl")
    history = read_history([data], InputConfig(), restrictions=[plan], settings={"issue_every": "1h"})
    order = [(type(e.record), e.record[0]) for e in history if type(e.record) in (Restriction, Issue)]
    assert [time for kind, time in order if kind is Issue] == [TOLD - 3600, TOLD]
    assert order.index((Restriction, TOLD)) < order.index((Issue, TOLD))


@pytest.mark.parametrize("kind", ["restrictions", None])
def test_an_id_is_withdrawn_wherever_else_it_may_live(kind):
    gone = Restriction(TOLD, "a", TOLD, cancelled=True)
    own = Restriction(TOLD, "a", START, END, "T1", 0.0)
    same(list(map(tuple, screened(MESSAGE, kind).records)), [(own, ("farm",)), (gone, ("hill",))])
    (routed,) = screened({"id": "a", "cancelled": True}, kind, TOLD).records
    same(tuple(routed), (gone, ("farm", "hill")))


def test_a_measurement_whose_time_is_called_from_is_still_one():
    screen = Screen(GROUPS, InputConfig(columns={"time": "from", "speed": "w"}))
    line = json.dumps({"id": 1, "from": TOLD, "site": "T1", "w": 5, "available": 1}).encode()
    assert isinstance(screen.read(None, line, {}).records[0].record, Sample)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"id": None}, "bad_restriction"),
        ({"id": "x" * 201}, "bad_restriction"),
        ({"until": START}, "bad_restriction"),
        ({"from": None}, "bad_restriction"),
        ({"available": None}, "bad_restriction"),
        ({"available": 1.5}, "bad_restriction"),
        ({"limit": -1}, "bad_restriction"),
        ({"limit": "1e999"}, "bad_restriction"),
        ({"limit": "3 MWh"}, "bad_restriction"),
        ({"site": "H1", "limit": "50 %"}, "bad_restriction"),
        ({"cancelled": "perhaps"}, "bad_restriction"),
        ({"limit": nan}, "not_a_number"),
        ({"until": "soon"}, "bad_time"),
        ({"issued": END}, "future"),
        ({"site": None}, "no_site"),
        ({"group": "hill"}, "unknown_site"),
        ({"site": None, "group": "vale"}, "unknown_group"),
    ],
)
def test_a_malformed_message_is_rejected_with_its_reason_and_its_neighbour_is_kept(change, reason):
    records, (rejected,) = screened([MESSAGE | change, MESSAGE | {"id": "b"}])
    assert (rejected.body["reason"], {routed.record.id for routed in records}) == (reason, {"b"})


ANYTHING = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.lists(st.integers())


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.dictionaries(st.sampled_from([*MESSAGE, "group", "limit", "cancelled"]), ANYTHING, max_size=2))
def test_whatever_is_taken_survives_sending_and_the_log(change):
    records, rejected = screened(MESSAGE | change)
    assert bool(records) != bool(rejected)
    if records:
        same(screened(json.loads(restriction_json(*records[0]))).records, records)
        entry = entries.Entry({}, 0, 0.0, [routed.record for routed in records])
        same(entries.decode(entries.encode([entry])), [entry])
