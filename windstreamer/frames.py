"""A DataFrame as the table that a file would have given. Its "lines" are its rows' positions, from 0."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from adapters.files.tables.parquet import as_texts
from adapters.files.tables.table import BATCH_CELLS, Batch, Table, cell_text
from adapters.intake.columns.header import Header
from adapters.intake.columns.names import meaning
from windstreamer.errors import InputError


def as_table(name: str, data: pd.DataFrame | pd.Series, index: str | None) -> Table:
    """`index` is what an index without a name is taken to hold."""
    frame, lines = data.to_frame() if isinstance(data, pd.Series) else data, np.arange(len(data))
    if frame.columns.nlevels > 1:
        frame, lines = _stacked(name, frame, index)
    else:
        frame = _with_index(frame, index)
    if name.startswith("restrictions"):  # Arrow's durations are read as leads, in bare hours
        frame = frame.astype({label: object for label, kind in frame.dtypes.items() if kind.kind == "m"})
    names = [str(label) for label in frame.columns]
    size = max(1, BATCH_CELLS // max(1, len(names)))

    def batches(wanted: Collection[int]) -> Iterator[Batch]:
        for start in range(0, len(frame), size):
            part = frame.iloc[start : start + size]
            columns = [_texts(part.iloc[:, at]) if at in wanted else [""] * len(part) for at in range(len(names))]
            yield Batch.of_rows(lines[start : start + size].tolist(), zip(*columns, strict=True), len(names))

    return Table(name, Header(names), batches).sampled()


def _with_index(frame: pd.DataFrame, unnamed: str | None) -> pd.DataFrame:
    """The frame with its index as columns, unless that only counts the rows or repeats a column."""
    frame = frame.copy(deep=False)
    for at, label in reversed(list(enumerate(frame.index.names))):
        level = frame.index.get_level_values(at)
        if label is None and not pd.api.types.is_numeric_dtype(level):
            label = unnamed if frame.index.nlevels == 1 else "time" if level.dtype.kind == "M" else "site"
        if label is not None and label not in frame.columns:
            frame.insert(0, label, level.array)
    return frame.reset_index(drop=True)


def _stacked(name: str, frame: pd.DataFrame, index: str | None) -> tuple[pd.DataFrame, np.ndarray]:
    """From columns by field and site, as `pivot` makes them, to a row for each time and site."""
    if frame.columns.nlevels > 2:
        raise InputError(f"{name}: its columns have {frame.columns.nlevels} levels; keep two, for field and site.")

    def fieldness(level: int) -> tuple[bool, float]:
        found = [meaning(str(label)) for label in frame.columns.unique(level)]
        is_sites = (own := meaning(str(frame.columns.names[level]))) and own.field == "site"
        return not is_sites, float(np.mean([bool(one) for one in found]))

    sites = 1 - max((0, 1), key=fieldness)
    # After `reset_index`, the time is a column whose second label is empty.
    is_shared = frame.columns.get_level_values(1) == ""
    shared = _with_index(frame.loc[:, is_shared].droplevel(1, axis=1), index)
    frame, parts = frame.loc[:, ~is_shared].reset_index(drop=True), []
    for site in frame.columns.unique(sites):
        own = frame.xs(site, axis=1, level=sites)
        parts.append(pd.concat([shared.assign(site=site), own], axis=1)[own.notna().any(axis=1)])
    long = pd.concat(parts).sort_index(kind="stable")
    return long, long.index.to_numpy()


def _texts(column: pd.Series) -> list[str]:
    if not isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype | pd.CategoricalDtype) and column.dtype != object:
        try:
            return as_texts(pa.array(column, from_pandas=True))
        except pa.ArrowException:
            pass
    return ["" if missing else _text(cell) for cell, missing in zip(column, column.isna(), strict=True)]


def _text(cell: object) -> str:
    if isinstance(cell, pd.Timestamp | pd.Period):
        return str(cell)
    return cell_text(cell.item() if isinstance(cell, np.generic) else cell)
