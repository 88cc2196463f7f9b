import pytest

from streamer.layout import Layout
from streamer.ramps.signal import Ramp
from streamer.ramps.warner import Alert
from streamer.scoring.warnings import WarningScores
from tests import weather

UP, DOWN = range(2)


def test_each_figure_of_a_worked_example():
    """Hourly steps at one site: two hits, one warning 5 h off, one of the wrong kind, and a ramp with no warning."""
    ramps = [Ramp(0, UP, centre, 2.0) for centre in (21, 60, 105, 140, 180)]
    said = [(UP, 14, 20), (UP, 58, 62), (UP, 95, 100), (DOWN, 135, 140)]
    alerts = [Alert(0, kind, raised, time, 0.5, 2.0) for kind, raised, time in said]
    scores = WarningScores(Layout(weather.group(1)))
    for step in range(240):
        standing = [alert for alert in alerts if alert.raised <= step <= alert.time]
        scores.update(step, standing, [ramp for ramp in ramps if ramp.centre + 5 == step])

    expected = {"ramps": 5, "warnings": 4, "capture": 2 / 5, "precision": 2 / 4, "f1": 4 / 9, "notice_hours": 5}
    expected |= {"paper_capture": 3 / 5, "paper_accuracy": 3 / 4}
    assert {name: scores.table(239)[name] for name in expected} == pytest.approx(expected, abs=1e-4)
