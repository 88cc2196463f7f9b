"""A program written against any release keeps working, and what a release left behind is never rewritten."""

import hashlib
from functools import cache

import pytest

from tests.promises import release

# Of the first release's lines in SHA256SUMS, so that a file and its checksum cannot be changed together unseen.
FIRST_LINES, FIRST_CHECKSUM = 9, "03cfb41a4305fa473d64648f553c61f7a61c069ba92f191f070f78a0a2f86598"

today = cache(release.promised_today)


@pytest.mark.parametrize("path", release.lists(), ids=lambda path: path.stem)
def test_all_that_a_release_promised_still_holds(path):
    assert release.broken(set(path.read_text().splitlines()), today()) == []


@pytest.mark.parametrize("name", release.pinned())
def test_a_released_file_is_as_it_was_released(name):
    assert release.checksum(release.TESTS / name) == release.pinned()[name]


def test_every_list_is_pinned():
    assert {path.relative_to(release.TESTS).as_posix() for path in release.lists()} <= set(release.pinned())


def test_checksums_are_only_ever_added():
    lines = release.CHECKSUMS.read_bytes().splitlines(keepends=True)
    assert hashlib.sha256(b"".join(lines[:FIRST_LINES])).hexdigest() == FIRST_CHECKSUM
    assert len(release.pinned()) == len(lines)


def test_only_a_loss_or_a_new_demand_breaks_a_promise():
    released = {"command send", "command send --speed: a value", "command send requires --config"}
    additions = {"command send --quiet: a switch", "command score", "command score requires --out"}
    assert release.broken(released, released | additions) == []
    assert release.broken(released, released - {"command send requires --config"}) == []
    assert release.broken(released, {"command send", "command send requires --site"}) == [
        "gone: command send --speed: a value",
        "new: command send requires --site",
    ]
