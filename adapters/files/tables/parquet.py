"""Parquet."""

from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from adapters.errors import UserError
from adapters.files.bytes.text import Opener
from adapters.files.tables.table import BATCH_CELLS, Batch, Table
from adapters.intake.columns.header import Header
from adapters.intake.limits import MAX_COLUMNS


def read_parquet(file: str, opener: Opener) -> Table:
    with opener() as stream:
        try:
            names = pq.ParquetFile(stream).schema_arrow.names
        except (pa.ArrowException, ValueError, OSError) as error:
            raise UserError(f"{file}: the Parquet file cannot be read: {error}") from None
    if not 0 < len(names) <= MAX_COLUMNS:
        raise UserError(f"{file}: it has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}.")

    def batches(wanted: Collection[int]) -> Iterator[Batch]:
        line = 1
        with opener() as stream:
            try:
                for batch in pq.ParquetFile(stream).iter_batches(max(1, BATCH_CELLS // len(names)), use_threads=False):
                    blank = [""] * len(batch)
                    columns = [as_texts(column) if at in wanted else blank for at, column in enumerate(batch.columns)]
                    yield Batch.of_rows(range(line, line + len(batch)), zip(*columns, strict=True), len(names))
                    line += len(batch)
            except (pa.ArrowException, ValueError, OSError) as error:
                raise UserError(f"{file}: the Parquet file cannot be read: {error}") from None

    return Table(file, Header(names), batches)


def as_texts(column: Any) -> list[str]:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("s", column.type.tz and "UTC"), safe=False)
    elif pa.types.is_duration(column.type):  # a lead, whose usual unit is the hour
        column = pc.divide(column.cast(pa.duration("s"), safe=False).cast(pa.int64()), 3600.0)
    elif pa.types.is_nested(column.type):
        return [""] * len(column)
    texts = column.cast(pa.string())
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        # A fourth decimal keeps 1.234 from ever being read as thousands.
        texts = pc.replace_substring_regex(texts, r"(\.\d{3})$", r"\10")
    return [text or "" for text in texts.to_pylist()]
