"""Spreadsheets: xlsx, xls and ods. Each sheet is a table."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice
from typing import IO, Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from adapters.errors import UserError
from adapters.files.tables.heading import HEAD_LINES, Sought, find_heading
from adapters.files.tables.table import BATCH_CELLS, Batch, Table, cell_text
from adapters.intake.columns.header import NotDataError
from adapters.intake.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES


def read_workbook(file: str, stream: IO[bytes], sought: Sought) -> list[Table]:
    unseen_merges = zipfile.is_zipfile(stream) and _survey(file, zipfile.ZipFile(stream))
    stream.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(stream)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {name: book.get_sheet_by_name(name) for name in names if sought.sheet in (None, name)}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise UserError(f"{file}: the workbook cannot be read: {error}") from None
    if not sheets:
        raise UserError(f"{file}: there is no sheet {sought.sheet!r}; the sheets are {', '.join(map(repr, names))}.")
    tables = [table for name, sheet in sheets.items() if sheet.height and (table := _table(file, name, sheet, sought))]
    if not tables:
        raise NotDataError(f"{file}: no sheet holds a table of two or more columns.")
    for table in tables:
        table.sheet, table.bundled = (table.sheet, True) if len(tables) > 1 else (None, False)
        table.doubts = [f"{table.label}: a merged cell counts only for its first row; save it as xlsx."] * unseen_merges
    return tables


def _table(file: str, name: str, sheet: Any, sought: Sought) -> Table | None:
    heading = find_heading([list(map(cell_text, row)) for row in islice(sheet.iter_rows(), HEAD_LINES)], sought)
    if not heading:
        return None

    # A merged cell has its value in its first row alone. Rows start at the first column in use.
    merged: dict[int, dict[int, int]] = defaultdict(dict)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if heading.first_row <= top < bottom and 0 <= left - sheet.start[1] < sheet.width:
            merged[top + 1][left - sheet.start[1]] = bottom + 1

    def filled() -> Iterator[tuple[int, list[str]]]:
        held: dict[int, tuple[int, str]] = {}
        for line, row in islice(enumerate(sheet.iter_rows(), 1), heading.first_row, None):
            if any(cells := list(map(cell_text, row))):
                held |= {position: (last, cells[position]) for position, last in merged.get(line, {}).items()}
                for position, (last, cell) in held.items():
                    cells[position] = cell if line <= last else cells[position]
                yield line, cells

    def batches(_: Collection[int]) -> Iterator[Batch]:
        source = filled()
        while rows := dict(islice(source, max(1, BATCH_CELLS // sheet.width))):
            yield Batch.of_rows(list(rows), rows.values(), len(heading.header.names))

    return Table(file, heading.header, batches, sheet=name, title=name)


def _survey(file: str, archive: zipfile.ZipFile) -> bool:
    """Check the size, and tell whether there are merged rows that the library does not show, as in ods.

    The library holds a sheet as a full rectangle, so one far cell in a tiny file could take all memory.
    """
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise UserError(
            f"{file}: unpacked, the workbook is over the limit of {MAX_WORKBOOK_BYTES:,} bytes; save it as CSV."
        )
    merges = False
    for name in archive.namelist():
        if "worksheets/" in name or name == "content.xml":
            rows, columns, tail = 0, 0, b""
            with archive.open(name) as stream:
                while chunk := stream.read(1 << 20):
                    # Cells with only a style end in "/>" and take no room.
                    cells = re.findall(rb' r="([A-Z]{1,7})(\d{1,12})"[^>/]{0,200}>', tail + chunk)
                    rows = max([rows, *(int(row) for _, row in cells)])
                    columns = max([columns, *map(_column_number, {letters for letters, _ in cells})])
                    merges |= bool(re.search(rb'rows-spanned="(?:[2-9]|1\d)', tail + chunk))
                    tail = chunk[-250:]
            if rows * columns > MAX_SHEET_CELLS:
                raise UserError(
                    f"{file}: a sheet spans {rows:,} rows and {columns:,} columns, "
                    f"over the limit of {MAX_SHEET_CELLS:,} cells."
                )
    return merges


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
