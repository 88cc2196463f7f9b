import numpy as np
import pandas as pd
import pytest

from benchmarks import rules
from benchmarks.tables import timed
from tests import weather

CONFIG = weather.group(2, horizon="2h", estimators=["persistence"])


def test_the_errors_are_against_every_row():
    rows = pd.DataFrame([sample for step in weather.samples(CONFIG, 30) for sample in step])
    records = [record for _, record in timed(rows, pd.DataFrame(), CONFIG, 3600)]
    measured = rows.set_index(["site", "time"]).speed
    said = [body for body in weather.bodies(weather.run(rules.Engine(CONFIG), records)) if body["site"]]
    misses = [
        mean - measured.get((body["site"], rules.epoch(time)), np.nan)
        for body in said
        for time, mean in zip(body["times"], body["speed"]["mean"], strict=True)
    ]
    assert rules.errors(CONFIG, records, rows, 0)["speed rmse"] == pytest.approx(np.sqrt(np.nanmean(np.square(misses))))


@pytest.mark.parametrize("changes", [changes for kind in rules.RULES.values() for changes in kind.values()])
def test_each_switch_replaces_something_that_exists(changes):
    for place, value in changes.items():
        assert rules.patch(f"streamer.{place}", value).get_original()[0] != value
