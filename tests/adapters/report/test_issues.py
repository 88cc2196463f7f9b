from types import SimpleNamespace

from adapters.report.issues import shown_issues
from streamer.times import DAY, HOUR, format_time
from tests import weather


def test_where_the_clocks_change_each_issue_that_is_shown_has_its_own_time():
    config = weather.group(issue_every="24h", issue_offset="11h", issue_timezone="Europe/Berlin")
    lines = [b'{"issued": "2026-10-20T09:00:00Z"}', b'{"issued": "2026-10-26T10:00:00Z"}']
    nothing = SimpleNamespace(step=HOUR, recent_steps=30 * DAY // HOUR, first=None, last=0)
    shown = list(map(format_time, shown_issues(config, lines, nothing)))
    assert shown == [f"2026-10-{day}T09:00:00Z" for day in range(20, 25)]
