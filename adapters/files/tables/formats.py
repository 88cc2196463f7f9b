"""From a path to its tables. Compression and format are told from the content, never from the name."""

import bz2
import gzip
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, Any

from adapters.errors import UserError
from adapters.files.bytes.text import Opener, Text
from adapters.files.tables.delimited import read_delimited
from adapters.files.tables.heading import Sought
from adapters.files.tables.json_lines import is_json, read_json
from adapters.files.tables.table import Table
from adapters.grids.datasets import is_netcdf
from adapters.intake.columns.header import NotDataError
from adapters.intake.config import InputConfig

_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, UnicodeError)
_MOST_LAYERS = 3
_ZIP = b"PK\x03\x04"


def _zstandard(stream: IO[bytes]) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(stream, "zstd")


_PACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstandard,
}


def open_tables(path: Path | Table, config: InputConfig, sought: Sought, skipped: list[str]) -> list[Table]:
    """The tables of a file, a pipe or a folder. `skipped` gains a sentence for each member that holds none."""
    if isinstance(path, Table):
        return [path]
    if path.is_dir():
        inside = [one for one in sorted(path.rglob("*")) if one.is_file() and not _hidden(str(one.relative_to(path)))]
        members = [(str(one), _file_opener(one)) for one in inside]
        return _bundle(str(path), members, config, sought, skipped, 0)
    if not path.exists():
        raise UserError(f"{path}: there is no such file.")
    return _tables(str(path), _file_opener(path), config, sought, skipped, 0)


def _tables(
    file: str, opener: Opener, config: InputConfig, sought: Sought, skipped: list[str], depth: int
) -> list[Table]:
    if depth > _MOST_LAYERS:
        raise UserError(f"{file}: it is packed more than {_MOST_LAYERS} times over.")
    with opener() as stream:
        start = stream.read(1 << 16)
    for mark, unpack in _PACKERS.items():
        if start.startswith(mark):
            return _tables(file, _layered(file, opener, unpack), config, sought, skipped, depth + 1)
    if sought.divert and not start.startswith(_ZIP) and sought.divert(file, opener, start):
        return []
    if is_netcdf(start) or start.startswith(b"GRIB"):
        raise NotDataError(f"{file}: this is netCDF or GRIB; wind goes with --nwp, and pressure with --pressure.")
    if start.startswith(b"PAR1"):
        from adapters.files.tables.parquet import read_parquet

        return [read_parquet(file, opener).sampled()]
    if start.startswith(_ZIP):
        with _layered(file, opener, zipfile.ZipFile)() as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
        if not {"[Content_Types].xml", "content.xml"} & set(names):
            members = [(f"{file}/{name}", _member_opener(file, opener, name)) for name in names if not _hidden(name)]
            return _bundle(file, members, config, sought, skipped, depth + 1)
    if start.startswith((_ZIP, b"\xd0\xcf\x11\xe0")):
        from adapters.files.tables.workbook import read_workbook

        with _layered(file, opener, lambda stream: stream)() as stream:
            return [table.sampled() for table in read_workbook(file, stream, sought)]
    text = Text.detect(file, opener, start, config.encoding)
    return [(read_json(text, config) if is_json(text.head(5)) else read_delimited(text, sought)).sampled()]


def _bundle(
    file: str, members: list[tuple[str, Opener]], config: InputConfig, sought: Sought, skipped: list[str], depth: int
) -> list[Table]:
    tables, failures = [], 0
    for name, opener in members:
        try:
            tables += _tables(name, opener, config, sought, skipped, depth)
        except NotDataError as error:
            skipped.append(str(error))
            failures += 1
    if failures == len(members):
        raise NotDataError(f"{file}: it holds no table.")
    for table in tables:
        table.bundled = True
    return tables


def _hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in Path(name).parts)


def _file_opener(path: Path) -> Opener:
    if path.is_file():
        return lambda: path.open("rb")
    # A pipe can be read only once, and a table is read from its start several times.
    copy = NamedTemporaryFile()  # noqa: SIM115 - it lives as long as the opener
    with path.open("rb") as pipe:
        shutil.copyfileobj(pipe, copy)
    copy.flush()
    return lambda: Path(copy.name).open("rb")


def _member_opener(file: str, opener: Opener, name: str) -> Opener:
    def unpack(stream: IO[bytes]) -> IO[bytes]:
        archive = zipfile.ZipFile(stream)
        if archive.getinfo(name).flag_bits & 1:
            raise UserError(f"{file}: the archive needs a password; unpack it first.")
        return archive.open(name)

    return _layered(file, opener, unpack)


def _layered(file: str, opener: Opener, unpack: Any) -> Any:
    @contextmanager
    def unpacked() -> Iterator[IO[bytes]]:
        try:
            with opener() as outer, unpack(outer) as inner:
                yield inner
        except (*_DAMAGE, OSError) as error:
            raise UserError(f"{file}: the file is damaged or cut short: {error}") from None

    return unpacked
