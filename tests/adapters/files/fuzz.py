"""Coverage-guided fuzzing of the readers, the screen and the decoders. It needs `pip install atheris`.

python -m tests.adapters.files.fuzz -max_total_time=300 -timeout=10

TARGETS=mtap in the environment keeps it to messages, and TARGETS=fhnsrwd to files.
"""

import base64
import io
import json
import os
import sys
import tempfile
import tomllib
from contextlib import suppress
from math import isfinite, isinf
from pathlib import Path

import atheris
import fastavro

with atheris.instrument_imports(include=["adapters"]):
    from adapters.errors import UserError
    from adapters.files.records.history import Entry, read_history
    from adapters.files.records.sites import read_sites
    from adapters.formats import avro, protobuf  # noqa: F401 - they would load later, uninstrumented
    from adapters.formats.decoders import make_decoder
    from adapters.formats.framing import Frame, read_frame
    from adapters.formats.schema import Schema
    from adapters.intake.config import InputConfig
    from adapters.intake.records.screen import Screen
    from adapters.intake.records.wire import restriction_json
    from adapters.intake.steps.closing import StepClock
    from adapters.intake.steps.holds import Change, Holds

from streamer import GroupConfig, Refusal, Sample
from tests.adapters.files import test_exports, test_formats, test_market_exports, test_outage_lists, test_sites
from tests.adapters.intake import test_tags
from tests.adapters.intake.test_screen import GOOD, GRID
from tests.registry import AVRO, PROTOBUF, protobuf_class
from tests.weather import group

CONFIG = InputConfig(timezone="Europe/Paris")
HELD = InputConfig(timezone="Europe/Paris", tags={"hold": "1h", "aliases": {"70": "WindSpeed"}})
CONFIGS = {
    b"h": HELD,
    b"w": InputConfig(timezone="Europe/Paris", where={"Version": ["highest"]}),
    b"d": InputConfig(timezone="America/New_York", columns={"power": "H{period}"}, where={"Kind": ["Metered"]}),
}
HILL = {"hill": GroupConfig(**tomllib.loads(test_outage_lists.CONFIG)["groups"]["hill"])}
GROUPS = {"farm": group(estimators=["persistence"]), "park": test_tags.GROUPS["farm"]}
SCREENS = {b"m": Screen(GROUPS, CONFIG), b"t": Screen(GROUPS, HELD)}
READING = protobuf_class("farm.Reading", PROTOBUF)
SCHEMAS = {b"a": json.dumps(AVRO).encode(), b"p": READING.DESCRIPTOR.file.serialized_pb}
BETWEEN = b"\xff|\xff"
TABLES = (
    "Tag,Timestamp,Value,Status,Unit\nP.W7.Power,2015-10-25 02:00,1,Good,MW\nP.W7.WindSpeed,2015-10-25 02:20,3,0,kt\n",
    "Settlement Date,Settlement Period,Power\n2015-10-25,1,3\n2015-10-25,2,4\n2015-10-25,50,4\n",
    "Time from,Time to,Power (kWh/15min)\n2015-10-25 02:45,2015-10-25 02:00,3\n2015-10-25 02:00,2015-10-25 02:15,4\n",
    "Data Timezone,-6\nTimestamp,Date and Time,Wspd,Wdir\n"
    + "".join(f"50000{n}0000,2015-10-25 0{n}:00,3,-{n}\n" for n in range(4)),
)
RUNS = "issued,lead,site,u,v\n2015-10-25 02:00,3,s0,1,2\n"


def check(record):
    assert not any(isinstance(value, float) and isinf(value) for value in record)


def screen(target, content):
    """What is taken goes on through a clock and the holds, whose state must stay finite."""
    routed, rejected = SCREENS[target].take(None, content, content, {}, 1.7e9, b"a/W7")
    assert all(message.to_json() for message in rejected)
    clock, holds = StepClock(GROUPS["park"]), Holds(600)
    for record, groups in routed:
        check(record)
        if isinstance(record, Change) and "park" in groups:
            holds.add(record)
            clock.saw_change(record, 1.7e9)
        elif isinstance(record, Sample) and "park" in groups:
            clock.parts.hear(record)
            clock.saw(record, 1.7e9)
    assert all(isfinite(deadline) for _, deadline in clock.export_state()["deadlines"])
    for sample in holds.close(2**33):
        check(sample)


def decoded(target, content):
    """A schema and then a framed message; or a message alone, under a sound schema."""
    text, _, value = content.rpartition(BETWEEN)
    text = text or SCHEMAS[target]
    schema = (
        Schema("AVRO", text.decode(errors="replace"))
        if target == b"a"
        else Schema("PROTOBUF", base64.b64encode(text).decode())
    )
    decoder, frame = make_decoder(1, [schema]), read_frame(value)
    return decoder(frame.body) if isinstance(frame, Frame) and not isinstance(decoder, Refusal) else value


def feed(folder, data):
    """The first byte chooses the reader."""
    target, content, path = data[:1], data[1:], folder / "data"
    if target in SCREENS:
        return screen(target, content)
    if target in SCHEMAS:
        return screen(b"m", decoded(target, content))
    path.write_bytes(content)
    with suppress(UserError):
        if target == b"s":
            return read_sites(path, notes=[]) and None
        if target == b"r":
            history = read_history([], CONFIG, HILL, restrictions=[path], now=test_outage_lists.NOW)
            return [restriction_json(*planned.addressed) for planned in history.restrictions] and None
        files, nwp = ([folder / "clean"], [path]) if target == b"n" else ([path], [])
        for entry in read_history(files, CONFIGS.get(target, CONFIG), nwp=nwp):
            check(entry.record) if isinstance(entry, Entry) else entry.to_json()
    return None


def seeds():
    forms = [make() for make in (test_formats.FORMS | test_formats.NAIVE_FORMS).values()]
    yield from (("f", form[:600] if isinstance(form, str) else form) for form in forms)
    yield from (("f", content) for content, *_ in test_exports.EXPORTS.values())
    yield from (("s", content) for content in test_sites.FORMS.values())
    yield from (("m", json.dumps(message)) for message in (GOOD, GRID, [GOOD | {"issued": 1e9}], {"data": GOOD}))
    yield "n", RUNS
    yield from (("r", content) for content, *_ in (test_outage_lists.RIGHT | test_outage_lists.STOPS).values())
    yield "s", "Farm;Rating (MW);Turbines;Total capacity;Status;Lat;N/S;Lon\na;2,5;4;10;planned;5 30,1;S;2 O\n"
    yield "m", json.dumps({"id": "a", "site": "s0", "from": "2023-11-15 08:00", "duration": "4h", "limit": "5 %"})
    yield "d", test_market_exports.HOURS
    yield "f", test_market_exports.by_hour("2015-10-25", 2, 3, "3*", 4)
    yield (
        "w",
        "Time,Zone,Power,Version\n2015-10-25 02:00,CEST,1,1\n2015-10-25 02:00,CEST,2,2\n2015-10-25 02:00,CET,2,1\n",
    )
    yield from ((target, table) for table in TABLES for target in "fh")
    for shape in test_tags.SHAPES.values():
        messages = [json.dumps(message) for row in test_tags.ROWS[:3:2] for message in shape(*row)]
        yield from ((target, messages[-1]) for target in "mt")
        yield from ((target, "\n".join(messages)) for target in "fh")
    row, body = {"site": "W7", "speed": 7.4, "power": 3.0}, io.BytesIO()
    fastavro.schemaless_writer(body, AVRO, row | {"time": 1_500_000_000_000})
    bodies = {
        b"a": body.getvalue(),
        b"p": b"\2\2" + READING(time={"seconds": 1_500_000_000}, **row).SerializeToString(),
    }
    for target, own in bodies.items():
        yield from ((target.decode(), head + b"\0\0\0\0\1" + own) for head in (b"", SCHEMAS[target] + BETWEEN))


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "clean").write_text("time,site,speed\n1500000000,s0,1\n1500000600,s0,2\n")
        (corpus := folder / "corpus").mkdir()
        only = os.environ.get("TARGETS", "").encode()
        for number, (target, content) in enumerate(seeds()):
            (corpus / str(number)).write_bytes(
                target.encode() + (content if isinstance(content, bytes) else content.encode())
            )
        atheris.Setup(
            [*sys.argv, str(corpus)],
            lambda data: feed(folder, data if not only or data[:1] in only else only[:1] + data[1:]),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
