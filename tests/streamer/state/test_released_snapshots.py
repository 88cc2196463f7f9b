"""Every released snapshot format still opens, whole, and carries on.

A sample is never replaced. For a new format, add one: `python -m tests.streamer.state.test_released_snapshots`.
"""

from pathlib import Path

import numpy as np
import pytest

from streamer import Close, Engine
from streamer.state import snapshot
from streamer.state.migrations import open_snapshot
from tests import weather

SAMPLES = Path(__file__).with_name("samples")
CONFIG = weather.group(2, horizon="2h")
STEPS = weather.samples(CONFIG, 270)
RECORDS = weather.with_outlooks(STEPS)
CUT = RECORDS.index(Close(STEPS[240][0].time))  # so a step is open and a run is waiting

every_sample = pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.snapshot")), ids=lambda path: path.stem)


def assert_holds(now, stored, place="engine"):
    """A later version may store more, but nothing less and nothing else."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(stored, list):
        for i, (one, other) in enumerate(zip(now, stored, strict=True)):
            assert_holds(one, other, f"{place}[{i}]")
    else:
        np.testing.assert_array_equal(now, stored, err_msg=place)


def test_the_current_format_has_a_sample():
    assert (SAMPLES / f"engine-{snapshot.VERSION}.snapshot").exists()


@every_sample
def test_nothing_stored_is_lost_in_opening_it(path):
    reopened = Engine.restore(path.read_bytes()).snapshot()
    assert_holds(snapshot.decode(reopened)["engine"], open_snapshot(path.read_bytes())[0]["engine"])


@every_sample
def test_it_carries_on_with_the_skill_that_it_had_learned(path):
    engine = Engine.restore(path.read_bytes())
    published = weather.bodies(weather.run(engine, RECORDS[CUT:]), site="s1")
    speeds = np.array([step[1].speed for step in STEPS[240:]])
    errors = [body["speed"]["mean"][0] for body in published[:-1]] - speeds[1:]
    assert published[0]["status"] == "ok"
    assert np.linalg.norm(errors) < 0.6 * np.linalg.norm(np.diff(speeds))
    assert not any(engine.health()["resets"].values())


if __name__ == "__main__":
    learned = Engine(CONFIG)
    weather.run(learned, RECORDS[:CUT])
    with (SAMPLES / f"engine-{snapshot.VERSION}.snapshot").open("xb") as file:
        file.write(learned.snapshot())
