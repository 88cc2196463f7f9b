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
    assert stages(lambda t: (0.32, 0.1)[t % 2], [0.1] * 19, restarts=True) == ["raised", "cancelled"]
