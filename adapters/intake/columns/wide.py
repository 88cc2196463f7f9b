"""Wide tables, which have a column per site and field."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from adapters.intake.columns.header import Header
from adapters.intake.columns.names import meaning, plain_text, split_unit
from streamer.config import MAX_SITE_NAME

SITE_MARK, PERIOD_MARK = "{site}", "{period}"
Blocks = dict[str, dict[str, int]]
"""The position of each field's column, by site."""

_DANGLING = re.compile(r"[ _](de|du|del|do|la|in|of)$", re.IGNORECASE)
_CODE = re.compile(r"[^\W\d_]+[ _-]?\d+")
_SEPARATORS = " _.:/|-,()[]"
# Text that sets a column apart from its like without naming a site: a statistic, a part, a height or a channel.
_NO_SITE = re.compile(
    r"(?<![a-z])(max|min|maximum|minimum|gust|std|sd|avg|mean|rotor|generator|gen|nacelle|yaw|reactive|apparent|wind|"
    r"setpoint|theoretical|forecast|expected|corrected|raw|sensor|ch|channel|anem|anemometer|vane|phase|factor|"
    r"relative|vertical|upper|lower|primary|secondary|top|l[123]|\d+ ?(m|ft)[a-z]{0,2})(?![a-z])"
)


def by_pattern(header: Header, pattern: str, free: Iterable[int]) -> dict[str, int]:
    """The columns that fit a pattern such as `{site}_ws`, by site."""
    before, _, after = pattern.partition(SITE_MARK)
    shape = re.compile(f"{re.escape(before)}(.{{1,{MAX_SITE_NAME}}}){re.escape(after)}", re.IGNORECASE)
    matches = ((shape.fullmatch(header.names[position]), position) for position in free)
    found = {match[1]: position for match, position in matches if match}
    return {split_unit(site)[0].strip() if site[-1] in ")]" else site: position for site, position in found.items()}


def period_columns(names: Sequence[str], pattern: str | None = None) -> dict[int, str]:
    """The number or clock time in each name that fits a pattern such as `Hour {period}`, or else in a day's worth."""
    before, _, after = map(re.escape, pattern.partition(PERIOD_MARK)) if pattern else (r"\D*", "", "")
    shape = re.compile(rf"{before}(\d{{1,3}}(?::\d\d){{0,2}}[*xab]?){after}", re.IGNORECASE)
    found = {position: match[1] for position, name in enumerate(names) if (match := shape.fullmatch(name[:120]))}
    return found if pattern or len(found) in (24, 25, 48, 50, 96, 100) else {}


def recognise(
    header: Header, free: Iterable[int], fields: Collection[str], sites: Collection[str]
) -> tuple[Blocks, bool]:
    """The likeliest reading as a wide table, and whether it is certain."""
    readings: dict[bool, Blocks] = {True: defaultdict(dict), False: defaultdict(dict)}
    clash = set()
    for position in free:
        for leading, blocks in readings.items():
            splits = [
                (site not in sites, found.rank, len(site), site, found.field)
                for site, rest in _splits(header.names[position], header.below(position), leading)
                if (found := meaning(rest, header.below(position))) and found.field in fields
                if site in sites or not names_no_site(site)
            ]
            if splits:
                *_, site, field = min(splits)
                if blocks[site].setdefault(field, position) != position:
                    clash.add(site)
    options = [
        {site: block for site, block in blocks.items() if site in sites or block.keys() & {"speed", "power", "u"}}
        for blocks in readings.values()
    ]
    blocks = max(options, key=lambda blocks: (sum(site in sites for site in blocks), sum(map(len, blocks.values()))))
    if known := {site: block for site, block in blocks.items() if site in sites}:
        return known, not clash & known.keys()
    coded = all(re.search(r"[^\W\d_].*\d", site) for site in blocks)
    # Two anemometers with a vane each may share a mast, but two powers mean two sites.
    alike = all(len(block) > 1 and ("power" in block or len(site) > 2) for site, block in blocks.items())
    certain = (coded or alike) if len(blocks) > 1 else (bool(blocks) and coded and alike)
    return blocks, certain and not clash & blocks.keys()


def names_no_site(text: str) -> bool:
    return bool(_NO_SITE.search(plain_text(text)))


def pattern_of(name: str, site: str) -> str:
    """The pattern that gives `name` for `site`."""
    return name.replace(site, SITE_MARK, 1) if name.startswith(site) else SITE_MARK.join(name.rsplit(site, 1))


def _splits(name: str, below: str, leading: bool) -> Iterator[tuple[str, str]]:
    """Each way to cut a name into a site, at its start or else its end, and the rest."""
    if len(name) > 120:
        return
    bare, unit = split_unit(name) if name[-1:] in ")]" else (name, None)
    for cut in list(re.finditer(r"[ _.:/|,(\[-]+", bare))[:12]:
        left, right = bare[: cut.start()], bare[cut.end() :]
        site, rest = (left, right) if leading else (right, left)
        if (site := site.strip(_SEPARATORS)) and not _DANGLING.search(rest):
            yield site, f"{rest} ({unit})" if unit else rest
    if (unit or below) and (site := bare.strip(_SEPARATORS)) and not meaning(name, below) and _CODE.fullmatch(site):
        yield site, f"wind ({unit})" if unit else "wind"  # the unit alone tells the field
