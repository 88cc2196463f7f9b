"""`windstreamer replay`, from tables to tables."""

import io
import warnings
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import orjson
import pandas as pd
from rich.console import Console

from adapters.backtest.folder import STREAMS, forecasts_path, snapshot_path
from adapters.backtest.garbage import rare_collections
from adapters.backtest.replay import replay
from adapters.backtest.summary import print_scores
from adapters.cli.replay import count_work
from adapters.files.records.history import History
from adapters.intake.config import InputConfig
from windstreamer import saving
from windstreamer.errors import InputError, InputWarning, in_pythons_terms, reworded
from windstreamer.inputs import PathLike, Runs, Setup, Sites, Tables
from windstreamer.results import Result, warn_of_refusals
from windstreamer.tables import parsed, score_table


class Backtest(Result):
    """A result with its scores, its report, and all that was learned."""

    def __init__(self, history: History, folder: Path, reading: InputConfig) -> None:
        paths = {stream: folder / f"{stream}.jsonl" for stream in STREAMS}
        lines = {stream: path.read_bytes().splitlines() if path.exists() else [] for stream, path in paths.items()}
        streams = {stream: parsed(own) for stream, own in lines.items()}
        super().__init__(history, forecasts_path(folder, "parquet"), streams, reading)
        self.all_scores: dict[str, Any] = orjson.loads((folder / "scores.json").read_bytes())
        """The content of `scores.json`."""
        self.scores: pd.DataFrame = score_table(self.all_scores["groups"])
        """Of the published forecast, by quantity, site and lead."""
        self._page = (folder / "report.html").read_bytes()
        self._snapshots = {name: snapshot_path(folder, name).read_bytes() for name in history.groups}

    def report(self, path: PathLike = "report.html") -> Path:
        """Write the report, a page that needs nothing beside it."""
        Path(path).write_bytes(self._page)
        return Path(path)

    def save(self, folder: PathLike) -> None:
        """Keep what was learned, for `Forecaster.load` or `windstreamer run --warm-start`."""
        saving.write(Path(folder), self._snapshots, self._reading, {})

    def _summary(self) -> str:
        text = io.StringIO()
        console = Console(file=text, width=110, force_terminal=False, force_jupyter=False, highlight=False)
        print_scores(self.all_scores, console)
        return "\n".join([super()._summary(), *map(str.rstrip, text.getvalue().splitlines())])


def backtest(
    measurements: Tables = None,
    *,
    nwp: Runs = None,
    sites: Sites = None,
    restrictions: Tables = None,
    pressure: Tables = None,
    start: str | datetime | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Backtest:
    """Forecast through a history as the daemon would have, with only what was known at each time, and score that.

    Tables are DataFrames or paths, long or wide. `nwp` may also be a dict of them by source, and `sites` a list.
    Before `start` it only learns. Other keywords are a group's keys, such as `step` and `horizon`, or say how to
    read the tables, such as `timezone`, `columns` and `units`. They override those of a `config` file.

    Raises `InputError` if the input cannot be used. Refused rows are in `rejected`, and draw an `InputWarning`.
    """
    with in_pythons_terms(), rare_collections(), TemporaryDirectory() as folder:
        setup = Setup.of(sites, config, settings)
        first = None if start is None else setup.time("start", start)
        history = setup.read(measurements, nwp, pressure, restrictions)
        if not (history.measurements or history.nwp):
            raise InputError("There are no rows of `measurements`, and none of `nwp`.")
        count_work(history, first, lambda doubt: warnings.warn(reworded(doubt), InputWarning, stacklevel=4))
        replay(history, Path(folder), first, forecasts="parquet")
        result = Backtest(history, Path(folder), setup.reading)
    warn_of_refusals(result)
    return result
