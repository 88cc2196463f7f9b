"""One raw message in; records and rejections out. A screen keeps no state that could change its answer."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import islice
from math import isnan, nan
from typing import Any, NamedTuple

from adapters.intake.columns.header import ColumnBlock, ColumnMap, Header, MappingError
from adapters.intake.columns.mapping import map_columns
from adapters.intake.columns.names import VAGUE, meaning, unit_columns
from adapters.intake.columns.restriction_columns import map_restrictions
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_COLUMNS, MAX_ITEMS, MAX_MESSAGE_BYTES, MAX_PRESSURE_BYTES
from adapters.intake.objects.decoding import NOT_AN_OBJECT, parse_json
from adapters.intake.objects.envelopes import Envelopes
from adapters.intake.records.rejections import Source, rejected
from adapters.intake.records.restrictions import RestrictionReader, is_restriction
from adapters.intake.records.tag_screen import TagScreen
from adapters.intake.records.verdicts import Fault, Routed, ahead, live_stamp, read_value, site_fault
from adapters.intake.records.wire import CONVERTED, Kind
from adapters.intake.roster import Roster
from adapters.intake.values.pressure import read_grid
from adapters.intake.values.rules import (
    FLAGS,
    NO_SITE,
    NO_VALUES,
    ValueRule,
    height_refusal,
    read_source,
    site_name,
    wind_from_parts,
)
from adapters.intake.values.spans import TimeForm
from streamer.config import GroupConfig
from streamer.records import DEFAULT_SOURCE, Message, PressureField, Refusal, Sample, WeatherWind
from streamer.times import HOUR

_CONTRACT = InputConfig()
_MOST_KEYS_OF_A_PART = 100


class Screened(NamedTuple):
    records: list[Routed]
    rejected: list[Message]


class _Plan(NamedTuple):
    """How to read the messages that have one set of keys."""

    kind: Kind
    config: InputConfig
    columns: ColumnMap
    rules: list[tuple[ColumnBlock, list[tuple[int, ValueRule]]]]


class Screen:
    def __init__(self, groups: Mapping[str, GroupConfig], config: InputConfig = _CONTRACT) -> None:
        self.config, self.roster = config, Roster.of_groups(groups)
        self._plan = lru_cache(maxsize=64)(self._make_plan)
        self._envelopes, self._plain = Envelopes(config), Envelopes(_CONTRACT)
        self._tags = TagScreen(config, self.roster)
        self._groups, self._restrictions = groups, lru_cache(maxsize=64)(self._restriction_reader)
        self._mapped = {config.columns.speed, config.columns.power, config.columns.u}

    def read(
        self,
        kind: Kind | None,
        data: bytes | None,
        source: Source,
        received: float | None = None,
        key: bytes | None = None,
    ) -> Screened:
        """Screen one message. With no `kind`, its fields tell. `received` is the broker's time in seconds."""
        return self.take(kind, data, data, source, received, key)

    def take(
        self, kind: Kind | None, content: Any, original: Any, source: Source, received: float | None, key: bytes | None
    ) -> Screened:
        """The same for a message's content: plain data, the bytes of JSON, or a `Refusal`."""
        if content is None or isinstance(content, bytes):
            content, original = _content(kind, content), content
        rows = content if isinstance(content, Refusal) else self._rows(kind, content)
        if isinstance(rows, Refusal):
            return Screened([], [rejected(rows, source, original)])
        screened, passed_over = Screened([], []), None
        for row in rows:
            for outcome in self._item(kind, row, received, key):
                if isinstance(outcome, Routed):
                    screened.records.append(outcome)
                elif outcome.refusal.reason == "unknown_tag":
                    passed_over = passed_over or outcome.refusal
                else:
                    group = self.roster.group_of(outcome.site)
                    shown = row if len(rows) > 1 or isinstance(content, list) else original
                    screened.rejected.append(rejected(outcome.refusal, source, shown, group, *outcome[1:]))
        if passed_over and not any(screened):
            screened.rejected.append(rejected(passed_over, source, original))
        return screened

    def _rows(self, kind: Kind | None, content: Any) -> list[Any] | Refusal:
        rows: list[Any] = []
        for item in content if isinstance(content, list) else [content]:
            if isinstance(item, dict) and (self._kind_as_it_stands(kind, item)):
                rows.append(item)
            else:
                envelopes = self._plain if isinstance(item, dict) and item.get(CONVERTED) is True else self._envelopes
                rows += islice(envelopes.rows(item), MAX_ITEMS + 1)
            if len(rows) > MAX_ITEMS:
                return Refusal("too_large", f"The message has more than {MAX_ITEMS:,} items.")
        return rows

    def _kind_as_it_stands(self, kind: Kind | None, item: dict[str, Any]) -> Kind | None:
        """Pressure fields and restrictions come in no envelope, and no mapping applies to them."""
        if kind is None and _is_grid(item):
            return "pressure"
        if kind is None and is_restriction(item, self._mapped):
            return "restrictions"
        return kind if kind in ("pressure", "restrictions") else None

    def _item(self, kind: Kind | None, item: Any, received: float | None, key: bytes | None) -> list[Routed | Fault]:
        if not isinstance(item, dict):
            return [Fault(NOT_AN_OBJECT)]
        if (plain := self._kind_as_it_stands(kind, item)) == "pressure":
            return [self._pressure(item, received)]
        if len(item) > MAX_COLUMNS:
            return [Fault(Refusal("too_large", f"The message has more than {MAX_COLUMNS:,} keys."))]
        keys, cells = tuple(item), list(item.values())
        if plain == "restrictions":
            return self._restriction(keys, cells, received)
        units = tuple([(position, str(cells[position])[:40]) for position, _ in unit_columns(keys)])
        plan = self._plan(kind, keys, units, item.get(CONVERTED) is True)
        if isinstance(plan, Refusal):
            if kind != "nwp" and (tags := self._tags.keys(keys)).fit:
                return self._tags.read(tags, cells, received, key)
            if len(keys) <= _MOST_KEYS_OF_A_PART:
                texts = frozenset(position for position, cell in enumerate(cells) if _is_no_number(cell))
                plan = self._plan(kind, keys, units, item.get(CONVERTED) is True, texts)
        if isinstance(plan, Refusal):
            return [Fault(plan)]
        columns = plan.columns
        site = _site(cells[columns.site], self.roster) if columns.site is not None else plan.config.site
        stamps = {}
        for field, positions in columns.stamps.items():
            stamp = live_stamp([cells[p] for p in positions], columns.form, columns.zones[field], plan.config, received)
            if isinstance(stamp, Refusal):
                return [Fault(stamp, site)]
            stamps[field] = stamp
        source = DEFAULT_SOURCE if columns.source is None else read_source(cells[columns.source])
        if isinstance(source, Refusal):
            return [Fault(source, site)]
        outcomes: list[Routed | Fault] = []
        for block, rules in plan.rules:
            own = block.site or site
            if fault := site_fault(self.roster, own, stamps, received):
                outcomes += [fault] * (fault not in outcomes)
            else:
                outcomes += self._row(plan.kind, block, rules, str(own), source, stamps, cells)
        return outcomes

    def _row(
        self,
        kind: Kind,
        block: ColumnBlock,
        rules: list[tuple[int, ValueRule]],
        site: str,
        source: str,
        stamps: dict[str, int],
        cells: list[Any],
    ) -> list[Routed | Fault]:
        outcomes: list[Routed | Fault] = []
        values = {"height": block.height}
        for position, rule in rules:
            value = read_value(self.roster, rule, cells[position], site)
            if isinstance(value, Refusal):
                if rule.field == "height":
                    return [Fault(height_refusal(value), site)]
                outcomes.append(Fault(value, site, rule.field))
            elif not isnan(value):
                values[rule.field] = value
        record = _record(kind, site, source, stamps, values)
        if not record and values.keys() & set(FLAGS) and block.columns.keys() <= set(FLAGS):
            record = Sample(stamps["time"], site)  # a flag at its default shows that the step should wait for flags
        if record:
            return [*outcomes, Routed(record, self.roster.groups[site])]
        return outcomes if outcomes or block.is_one_of_several else [Fault(NO_VALUES, site)]

    def _restriction(self, keys: tuple[str, ...], cells: list[Any], received: float | None) -> list[Routed | Fault]:
        try:
            reader = self._restrictions(keys)
        except MappingError as error:
            return [Fault(Refusal("bad_restriction", str(error)))]
        found = reader.read(reader.row(cells), None if received is None else int(received))
        if isinstance(found, Refusal):
            return [Fault(found)]
        if received is not None and found.restriction.issued > received + HOUR:  # it would outrank its corrections
            return [Fault(ahead(found.restriction.issued, received))]
        return [Routed(*delivery) for delivery in found.deliveries(self.roster.names)]

    def _restriction_reader(self, keys: tuple[str, ...]) -> RestrictionReader:
        config = self.config.model_copy(update={"restrictions": _CONTRACT.restrictions})  # that table is for files
        return RestrictionReader(self.roster, self._groups, map_restrictions(Header(keys, live=True), config), config)

    def _pressure(self, item: dict[str, Any], received: float | None) -> Routed | Fault:
        zone = self.config.nwp.timezone or self.config.timezone
        issued, time = (
            live_stamp([item.get(key)], TimeForm(), zone, self.config, received) for key in ("issued", "time")
        )
        if isinstance(time, Refusal):
            return Fault(time)
        if isinstance(issued, Refusal):
            return Fault(Refusal(issued.reason, f"issued: {issued.detail}"))
        if received is not None and issued > received + HOUR:
            return Fault(ahead(issued, received))
        grid = read_grid(item)
        if isinstance(grid, Refusal):
            return Fault(grid)
        return Routed(PressureField(issued, time, *grid), self.roster.names)

    def _make_plan(
        self,
        kind: Kind | None,
        keys: tuple[str, ...],
        units: tuple[tuple[int, str], ...],
        converted: bool,
        texts: frozenset[int] = frozenset(),
    ) -> _Plan | Refusal:
        config = _CONTRACT if converted else self.config
        kind = kind or ("nwp" if _names_a_run(keys, config) else "measurements")
        stated = dict(units)
        header = Header(
            keys,
            sample=[[stated.get(position, "") for position in range(len(keys))]],
            live=True,
            nested=True,
            texts=texts,
        )
        try:
            columns = map_columns(header, kind, config, self.roster.groups)
        except MappingError as error:
            return Refusal("bad_fields", str(error))
        if columns.lacks_site and not config.site:
            return Refusal(NO_SITE.reason, "No key names the site; set site under [input.columns] or under [input].")
        rules = [
            (block, [(c.position, ValueRule(field, c, config)) for field, c in block.columns.items()])
            for block in columns.blocks
        ]
        return _Plan(kind, config, columns, rules)


def _content(kind: Kind | None, data: bytes | None) -> Any:
    if data is None or not data.strip():
        return Refusal("empty", "The message has no content.")
    grid = kind == "pressure" or (kind is None and b'"latitude' in data and b'"values"' in data)
    limit = MAX_PRESSURE_BYTES if grid else MAX_MESSAGE_BYTES
    if len(data) > limit:
        return Refusal("too_large", f"The message has {len(data):,} bytes, over the limit of {limit:,}.")
    content = parse_json(data)
    if isinstance(content, list) and not content:
        return Refusal("empty", "The message is an empty array.")
    if isinstance(content, list) and len(content) > MAX_ITEMS:
        return Refusal("too_large", f"The array has {len(content):,} items, over the limit of {MAX_ITEMS:,}.")
    return content


def _names_a_run(keys: tuple[str, ...], config: InputConfig) -> bool:
    given = config.nwp.columns.issued
    named = (given if isinstance(given, str) else given[0]).split("+")[0] if given else None
    return named in keys or any(found.field == "issued" and found.rank < VAGUE for found in map(meaning, keys) if found)


def _is_no_number(cell: Any) -> bool:
    return not cell[:1].isdigit() if isinstance(cell, str) else type(cell) not in (int, float)


def _is_grid(item: dict[str, Any]) -> bool:
    return "values" in item and ("latitudes" in item or isinstance(item.get("latitude"), list))


def _site(value: Any, roster: Roster) -> str | None:
    if isinstance(value, str):
        return site_name(value, roster.groups)
    return str(value).removesuffix(".0") if type(value) in (int, float) else None


def _record(
    kind: Kind, site: str, source: str, stamps: dict[str, int], values: dict[str, float]
) -> Sample | WeatherWind | None:
    if "u" in values and "v" in values:
        values["speed"], values["direction"] = wind_from_parts(values["u"], values["v"])
    speed, direction = values.get("speed", nan), values.get("direction", nan)
    if kind == "nwp":
        temperature, power = values.get("temperature", nan), values.get("power", nan)
        if all(map(isnan, (speed, temperature, power))) or not ("time" in stamps or "lead" in values):
            return None
        time = stamps["time"] if "time" in stamps else stamps["issued"] + round(values["lead"])
        return WeatherWind(stamps["issued"], time, site, speed, direction, source, values["height"], temperature, power)
    numbers = speed, direction, values.get("speed_std", nan), values.get("power", nan), values.get("pressure", nan)
    curtailed, available = values.get("curtailed") == 1, values.get("available") != 0
    temperature = values.get("temperature", nan)
    if all(map(isnan, (*numbers, temperature))) and available and not curtailed:
        return None
    return Sample(stamps["time"], site, *numbers, curtailed, available, temperature)
