"""Every released snapshot format still opens, whole, and carries on.

A sample is never replaced. For a new format, add one: `python -m tests.streamer.state.test_released_snapshots`.
"""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from streamer import Close, Engine
from streamer.state import snapshot
from tests import weather
from tests.streamer.state import learned

SAMPLES = Path(__file__).with_name("samples")
CONFIG = weather.group(2, horizon="2h")
STEPS = weather.samples(CONFIG, 270)
RECORDS = weather.with_outlooks(STEPS)
CUT = RECORDS.index(Close(STEPS[240][0].time))  # so a step is open and a run is waiting

every_sample = pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.snapshot")), ids=lambda path: path.stem)


def numbers(node, place="engine"):
    """Each array in a state, with its place."""
    if isinstance(node, np.ndarray):
        yield place, node
    elif isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers(value, f"{place}.{key}")


def holds(now, stored):
    """An array may have grown, by new inputs or columns, but every number is still there as often."""
    if now.dtype != stored.dtype or now.ndim != stored.ndim or now.size < stored.size:
        return False
    if now.shape == stored.shape:
        return np.array_equal(now, stored, equal_nan=True)
    return not Counter(stored[stored == stored].tolist()) - Counter(now[now == now].tolist())


def test_the_current_format_has_a_sample():
    assert (SAMPLES / f"engine-{snapshot.VERSION}.snapshot").exists()


@every_sample
def test_nothing_stored_is_lost_in_opening_it(path):
    """Wherever a migration has moved it. Runs and column numbers change their form, and are tested below.

    Of a source's gain, the factor and the count live on. Its arrays were only the evidence for a next jump.
    """
    reopened = list(numbers(snapshot.decode(Engine.restore(path.read_bytes()).snapshot())["engine"]))
    lost = [
        place
        for place, stored in numbers(snapshot.decode(path.read_bytes())["engine"])
        if not place.startswith("engine.inputs.runs.")
        and not place.endswith("learner.columns")
        and ".gain." not in place
        if not any(holds(now, stored) for there, now in reopened if there.split(".")[-1] == place.split(".")[-1])
    ]
    assert lost == []


def test_the_first_formats_runs_become_those_of_the_default_source():
    data = (SAMPLES / "engine-1.snapshot").read_bytes()
    runs = snapshot.decode(data)["engine"]["inputs"]["runs"]
    issued, site, time, *wind = np.concatenate([runs["known"], runs["waiting"]]).T
    archive = Engine.restore(data).inputs.weather.sources["default"].archive
    archive.pack()
    read = archive.read(time.astype(int), issued.astype(int))[site.astype(int), np.arange(len(time))]
    assert len(runs["known"])
    assert len(runs["waiting"])
    np.testing.assert_allclose(read[:, :3].T, wind, atol=0.03)


def test_a_gain_of_the_second_format_carries_on(monkeypatch):
    state = snapshot.decode(learned.release("farms-2").snapshot)
    state["engine"]["inputs"]["weather"]["sources"]["default"]["gain"] |= {"factor": 0.74, "jumps": 2}
    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "VERSION", 2)
        data = snapshot.encode(state)
    engine = Engine.restore(data)
    source = engine.health()["sources"]["default"]
    assert (source["gain"], source["jumps"], source["suspect"]) == (pytest.approx(0.74, abs=0.01), 2, [])
    assert "default was scaled by 0.74" in " ".join(engine.changes)
    # The records are of the source as it was all along, so the gain is wrong, and goes.
    weather.run(engine, learned.records("farms")[1])
    assert engine.health()["sources"]["default"]["gain"] == 1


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
    sample = Engine(CONFIG)
    weather.run(sample, RECORDS[:CUT])
    with (SAMPLES / f"engine-{snapshot.VERSION}.snapshot").open("xb") as file:
        file.write(sample.snapshot())
