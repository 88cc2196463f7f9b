"""Feeds a history to its groups' engines and writes what they give."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import orjson

from adapters.backtest.columns import ForecastColumns
from adapters.backtest.folder import SCORES_SCHEMA, STREAMS, ForecastFormat, forecasts_path
from adapters.backtest.pool import Pool, share_out, start_pool
from adapters.backtest.quality import QualityTally
from adapters.backtest.runner import Plan, Runner
from adapters.files.records.history import History
from adapters.report.collector import write_page
from adapters.schedule.request import Portfolios
from streamer import Message
from streamer.compiled import steady_arithmetic


def replay(
    history: History,
    folder: Path,
    start: int | None = None,
    progress: Callable[[int], None] = lambda steps: None,
    *,
    forecasts: ForecastFormat = "jsonl",
    jobs: int = 1,
    portfolios: Portfolios | None = None,
) -> dict[str, Any]:
    """Write the output files, and give the content of `scores.json`. Before `start` the engines only learn.

    `progress` is told the number of steps and issues so far. The groups run in up to `jobs` processes.
    """
    plan = Plan(history.groups, folder, start, forecasts, _is_in_kilowatts(history))
    shares = share_out(history.groups, {name: len(times) for name, times in history.steps.items()}, jobs)
    quality, steps = QualityTally(), 0
    _clear(folder)
    with ExitStack() as stack:
        runner: Runner | Pool
        runner = stack.enter_context(start_pool(plan, shares)) if len(shares) > 1 else Runner(plan, history.groups)
        writers = _open_files(plan, quality, stack)
        stack.enter_context(steady_arithmetic())
        for rejection in history.ledger:
            writers["rejected"](rejection)
        for _, is_work, pieces in runner.apply(history.entries()):
            for stream, piece in pieces:
                writers[stream](piece)
            steps += is_work
            if is_work and steps % 32 == 0:
                progress(steps)
        results = runner.finish(quality)

    groups = {name: results[name].scores for name in history.groups}
    scores: dict[str, Any] = {"schema": SCORES_SCHEMA, "groups": groups, "refused": quality.unplaced(history.groups)}
    (folder / "scores.json").write_bytes(orjson.dumps(scores, option=orjson.OPT_SERIALIZE_NUMPY) + b"\n")
    sections = [results[name].section for name in history.groups]
    write_page(folder / "report.html", sections, scores["refused"], portfolios=portfolios)
    return scores


def _clear(folder: Path) -> None:
    """Nothing of an earlier replay may pass for this one's, if this one is interrupted or has another format."""
    (folder / "state").mkdir(parents=True, exist_ok=True)
    for path in folder / "scores.json", folder / "report.html":
        path.unlink(missing_ok=True)
    if (table := forecasts_path(folder, "parquet")).exists():
        from adapters.backtest.parquet import is_a_replays

        if is_a_replays(table):  # and not, say, a vendor's forecasts that are this replay's input
            table.unlink()


def _open_files(plan: Plan, quality: QualityTally, stack: ExitStack) -> dict[str, Callable[[Any], object]]:
    """By stream, what writes one of its pieces."""
    unwanted = {
        "forecasts": plan.forecasts != "jsonl",
        "scenarios": not any(one.scenarios for one in plan.groups.values()),
    }
    paths = {stream: plan.folder / f"{stream}.jsonl" for stream in STREAMS}
    for stream in filter(unwanted.get, STREAMS):
        paths.pop(stream).unlink(missing_ok=True)
    writers: dict[str, Callable[[Any], object]] = {
        stream: stack.enter_context(path.open("wb", 1 << 18)).write for stream, path in paths.items()
    }
    if plan.forecasts == "parquet":
        from adapters.backtest.parquet import ParquetWriter  # Arrow is slow to load

        table = ParquetWriter(forecasts_path(plan.folder, "parquet"), ForecastColumns(plan.groups))
        writers["forecasts"] = stack.enter_context(closing(table)).write
    write_rejection = writers["rejected"]

    def reject(rejection: Message) -> None:
        write_rejection(rejection.to_json() + b"\n")
        quality.add(rejection)

    return writers | {"rejected": reject}


def _is_in_kilowatts(history: History) -> bool:
    """Whether every column of power stated its unit. Runs count only where no power was measured."""
    for reading in filter(None, (history.measurements, history.nwp)):
        blocks = [block for reader in reading.readers for block, *_ in reader.columns.blocks]
        if columns := [block["power"] for block in blocks if "power" in block]:
            return not any(column.assumed for column in columns)
    return False
