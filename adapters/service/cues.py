"""Lines on stdin with which a piped history brings its own closes and issues, so that it gives a replay's output.

{"cue": "begin", "group": "farm"}
{"cue": "close", "group": "farm", "time": "2026-06-01T06:00:00Z"}
{"cue": "issue", "group": "farm", "time": "2026-06-01T06:00:00Z"}
{"cue": "end", "group": "farm"}
"""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import orjson

from adapters.intake.records.rejections import quoted
from adapters.service.issuing import Tick
from streamer.config import GroupConfig, seconds
from streamer.records import Close, Issue, Refusal
from streamer.times import format_time

_TICKS: dict[str, type[Tick]] = {"close": Close, "issue": Issue}


class Cue(NamedTuple):
    kind: str
    group: str
    time: int | None = None

    @classmethod
    def of(cls, tick: Tick, group: str) -> "Cue":
        return cls("issue" if isinstance(tick, Issue) else "close", group, tick.time)

    @property
    def tick(self) -> Tick | None:
        return None if self.time is None else _TICKS[self.kind](self.time)

    def to_json(self) -> bytes:
        time = {} if self.time is None else {"time": format_time(self.time)}
        return orjson.dumps({"cue": self.kind, "group": self.group} | time)


def read_cue(line: bytes, groups: Mapping[str, GroupConfig], now: float) -> Cue | Refusal | None:
    """None for any other line, such as a measurement that happens to have a key named `cue`."""
    try:
        content = orjson.loads(line) if b'"cue"' in line else None
    except orjson.JSONDecodeError:
        return None
    if not (isinstance(content, dict) and "cue" in content and content.keys() <= {"cue", "group", "time"}):
        return None
    kind, name = content["cue"], content.get("group")
    if not (isinstance(name, str) and name in groups and groups[name].issue_every):
        return _bad(f"A cue is for a group with issue_every, and {quoted(name)} is not one.")
    if kind in ("begin", "end"):
        return Cue(kind, name)
    if kind not in ("close", "issue"):
        return _bad(f"{quoted(kind)} is not a cue; write begin, close, issue or end.")
    if (time := _time(content.get("time"))) is None:
        return _bad(f"The cue {kind} needs a time with its zone, such as 2015-06-01T12:00:00Z.")
    # A sample may be a step ahead of the clock, and then belong to the step after that.
    if time > now + 2 * seconds(groups[name].step):
        return _bad(f"{format_time(time)} has not come yet.")
    if kind == "issue" and not groups[name].issue_times(time - 1, time):
        return _bad(f"{format_time(time)} is not one of the group's issue times.")
    return Cue(kind, name, time)


def _time(text: object) -> int | None:
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return int(moment.timestamp()) if moment.tzinfo and 1 < moment.year < 9999 else None


def _bad(detail: str) -> Refusal:
    return Refusal("bad_cue", detail)
