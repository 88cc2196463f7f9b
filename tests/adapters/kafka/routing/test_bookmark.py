"""What a router has committed beside an offset must be read for ever."""

import pytest
from aiokafka.structs import OffsetAndMetadata

from adapters.kafka.routing.bookmark import Bookmark


@pytest.mark.parametrize(
    ("metadata", "bookmark"),
    [
        ("", Bookmark(7)),
        ("reached 1420070400", Bookmark(7, 1420070400)),
        ("topic 9f3a epoch -1", Bookmark(7, topic_id="9f3a")),
        ("reached 1420070400 topic 9f3a epoch 3", Bookmark(7, 1420070400, "9f3a", 3)),
    ],
)
def test_stored_commits_are_read_as_they_were_written(metadata, bookmark):
    assert Bookmark.of(OffsetAndMetadata(7, metadata)) == bookmark
    assert bookmark.as_commit() == OffsetAndMetadata(7, metadata)
