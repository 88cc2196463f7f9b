"""One raw message in; records and rejections out. A screen keeps no state that could change its answer."""

from collections.abc import Mapping
from datetime import timedelta
from functools import lru_cache, partial
from itertools import islice
from math import isnan, nan
from typing import Any, NamedTuple

from adapters.intake.columns import Block, ColumnMap, Header, MappingError
from adapters.intake.config import InputConfig
from adapters.intake.envelopes import Envelopes
from adapters.intake.holds import Change
from adapters.intake.limits import MAX_COLUMNS, MAX_ITEMS, MAX_MESSAGE_BYTES, MAX_PRESSURE_BYTES
from adapters.intake.mapping import map_columns
from adapters.intake.names import VAGUE, meaning, unit_columns
from adapters.intake.objects import NOT_AN_OBJECT, parse_json
from adapters.intake.pressure import read_grid
from adapters.intake.rejections import Source, quoted, rejected
from adapters.intake.roster import Roster
from adapters.intake.spans import Form, Stamp, read_time
from adapters.intake.stamps import DateOrder, Twice, find_zone, read_stamp
from adapters.intake.stated_units import UnitFinder
from adapters.intake.tags import MAX_TAG, TagKeys, TagNames, resolve, unknown_alias
from adapters.intake.values import (
    FLAGS,
    NO_SITE,
    NO_VALUES,
    ValueRule,
    height_refusal,
    power_is_off,
    power_refusal,
    read_source,
    site_name,
    unknown_site,
    wind_from_parts,
)
from adapters.intake.wire import CONVERTED, Kind
from streamer.config import GroupConfig, seconds
from streamer.records import DEFAULT_SOURCE, Message, PressureField, Refusal, Sample, WeatherWind
from streamer.times import HOUR, format_time

_CONTRACT = InputConfig()
_MOST_KEYS_OF_A_PART = 100


class Routed(NamedTuple):
    """A record and the groups that take it: those that list its site or, for a pressure field, all."""

    record: Sample | Change | WeatherWind | PressureField
    groups: tuple[str, ...]


class Screened(NamedTuple):
    records: list[Routed]
    rejected: list[Message]


class _Fault(NamedTuple):
    refusal: Refusal
    site: str | None = None
    field: str | None = None


class _Plan(NamedTuple):
    """How to read the messages that have one set of keys."""

    kind: Kind
    config: InputConfig
    columns: ColumnMap
    rules: list[tuple[Block, list[tuple[int, ValueRule]]]]


class Screen:
    def __init__(self, groups: Mapping[str, GroupConfig], config: InputConfig = _CONTRACT) -> None:
        self.config, self.roster = config, Roster.of_groups(groups)
        self._plan = lru_cache(maxsize=64)(self._make_plan)
        self._envelopes, self._plain = Envelopes(config), Envelopes(_CONTRACT)
        self._tag_keys = lru_cache(maxsize=64)(partial(TagKeys, config=config.tags))
        self._tag_names = TagNames(config, self.roster.groups, plainest=True)
        self._tag_rule = lru_cache(maxsize=256)(self._make_tag_rule)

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
            if isinstance(item, dict) and (kind == "pressure" or (kind is None and _is_grid(item))):
                rows.append(item)
            else:
                envelopes = self._plain if isinstance(item, dict) and item.get(CONVERTED) is True else self._envelopes
                rows += islice(envelopes.rows(item), MAX_ITEMS + 1)
            if len(rows) > MAX_ITEMS:
                return Refusal("too_large", f"The message has more than {MAX_ITEMS:,} items.")
        return rows

    def _item(self, kind: Kind | None, item: Any, received: float | None, key: bytes | None) -> list[Routed | _Fault]:
        if not isinstance(item, dict):
            return [_Fault(NOT_AN_OBJECT)]
        if kind == "pressure" or (kind is None and _is_grid(item)):
            return [self._pressure(item, received)]
        if len(item) > MAX_COLUMNS:
            return [_Fault(Refusal("too_large", f"The message has more than {MAX_COLUMNS:,} keys."))]
        keys, cells = tuple(item), list(item.values())
        units = tuple([(position, str(cells[position])[:40]) for position, _ in unit_columns(keys)])
        plan = self._plan(kind, keys, units, item.get(CONVERTED) is True)
        if isinstance(plan, Refusal):
            if kind != "nwp" and (tags := self._tag_keys(keys)).fit:
                return self._tag(tags, cells, received, key)
            if len(keys) <= _MOST_KEYS_OF_A_PART:
                texts = frozenset(position for position, cell in enumerate(cells) if _is_no_number(cell))
                plan = self._plan(kind, keys, units, item.get(CONVERTED) is True, texts)
        if isinstance(plan, Refusal):
            return [_Fault(plan)]
        columns = plan.columns
        site = _site(cells[columns.site], self.roster) if columns.site is not None else plan.config.site
        stamps = {}
        for field, positions in columns.stamps.items():
            stamp = _stamp([cells[p] for p in positions], columns.form, columns.zone, plan.config, received)
            if isinstance(stamp, Refusal):
                return [_Fault(stamp, site)]
            stamps[field] = stamp
        source = DEFAULT_SOURCE if columns.source is None else read_source(cells[columns.source])
        if isinstance(source, Refusal):
            return [_Fault(source, site)]
        outcomes: list[Routed | _Fault] = []
        for block, rules in plan.rules:
            own = block.site or site
            if fault := self._site_fault(own, stamps, received):
                outcomes += [fault] * (fault not in outcomes)
            else:
                outcomes += self._row(plan.kind, block, rules, str(own), source, stamps, cells)
        return outcomes

    def _tag(self, keys: TagKeys, cells: list[Any], received: float | None, key: bytes | None) -> list[Routed | _Fault]:
        """A row with one tag and its value. Tags that name no field are passed over, as unused keys are."""
        tagged, names, config = keys.read(cells), self._tag_names, self.config
        origin = tagged.origin or names.site_in((key or b"")[:MAX_TAG].decode(errors="replace")) or ""
        outcomes: list[Routed | _Fault] = []
        listed = resolve(tagged, names.origin(origin), config.tags.aliases) if tagged.alias else None
        if tagged.alias and not (tagged.tag or listed):
            return [_Fault(unknown_alias(tagged.alias))]
        if listed and tagged.tag and listed != tagged.tag:
            detail = (
                f"Alias {tagged.alias} now means {quoted(tagged.tag)}, not {quoted(listed)}; mend [input.tags.aliases]."
            )
            outcomes.append(_Fault(Refusal("changed_alias", detail)))
        site, name, field = names.read(tag := tagged.tag or listed or "", origin)
        if not field:
            # Until the user has said how to read tags, a feed of which nothing is read must not pass in silence.
            detail = f"Tag {quoted(tag)} names no known field; `windstreamer init` proposes a mapping from a sample."
            return outcomes + [_Fault(Refusal("unknown_tag", detail))] * (config.tags == _CONTRACT.tags)
        site, rule = site or config.site, self._tag_rule(field, name, tagged.unit)
        if isinstance(rule, Refusal):
            return [*outcomes, _Fault(rule, site, field)]
        time = _stamp([tagged.time], Form(), keys.zone or config.timezone, config, received)
        if isinstance(time, Refusal):
            return [*outcomes, _Fault(time, site)]
        if fault := self._site_fault(site, {"time": time}, received):
            return [*outcomes, fault]
        value = self._value(rule, tagged.value, str(site))
        if isinstance(value, Refusal):
            outcomes.append(_Fault(value, site, field))
        number = nan if isinstance(value, Refusal) else value
        if isnan(number) and field in FLAGS:  # a flag that is not known is at its default
            number = float(Sample._field_defaults[field])
        change = Change(time, str(site), field, number, seconds(config.tags.hold or timedelta(0)))
        if change.hold or not isnan(number):
            outcomes.append(Routed(change if change.hold else change.as_sample(), self.roster.groups[change.site]))
        return outcomes

    def _make_tag_rule(self, field: str, name: str, unit: str) -> ValueRule | Refusal:
        given = self.config.units.model_dump(exclude_none=True)
        finder = UnitFinder(Header([name], [unit], live=True), given, {}, False, [])
        column = finder.columns({field: 0})[field]
        return Refusal("bad_fields", finder.problems[0]) if finder.problems else ValueRule(field, column, self.config)

    def _value(self, rule: ValueRule, cell: Any, site: str) -> float | Refusal:
        value = rule.read(cell)
        if rule.field == "power" and isinstance(value, float) and power_is_off(value, self.roster.capacity[site]):
            return power_refusal(value, self.roster.capacity[site])
        return value

    def _site_fault(self, site: str | None, stamps: dict[str, int], received: float | None) -> _Fault | None:
        if not site:
            return _Fault(NO_SITE)
        if site not in self.roster.groups:
            return _Fault(unknown_site(site), site)
        known_at = stamps.get("issued") or stamps["time"]
        if received is not None and known_at > received + self.roster.steps[site]:
            return _Fault(_ahead(known_at, received), site)
        return None

    def _row(
        self,
        kind: Kind,
        block: Block,
        rules: list[tuple[int, ValueRule]],
        site: str,
        source: str,
        stamps: dict[str, int],
        cells: list[Any],
    ) -> list[Routed | _Fault]:
        outcomes: list[Routed | _Fault] = []
        values = {"height": block.height}
        for position, rule in rules:
            value = self._value(rule, cells[position], site)
            if isinstance(value, Refusal):
                if rule.field == "height":
                    return [_Fault(height_refusal(value), site)]
                outcomes.append(_Fault(value, site, rule.field))
            elif not isnan(value):
                values[rule.field] = value
        record = _record(kind, site, source, stamps, values)
        if not record and values.keys() & set(FLAGS) and block.columns.keys() <= set(FLAGS):
            record = Sample(stamps["time"], site)  # a flag at its default shows that the step should wait for flags
        if record:
            return [*outcomes, Routed(record, self.roster.groups[site])]
        return outcomes if outcomes or block.is_one_of_several else [_Fault(NO_VALUES, site)]

    def _pressure(self, item: dict[str, Any], received: float | None) -> Routed | _Fault:
        zone = self.config.nwp.timezone or self.config.timezone
        issued, time = (_stamp([item.get(key)], Form(), zone, self.config, received) for key in ("issued", "time"))
        if isinstance(time, Refusal):
            return _Fault(time)
        if isinstance(issued, Refusal):
            return _Fault(Refusal(issued.reason, f"issued: {issued.detail}"))
        if received is not None and issued > received + HOUR:
            return _Fault(_ahead(issued, received))
        grid = read_grid(item)
        if isinstance(grid, Refusal):
            return _Fault(grid)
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
        if columns.site is None and None in columns.values and not config.site:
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


@lru_cache(maxsize=256)
def _text_stamp(texts: tuple[str, ...], form: Form, zone: str | None, order: DateOrder | None) -> Stamp:
    """The sites of a burst share their stamp."""
    return read_time(texts, form, find_zone(zone) if zone else None, order)


def _stamp(
    cells: list[Any], form: Form, zone: str | None, config: InputConfig, received: float | None
) -> int | Refusal:
    texts = tuple([str(cell)[:200] if type(cell) in (str, int, float) else "" for cell in cells])
    stamp = _text_stamp(texts, form, zone, config.date_order) if any(texts) else read_stamp(cells[0], None, None)
    if not isinstance(stamp, Twice):
        return stamp
    for candidate in stamp:
        if received is not None and abs(candidate - received) < (stamp.second - stamp.first) / 2:
            return candidate
    text = " ".join(texts)
    return Refusal("ambiguous_time", f"{text!r} came twice in {zone} as the clocks went back; send it with an offset.")


def _ahead(stamp: int, received: float) -> Refusal:
    return Refusal("future", f"{format_time(stamp)} is ahead of the broker's time, {format_time(int(received))}.")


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
