"""Messages for the rejected stream."""

from collections.abc import Mapping
from typing import Any

import orjson

from adapters.intake.limits import MAX_ORIGINAL
from adapters.intake.records.wire import as_message
from streamer.config import MAX_SITE_NAME
from streamer.messages import SCHEMA
from streamer.records import Message, PressureField, Record, Refusal
from streamer.times import format_time

Source = Mapping[str, Any]
"""`topic`, `partition` and `offset`, or `file` and `line`."""


def rejected(
    refusal: Refusal,
    source: Source,
    original: Any,
    group: str | None = None,
    site: str | None = None,
    field: str | None = None,
) -> Message:
    """The message for an input that was not used or, with `field`, for that one field of it."""
    body = {"schema": SCHEMA, "reason": refusal.reason, "detail": refusal.detail, "source": dict(source)}
    about = {"group": group, "site": site and site[:MAX_SITE_NAME], "field": field}
    known = {key: value for key, value in about.items() if value is not None}
    return Message("rejected", body | {"original": _shortened(original)} | known)


def refused(refusal: Refusal, record: Record, group: str, source: Source) -> Message:
    """The message for a record that an engine turned down."""
    if isinstance(record, PressureField):
        original = {"issued": format_time(record.issued), "time": format_time(record.time)}
    else:
        original = as_message(record)
    return rejected(refusal, source, original, group, getattr(record, "site", None))


def quoted(value: object) -> str:
    """A user's value, short and on one line, for use in a sentence."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return repr(text if len(text) <= 60 else text[:60] + "…")


def _shortened(original: Any) -> Any:
    if not isinstance(original, bytes):
        try:
            text = orjson.dumps(original)
        except orjson.JSONEncodeError:  # such as an integer beyond 64 bits
            text = ascii(original).encode()
        else:
            if len(text) <= MAX_ORIGINAL:
                return original
        original = text
    return original[:MAX_ORIGINAL].decode(errors="replace") + "…" * (len(original) > MAX_ORIGINAL)
