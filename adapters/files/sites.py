"""The sites file."""

from pathlib import Path

from adapters.files.formats import open_tables
from adapters.intake.config import InputConfig
from streamer.config import Site


def read_sites(path: Path | str) -> list[Site]:
    table = open_tables(Path(path), InputConfig())[0]
    rows = [dict(zip(table.names, row, strict=False)) for batch in table.batches() for row in batch.rows]
    return [Site.model_validate({k: v for k, v in row.items() if v and k in Site.model_fields}) for row in rows]
