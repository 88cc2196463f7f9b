"""Feeds that report only changes, against a mean taken second by second."""

from math import isnan, nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.intake.steps.holds import Change, Holds
from streamer import Sample
from streamer.times import format_time
from tests.adapters.files.samples import at, comparable, read, write

START = at("2022-09-05T08:00")


@settings(derandomize=True, deadline=None)
@given(
    st.dictionaries(st.integers(0, 400), st.sampled_from([0.0, 2.5, 7.0, 11.25, nan]), min_size=1),
    st.integers(1, 200),
    st.sets(st.integers(0, 700)),
)
def test_a_step_is_the_mean_of_its_seconds_however_it_is_closed_and_restored(changes, hold, closes):
    seconds = np.full(720, nan)
    for time in sorted(changes):
        seconds[time:] = nan
        seconds[time : time + hold] = changes[time]
    steps = seconds.reshape(-1, 60)
    expected = {60 * (n + 1): np.nanmean(row) for n, row in enumerate(steps) if np.isfinite(row).sum() >= 30}

    holds, samples, waiting = Holds(60), [], dict(changes)
    for until in (*sorted(closes), 720):
        for time in [time for time in waiting if time <= until]:
            assert holds.add(Change(time, "a", "power", waiting.pop(time), hold)) is None
        samples += holds.close(until)
        state, holds = holds.export_state(), Holds(60, holds.closed)
        holds.load_state(state, ["a"])
    assert [sample.time for sample in samples] == list(expected)
    assert [sample.power for sample in samples] == pytest.approx(list(expected.values()))
    assert not holds


def test_directions_are_vectors_and_a_flag_counts_if_it_was_ever_raised():
    holds = Holds(60)
    for time, field, value in (0, "direction", 350), (30, "direction", 20), (0, "curtailed", 1), (5, "curtailed", 0):
        holds.add(Change(time, "a", field, value, 600))
    first, second = holds.close(120)
    assert (first.direction, first.curtailed, second.direction, second.curtailed) == (5, True, 20, False)


def test_a_late_change_is_told_but_ends_the_old_value():
    holds = Holds(60)
    holds.add(Change(0, "a", "power", 900.0, 600))
    assert [holds.add(Change(0, "a", "power", value, 600)) for value in (900.0, 1.0)][1].reason == "conflict"
    assert next(iter(list(holds.close(60)))).power == 900
    assert holds.add(Change(50, "a", "power", 0.0, 600)).reason == "late"
    assert [sample.power for sample in holds.close(120)] == [0]


def test_a_file_of_changes(tmp_path):
    rows = [(0, "Power", 0, "Good"), (0, "WindSpeed", 2, "Good"), (1650, "Power", 400, "Good")]
    rows += [(1800, "WindSpeed", 2, "Bad"), (5000, "WindSpeed", 6, "Good")]
    lines = [f"W7.{name},{format_time(START + time)},{value},{quality}" for time, name, value, quality in rows]
    result = read(write(tmp_path, "\n".join(["tag,time,value,quality", *lines])), tags={"hold": "30min"})
    expected = [(1, 2, 0), (2, 2, 0), (3, 2, 100), (4, nan, 400), (5, nan, 400), (6, nan, 400), (9, 6, nan)]
    assert comparable(result.samples) == comparable(
        Sample(START + 600 * n, "W7", float(speed), power=float(power)) for n, speed, power in expected
    )
    assert result.reasons == [(5, "bad_quality", "speed")]


def test_uneven_tags_without_a_hold_get_a_warning(tmp_path):
    lines = [f"W7.Power,{format_time(START + 40 * n * n)},{n}" for n in range(20)]
    result = read(write(tmp_path, "\n".join(["tag,time,value", *lines])))
    assert "--tags hold=1h" in " ".join(result.history.warnings)
    assert not any(isnan(sample.power) for sample in result.samples)
