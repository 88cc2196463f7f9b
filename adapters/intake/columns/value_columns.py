"""Which columns hold the values: one set for the row, or one for each site or height."""

import re
from collections import defaultdict

from adapters.intake.columns import wide
from adapters.intake.columns.candidates import BESIDE_WIND, MEASURED, MODELLED, ColumnSearch, has_wind
from adapters.intake.columns.hints import note_unread, unit_hint, wide_hint
from adapters.intake.columns.names import key_meaning, meaning
from adapters.intake.columns.weather_columns import by_height
from adapters.intake.records.wire import CONVERTED

_BESIDE_A_PART = re.compile(r"(?i)seq(uence)?|quality|status|version")


def columns_by_height(search: ColumnSearch, has_time: bool) -> dict[float, dict[str, int]]:
    """The columns of each height, where a source's wind has several and the user has chosen none."""
    if not search.nwp or search.wanted.keys() & {"speed", "direction", "u", "v", "height"}:
        return {}
    free = search.free()
    if any(site in search.sites for site in wide.recognise(search.header, free, MODELLED, search.sites)[0]):
        return {}
    levels = by_height(search.header, free, search.sites)
    # Of one speed beside components, the speed is read by itself.
    if not levels or len(search.candidates["speed"]) == 1:
        return {}
    if search.chosen.get("temperature") is not None:
        levels = {height: {f: p for f, p in level.items() if f != "temperature"} for height, level in levels.items()}
    levels = {height: block for height, level in levels.items() if (block := _one_wind(level))}
    levels[min(levels)] = _beside_wind(search, "temperature", "power") | levels[min(levels)]
    lead = None if has_time else search.pick("lead")
    return levels if lead is None else {height: level | {"lead": lead} for height, level in levels.items()}


def columns_by_site(search: ColumnSearch, has_site: bool, has_time: bool) -> dict[str | None, dict[str, int]]:
    """The columns of each site in a wide table, and otherwise one set under the key None."""
    patterns = {f: str(name) for f, name in search.wanted.items() if wide.SITE_MARK in name and f in search.fields}
    plain = any(
        search.chosen.get(field) or any(one.rank <= 1 for one in search.candidates[field].values())
        for field in ("speed", "power")
    )
    if not (patterns and has_site and plain):
        blocks: wide.Blocks = {}
        if patterns:
            blocks = _patterned(search, patterns)
        elif not plain and not (has_site and search.header.live):
            blocks, certain = wide.recognise(search.header, search.free(), search.per_site, search.sites)
            if search.nwp and not blocks and not _offers_wind(search):
                blocks, certain = wide.recognise(search.header, search.free(), ("power",), search.sites)
            blocks = blocks if certain else {}
        if blocks:
            # A column of no site, such as the one vane of a farm, serves them all.
            shared = {field: chosen[0] for field in search.fields if (chosen := search.chosen.get(field))}
            shared |= _beside_wind(search, "height")
            if not search.nwp and (air := search.pick("temperature")) is not None:
                shared["temperature"] = air
            if not has_time and (lead := search.pick("lead")) is not None:
                shared["lead"] = lead
            left_out = {field for field, chosen in search.chosen.items() if chosen == ()}
            return {
                site: _one_wind({field: p for field, p in (shared | block).items() if field not in left_out})
                for site, block in blocks.items()
            }
    return {None: _long(search, has_time)}


def _patterned(search: ColumnSearch, patterns: dict[str, str]) -> wide.Blocks:
    blocks: wide.Blocks = defaultdict(dict)
    # The most specific first, so that `{site}` does not take what `{site}_dir` means.
    for field, pattern in sorted(patterns.items(), key=lambda item: -len(item[1])):
        found = wide.by_pattern(search.header, pattern, search.free())
        if not found and not search.header.live:
            raise search.absent(f"a name that fits {pattern!r}", field)
        search.taken |= set(found.values())
        for site, position in found.items():
            blocks[site][field] = position
    for site, block in wide.recognise(search.header, search.free(), search.per_site, blocks)[0].items():
        if site in blocks:
            blocks[site] = block | blocks[site]
    return {site: block for site, block in blocks.items() if site in search.sites} or blocks


def _long(search: ColumnSearch, has_time: bool) -> dict[str, int]:
    has_speed = search.chosen.get("speed") or (search.candidates["speed"] and search.chosen.get("speed") is None)
    has_parts = all(search.chosen.get(part) or search.candidates[part] for part in "uv")
    use_parts = has_parts and (not has_speed or search.chosen.get("u"))
    skipped = {*(("speed", "direction") if use_parts else "uv"), *(["lead"] * has_time)}
    block: dict[str, int] = {}
    for field in search.per_site:
        if field == "speed_std":
            _pair_spread(search, block.get("speed"))
        if field not in skipped and (position := search.pick(field)) is not None:
            block[field] = position
    block |= _beside_wind(search, *BESIDE_WIND)
    if search.nwp and not has_wind(block) and "power" not in block and (power := search.pick("power")) is not None:
        block["power"] = power
    # Beside keys that are not known, a temperature alone more likely means that the wind was not recognised.
    enough = {"speed", "u", "power"} | (
        {"temperature"} if search.nwp and _holds_only_temperature(search, block) else set()
    )
    if not block.keys() & enough and not _is_part(search, block):
        raise search.absent("wind speed or power", "speed", unit_hint(search) or wide_hint(search))
    if search.problems and (hint := wide_hint(search, named_only=True)):
        search.problems.append(hint.strip())
    elif not search.header.live and not search.wanted:
        note_unread(search, block)
    return block


def _beside_wind(search: ColumnSearch, *fields: str) -> dict[str, int]:
    return {field: found[0] for field in fields if search.nwp and (found := search.exact(field))}


def _is_part(search: ColumnSearch, block: dict[str, int]) -> bool:
    """Whether a message without speed and power is one part of a sample, and not one whose speed is unknown."""
    if search.nwp or not search.header.live or not block:
        return False
    names = search.header.names
    homes = {names[position].rpartition(".")[0] for position in block.values()}
    others = [names[p] for p in search.free() if p not in block.values() and p not in search.header.texts]
    beside = [name for name in others if name.rpartition(".")[0] in homes]
    return all(key_meaning(name) or _BESIDE_A_PART.fullmatch(name.rpartition(".")[2]) for name in beside)


def _offers_wind(search: ColumnSearch) -> bool:
    return any(search.candidates[field] or search.chosen.get(field) for field in ("speed", "u"))


def _holds_only_temperature(search: ColumnSearch, block: dict[str, int]) -> bool:
    others = [p for p in search.free() if p not in block.values() and p not in search.candidates["site"]]
    return "temperature" in search.wanted or all(search.lower[p] in ("source", CONVERTED) for p in others)


def _pair_spread(search: ColumnSearch, speed: int | None) -> None:
    """Keep the standard deviations that belong to the chosen anemometer."""
    own = None if speed is None else meaning(search.header.names[speed], search.header.below(speed))
    details = own.details if own else ()
    for position, one in list(search.candidates["speed_std"].items()):
        # A bare "SD" belongs to the column before it.
        of_speed = position - 1 == speed or re.search("sp|ws|vel|geschw|vit|snel|hast|ff", search.lower[position])
        if one.rank > 0 and not (of_speed and one.details == details):
            del search.candidates["speed_std"][position]


def _one_wind(block: dict[str, int]) -> dict[str, int]:
    """Speed and direction where there is a speed, and otherwise both components or neither."""
    dropped = ("u", "v") if "speed" in block or not {"u", "v"} <= block.keys() else ("direction",)
    fields = (*MEASURED, "lead", "height")
    return {field: block[field] for field in fields if field in block and field not in dropped}
