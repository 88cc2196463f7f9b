"""Feeds a history to its groups' engines and writes what they give."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import orjson

from adapters.backtest.folder import SCORES_SCHEMA, STREAMS, snapshot_path
from adapters.backtest.quality import QualityTally
from adapters.files.history import History
from adapters.intake.rejections import refused
from adapters.report.collector import Collector
from adapters.report.scores import ending
from streamer import Close, Engine, Issue, Message, Refusal


def replay(
    history: History, folder: Path, start: int | None = None, progress: Callable[[int], None] = lambda steps: None
) -> dict[str, Any]:
    """Write the output files, and give the content of `scores.json`. Before `start` the engines only learn.

    `progress` is told the number of steps and issues so far.
    """
    engines = {name: Engine(config, name, start) for name, config in history.groups.items()}
    quality, report, steps = QualityTally(), Collector(history.groups, _is_in_kilowatts(history)), 0
    (folder / "state").mkdir(parents=True, exist_ok=True)
    for name in ("scores.json", "report.html"):  # an interrupted replay must not leave an earlier one's
        (folder / name).unlink(missing_ok=True)
    with ExitStack() as stack:
        files = {stream: stack.enter_context((folder / f"{stream}.jsonl").open("wb", 1 << 18)) for stream in STREAMS}

        def write(message: Message) -> None:
            line = message.to_json() + b"\n"
            files[message.stream].write(line)
            report.message(message, line)
            if message.stream == "rejected":
                quality.add(message)

        for entry in history:
            if isinstance(entry, Message):
                write(entry)
                continue
            record = entry.record
            for group in entry.groups:
                answer = engines[group].apply(record)
                if isinstance(answer, Refusal):
                    write(refused(answer, record, group, entry.source))
                    continue
                report.record(group, record)
                for message in answer:
                    write(message)
            if type(record) in (Close, Issue):
                steps += 1
                if steps % 32 == 0:
                    progress(steps)

    groups = {
        name: engine.scores() | ending(engine) | {"quality": quality.of_group(engine)}
        for name, engine in engines.items()
    }
    scores = {"schema": SCORES_SCHEMA, "groups": groups, "refused": quality.unplaced()}
    (folder / "scores.json").write_bytes(orjson.dumps(scores, option=orjson.OPT_SERIALIZE_NUMPY) + b"\n")
    for name, engine in engines.items():
        snapshot_path(folder, name).write_bytes(engine.snapshot())
    report.write(folder / "report.html", engines, scores)
    return scores


def _is_in_kilowatts(history: History) -> bool:
    """Whether every column of power stated its unit. Runs count only where no power was measured."""
    for reading in filter(None, (history.measurements, history.nwp)):
        blocks = [block for reader in reading.readers for block, *_ in reader.columns.blocks]
        if columns := [block["power"] for block in blocks if "power" in block]:
            return not any(column.assumed for column in columns)
    return False
