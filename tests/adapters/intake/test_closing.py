from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.intake.steps.closing import NEVER, StepClock
from streamer import GroupConfig, Sample
from streamer.times import YEAR, step_of

NOON = 1_433_160_000


def clock(*arrivals, sites=("a", "b")):
    """A 10-minute group with two minutes of grace, after (site, stamp, arrival) in seconds from noon."""
    clock = StepClock(GroupConfig(step="10min", sites=sites))
    for site, stamp, arrived in arrivals:
        clock.saw(Sample(NOON + stamp, site, 5.0), NOON + arrived)
    return clock


def test_a_step_is_due_when_every_site_is_at_or_past_it():
    assert clock(("a", 0, 1)).reported() == NEVER
    assert clock(("a", -2, 1), ("b", 3, 5)).reported() == NOON
    assert clock(("a", 0, 1), ("b", 600, 601)).reported() == NOON
    assert clock(("a", 0, 1), ("b", -60, 1)).reported() == NOON - 600


def test_grace_counts_from_the_first_arrival_and_no_later_one():
    waiting = clock(("a", 0, 5), ("b", 0, 100), sites=("a", "b", "c"))
    assert (waiting.expired(NOON + 124.9), waiting.expired(NOON + 125)) == (NEVER, NOON)
    assert waiting.next_deadline() == NOON + 125


def test_one_minute_samples_are_not_cut_off():
    assert clock(("a", -540, -538)).next_deadline() == NOON + 122


def test_a_fast_clock_closes_no_step_before_its_time():
    assert clock(("a", 600, 5)).next_deadline() == NOON + 720


def test_a_stray_stamp_in_a_history_waits_while_earlier_steps_arrive():
    history = clock(("a", -YEAR // 1200 * 600, 0), ("a", -YEAR // 600 * 600, 100))
    history.closed(history.open[0])
    assert (history.expired(NOON + 200), history.expired(NOON + 220)) == (NEVER, history.open[0])


def test_a_step_with_a_hole_before_it_is_not_whole():
    steps = clock(*[(site, time, time) for time in (0, 600, 1800) for site in "ab"])
    steps.closed(NOON)
    assert (steps.is_whole(NOON + 600), steps.is_whole(NOON + 1800)) == (True, False)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from([1, 10, 30, 60, 300, 600]), st.integers(0, 599))
def test_no_regular_sampling_makes_its_own_samples_late(spacing, phase):
    steps = clock(sites=("a",))
    for stamp in range(NOON + 31 + phase % spacing, NOON + 2000, spacing):
        assert step_of(stamp, 600) > steps.reported()
        steps.saw(Sample(stamp, "a", 5.0), stamp)
    assert steps.reported() >= NOON + 1200
