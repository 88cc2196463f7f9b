"""State on disk, for the service without Kafka.

    <directory>/lock
    <directory>/<group>.group/<n>.checkpoint    the group as it was saved
    <directory>/<group>.group/<n>.log           what it has taken since
    <directory>/<group>.group/forecasts/        a copy of its recent forecasts and paths, for schedules

The last two generations are kept. A line of the log is a CRC-32 in hex, a space, and then either a log record or
the word `published`, which says that all output of the lines above has been written.
"""

import fcntl
import logging
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote

from adapters.errors import UserError
from adapters.monitoring.monitor import Origin
from adapters.service import entries
from adapters.service.entries import Entry
from adapters.service.folders import SUFFIX, group_folder
from adapters.service.group import Group, Outcome
from streamer.state.snapshot import DamagedSnapshotError

log = logging.getLogger(__name__)

_PUBLISHED = b"published"


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """The kernel drops the lock when its process dies, so none is ever left behind."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / "lock").open("a")
    except OSError as error:
        raise UserError(f"Cannot keep state in {directory}: {error.strerror}. Set `directory` under [state].") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"The state directory {directory} is in use by another windstreamer.") from None
        yield


def is_in_use(directory: Path) -> bool:
    with suppress(FileNotFoundError, PermissionError), (directory / "lock").open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def stored_groups(directory: Path) -> list[str]:
    return sorted(unquote(folder.stem) for folder in directory.glob(f"*{SUFFIX}"))


class GroupFolder:
    def __init__(self, directory: Path, name: str) -> None:
        self.name, self.path = name, group_folder(directory, name)
        self._generation = max(self._numbers("checkpoint") + self._numbers("log"), default=0)
        self._sound = 0

    def checkpoints(self) -> list[Path]:
        """Newest first."""
        return [self._file(number, "checkpoint") for number in reversed(self._numbers("checkpoint"))]

    def restore(self) -> tuple[Group, Origin, list[Entry]] | None:
        """The group as of its last published output, and the entries after that. None if nothing is stored."""
        if not self._generation:
            return None
        group, origin = self._newest_sound()
        waiting: list[Entry] = []
        for number in range(self._sound, self._generation + 1):
            for line in self._lines(number):
                if line == _PUBLISHED:
                    group.apply(waiting, Outcome())
                    waiting = []
                else:
                    waiting += entries.decode(line)
        return group, origin, waiting

    def append(self, batch: list[Entry]) -> None:
        self._append(entries.encode(batch), sync=True)

    def mark_published(self) -> None:
        self._append(_PUBLISHED, sync=False)

    def end_torn_line(self) -> None:
        """Cut off what a crash or a full disk left of a last line, so that the next one starts cleanly."""
        path = self._file(self._generation, "log")
        if path.exists():
            os.truncate(path, path.read_bytes().rfind(b"\n") + 1)

    def save(self, checkpoint: bytes) -> None:
        """Begin a new generation. It appears whole or not at all."""
        self.path.mkdir(exist_ok=True)
        partial = self.path / "partial"
        try:
            with partial.open("wb") as file:
                file.write(checkpoint)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._file(self._generation + 1, "checkpoint"))
        finally:
            partial.unlink(missing_ok=True)
        self._generation += 1
        fallback, self._sound = self._sound, self._generation
        self._file(self._generation, "log").touch()
        _sync_folder(self.path)
        _sync_folder(self.path.parent)
        for kind in "checkpoint", "log":
            for number in self._numbers(kind):
                if number < fallback:
                    self._file(number, kind).unlink()

    def remove(self) -> None:
        shutil.rmtree(self.path)

    def _newest_sound(self) -> tuple[Group, Origin]:
        for path in self.checkpoints():
            try:
                group = Group.from_checkpoint(path.read_bytes())
            except DamagedSnapshotError as error:
                log.warning("A snapshot is damaged", extra={"group": self.name, "file": str(path), "cause": str(error)})
            else:
                self._sound = int(path.stem)
                return group, "snapshot" if self._sound == self._generation else "older_snapshot"
        raise DamagedSnapshotError(
            f"all its snapshots are damaged; start it afresh with `windstreamer state reset {self.name}`"
        )

    def _lines(self, number: int) -> Iterator[bytes]:
        path = self._file(number, "log")
        with suppress(FileNotFoundError), path.open("rb") as file:
            for position, line in enumerate(file, 1):
                content = line[9:-1]
                if line == _framed(content):
                    yield content
                elif line.endswith(b"\n"):
                    log.error("A damaged line of the log is skipped", extra={"file": str(path), "line": position})

    def _append(self, content: bytes, sync: bool) -> None:
        with self._file(self._generation, "log").open("ab") as file:
            file.write(_framed(content))
            file.flush()
            if sync:
                os.fsync(file.fileno())

    def _numbers(self, kind: str) -> list[int]:
        return sorted(int(path.stem) for path in self.path.glob(f"*.{kind}") if path.stem.isdecimal())

    def _file(self, number: int, kind: str) -> Path:
        return self.path / f"{number}.{kind}"


def _framed(content: bytes) -> bytes:
    return b"%08x %b\n" % (zlib.crc32(content), content)


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
