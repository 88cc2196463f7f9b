"""Logs on stderr: readable lines on a terminal, one JSON object a line anywhere else.

Pass facts as `extra`, as in `log.info("Restored", extra={"group": name})`, and they become fields.
"""

import logging
import sys
from datetime import UTC, datetime
from typing import Any, TextIO

import orjson

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_COLOURS = {"WARNING": "33", "ERROR": "31", "CRITICAL": "31"}


def set_up_logs(level: str = "info", stream: TextIO | None = None) -> None:
    """Libraries are heard from warnings up, unless the level is `debug`."""
    stream = stream or sys.stderr
    handler = logging.StreamHandler(stream)
    handler.setFormatter(_Readable() if stream.isatty() else _Json())
    number = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(
        handlers=[handler], level=logging.INFO if number == logging.DEBUG else max(number, logging.WARNING), force=True
    )
    logging.getLogger("adapters").setLevel(number)
    logging.captureWarnings(True)


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if key not in _STANDARD}


def _printable(text: str) -> str:
    """Input that is quoted in a line cannot break it or steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        line = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        line |= {key: value for key, value in _fields(record).items() if key not in line}
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        try:
            return orjson.dumps(line, default=str, option=orjson.OPT_SERIALIZE_NUMPY).decode()
        except orjson.JSONEncodeError:  # such as a file name that is not Unicode
            return orjson.dumps({key: _printable(str(value)) for key, value in line.items()}).decode()


class _Readable(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"\x1b[{_COLOURS.get(record.levelname, '2')}m{record.levelname.lower():7}\x1b[0m"
        fields = "".join(f"  {key}={value}" for key, value in _fields(record).items())
        line = f"{self.formatTime(record, '%H:%M:%S')} {level} {_printable(record.getMessage() + fields)}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line
