"""The warner on beliefs that are given to it."""

import numpy as np
import pytest

from streamer.channels import POWER
from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.ramps.warner import Warner
from tests import weather

LAYOUT = Layout(weather.group(1, horizon="12h"))


def stages(probability, power, restarts=False):
    """Each change of a warning, when an up ramp at step 20 is believed in with `probability(step)`."""
    warner, history, changes = Warner(LAYOUT, 0.3), History(LAYOUT), []
    for index, value in enumerate(power):
        if restarts:
            state, warner = warner.export_state(), Warner(LAYOUT, 0.3)
            warner.load_state(state)
        history.update(index, np.full((2, 4), value), np.array([POWER, POWER]))
        chance = np.zeros((2, 12, 2))
        chance[0, :, 0] = probability(index) * (index >= 10) * np.exp(-(((index + LAYOUT.leads - 20) / 2) ** 2))
        alerts = warner.update(index, chance, chance, np.full_like(chance, 2), np.zeros(2, dtype=bool), history)
        changes += [alert.stage for alert in alerts]
    return changes


@pytest.mark.parametrize(("after", "end"), [(0.9, "confirmed"), (0.1, "expired")])
def test_only_a_ramp_of_its_own_kind_confirms_a_warning(after, end):
    assert stages(lambda t: 0.6, [0.5] * 21 + [after] * 14) == ["raised", end]


def test_a_restart_does_not_bring_back_a_cancelled_warning():
    assert stages(lambda t: (0.1, 0.32)[t % 2] * (t >= 17), [0.1] * 20, restarts=True) == ["raised", "cancelled"]


def raised(believed, warner=None):
    """The warnings that one step raises, when `believed` is an up ramp's chance at each of the twelve leads."""
    chance = np.zeros((2, 12, 2))
    chance[0, :, 0] = believed
    return (warner or Warner(LAYOUT, 0.3)).update(0, chance, chance, chance + 2, np.zeros(2, bool), History(LAYOUT))


@pytest.mark.parametrize("lead", [1, 2, 3, 7])
def test_a_warning_names_the_likeliest_time_however_near(lead):
    believed = np.where(lead == LAYOUT.leads, 0.9, 0.3)
    believed[2] = max(believed[2], 0.65 * (lead == 2))  # nearly as likely, and with more notice
    assert raised(believed * (abs(LAYOUT.leads - lead) <= 2))[0].time == lead


def test_a_distant_ramp_must_be_likelier_than_a_near_one():
    def is_raised(lead, chance):
        return bool(raised(chance * (lead == LAYOUT.leads)))

    assert (is_raised(3, 0.35), is_raised(12, 0.35), is_raised(12, 0.5)) == (True, False, True)


@pytest.mark.parametrize(("begun", "end"), [(None, "expired"), (-1.0, "confirmed")])
def test_a_ramp_centred_before_the_raising_confirms_only_a_warning_that_said_it_was_under_way(begun, end):
    warner, history, changes = Warner(LAYOUT, 0.3), History(LAYOUT), []
    for index, value in enumerate([0.1] * 21 + [0.9] * 14):
        history.update(index, np.full((2, 4), value), np.array([POWER, POWER]))
        chance = np.zeros((2, 12, 2))
        chance[0, 0, 0] = 0.8 * (index == 21)
        alerts = warner.update(index, chance, chance, chance + 2, np.zeros(2, bool), history, lambda *_: begun)
        changes += [(alert.stage, alert.under_way, alert.time) for alert in alerts]
    assert changes == [(stage, begun is not None, 22 if begun is None else 20) for stage in ("raised", end)]


def test_warnings_that_keep_failing_are_held_back_and_return_once_they_would_come_true():
    """Every 12 steps the forecast gives a rise 3 steps ahead a chance of 0.6. Rises come only in the second half."""
    warner, history, said = Warner(LAYOUT, 0.3), History(LAYOUT), {}
    for index in range(12 * 120):
        day, hour = divmod(index, 12)
        history.update(index, np.full((2, 4), 0.5 * (day >= 60 and 3 < hour < 10)), np.array([POWER, POWER]))
        chance = np.zeros((2, 12, 2))
        chance[0, 2 - hour % 3, 0] = 0.6 * (hour < 3)
        alerts = warner.update(index, chance, chance, chance + 2, np.array([hour > 0, True]), history)
        if alerts and alerts[-1].stage == "raised":
            said[day] = alerts[-1].probability
    assert said[0] == pytest.approx(0.6)
    assert not said.keys() & range(40, 60)
    assert said.keys() >= set(range(100, 120))
