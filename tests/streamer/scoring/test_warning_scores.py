import numpy as np
import pytest

from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.ramps.signal import Ramp
from streamer.scoring.warnings import WarningScores
from tests import weather

UP, DOWN = range(2)


def test_each_figure_of_a_worked_example():
    """Hourly steps at one site. Three hits, one warning 5 h off, one cancelled, and one about a ramp under way."""
    ramps = [Ramp(0, UP, centre, 2.0) for centre in (21, 60, 105, 140, 180, 200)] + [Ramp(1, UP, 21, 2.0)]
    lives = [  # kind, raised, time named, probability, ending, its step, the time then, under way
        (UP, 14, 20, 0.5, "confirmed", 26, 21, False),
        (UP, 59, 62, 0.7, "confirmed", 65, 60, False),
        (UP, 95, 100, 0.4, "expired", 106, 100, False),
        (DOWN, 120, 140, 0.4, "cancelled", 125, 140, False),
        (UP, 181, 180, 0.8, "confirmed", 185, 180, True),
        (UP, 184, 201, 0.5, "confirmed", 205, 200, False),
    ]
    changes = {}
    for kind, raised, time, probability, ending, ended, then, under_way in lives:
        for step, stage, at in ((raised, "raised", time), (ended, ending, then)):
            changes[step] = [Alert(row, kind, raised, at, probability, 2.0, stage, step, under_way) for row in range(2)]
    scores = WarningScores(Layout(weather.group(1)), np.array([True, False]))
    for step in range(240):
        scores.update(step, changes.get(step, []), [ramp for ramp in ramps if ramp.centre + 5 == step])

    table = scores.table(239)
    assert table.pop("under_way") == {"warnings": 1, "precision": 1, "probability": 0.8}
    expected = {"ramps": 6, "warnings": 5, "cancelled": 1, "capture": 3 / 6, "precision": 3 / 5, "f1": 6 / 11}
    expected |= {"probability": 0.5, "notice_hours": 8, "median_notice_hours": 7}
    expected |= {"paper_capture": 4 / 6, "paper_accuracy": 4 / 5, "unmeasured": 0}
    assert table == pytest.approx(expected, abs=1e-4)


def test_the_notice_of_a_blind_warning_runs_to_the_ramp_that_came():
    scores = WarningScores(Layout(weather.group(1)), np.array([True, False]))
    scores.warn(0, UP, 20, 3)
    scores.update(27, [], [Ramp(0, UP, 22, 2.0)])
    assert scores.table(40)["notice_hours"] == 5
