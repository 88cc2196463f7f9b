"""The watched restrictions file. It counts whole or not at all, since a row that is missing from it is withdrawn."""

import logging
import stat
from pathlib import Path

from adapters.config import Settings
from adapters.errors import UserError
from adapters.files.ledger import RejectionLedger
from adapters.files.records.restrictions import PlannedRestriction, RestrictionFiles
from adapters.intake.records.restrictions import Addressed
from adapters.intake.roster import Roster

log = logging.getLogger(__name__)

# A file that is being saved may look whole between two writes, so it must first stay as it is for this long.
SETTLING = 3.0
# A fault may lie with the disk or the network, and pass without the file's changing.
RETRY_EVERY = 30.0
RESTLESS_AFTER = 30.0
LARGEST = 50 << 20

Mark = tuple[int, ...]


def read_listing(settings: Settings, now: int) -> tuple[list[PlannedRestriction], list[str]]:
    """Its rows in the order of their announcement, and warnings. Any row that is refused is an error."""
    assert settings.restrictions
    path = settings.restrictions.file
    _content(path)
    ledger = RejectionLedger(Roster.of_groups(settings.groups), "")
    files = RestrictionFiles(settings.groups, settings.input, ledger, now)
    rows = files.read([path])
    if refused := ledger.counts.total():
        ((label, *_), example), *_ = ledger.examples.items()
        raise UserError(f"{label}, {example}" + f" In all, {refused:,} rows are refused." * (refused > 1))
    return rows, files.warnings


class Listing:
    def __init__(self, settings: Settings) -> None:
        assert settings.restrictions
        self._settings, self.path = settings, settings.restrictions.file
        self.rows: list[Addressed] | None = None
        """None unless the file, as it is now, is sound."""
        self.fault: str | None = None
        self._mark: Mark | None = None
        self._due, self._restless_at, self._sound = 0.0, 0.0, b""
        self._tables: set[str] = set()
        """Those that had rows when it was last sound."""
        self._warnings: list[str] = []

    def refresh(self, now: float) -> bool:
        """Whether it has new rows."""
        if (mark := _mark(self.path)) != self._mark:
            if now >= self._due or self.rows is not None:
                self._restless_at = now + RESTLESS_AFTER
            elif now >= self._restless_at and not self.fault:
                self.fault = f"{self.path}: it keeps changing, and never stays as it is for {SETTLING:g} s."
            self._mark, self._due, self.rows = mark, now + SETTLING, None
        if self.rows is not None or now < self._due:
            return False
        self._due = now + RETRY_EVERY
        try:
            content = _content(self.path)
            rows, warnings = read_listing(self._settings, int(now))
            if _breaks_off(content, self._sound):
                raise UserError(
                    f"{self.path}: it breaks off within a row. If that row is whole, end it with a line break."
                )
            for warning in warnings:  # a sheet whose header is spoiled would pass for one of notes
                if warning.startswith(tuple(f"Skipped {table}:" for table in self._tables)):
                    raise UserError(warning.removeprefix("Skipped "))
        except UserError as error:
            self.fault = str(error)
            return False
        except Exception as error:  # forecasts must go on, whatever the file holds
            log.exception("The restrictions file broke its reader")
            self.fault = f"{self.path}: reading it failed with {type(error).__name__}."
            return False
        if _mark(self.path) != mark:
            return False
        log.info("Read the restrictions file", extra={"file": str(self.path), "rows": len(rows)})
        for warning in (warning for warning in warnings if warning not in self._warnings):
            log.warning(warning)
        self.rows, self.fault, self._warnings = [row.addressed for row in rows], None, warnings
        self._sound, self._tables = content, {row.file for row in rows}
        return True


def _mark(path: Path) -> Mark:
    try:
        facts = path.stat()
    except OSError:
        return ()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


def _content(path: Path) -> bytes:
    try:
        if not stat.S_ISREG((facts := path.stat()).st_mode) or facts.st_size > LARGEST:
            raise UserError(f"{path}: it must be an ordinary file of at most {LARGEST >> 20} MB.")
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error


def _breaks_off(content: bytes, before: bytes) -> bool:
    """Whether it is the last sound text, cut within a line. Cut in a last cell, `0.5` would read as an outage."""
    rest = before[len(content) :].lstrip(b"\0")
    return bool(content and rest and before.startswith(content)) and not (
        content.rstrip(b"\0").endswith((b"\n", b"\r")) or rest.startswith((b"\n", b"\r"))
    )
