"""Engines that are fed a part of a history at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from copy import copy
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import orjson
import pandas as pd

from adapters.backtest.columns import ForecastColumns
from adapters.backtest.folder import forecasts_path
from adapters.backtest.parquet import ParquetWriter
from adapters.files.records.history import Entry, History
from adapters.files.records.issues import IssueClocks
from adapters.intake.config import InputConfig
from adapters.intake.records.rejections import refused
from adapters.intake.steps.closing import NEVER
from streamer import Close, Engine, GroupConfig, Issue, Message, Refusal
from streamer.coercion import as_name
from streamer.compiled import steady_arithmetic
from streamer.config import seconds
from streamer.times import stamp_tolerance
from windstreamer import saving
from windstreamer.errors import InputError, in_pythons_terms
from windstreamer.inputs import PathLike, Runs, Setup, Sites, Tables
from windstreamer.results import Result, warn_of_refusals
from windstreamer.tables import Body, score_table


class Forecaster:
    """Learns and forecasts as rows come. It takes the keywords of `backtest`, and is not thread-safe.

    Without `sites` or `step`, the first update settles them.
    """

    def __init__(self, *, sites: Sites = None, config: PathLike | None = None, **settings: Any) -> None:
        self._engines: dict[str, Engine] = {}
        self._clocks: dict[str, list[int]] = {}
        with in_pythons_terms():
            self._setup = setup = Setup.of(sites, config, settings)
            _refuse_holds(setup.reading)
            if setup.groups or (setup.sites and "step" in setup.settings):
                self._begin(setup.read(None, None, None, None).groups)

    def update(
        self,
        measurements: Tables = None,
        *,
        nwp: Runs = None,
        restrictions: Tables = None,
        pressure: Tables = None,
        now: str | datetime | None = None,
    ) -> Result:
        """Take new rows, close the steps up to the newest, and give what that brings. Rows for closed steps are late.

        With `issue_every`, it also issues up to the newest row or, without rows, the newest run; or up to `now`.
        Without, `now` closes a step that still lacks its last rows. An update that raises has changed nothing.
        """
        with self._all_or_nothing(), in_pythons_terms(), TemporaryDirectory() as folder:
            until = NEVER if now is None else self._setup.time("now", now)
            after = max((last for one in self._engines.values() if (last := one.closed or one.issued)), default=None)
            history = self._setup.read(measurements, nwp, pressure, restrictions, bool(self._engines), after)
            if not self._engines:
                self._begin(history.groups)
            path, columns = forecasts_path(Path(folder), "parquet"), ForecastColumns(history.groups)
            streams = defaultdict[str, list[Body]](list)
            with closing(ParquetWriter(path, columns)) as table, steady_arithmetic():
                for message in self._messages(history, until):
                    if message.stream == "forecasts":
                        table.write(columns.rows(message.body))
                    else:
                        streams[message.stream].append(orjson.loads(message.to_json()))
            result = Result(history, path, streams, self._setup.reading)
            warn_of_refusals(result)  # a filter may make it an error
        return result

    @property
    def scores(self) -> pd.DataFrame:
        """The running scores, as in a `Backtest`."""
        return score_table({name: engine.scores() for name, engine in self._engines.items()})

    def explain(
        self, site: str | None = None, time: str | datetime | None = None, *, group: str | None = None
    ) -> dict[str, Any]:
        """What made the latest forecast for a site or the total, and what has moved since the one before."""
        name = None if site is None else as_name(site)
        engines = [engine for key, engine in self._engines.items() if group in (None, key)]
        engines = [engine for engine in engines if name is None or name in engine.layout.row_of]
        if len(engines) != 1:
            cause = "Say which `group` is meant" if engines else "There is no such site or group"
            raise InputError(f"{cause}; the groups are: {', '.join(self._engines) or 'none yet'}.")
        with in_pythons_terms():
            when = None if time is None else self._setup.time("time", time)
        try:
            return engines[0].explain(name, when)
        except ValueError as error:
            raise InputError(str(error)) from None

    def save(self, folder: PathLike) -> None:
        """Keep all that was learned, for `load` or `windstreamer run --warm-start`."""
        if not self._engines:
            raise InputError("There is nothing to save before the first update.")
        snapshots = {name: engine.snapshot() for name, engine in self._engines.items()}
        saving.write(Path(folder), snapshots, self._setup.reading, self._clocks)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Go on from what `save`, `windstreamer replay` or `windstreamer state export` wrote. It runs no code."""
        saved, forecaster = saving.read(Path(folder)), cls()
        _refuse_holds(saved.reading)
        engines = sorted(saved.engines, key=lambda engine: engine.name)
        forecaster._engines = {engine.name: engine for engine in engines}
        forecaster._setup = Setup(saved.reading, {engine.name: engine.config for engine in engines})
        for engine in engines:
            if engine.config.issue_every and (last := engine.issued or engine.closed) is not None:
                forecaster._clocks[engine.name] = [last] * 3
        forecaster._clocks |= saved.clocks
        return forecaster

    def __repr__(self) -> str:
        def described(engine: Engine) -> str:
            closed = "no step" if engine.closed is None else pd.Timestamp(engine.closed, unit="s", tz="UTC")
            return f"{engine.name}: {len(engine.config.sites)} sites, closed up to {closed}"

        return f"<Forecaster {'; '.join(map(described, self._engines.values())) or 'with no rows yet'}>"

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Or an interrupted cell would leave steps closed whose forecasts nobody has seen."""
        setup, clocks = copy(self._setup), self._clocks
        snapshots = {name: engine.snapshot() for name, engine in self._engines.items()}
        try:
            yield
        except BaseException:
            self._engines = {name: Engine.restore(data) for name, data in snapshots.items()}
            self._setup, self._clocks = setup, clocks
            raise

    def _begin(self, groups: Mapping[str, GroupConfig]) -> None:
        self._engines = {name: Engine(config, name) for name, config in groups.items()}
        self._setup.groups, self._setup.settings = dict(groups), {}

    def _messages(self, history: History, now: int) -> Iterator[Message]:
        yield from history.ledger
        for entry in self._entries(history, now):
            for name in entry.groups:
                answer = self._engines[name].apply(entry.record)
                yield from (
                    [refused(answer, entry.record, name, entry.source)] if isinstance(answer, Refusal) else answer
                )

    def _entries(self, history: History, now: int) -> Iterator[Entry]:
        """A replay's, but a step whose time has not come stays open, and the issue times go on from the last update."""
        rows = history.measurements.rows
        newest = int(rows["time"].max(initial=NEVER))
        # A row may be stamped a little before its step.
        reached = {name: newest + stamp_tolerance(seconds(config.step)) for name, config in history.groups.items()}
        known = int(np.fmax.reduce(rows.get("arrived", []), initial=max(reached.values())))
        if history.nwp and not history.measurements:
            known = int(history.nwp.rows["issued"].max())
        clocks = IssueClocks(history.groups, until=max(known, now), states=self._clocks)
        reached |= {name: max(time, now) for name, time in reached.items() if name not in clocks.clocks}
        left_open = {name: engine.open_steps() for name, engine in self._engines.items()}

        def closes(name: str, until: int) -> Iterator[Entry]:
            while left_open[name] and left_open[name][0] <= until:
                yield Entry(Close(left_open[name].pop(0)), (name,))

        for entry in history.entries(clocks):
            record = entry.record
            if isinstance(record, Close):
                (name,) = entry.groups
                left_open[name] = sorted({*left_open[name], record.time})
                yield from closes(name, min(record.time, reached[name]))
                continue
            if isinstance(record, Issue):  # by then the daemon's grace would have run out
                yield from closes(entry.groups[0], record.time)
            yield entry
        for name in left_open:
            yield from closes(name, reached[name])
        self._clocks = clocks.states()


def _refuse_holds(reading: InputConfig) -> None:
    if reading.tags.hold:
        raise InputError("tags: a value cannot be held from one update to the next; use `backtest` or the daemon.")
