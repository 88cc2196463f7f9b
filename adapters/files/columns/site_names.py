"""The site of a table that has no site column."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from pathlib import Path

from adapters.files.tables.table import Table
from adapters.intake.columns.preamble import stated_logger, stated_site
from adapters.intake.values.rules import site_name
from streamer.config import MAX_SITE_NAME

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|jsonl?|ndjson|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zst|zip))+$", re.I
)
_SERIAL = re.compile(r"(?<![^\W_])\d+(T\d+Z?)?(?![^\W_])")
_PERIOD = re.compile(r"(?<![^\W_])((?:19|20)\d\d)(?:[-_.]?[01]\d(?:[-_.]?[0-3]\d)?|[-_ ]?q[1-4])?(?![^\W_])", re.I)


def name_sites(tables: Sequence[Table], firsts: Sequence[datetime | None], configured: Collection[str]) -> list[str]:
    """Per table: the name above its header, its sheet's, its file's or its folder's, less the period that it covers.

    `firsts` has each table's first time, so that `mast_2015.csv` loses its number and `WTG_2001.csv` does not.
    """
    stems = [_SUFFIXES.sub("", Path(table.file).name) for table in tables]
    repeated = Counter(stem for _, stem in {(table.file, stem) for table, stem in zip(tables, stems, strict=True)})
    sheets = Counter(table.file for table in tables)
    names = []
    for table, stem, first in zip(tables, stems, firsts, strict=True):
        year = first.year if first else None
        folder = Path(table.file).absolute().parent.name
        choices = [stated_site(table.header.preamble), table.sheet if sheets[table.file] > 1 else None]
        choices += [folder, stem] if repeated[stem] > 1 else [stem, folder]
        texts = [text for text in choices if text]
        listed = next(filter(None, (_configured(text, configured) for text in texts)), None)
        names.append(listed or next(filter(None, (_without_period(text, year) for text in texts)), "site"))
    for name, series in _series(tables, stems, firsts).items():
        # Were these the files of several sites, a name would recur, or two would cover the same day.
        days = {first.date() for at in series if (first := firsts[at])}
        if len({names[at] for at in series} - {*configured}) == len(days) == len(series) > 1:
            for at in series:
                names[at] = name[0]
    if len(configured) == 1 and len(set(names)) == 1:
        return [*configured] * len(names)
    return [site_name(name[:MAX_SITE_NAME], configured) for name in names]


def _series(
    tables: Sequence[Table], stems: Sequence[str], firsts: Sequence[datetime | None]
) -> dict[tuple[str, ...], list[int]]:
    """The tables that may be one logger's: with one header, and names that differ only in a date and serial numbers.

    Each key starts with the name that they would share.
    """
    found: defaultdict[tuple[str, ...], list[int]] = defaultdict(list)
    for at, (table, stem, first) in enumerate(zip(tables, stems, firsts, strict=True)):
        date, logger = _PERIOD.search(stem), stated_logger(table.header.preamble)
        if (
            first
            and not stated_site(table.header.preamble)
            and (logger or (date and abs(int(date[1]) - first.year) < 2))
        ):
            start = date.start() if date and not logger else 0
            rest = _tidy(stem[:start] + _SERIAL.sub("", stem[start:]))
            found[logger or rest or "site", rest, *table.header.names].append(at)
    return found


def _configured(text: str, sites: Collection[str]) -> str | None:
    """The configured site whose name stands in the text as whole words; the longest, if several do."""
    if text in sites:
        return text
    return max((site for site in sites if _words(site).strip() and _words(site) in _words(text)), key=len, default=None)


def _words(text: str) -> str:
    return f" {' '.join(re.findall(r'[^_ .,()-]+', site_name(text).casefold()))} "


def _without_period(text: str, year: int | None) -> str:
    if year and any(abs(int(period[1]) - year) <= 1 for period in _PERIOD.finditer(text)):
        return _tidy(_PERIOD.sub("", text))
    return text.strip()


def _tidy(text: str) -> str:
    return re.sub(r"([-_. ])[-_. ]+", r"\1", text).strip("-_. ")
