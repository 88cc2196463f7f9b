"""Finds the header among title rows, unit rows and empty rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from adapters.files.bytes.text import Opener
from adapters.intake.columns.header import Header
from adapters.intake.columns.names import meaning, plain_text
from adapters.intake.columns.restriction_columns import restriction_meaning
from adapters.intake.columns.site_columns import site_meaning
from adapters.intake.values.stamps import looks_like_stamp
from adapters.intake.values.units import find_unit

HEAD_LINES = 1000
_UNIT_ROWS = 4
_VOCABULARIES = {"sites": site_meaning, "restrictions": restriction_meaning}
_STARTS_DATED = re.compile(r"\d+[-/.]\d+[-/.]\d")
_NUMERIC = re.compile(r"[+−-]?[.,]?\d[\d.,:/ +TZEe-]{0,40}")


@dataclass(frozen=True)
class Sought:
    """What kind of table is expected."""

    names: frozenset[str] = frozenset()
    """Column names that the user gave, as plain text."""
    kind: str = "measurements"
    sheet: str | None = None
    divert: Callable[[str, Opener, bytes], bool] | None = None
    """Is shown each unpacked file with its first bytes, and says whether it has taken it."""

    @property
    def timed(self) -> bool:
        """False for a table of sites, whose rows may hold no number at all."""
        return self.kind != "sites"


class Heading(NamedTuple):
    merit: tuple[int, ...]
    """A score for the fields that it names, the rows after it that fit it, and its width."""
    header: Header
    first_row: int
    """The index of the first row of data."""

    named: bool = True
    """False if the table has no header, and its columns go by their numbers."""

    @property
    def known(self) -> int:
        """The fields that it names, which count half if the rows after it fit badly."""
        return self.merit[0] // 2

    @property
    def fitting(self) -> int:
        return self.merit[1]


def find_heading(rows: Sequence[Sequence[str]], sought: Sought, spaced: bool = False) -> Heading | None:
    """The row that names the most known fields among those that data of their own width follows."""
    filled = [(index, [_clean(cell) for cell in row]) for index, row in enumerate(rows) if "".join(row).strip()]
    numeric = [any(map(_is_value, cells[:50])) or bool(_STARTS_DATED.match(cells[0])) for _, cells in filled]
    if (
        sought.kind == "restrictions"
    ):  # a row that is typed by hand may hold no plain value, and is still no row of units
        numeric = [bool(re.search(r"\d", "".join(cells[:50]))) for _, cells in filled]
    best, judged = None, 0
    for at, (_, cells) in enumerate(filled):
        if sought.timed and (_width(cells) < 2 or (at and numeric[at - 1] and _is_data(cells))):
            continue
        end = at + 1
        while end < min(len(filled), at + 1 + _UNIT_ROWS) and not numeric[end] and _is_units(filled[end][1], sought):
            end += 1
        after = [row for _, row in filled[end : end + 12]]
        if sought.timed and after and not numeric[end]:
            continue
        fitting = sum(_width(row) <= len(cells) and len(row) >= _width(cells) for row in after)
        shorter = sum(1 < _width(row) <= len(cells) for row in after)
        names = [cells[0].lstrip("#%/ "), *cells[1:]]
        known = {
            found.field
            for name in names[:400]
            if (found := meaning(name) or _VOCABULARIES.get(sought.kind, meaning)(name))
        }
        known |= sought.names & set(map(plain_text, names))
        # A row of little else than known names is the header even if no row fits it, which the user is then told.
        evident = sought.timed and len(known) >= max(2, 0.6 * _width(cells))
        if 2 * max(fitting, shorter * sought.timed) < len(after) and not evident:
            continue
        if not sought.timed and not known & {"site", *sought.names} and at:
            continue
        merit = (len(known) * (1 + (2 * fitting >= len(after))) * bool(after or not at), fitting, _width(cells))
        if not best or merit > best[0]:
            best = merit, at, end, names
        judged += len(names)
        if judged > 20_000 or (len(known) >= 3 and fitting >= 10):
            break
    if not best:
        return None
    merit, at, end, names = best
    if sought.timed and not merit[0] and _is_data(names):
        numbers = [str(number + 1) for number in range(len(names))]
        return Heading(
            merit, Header(numbers, (), [" ".join(cells) for _, cells in filled[:at]]), filled[at][0], named=False
        )
    below = [
        _matched(cells, names) if spaced and len(cells) < len(names) else _padded(cells, len(names))
        for _, cells in filled[at + 1 : end]
    ]
    above = _padded(filled[at - 1][1], len(names)) if at else []
    names = _distinct(names, [*below[:1], above])
    units = ["\n".join(column) for column in zip(*below, strict=True)]
    preamble = [",".join(cells)[:2000] for _, cells in filled[:at]]
    return Heading(merit, Header(names, units, preamble), filled[end - 1][0] + 1)


def _distinct(names: list[str], neighbours: list[list[str]]) -> list[str]:
    """Where names repeat, the row under or over them may say whose they are, as in a header of two rows."""
    named = [name for name in names if name]
    for other in neighbours if len(set(named)) < len(named) else ():
        # A merged cell has its text at its left.
        spread = list(other)
        for position in range(1, len(spread)):
            spread[position] = spread[position] or spread[position - 1]
        joined = [f"{owner} {name}".strip() for owner, name in zip(spread, names, strict=False)]
        if other and len(set(joined)) == len(joined):
            return [names[0] or other[0], *joined[1:]] if names.count(names[0]) == 1 else joined
    return names


def _matched(units: list[str], names: list[str]) -> list[str]:
    """Spaces do not show which columns have no unit, so each unit goes to the next name that it suits."""
    left, row = list(units), []
    for found in map(meaning, names):
        suited = [text for text in left if found and find_unit(found.field, text.strip("()[]"))]
        row.append(left.pop(left.index(suited[0])) if suited else "")
    return row


def _clean(cell: str) -> str:
    return " ".join(cell[:300].replace("\ufeff", "").replace("\u200b", "").split())


def _padded(cells: list[str], width: int) -> list[str]:
    return [*cells, *[""] * width][:width]


def _width(cells: Sequence[str]) -> int:
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _is_value(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell)) or (len(cell) > 7 and cell[-1] not in ")]" and looks_like_stamp(cell))


def _is_data(cells: Sequence[str]) -> bool:
    return any(len(cell) > 5 and looks_like_stamp(cell) for cell in cells[:6]) or all(
        _is_value(cell) for cell in cells[:50] if cell
    )


def _is_units(cells: Sequence[str], sought: Sought) -> bool:
    texts = [cell.strip("()[] ") for cell in cells[1:]]
    return (
        sought.timed
        or not cells[0]
        or any(find_unit(field, text) for field in ("direction", "capacity") for text in texts)
    )
