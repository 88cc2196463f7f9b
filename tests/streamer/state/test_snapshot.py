import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.state import snapshot
from streamer.state.pending import Ledger, Recent
from streamer.state.stateful import Relabelling

STATE = {"a": np.arange(6, dtype=np.float32).reshape(2, 3), "b": [{"c": np.array([1j, np.nan])}, None, "é"], "d": 2**60}
BYTES = snapshot.encode(STATE)


def test_state_survives_as_bytes():
    np.testing.assert_equal(snapshot.decode(BYTES), STATE)
    assert snapshot.decode(BYTES)["a"].dtype == np.float32


@settings(derandomize=True)
@given(st.integers(0, len(BYTES) - 1), st.integers(1, 255), st.booleans())
def test_any_damage_is_noticed(position, flip, cut):
    damaged = BYTES[:position] if cut else BYTES[:position] + bytes([BYTES[position] ^ flip]) + BYTES[position + 1 :]
    with pytest.raises(snapshot.DamagedSnapshotError):
        snapshot.decode(damaged)


def test_a_newer_format_is_refused_and_not_taken_for_damage(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "VERSION", snapshot.VERSION + 1)
        newer = snapshot.encode(STATE)
    with pytest.raises(snapshot.IncompatibleSnapshotError, match="run the newer version"):
        snapshot.decode(newer)


def test_objects_cannot_be_stored():
    with pytest.raises(TypeError):
        snapshot.encode({"a": np.array([object()])})


def test_entries_follow_their_labels():
    relabelling = Relabelling({"site": ["a", "b", "c"]}, {"site": ["b", "new", "a"]})
    carried = relabelling.carry(np.array([[1, 2, 3], [4, 5, 6]]), np.zeros((2, 3)), ["_", "site"])
    assert carried.tolist() == [[2, 0, 1], [5, 0, 4]]
    assert relabelling.follow("site", np.arange(3)).tolist() == [2, 0, -1]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 9), max_size=40))
def test_rings_give_what_was_put_in_across_any_gaps(jumps):
    leads = np.array([1, 2, 5])
    ledger, recent, seen = Ledger(leads, (), ""), Recent(6, ()), set()
    for index in np.cumsum(jumps).tolist():
        issued = np.array([index - lead if index - lead in seen else np.nan for lead in leads])
        np.testing.assert_array_equal(ledger.due(index), 10 * issued + leads)
        np.testing.assert_array_equal(recent.take(index - leads), issued)
        ledger.issue(index, 10 * index + leads)
        recent.put(index, np.array(index))
        seen.add(index)


@pytest.mark.parametrize("lead_axis", [0, 1, 2, 3])
def test_a_ledger_takes_the_leads_on_any_axis(lead_axis):
    ledger, said = Ledger(np.array([1, 2]), (3, 5, 4), ""), np.arange(120.0).reshape(2, 3, 5, 4)
    ledger.issue(7, np.moveaxis(said, 0, lead_axis), lead_axis)
    np.testing.assert_array_equal([ledger.due(8)[0], ledger.due(9)[1]], said)
