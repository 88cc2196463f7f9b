"""Maintenance lists and market exports, from the file to what an engine would allow."""

import io
import json
import shlex
import zipfile
from datetime import datetime, time, timedelta
from unittest import mock

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adapters.config import load_settings
from adapters.intake.records.screen import Screen
from streamer.times import format_time
from tests.adapters.files.commands import advice, run
from tests.adapters.files.samples import at, write

CONFIG = """[groups.hill]
step = "1h"
sites = [{site = "A1", capacity = 2000}, {site = "A2", capacity = 2000}, {site = "SEA", capacity = 80000}]
"""
NOW = at("2027-03-01T12:00")
DAY = "2027-03-09 07:00,2027-03-09 15:00"
ONE = [("A1", "03-09T06:00", "03-09T14:00", 0)]
BOTH = [*ONE, ("A2", *ONE[0][1:])]
WHOLE_DAY = ("03-08T23:00", "03-09T23:00", 0)


def send(folder, content, *options, config=CONFIG):
    words = "send", "--config", write(folder, config, "wind.toml"), "--restrictions", write(folder, content, "list")
    with mock.patch("time.time", return_value=NOW):
        return run(*words, "--timezone", "Europe/Berlin", *options)


def in_force(messages):
    """Site, start, end, and the share or the limit, of the newest version of each id."""
    newest = {one["id"]: one for one in sorted(messages, key=lambda one: one["issued"])}
    return sorted(
        (one.get("site", ""), one["from"][5:16], one.get("until", "")[5:16], one.get("available", one.get("limit")))
        for one in newest.values()
        if not one.get("cancelled")
    )


def workbook(merges=(), start=(1, 1), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row, cells in enumerate(rows, start[0]):
            for column, cell in enumerate(cells, start[1]):
                sheet.cell(row, column, cell)
    for cells in merges:
        sheet.merge_cells(cells)
    book.save(out := io.BytesIO())
    return out.getvalue()


def notice(name, revision, hour, day, left, status="Active"):
    times = {"publishTime": f"2027-02-20T{hour:02}:00Z", "eventStartTime": f"2027-03-{day:02}T06:00Z"}
    amounts = {"normalCapacity": 80, "availableCapacity": left, "unavailableCapacity": 80 - left}
    about = {"mrid": name, "revisionNumber": revision, "assetId": "SEA", "eventStatus": status}
    return about | times | amounts | {"eventEndTime": f"2027-03-{day:02}T14:00Z", "eventType": "Unavailability"}


MORNING, EVENING = datetime(2027, 3, 9, 7), datetime(2027, 3, 9, 15)
NEXT = MORNING + timedelta(days=1), EVENING + timedelta(days=1)
REVISED = "mrid,revision,created,site,start,end,available (MW),docstatus\n"
RIGHT = {
    "an expected end": (f"Turbine,Start,Estimated finish,Available\nA1,{DAY},0\n", ONE),
    "a duration": ("Turbine,Start,Duration (min),Available\nA1,2027-03-09 07:00,480,0\n", ONE),
    "a duration as a clock": ("Turbine,Start,Downtime\nA1,2027-03-09 07:00,08:00:00\n", ONE),
    "a duration in words": ("Turbine,Start,End,Duration\nA1,2027-03-09 07:00,,7 hours 60 min\n", ONE),
    "no amounts": (f"WTG,From,To,Task,Turbine type\nA1,{DAY},oil change,V90\n", ONE),
    "one date": ("Turbine,Date,Start,End\nA1,9 March 2027,7:00,3 pm\n", ONE),
    "one date, overnight": (
        "Turbine,Start date,Start time,End time\nA1,2027-03-27,22:00,06:00\n",
        [("A1", "03-27T21:00", "03-28T04:00", 0)],
    ),
    "one date and a span": ("Anlage;Datum;Zeitraum\nA1;09.03.2027;07:00-15:00\n", ONE),
    "one date alone": ("Turbine,Date,Work\nA1,2027-03-09,blades\n", [("A1", *WHOLE_DAY)]),
    "one date with no hours": ("Turbine,Date,Start,End\nA1,2027-03-09,,\n", [("A1", *WHOLE_DAY)]),
    "one date and no end": ("Turbine,Date,Start\nA1,2027-03-09,\n", [("A1", WHOLE_DAY[0], "", 0)]),
    "bare hours, and a day's number": ("Turbine,Date,Start,End\nA1,46455,7,1500\n", ONE),
    "words that are no status": (f"Turbine,Start,End,Work\nA1,{DAY},Complete blade inspection\n", ONE),
    "a zone above the header": ("All times in UTC\nSite,Start,End\nA1,2027-03-09 06:00,2027-03-09 14:00\n", ONE),
    "a revision in the id": (f"Message ID,Asset,Start,End\n{'7' * 25}_002,A1,{DAY}\n{'7' * 25}_001,A2,{DAY}\n", ONE),
    "german": ("WEA;Startdatum;Startzeit;Enddatum;Endzeit;Status\nA1;09.03.2027;07:00;09.03.2027;15:00;geplant\n", ONE),
    "days that count in": (
        "Turbine,Start,End\nA1,2027-03-09,2027-03-09\nA2,2027-03-09,2027-03-10\n",
        [("A1", *WHOLE_DAY), ("A2", "03-08T23:00", "03-10T23:00", 0)],
    ),
    "days that do not": ("Turbine,Start,End,Available\nA1,2027-03-09,2027-03-10,0\n", [("A1", *WHOLE_DAY)]),
    "several turbines": (f'Turbine,Start,End\n"A1 and a2",{DAY}\n', BOTH),
    "what is lost": (
        f"Unit,Start,End,Unavailable capacity (MW)\nA1,{DAY},2.05\nSEA,{DAY},20\n",
        [*ONE, ("SEA", *ONE[0][1:3], 0.75)],
    ),
    "a unit in each row": (
        f"Site,Start,End,Limit,UoM\nA1,{DAY},50,%\nSEA,{DAY},50,MW\n",
        [("A1", *ONE[0][1:3], 1000), ("SEA", *ONE[0][1:3], 50000)],
    ),
    "statuses": (
        f"Turbine,Start,End,Status\nA1,{DAY},Confirmed\nA2,{DAY},Deferred\nA2,{DAY},Cancelled (no crane)\n"
        f"A2,2027-02-01 07:00,,completed\nSEA,{DAY},erledigt\nA2,2027-02-03 07:00,2027-02-03 08:00,done\n",
        [*ONE, ("A2", "02-03T06:00", "02-03T07:00", 0)],
    ),
    "called off and planned again": (
        f"Turbine,Start,End,Status\nA1,{DAY},planned\nA1,2027-03-09 07:00,2027-03-12 07:00,cancelled\n",
        ONE,
    ),
    "a part of an order called off": (f"Ticket,Turbine,Start,End,Status\n7,A1,{DAY},open\n7,A2,{DAY},cancelled\n", ONE),
    "an order that has begun": (
        f"Ticket,Turbine,Start,End\n7,A1,2027-02-28 07:00,2027-03-02 07:00\n7,A1,{DAY}\n",
        [("A1", "02-28T06:00", "03-02T06:00", 0), *ONE],
    ),
    "each row's zone": (
        "Site;Beginn;Zeitzone von;Ende;Zeitzone bis\nA1;09.03.2027 06:00;UTC;09.03.2027 15:00;CET\n",
        ONE,
    ),
    "the same times by two clocks": (
        f"Site,Start (UTC),End (UTC),Start (local),End (local)\nA1,2027-03-09 06:00,2027-03-09 14:00,{DAY}\n",
        ONE,
    ),
    "an event log": (
        "# Turbine: A1\n# Time zone: UTC\n#\nTimestamp start,Timestamp end,Duration,Status,Code,Message\n"
        "2027-03-09 06:00,2027-03-09 14:00,08:00:00,Stop,31,Service\n2027-03-09 06:00,-,-,Warning,7,Oil low\n",
        ONE,
    ),
    "notices": (
        json.dumps({"data": [notice("n", 1, 8, 9, 1), notice("m", 1, 8, 5, 0), notice("m", 2, 9, 5, 0, "Dismissed")]}),
        [("SEA", *ONE[0][1:3], 0.0125)],
    ),
    "a revision with fewer rows": (
        REVISED + f"d,10,2027-02-02T00:00Z,A1,{DAY},0,\n"
        "d,9,2027-02-01T00:00Z,A1,2027-03-03 00:00,2027-03-04 00:00,0,\n"
        "d,9,2027-02-01T00:00Z,A1,2027-03-04 00:00,2027-03-05 00:00,1,\n"
        f"d,9,2027-02-01T00:00Z,A2,{DAY},1,\ne,2,2027-02-01T00:00Z,SEA,{DAY},0,Withdrawn\n",
        ONE,
    ),
    "revisions with no times": (
        f"id,version,site,start,end\nd,2,A1,{DAY}\nd,1,A1,2027-03-20 00:00,2027-03-21 00:00\n",
        ONE,
    ),
    "merged cells": (
        workbook(
            ["C4:C5"],
            (2, 3),
            plan=[["Plan"], ["Turbine", "Start", "End", "Available"], ["A1", MORNING, EVENING, 0], [None, *NEXT, 0]],
        ),
        [*ONE, ("A1", "03-10T06:00", "03-10T14:00", 0)],
    ),
    "one sheet, named after its turbine": (workbook(A1=[["From", "To", "Available"], [MORNING, EVENING, 0]]), ONE),
    "another farm's part of an order": (f"id,site,start,end,status\n7,A1,{DAY},\n7,Z9,{DAY},cancelled\n", ONE),
    "a sheet for each turbine, and one of shifts": (
        workbook(
            A1=[["Date", "From", "To"], [MORNING.date(), time(7), time(15)]],
            A2=[["Start", "Duration"], [MORNING, timedelta(hours=8)]],
            crew=[["Who", "Start", "End"], ["Kim", *NEXT]],
        ),
        BOTH,
    ),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_list_gives_what_was_planned(tmp_path, name):
    code, messages, told = send(tmp_path, RIGHT[name][0])
    assert (code, in_force(messages)) == (0, RIGHT[name][1]), told
    assert "refused" not in told


LATER = "2027-03-09 18:00"
LONGER, ENDLESS = [("A1", "03-09T06:00", "03-09T17:00", 0)], [("A1", "03-09T06:00", "", 0)]
HALF = [(*ONE[0][:3], 0.5)]
# The file, and what each of the first options in the message gives.
STOPS = {
    "an end by another name": (f"Turbine,Start,Koniec,Available\nA1,{DAY},0\n", ONE, ENDLESS),
    "a second end": (f"Turbine,Start,End,Actual end\nA1,{DAY},{LATER}\n", LONGER, ONE),
    "a length": ("Turbine,Start,Length of stop (h),Available\nA1,2027-03-09 07:00,8,0\n", ONE, ENDLESS),
    "a status by another name": (f"Turbine,Start,End,Stand\nA1,{DAY},geplant\nA2,{DAY},abgesagt\n", ONE, BOTH),
    "a mark": (f"Turbine,Start,End,Job cancelled?\nA1,{DAY},no\nA2,{DAY},yes\n", ONE, BOTH),
    "a version": (f"id,site,start,end,Doc. rev. version\nd,A1,{DAY},2\nd,A2,{DAY},1\n", ONE, BOTH),
    "an id": (f"Notice,site,start,end,revision\nd,A1,{DAY},2\nd,A2,{DAY},1\n", ONE, BOTH),
    "an amount": (f"Turbine,Start,End,Moc (MW)\nA1,{DAY},1\n", HALF, ONE),
    "a unit": (f"Turbine,Start,End,Available capacity\nA1,{DAY},1\n", HALF, [(*ONE[0][:3], 0.0005)]),
    "a turbine of a farm": (f"Site,Turbine,Start,End\nSEA,A1,{DAY}\n", ONE, [("SEA", *ONE[0][1:])]),
    "two farms": (f"Farm,Turbine,Start,End\nUp,A1,{DAY}\nDown,A1,2027-03-09 07:00,{LATER}\n", ONE, [*ONE, *LONGER]),
    "a length by no known name": ("Turbine,Start,Czas,Available\nA1,2027-03-09 07:00,8 h,0\n", ONE, ENDLESS),
    "a time of day": ("Turbine,Start,Godzina,Duration\nA1,2027-03-09,07:00,8h\n", ONE),
    "work without a stop": (f"Turbine,Start,End,Stop required\nA1,{DAY},yes\nA2,{DAY},no\n", ONE, BOTH),
    "a time of editing": (
        f"id,site,start,end,Updated\n5,A1,2027-03-09 07:00,{LATER},2027-02-01 10:00\n5,A1,{DAY},2027-02-02 10:00\n",
        ONE,
        [*ONE, *LONGER],
    ),
    "a status that is not known": (f"Turbine,Start,End,Status\nA1,{DAY},pencilled in\n", ONE),
    "a zone that is not known": (f"Turbine,Start,End,Time zone\nA1,{DAY},ours\n", ONE),
}


@pytest.mark.parametrize("name", STOPS)
def test_what_could_change_the_meaning_stops_the_run_and_the_options_named_work(tmp_path, name):
    content, *outcomes = STOPS[name]
    code, messages, told = send(tmp_path, content)
    assert (code, messages) == (1, [])
    options = [option for option in advice(told) if option[0] != "--timezone"]
    assert [in_force(send(tmp_path, content, *option)[1]) for option in options[: len(outcomes)]] == outcomes, told


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"Turbine,Start,End\nA01,{DAY}\nB7,{DAY}\n", "'A01' is in no group"),
        (f'Turbine,Start,End\n"A1, A9",{DAY}\n', "is in no group"),
        (f'Turbine,Start,End,Limit (MW)\n"A1, A2",{DAY},1\n', "each site or of all"),
        (f"Turbine,Start,End,Status\nA1,{DAY},not approved\n", "--status"),
        (f"Turbine,Start,End,Type\nA1,{DAY},Curtailment\n", "restrictions.available="),
        (f"Turbine,Start,End,Available,Note\nA1,{DAY},0,was cancelled by the maker\n", "restrictions.status="),
        (f"Turbine,Start,End,Repeats\nA1,{DAY},weekly\n", "a row for each time"),
        (f"Site,Start,End,Affected turbines\nSEA,{DAY},T4\n", "'Affected turbines' is not used"),
        (f"Turbine,Start (EST),End (EST)\nA1,{DAY}\n", "is not in Europe/Berlin"),
        (f"Turbine,Start,End,Limit,Unit\nA1,{DAY},1,MVA\n", "'MVA'"),
        (f"Who,Start,End\nKim,{DAY}\n", "restrictions.site="),
        (f"Machine,Start,End,Available\nWTG07,{DAY},0\n", "restrictions.site=Machine"),
        ("Turbine,Start,Duration\nA1,2027-03-09 07:00,8\n", "restrictions.duration=h"),
        ("Turbine,Start,End,Zone\nA1,2027-07-09 07:00,2027-07-09 15:00,CET\n", "restrictions.zone="),
        (f"Turbine,Start,End,Available\nA1,{DAY},1\nA2,{DAY},80\n", "restrictions.available=%"),
    ],
)
def test_a_list_of_which_nothing_can_be_used_fails_with_the_cause(tmp_path, content, cause):
    code, messages, told = send(tmp_path, content)
    assert (code, messages) == (1, [])
    assert cause in told


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (f"a,b,c,d\nA1,{DAY},50\n", "--column from=b --column until=c --column available=d --unit available=%", HALF),
        ("Site,When\nA1,9 Mar 2027 06:00 - 9 Mar 2027 14:00 (UTC)\n", "--column from=When --column until=When", ONE),
        (
            "Turbine,Start,End\nA1,2027-03-08,2027-03-09\n",
            "--end-day included",
            [("A1", "03-07T23:00", *WHOLE_DAY[1:])],
        ),
        (f"Turbine,Start,End,Kind\nA1,{DAY},stop\nA2,{DAY},visit\n", "--where Kind=Stop", ONE),
        (f"Turbine,Start,End,Status\nA1,{DAY},да\n".encode("cp1251"), "--encoding cp1251 --status да=active", ONE),
        (
            workbook(old=[["Site", "From"], ["A2", MORNING]], new=[["Site", "From"], ["A1", MORNING]]),
            "--sheet new",
            ENDLESS,
        ),
    ],
    ids=range(6),
)
def test_options_apply_to_a_list(tmp_path, content, options, expected):
    _, messages, told = send(tmp_path, content, *shlex.split(options))
    assert in_force(messages) == expected, told


def test_the_config_has_a_key_for_each_option(tmp_path):
    keys = '[input.restrictions]\ncolumns = {until = "Koniec"}\nstatuses = {tak = "active"}\n'
    _, messages, _ = send(tmp_path, f"Turbine,Start,Koniec,Status\nA1,{DAY},Tak\n", config=CONFIG + keys)
    assert in_force(messages) == ONE


def test_the_reading_of_a_bare_end_date_is_told_with_the_other(tmp_path):
    content = RIGHT["days that count in"][0] + "SEA,2027-03-09,2027-03-10\n"
    told = send(tmp_path, content)[2]
    assert "includes that day" in told
    assert ("SEA", *WHOLE_DAY) in in_force(send(tmp_path, content, *advice(told)[-1])[1])


def test_a_revision_is_known_from_its_own_time(tmp_path):
    _, messages, _ = send(tmp_path, json.dumps([notice("n", 2, 12, 9, 0), notice("n", 1, 8, 5, 0)]))
    assert [(one["id"], one["issued"][11:13], one["from"][8:10]) for one in messages] == [
        ("n", "08", "05"),
        ("n", "12", "09"),
    ]


def test_a_blank_site_in_a_list_of_outages_does_not_stop_the_farm(tmp_path):
    code, messages, told = send(tmp_path, f"Turbine,Start,End\nA1,{DAY}\n,{DAY}\n")
    assert (code, in_force(messages)) == (0, ONE)
    assert "line 3 is refused" in told


def test_nor_does_a_merged_cell_that_the_library_cannot_see(tmp_path):
    def row(*cells, span=""):
        texts = (
            f'<table:table-cell office:value-type="string"{span}><text:p>{c}</text:p></table:table-cell>' for c in cells
        )
        return (
            f"<table:table-row>{'' if cells[3:] else '<table:covered-table-cell/>'}{''.join(texts)}</table:table-row>"
        )

    rows = row("Turbine", "Start", "End", "Available") + row(
        "A1", *DAY.split(","), 0, span=' table:number-rows-spanned="2"'
    )
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}{row(*NEXT, 0)}</table:table>')
    _, messages, told = send(tmp_path, out.getvalue())
    assert in_force(messages) == ONE, told
    assert "may be merged" in told


def test_without_kafka_send_says_that_no_running_daemon_hears_of_it(tmp_path):
    assert "[restrictions]" in send(tmp_path, RIGHT["no amounts"][0])[2]


def test_an_empty_list_is_no_failure(tmp_path):
    assert send(tmp_path, "Turbine,Start,End,Available\n")[:2] == (0, [])


ROWS = [f"{site},{format_time(NOW + 3600 * n)},{format_time(NOW + 86400)}" for n in (1, 2, 3) for site in ("A1", "A2")]


@settings(derandomize=True, deadline=None, max_examples=15, suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from(ROWS), min_size=1, unique=True))
def test_a_row_keeps_its_id_whatever_other_rows_there_are(tmp_path, rows):
    every, some = (send(tmp_path, "\n".join(["Turbine,Start,End", *own]))[1] for own in (ROWS, rows))
    assert len(some) == len(rows)
    assert all(one in every for one in some)


TEXTS = [content.encode() for content, *_ in (RIGHT | STOPS).values() if isinstance(content, str)]
MARKS = st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"-", b":", b"9" * 30, b"A2", b"%", b"1e999"])


@settings(derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(TEXTS), st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), MARKS), max_size=4))
def test_a_damaged_list_gives_sound_restrictions_or_a_message(tmp_path, content, edits):
    for start, length, insert in edits:
        start %= len(content) + 1
        content = content[:start] + insert + content[start + length :]
    code, messages, told = send(tmp_path, content)
    assert code == 0 or ("Error: " in told and not messages)
    screen = Screen(load_settings(tmp_path / "wind.toml").groups)
    assert not any(screen.read("restrictions", json.dumps(one).encode(), {}).rejected for one in messages)
