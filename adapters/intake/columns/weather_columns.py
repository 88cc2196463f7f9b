"""The columns of a weather source that come in one set per height, such as `wind_speed_10m` and `wind_speed_100m`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from adapters.intake.columns.header import Header
from adapters.intake.columns.names import contract_field, meaning, split_unit
from streamer.records import WEATHER_RANGES

_NUMBER = re.compile(r"[ _]?(?<![\d.])(\d+)( ?m(?![a-z/])|(?![\d.]))", re.IGNORECASE)
# Without its `m`, a number may as well be a turbine's, an ensemble member's or a pressure level.
_USUAL_HEIGHTS = range(10, 201, 10)


def by_height(header: Header, free: Iterable[int], sites: Collection[str]) -> dict[float, dict[str, int]]:
    """Each field's position, by height in metres. Empty unless all wind columns have heights, and these differ."""
    levels: dict[float, dict[str, int]] = defaultdict(dict)
    for position in free:
        name = header.names[position]
        bare = split_unit(name)[0] if len(name) <= 120 else ""
        height = _height(bare, sites)
        found = meaning(name, header.below(position))
        field = found.field if found and found.field in ("speed", "direction", "u", "v") else None
        if height and contract_field(_NUMBER.sub("", name, count=1)) == "temperature":
            levels[height].setdefault("temperature", position)
        elif field and (not height or levels[height].setdefault(field, position) != position):
            return {}
    winds = sum("speed" in level or {"u", "v"} <= level.keys() for level in levels.values())
    return dict(sorted(levels.items())) if winds > 1 else {}


def _height(name: str, sites: Collection[str]) -> float | None:
    numbers = _NUMBER.findall(name)
    if len(numbers) != 1:
        return None
    (digits, unit), (lowest, highest) = numbers[0], WEATHER_RANGES["height"]
    certain = lowest <= int(digits) <= highest if unit else int(digits) in _USUAL_HEIGHTS and digits not in sites
    return float(digits) if certain else None
