"""The ids under which a file's restrictions hold, so that rows replace each other only where they were meant to."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from adapters.intake.records.restrictions import Addressed, withdrawal


class PlannedRestriction(NamedTuple):
    addressed: Addressed
    file: str
    line: int


class Listed(NamedTuple):
    """A row as it was read, before it is told apart from the others of its id."""

    planned: PlannedRestriction
    revision: str
    announcement: int | None
    """Its `issued`, if that was given."""
    place: str
    """Its site or its group. A cancellation may have none."""
    span: str
    """Its start and its end as written."""


def told_apart(rows: Sequence[Listed], everyone: tuple[str, ...]) -> list[PlannedRestriction]:
    """In the order in which they became known."""
    versions: dict[str, dict[tuple[str, int | None], list[Listed]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        versions[row.planned.addressed.restriction.id][row.revision, row.announcement].append(row)
    found = [one for name, own in versions.items() for one in _named(name, _in_force([*own.values()]), everyone)]
    files = {file: rank for rank, file in enumerate(dict.fromkeys(row.planned.file for row in rows))}
    return sorted(found, key=lambda one: (one.addressed.restriction.issued, files[one.file]))


def _issued(row: Listed) -> int:
    return row.planned.addressed.restriction.issued


def _in_force(versions: list[list[Listed]]) -> list[list[Listed]]:
    """Oldest first, without a revision that nothing shows to have been known before a higher one."""
    kept: list[list[Listed]] = []
    for version in sorted(versions, key=lambda version: (version[0].revision, _issued(version[0])), reverse=True):
        own, later = version[0], kept[-1][0] if kept else version[0]
        if own.revision == later.revision or (own.announcement or _issued(later)) < (later.announcement or 0):
            kept.append(version)
    return kept[::-1]


def _named(name: str, versions: list[list[Listed]], everyone: tuple[str, ...]) -> Iterator[PlannedRestriction]:
    """Rows that were announced together all hold, though they share a work order's id.

    A later announcement replaces the rows of its own sites, and a revision replaces them all.
    """
    shared = any(len({row.place for row in version} - {""}) > 1 for version in versions)
    standing: dict[str, dict[str, Listed]] = {}
    for before, version in zip([versions[0], *versions], versions, strict=False):
        places = {row.place if shared else "" for row in version}
        whole = "" in places or version[0].revision != before[0].revision
        stale = {n: row for place in ([*standing] if whole else places) for n, row in standing.pop(place, {}).items()}
        alike: dict[tuple[str, str], dict[str, Listed]] = defaultdict(dict)
        seen = Counter[str]()
        for row in version:
            (one, groups), file, line = row.planned
            # A cancellation that repeats a row above it, or names only its site or its id, withdraws that row.
            keys = (row.place, row.span), (row.place, ""), ("", "")
            if one.cancelled and (meant := alike.pop(keys[0] if row.place else keys[2], None)):
                for own, other in meant.items():
                    yield PlannedRestriction(
                        Addressed(withdrawal(max(one.issued, _issued(other)), own), everyone), file, line
                    )
            elif row.place or not shared:
                seen[own := f"{name}/{row.place}" if shared else name] += 1
                own += f"#{seen[own]}" * (seen[own] > 1)
                stale.pop(own, None)
                yield PlannedRestriction(Addressed(one._replace(id=own), groups), file, line)
                for key in keys if not one.cancelled else ():
                    alike[key][own] = standing.setdefault(row.place, {})[own] = row
        _, file, line = version[0].planned
        yield from (
            PlannedRestriction(Addressed(withdrawal(_issued(version[0]), own), everyone), file, line) for own in stale
        )
