"""A live row with one tag and its value, as a part of a sample or as a change."""

from datetime import timedelta
from functools import lru_cache, partial
from math import isnan, nan
from typing import Any

from adapters.intake.columns.header import Header
from adapters.intake.columns.stated_units import UnitFinder
from adapters.intake.columns.tags import MAX_TAG, TagKeys, TagNames, resolve, unknown_alias
from adapters.intake.config import InputConfig, TagsConfig
from adapters.intake.records.rejections import quoted
from adapters.intake.records.verdicts import Fault, Routed, live_stamp, read_value, site_fault
from adapters.intake.roster import Roster
from adapters.intake.steps.holds import Change
from adapters.intake.values.rules import (
    FLAGS,
    ValueRule,
)
from adapters.intake.values.spans import TimeForm
from streamer.config import seconds
from streamer.records import Refusal, Sample

_UNSET = TagsConfig()


class TagScreen:
    def __init__(self, config: InputConfig, roster: Roster) -> None:
        self.config, self.roster = config, roster
        self.keys = lru_cache(maxsize=64)(partial(TagKeys, config=config.tags))
        self._names = TagNames(config, roster.groups, plainest=True)
        self._rule = lru_cache(maxsize=256)(self._make_rule)

    def read(self, keys: TagKeys, cells: list[Any], received: float | None, key: bytes | None) -> list[Routed | Fault]:
        """Tags that name no field are passed over, as unused keys are."""
        tagged, names, config = keys.read(cells), self._names, self.config
        origin = tagged.origin or names.site_in((key or b"")[:MAX_TAG].decode(errors="replace")) or ""
        outcomes: list[Routed | Fault] = []
        listed = resolve(tagged, names.origin(origin), config.tags.aliases) if tagged.alias else None
        if tagged.alias and not (tagged.tag or listed):
            return [Fault(unknown_alias(tagged.alias))]
        if listed and tagged.tag and listed != tagged.tag:
            detail = (
                f"Alias {tagged.alias} now means {quoted(tagged.tag)}, not {quoted(listed)}; mend [input.tags.aliases]."
            )
            outcomes.append(Fault(Refusal("changed_alias", detail)))
        site, name, field = names.read(tag := tagged.tag or listed or "", origin)
        if not field:
            # Until the user has said how to read tags, a feed of which nothing is read must not pass in silence.
            detail = f"Tag {quoted(tag)} names no known field; `windstreamer init` proposes a mapping from a sample."
            return outcomes + [Fault(Refusal("unknown_tag", detail))] * (config.tags == _UNSET)
        site, rule = site or config.site, self._rule(field, name, tagged.unit)
        if isinstance(rule, Refusal):
            return [*outcomes, Fault(rule, site, field)]
        time = live_stamp([tagged.time], TimeForm(), keys.zone or config.timezone, config, received)
        if isinstance(time, Refusal):
            return [*outcomes, Fault(time, site)]
        if fault := site_fault(self.roster, site, {"time": time}, received):
            return [*outcomes, fault]
        value = read_value(self.roster, rule, tagged.value, str(site))
        if isinstance(value, Refusal):
            outcomes.append(Fault(value, site, field))
        number = nan if isinstance(value, Refusal) else value
        if isnan(number) and field in FLAGS:  # a flag that is not known is at its default
            number = float(Sample._field_defaults[field])
        change = Change(time, str(site), field, number, seconds(config.tags.hold or timedelta(0)))
        if change.hold or not isnan(number):
            outcomes.append(Routed(change if change.hold else change.as_sample(), self.roster.groups[change.site]))
        return outcomes

    def _make_rule(self, field: str, name: str, unit: str) -> ValueRule | Refusal:
        given = self.config.units.model_dump(exclude_none=True)
        finder = UnitFinder(Header([name], [unit], live=True), given, {}, [])
        column = finder.columns({field: 0})[field]
        return Refusal("bad_fields", finder.problems[0]) if finder.problems else ValueRule(field, column, self.config)
