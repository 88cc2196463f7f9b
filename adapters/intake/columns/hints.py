"""Sentences about the columns that were passed over, each with the option that would read them."""

import re
import shlex

from adapters.intake.columns import wide
from adapters.intake.columns.candidates import MOST_WEIGHED, ColumnSearch, has_wind
from adapters.intake.columns.names import meaning

_POWER_LIKE = re.compile(r"power|leistung|puissance|potencia|energ|(?<![a-z])[km]wh?(?![a-z])")
_DIRECTION_LIKE = re.compile(r"vane|windfahne|girouette|wind.?dir|windrichtung")
_BEAUFORT = re.compile("bft|beaufort")


def note_unread(search: ColumnSearch, block: dict[str, int]) -> None:
    """Point out unused columns that the user would miss."""
    unused = [position for position in search.free() if position not in block.values()]
    powers = [position for position in unused if _POWER_LIKE.search(search.lower[position])]
    vanes = [position for position in unused if _DIRECTION_LIKE.search(search.lower[position])]
    forces = [position for position in unused if _BEAUFORT.search(search.lower[position])]
    if vanes and not block.keys() & {"direction", "u"} and "direction" not in search.overruled:
        choice = search.option("direction", search.header.names[vanes[0]])
        search.doubts.append(
            f"No direction is read. If {search.header.listed(vanes, 3)} is one from north, set {choice}"
        )
    if forces and not has_wind(block):
        search.doubts.append(f"No speed is read: {search.header.listed(forces, 3)} is in Beaufort; convert it to m/s.")
    if not search.candidates["site"] and wide.recognise(search.header, unused, search.per_site, search.sites)[1]:
        search.doubts.append(f"Some columns look like those of single sites. {wide_hint(search).strip()}")
    elif powers and "power" not in block and not search.nwp:
        choice = search.option("power", search.header.names[powers[0]])
        search.doubts.append(f"No power is read. If it is in {search.header.listed(powers, 3)}, set {choice}")


def unit_hint(search: ColumnSearch) -> str:
    """Why the speed or the power was not found: it is in an odd unit, in a row of its own, or spread over hours."""
    header = search.header
    if len(hours := wide.period_columns(header.names)) > 1 and not header.live:
        option = search.option("power", re.sub(r"\d[\d:]*", wide.PERIOD_MARK, header.names[min(hours)], count=1))
        return f"\nIf each of {header.listed([*hours], 2)} is a period of the row's day, set {option}"
    for position in search.unused(every=r".*[a-z].*")[:MOST_WEIGHED] * (not search.nwp):
        if any(found.field in ("speed", "power") for found in map(meaning, search.values(position)) if found):
            numbers = search.unused("val|wert", some=r"\d") or search.unused(every=r"-?[\d.,]+")[-1:]
            paths = f"tag={header.label(position)}", f"value={header.label(numbers[0]) if numbers else 'NAME'}"
            return f"\nIf each row has one tag and its value, set {' '.join(f'--tags {shlex.quote(p)}' for p in paths)}"
    for position in search.free()[:MOST_WEIGHED]:
        text = f"{search.lower[position]} {search.header.below(position)[:60].lower()}"
        if _BEAUFORT.search(text):
            return f"\n{search.header.listed([position])} is in Beaufort (Bft), which is too coarse; convert it to m/s."
        if re.search(r"(?<![a-z])[kmg]?wh(?![a-z])", text):
            option = search.option("power", search.header.names[position])
            return f"\n{search.header.listed([position])} is an energy. If it is that of each interval, set {option}"
    return ""


def wide_hint(search: ColumnSearch, named_only: bool = False) -> str:
    blocks = wide.recognise(search.header, search.free(), search.per_site, search.sites)[0]
    if len(blocks) > 1:
        site, block = next(iter(blocks.items()))
        field, position = next(iter(block.items()))
        option = search.option(field, wide.pattern_of(search.header.names[position], site))
    elif named_only or search.candidates["site"]:
        return ""
    else:
        option = f"{search.option('speed', wide.SITE_MARK)} or {search.option('power', wide.SITE_MARK)}"
    return f"\nIf each of those columns is a site, set {option}"
