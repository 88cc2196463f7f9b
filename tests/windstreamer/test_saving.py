"""A save opens for ever. Run as a module, this writes the present format's sample; never rewrite a released one."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from windstreamer import Forecaster, InputError, saving

SAMPLES = Path(__file__).with_name("samples")
KEYS = {"sites": ["mast"], "step": "1h", "horizon": "3h", "estimators": ["persistence"], "issue_every": "3h"}
READING = {"timezone": "Europe/Paris", "columns": {"power": "P"}, "units": {"power": "MW"}}
ROWS = pd.DataFrame({"time": pd.date_range("2015-01-01 01:00", periods=12, freq="h"), "site": "mast", "P": 1.5})


def begun():
    forecaster = Forecaster(**KEYS, **READING)
    forecaster.update(ROWS[:5])
    return forecaster


@pytest.mark.filterwarnings("ignore::windstreamer.InputWarning")
def test_a_save_of_the_first_format_goes_on_reading_and_issuing_as_it_did():
    result = Forecaster.load(SAMPLES / "forecaster-1").update(ROWS[4:10].assign(P=[9, *[None] * 4, 1.5]))
    assert result.rejected.reason[result.rejected.row == 0].tolist() == ["late"]
    assert result.measured.power.iloc[-1] == 1500
    forecasts = result.forecasts
    assert forecasts.issued.dt.hour.unique().tolist() == [6, 9]
    assert forecasts.measured_until.dt.hour.unique().tolist() == [4, 9]
    assert forecasts.power.tolist() == pytest.approx([1500] * len(forecasts), rel=0.1)
    assert (SAMPLES / f"forecaster-{saving.VERSION}").is_dir()


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("forecaster.json", {"version": 2}, "newer windstreamer"),
        ("forecaster.json", {"clocks": {"default": "x"}}, "forecaster.json is damaged"),
        ("forecaster.json", b"{", "forecaster.json is damaged"),
        ("state/default.snapshot", None, "default.snapshot is missing"),
        ("state/default.snapshot", b"WINDSNAP", "default.snapshot is damaged"),
    ],
)
def test_a_damaged_folder_is_refused_by_the_files_name_and_can_be_saved_over(tmp_path, file, content, words):
    with pytest.raises(InputError, match="holds no state"):
        Forecaster.load(tmp_path)
    path = shutil.copytree(SAMPLES / "forecaster-1", tmp_path, dirs_exist_ok=True) / file
    if isinstance(content, dict):
        content = json.dumps(json.loads(path.read_bytes()) | content).encode()
    path.write_bytes(content) if content else path.unlink()
    with pytest.raises(InputError, match=words):
        Forecaster.load(tmp_path)
    Forecaster(**KEYS).save(tmp_path)
    assert "no step" in repr(Forecaster.load(tmp_path))


@pytest.mark.parametrize(("fails_at", "hours"), [("forecaster.json", [6, 9]), ("default.snapshot", [9])])
def test_a_save_that_is_cut_short_leaves_the_old_state_or_the_new(tmp_path, monkeypatch, fails_at, hours):
    def replace(draft, path, real=Path.replace):
        if draft.name == f"{fails_at}.new":
            raise KeyboardInterrupt
        return real(draft, path)

    (forecaster := begun()).save(tmp_path)
    forecaster.update(ROWS[5:8])
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        forecaster.save(tmp_path)
    assert Forecaster.load(tmp_path).update(ROWS[8:]).forecasts.issued.dt.hour.unique().tolist() == hours


def test_a_save_leaves_no_group_of_the_save_before_for_a_warm_start_to_find(tmp_path):
    (config := tmp_path / "farm.toml").write_text('[groups.farm]\nstep = "1h"\nsites = [{ site = "mast" }]')
    Forecaster(config=config, estimators=["persistence"]).save(tmp_path)
    Forecaster(**KEYS).save(tmp_path)
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["default.snapshot"]


def test_values_that_are_held_are_refused_in_a_save_too(tmp_path):
    Forecaster(**KEYS).save(tmp_path)
    file = tmp_path / "forecaster.json"
    file.write_text(json.dumps(json.loads(file.read_bytes()) | {"input": {"tags": {"hold": "1h"}}}))
    with pytest.raises(InputError, match="cannot be held"):
        Forecaster.load(tmp_path)


if __name__ == "__main__":
    begun().save(SAMPLES / f"forecaster-{saving.VERSION}")
