"""The site of a table that has no site column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from adapters.files.table import Table
from adapters.intake.preamble import stated_site
from adapters.intake.values import site_name
from streamer.config import MAX_SITE_NAME

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|jsonl?|ndjson|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zst|zip))+$", re.I
)
_PERIOD = re.compile(r"(?<![^\W_])((?:19|20)\d\d)(?:[-_.]?[01]\d(?:[-_.]?[0-3]\d)?|[-_ ]?q[1-4])?(?![^\W_])", re.I)


def name_sites(tables: Sequence[Table], years: Sequence[int | None], configured: Collection[str]) -> list[str]:
    """Per table: the name above its header, its sheet's, its file's or its folder's, less the period that it covers.

    `years` has a year of each table's data, so that `mast_2015.csv` loses its number and `WTG_2001.csv` does not.
    """
    stems = [_SUFFIXES.sub("", Path(table.file).name) for table in tables]
    repeated = Counter(stem for _, stem in {(table.file, stem) for table, stem in zip(tables, stems, strict=True)})
    sheets = Counter(table.file for table in tables)
    names = []
    for table, stem, year in zip(tables, stems, years, strict=True):
        folder = Path(table.file).absolute().parent.name
        choices = [stated_site(table.header.preamble), table.sheet if sheets[table.file] > 1 else None]
        choices += [folder, stem] if repeated[stem] > 1 else [stem, folder]
        texts = [text for text in choices if text]
        listed = next(filter(None, (_configured(text, configured) for text in texts)), None)
        names.append(listed or next(filter(None, (_without_period(text, year) for text in texts)), "site"))
    if len(configured) == 1 and len(set(names)) == 1:
        return [*configured] * len(names)
    return [site_name(name[:MAX_SITE_NAME], configured) for name in names]


def _configured(text: str, sites: Collection[str]) -> str | None:
    """The configured site whose name stands in the text as whole words; the longest, if several do."""
    if text in sites:
        return text
    return max((site for site in sites if _words(site).strip() and _words(site) in _words(text)), key=len, default=None)


def _words(text: str) -> str:
    return f" {' '.join(re.findall(r'[^_ .,()-]+', site_name(text).casefold()))} "


def _without_period(text: str, year: int | None) -> str:
    if year and any(abs(int(period[1]) - year) <= 1 for period in _PERIOD.finditer(text)):
        return re.sub(r"([-_. ])[-_. ]+", r"\1", _PERIOD.sub("", text)).strip("-_. ")
    return text.strip()
