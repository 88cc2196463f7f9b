"""A file's format, told from its content."""

import csv
import gzip
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

from adapters.files.table import Batch, Table
from adapters.intake.config import InputConfig


def open_tables(path: Path, config: InputConfig) -> list[Table]:
    def text() -> IO[str]:
        return gzip.open(path, "rt") if path.suffix == ".gz" else path.open()

    def batches() -> Iterator[Batch]:
        with text() as stream:
            rows, line = islice(csv.reader(stream), 1, None), 2
            while batch := list(islice(rows, 4000)):
                yield Batch(range(line, line + len(batch)), batch)
                line += len(batch)

    with text() as stream:
        return [Table(str(path), next(csv.reader(stream)), batches)]
