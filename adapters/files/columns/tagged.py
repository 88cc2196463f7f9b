"""A table with a row per tag and value, as one with a column per quantity. Its rows are merged later."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from adapters.errors import UserError
from adapters.files.tables.table import SAMPLE_ROWS, BadLine, Batch, Table, TagLayout, cell_text
from adapters.intake.columns.header import Header, NotDataError
from adapters.intake.columns.tags import Named, Tagged, TagKeys, TagNames, resolve, unknown_alias
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_FILE_SITES
from adapters.intake.values.units import find_unit

_MOST_NAMES = 200
_MOST_TAGS = 10 * MAX_FILE_SITES


@dataclass
class _Survey:
    """What one pass over the table shows."""

    tags: dict[tuple[str | None, str], set[str]] = field(default_factory=lambda: defaultdict(set))
    """Those that are read, by site and name."""
    samples: dict[str, list[tuple[Tagged, Named]]] = field(default_factory=lambda: defaultdict(list))
    units: dict[str, dict[Any, str]] = field(default_factory=lambda: defaultdict(dict))
    unread: dict[str, None] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    sites_in_key: bool = False


def pivot(table: Table, config: InputConfig, sites: Collection[str]) -> Table | None:
    """None if the table has no tags and values."""
    keys = TagKeys(table.header.names, config.tags)
    if not keys.fit or not keys.at["value"]:
        return None
    if not keys.at["time"] and not keys.time_parts:
        listed = table.header.listed(range(len(keys.names)), 25)
        raise NotDataError(
            f"No column is known to hold the time. The columns are {listed}. Name it with --tags time=NAME"
        )
    names = TagNames(config, sites, plainest=False)
    survey = _survey(table, keys, names, config)
    _check(table.label, survey, config)
    has_site = any(site for site, _ in survey.tags)
    columns = ["time", *["site"] * has_site, *survey.samples]
    place = {name: at for at, name in enumerate(survey.samples, 1 + has_site)}

    def row(tagged: Tagged, named: Named) -> list[str]:
        cells = [cell_text(tagged.time), *[named.site or config.site or ""] * has_site, *[""] * len(place)]
        cells[place[named.name]] = cell_text(tagged.value) or "null"
        return cells

    def batches(_: Collection[int]) -> Iterator[Batch]:
        aliases = dict(config.tags.aliases)
        for batch in table.batches(range(len(keys.names))):
            lines, rows, bad = [], [], list(batch.bad)
            for line, tagged, named in _read(batch, keys, names, aliases):
                if named is None:
                    bad.append(BadLine(line, f"alias {tagged.alias}", unknown_alias(tagged.alias)))
                elif named.field:
                    lines.append(line)
                    rows.append(row(tagged, named))
            yield Batch.of_rows(lines, rows, len(columns), bad)

    # The time's own name may state its zone.
    time = " ".join(f"{keys.names[p]} {table.header.below(p)}" for p in keys.time_parts or keys.at["time"][:1])
    common = table.header.below(keys.at["value"][0])
    units = [time, *[""] * has_site, *(next(iter(survey.units[name].values()), common) for name in place)]
    sample = [row(*pair) for pairs in survey.samples.values() for pair in pairs]
    layout = TagLayout(_proposal(table, keys, survey), list(survey.unread))
    return replace(table, header=Header(columns, units, table.header.preamble, sample), batches=batches, tags=layout)


def _read(
    batch: Batch, keys: TagKeys, names: TagNames, aliases: dict[str, str]
) -> Iterator[tuple[int, Tagged, Named | None]]:
    """A row with both a tag and an alias says what the alias means from then on."""
    for line, cells in batch.rows():
        tagged = keys.read(cells)
        site = names.origin(tagged.origin) if tagged.alias else None
        if tagged.alias and tagged.tag:
            aliases[f"{site}/{tagged.alias}" if site else tagged.alias] = tagged.tag
        elif tagged.alias:
            tagged = tagged._replace(tag=resolve(tagged, site, aliases) or "")
        yield line, tagged, None if tagged.alias and not tagged.tag else names.read(tagged.tag, tagged.origin)


def _survey(table: Table, keys: TagKeys, names: TagNames, config: InputConfig) -> _Survey:
    survey = _Survey(aliases=dict(config.tags.aliases))
    for batch in table.batches(range(len(keys.names))):
        for _, tagged, named in _read(batch, keys, names, survey.aliases):
            if not (named and named.field):
                if tagged.tag and len(survey.unread) < _MOST_NAMES:
                    survey.unread[(named and named.name) or tagged.tag] = None
                continue
            survey.tags[named.site, named.name].add(tagged.tag)
            survey.sites_in_key |= bool(named.site and named.site not in tagged.tag)
            if len(survey.samples[named.name]) < SAMPLE_ROWS // 2:
                survey.samples[named.name].append((tagged, named))
            if tagged.unit and not getattr(config.units, named.field, None) and len(survey.units[named.name]) < 3:
                survey.units[named.name].setdefault(find_unit(named.field, tagged.unit) or tagged.unit, tagged.unit)
        if len(survey.samples) > _MOST_NAMES or len(survey.tags) + len(survey.aliases) > _MOST_TAGS:
            raise UserError(f"{table.label}: it has too many different tags; choose among them with --tags pattern=...")
    return survey


def _check(label: str, survey: _Survey, config: InputConfig) -> None:
    if not survey.tags:
        found = ", ".join(repr(name[:60]) for name in list(survey.unread)[:25]) or "none"
        raise NotDataError(
            f"No tag is known to hold wind speed or power. The tags' names are {found}. Name one with --column "
            "speed=NAME, and say where a tag has its site and that name, as in --tags 'pattern=Farm.{site}.{field}'"
        )
    for (site, name), tags in survey.tags.items():
        if len(tags) > 1:
            first, second = sorted(tags)[:2]
            owner = repr(site) if site else "one site"
            raise UserError(
                f"{label}: the tags {first!r} and {second!r} both give {name!r} of {owner}; "
                "tell them apart, as in --tags 'pattern={site}.{field}'"
            )
    for name, units in survey.units.items():
        if len(units) > 1:
            raise UserError(f"{label}: {name!r} comes in {' and '.join(units.values())}; give each a file of its own.")


def _proposal(table: Table, keys: TagKeys, survey: _Survey) -> dict[str, Any]:
    """The `[input.tags]` that reads this table, and messages like its rows."""
    found = {role: [keys.names[p] for p in dict.fromkeys(keys.at[role])] for role in keys.at}
    proposal: dict[str, Any] = {"items": table.items}
    proposal |= {role: found[role][0] for role in ("tag", "time", "quality", "unit") if found[role]}
    proposal |= {"value": found["value"][0]} if len(found["value"]) == 1 else {}
    proposal |= {"time": "+".join(keys.names[p] for p in keys.time_parts)} if keys.time_parts else {}
    proposal |= {"site": found["site"][0]} if survey.sites_in_key and found["site"] else {}
    # Names that are not read are listed too, so that their aliases are known and passed over.
    proposal |= {"pattern": _pattern(survey), "aliases": survey.aliases}
    return {key: value for key, value in proposal.items() if value}


def _pattern(survey: _Survey) -> str | None:
    patterns = set()
    for (site, name), (tag,) in survey.tags.items():
        before, found, between = tag.removesuffix(name).rpartition(site or "\0")
        if not found or not tag.endswith(name) or set(tag) & set("*{}"):
            return None
        patterns.add(f"{before}{{site}}{between}{{field}}")
    return patterns.pop() if len(patterns) == 1 else None
