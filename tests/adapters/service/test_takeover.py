from tests.adapters.service.test_local import Run
from tests.broker.released import LINES_LOGGED, Released


async def test_a_directory_of_the_release_is_taken_over_with_nothing_lost_or_repeated(tmp_path):
    released = Released(tmp_path)
    first, second = (Run(released.directory, released.groups) for _ in range(2))
    messages = await first(released.lines[LINES_LOGGED:900], end=False) + await second(released.lines[900:])
    released.assert_taken_over(messages)
    assert first.rejected == second.rejected == []
    assert first.monitor.restores["north", "snapshot"] == second.monitor.restores["north", "snapshot"] == 1
