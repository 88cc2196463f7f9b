"""The engines of some of a replay's groups, and what the report gathers about them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from adapters.backtest.columns import ForecastColumns
from adapters.backtest.folder import ForecastFormat, snapshot_path
from adapters.backtest.quality import QualityTally
from adapters.files.records.history import Entry
from adapters.intake.records.rejections import refused
from adapters.report.collector import Collector, Section
from adapters.report.scores import ending
from streamer import Close, Engine, GroupConfig, Issue, Message, Refusal

Pieces = list[tuple[str, Any]]
"""Each a stream, and a message in the form that its file takes."""


class Plan(NamedTuple):
    groups: Mapping[str, GroupConfig]
    folder: Path
    start: int | None
    forecasts: ForecastFormat
    in_kilowatts: bool


class Output(NamedTuple):
    """What one group made of the entry at `place`. Every step and issue has one, even with nothing to write."""

    place: int
    is_work: bool
    """Whether the entry was a step or an issue."""
    pieces: Pieces


class GroupResult(NamedTuple):
    scores: dict[str, Any]
    section: Section


class Runner:
    def __init__(self, plan: Plan, names: Collection[str]) -> None:
        self._plan = plan
        self._engines = {name: Engine(plan.groups[name], name, plan.start) for name in names}
        self._report = Collector(plan.groups, plan.in_kilowatts)
        self._columns = ForecastColumns(plan.groups)

    def apply(self, entries: Iterable[Entry]) -> Iterator[Output]:
        engines, note = self._engines, self._report.record
        for place, entry in enumerate(entries):
            record = entry[0]
            for group in entry[1]:
                answer = engines[group].apply(record)
                is_work = type(record) is Close or type(record) is Issue
                if isinstance(answer, Refusal):
                    yield Output(place, is_work, [("rejected", refused(answer, record, group, Entry(*entry).source))])
                elif is_work:
                    yield Output(place, True, self._pieces(answer))
                else:
                    note(group, record)

    def finish(self, quality: QualityTally) -> dict[str, GroupResult]:
        """This also writes the snapshots."""
        results = {}
        for name, engine in self._engines.items():
            scores = engine.scores() | ending(engine) | {"quality": quality.of_group(engine)}
            snapshot_path(self._plan.folder, name).write_bytes(engine.snapshot())
            results[name] = GroupResult(scores, self._report.section(engine, scores))
        return results

    def _pieces(self, messages: Iterable[Message]) -> Pieces:
        pieces: Pieces = []
        for message in messages:
            line = message.to_json() + b"\n"
            self._report.message(message, line)
            if message.stream != "forecasts" or self._plan.forecasts == "jsonl":
                pieces.append((message.stream, line))
            elif self._plan.forecasts == "parquet":
                pieces.append((message.stream, self._columns.rows(message.body)))
        return pieces
