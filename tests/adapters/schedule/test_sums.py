"""A day's energy and portfolios, from made-up paths whose sums are known."""

import io
import json
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.errors import UserError
from adapters.schedule import files
from adapters.schedule.files import ForecastFiles
from adapters.schedule.periods import NotCovered, Schedule, offer_to
from adapters.schedule.request import read_requests
from adapters.schedule.table import as_table
from streamer import Message
from streamer.times import DAY, HOUR
from tests.broker.deployment import write_config
from tests.portfolio import JUNE_2, NOON, config, issue

GROUPS = {"north": config("north"), "south": config("south", step="15min", stamps="start", quantiles=[0.2, 0.8])}
BOTH = [*issue("north", GROUPS["north"]), *issue("south", GROUPS["south"], seed=1)]


def schedules(groups, **words):
    words = {"day": "2026-06-02", "as_of": "2026-06-01T12:05Z", "decimals": "6"} | words
    return list(map(Schedule, read_requests(groups, words, 0, {"all": list(groups)})))


def table(messages, groups=GROUPS, **words):
    offer = offer_to(asked := schedules(groups, **words))
    for message in messages:
        offer(message)
    text, warnings = as_table(asked)
    return pd.read_csv(io.StringIO(text)), " ".join(warnings)


def by_minute(paths, group):
    """[minute, path]"""
    starts = pd.to_datetime(paths["times"]) - (group.stamps == "end") * group.step
    return pd.DataFrame(np.transpose(paths["paths"]), starts).resample("1min").ffill()


@settings(derandomize=True, max_examples=12, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["10min", "15min", "1h", "3h"]),
            st.sampled_from(["start", "end"]),
            st.sampled_from([50, 80]),
            st.sampled_from([0, 3]),
        ),
        min_size=2,
        max_size=3,
    ),
    st.sampled_from(["15min", "60min", "day"]),
    st.sampled_from(["UTC", "Asia/Kathmandu"]),
)
def test_a_portfolio_has_the_quantiles_of_its_added_paths(members, period, zone):
    groups, messages, total = {}, [], 0
    for seed, (step, stamps, count, age) in enumerate(members):
        group = groups[f"g{seed}"] = config(f"g{seed}", step=step, stamps=stamps, scenarios=count)
        messages += issue(f"g{seed}", group, NOON - age * HOUR, seed)
        total = total + by_minute(messages[-1], group).tz_convert(zone).loc["2026-06-02"]
    expected = total.dropna(axis=1).resample(period.replace("day", "D")).mean()
    got, _ = table(messages, groups, portfolio="all", period=period, timezone=zone)
    for level in 0.05, 0.5, 0.95:
        assert got[f"q{level}"].to_numpy() == pytest.approx(expected.quantile(level, axis=1).to_numpy(), abs=1e-5)
    singly = [table(messages, groups, group=name, period=period, timezone=zone)[0] for name in groups]
    assert got.energy.to_numpy() == pytest.approx(sum(one.energy for one in singly).to_numpy(), abs=1e-5)
    assert (set(got.issued), set(got.group)) == ({min(one["issued"] for one in messages)}, {"all"})


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-06-02", 24), ("2026-10-25", 25)])
def test_a_day_is_one_row_of_its_real_hours(day, hours):
    noon = int(datetime.fromisoformat(f"{day}T00:00Z").timestamp()) - 12 * HOUR
    messages = issue("north", GROUPS["north"], noon)
    words = {"group": "north", "day": day, "as_of": f"{day}T00:00", "timezone": "Europe/Berlin"}
    (row,) = table(messages, period="day", **words)[0].to_dict("records")
    energies = by_minute(messages[1], GROUPS["north"]).tz_convert("Europe/Berlin").loc[day].sum() / 60
    assert row["energy"] == pytest.approx(table(messages, **words)[0].energy.sum()) == hours * row["power"]
    assert row["energy_q0.05"] == pytest.approx(energies.quantile(0.05)) == hours * row["q0.05"]
    assert (row["start"][:19], row["band"]) == (f"{day}T00:00:00", "paths")


def test_a_day_that_has_begun_is_stitched_path_by_path():
    north = GROUPS["north"]
    early, late = issue("north", north), issue("north", north, JUNE_2 + 9 * HOUR, seed=5)
    first, second = (by_minute(each[1], north) for each in (early, late))
    energies = (first.loc["2026-06-02"][:540].sum() + second.loc["2026-06-02"].sum()) / 60
    words = {"group": "north", "period": "day", "as_of": "2026-06-02T09:05", "day": "today..tomorrow"}
    for messages in early + late, late + early, [late[0], early[0], early[1], late[1]]:
        got, _ = table(messages, **words)
        assert got["energy_q0.95"][0] == pytest.approx(energies.quantile(0.95))
        assert list(got.issued) == [early[0]["issued"], late[0]["issued"]]


def test_only_periods_of_several_steps_take_a_groups_quantiles_from_its_paths():
    forecasts = BOTH[::2]
    for period, band in ("5min", None), ("15min", None), ("60min", "paths"):
        got, warnings = table(BOTH, group="south", period=period)
        plain, _ = table(forecasts, group="south", period=period)
        assert (set(got.get("band", [None])), warnings, got.power.equals(plain.power)) == ({band}, "", True)
        assert got["q0.8"].equals(plain["q0.8"]) == (band is None)
    assert (got["q0.8"] - got["q0.2"]).mean() < 0.95 * (plain["q0.8"] - plain["q0.2"]).mean()


def test_without_paths_no_sum_of_quantiles_passes_for_a_band():
    hours, warnings = table(BOTH[::2], group="south", period="60min")
    assert (set(hours.band), "averaged over steps, and so too wide" in warnings) == ({"averaged"}, True)
    day, warnings = table(
        BOTH[::2], GROUPS | {"south": config("south", step="15min", scenarios=None)}, group="south", period="day"
    )
    assert (day.energy[0] > 0, day.band[0], "Set `scenarios = 200` for the group south" in warnings) == (
        True,
        "none",
        True,
    )
    assert day.filter(like="q0.").isna().all(axis=None)


@pytest.mark.parametrize(
    ("messages", "error"),
    [
        (BOTH[:2], "all lacks a forecast of the group south. No forecast covers 2026-06-02T00"),
        ([], "lacks a forecast of the groups north, south"),
        (BOTH[:3], "lacks paths of the group south. The issue of 2026-06-01T12:00:00Z for south had none"),
        (BOTH + issue("north", GROUPS["north"], NOON + 60)[:1], "lacks paths of the group north"),
    ],
)
def test_a_group_that_is_lacking_is_named(messages, error):
    with pytest.raises(NotCovered, match=error):
        table(messages, portfolio="all")


def test_the_worst_of_its_groups_shows():
    outage = {"id": "WO-7", "site": None, "from": "2026-06-02T00:00:00Z", "until": "2026-06-02T01:00:00Z"}
    messages = [BOTH[0] | {"status": "warming", "restrictions": [outage]}, BOTH[1] | {"learned": 0.2}, *BOTH[2:]]
    got, warnings = table(messages, portfolio="all", period="day")
    assert (got.status[0], got.band[0], got.restrictions[0]) == ("warming", "young_paths", "WO-7")
    assert warnings.startswith("The group north is young: 20 % of its paths") and "may be too narrow" in warnings
    assert table([BOTH[0] | {"status": ""}, *BOTH[1:]], portfolio="all")[0].status.isna().all(), "unknown is not ok"
    assert list(got.filter(like="energy_")) == [f"energy_q{level}" for level in (0.05, 0.2, 0.5, 0.8, 0.95)]

    messages[2] = BOTH[2] | {"status": "degraded", "reason": "icing"}
    got, warnings = table(messages, portfolio="all", as_of="2026-06-01T18:00")
    assert (set(got.status), set(got.reason)) == ({"degraded"}, {"overdue,icing"})
    assert "south is degraded: icing" in warnings and "north is overdue" in warnings
    with pytest.raises(UserError, match="the total of north rests on the issue of 2026-06-01T12:00"):
        table(messages, portfolio="all", max_age="1min")


def test_groups_in_different_units_are_added_only_once_the_units_are_named():
    groups = GROUPS | {"north": config("north", capacity=2.0)}
    messages = [*issue("north", groups["north"]), *BOTH[2:]]
    with pytest.raises(UserError, match=r"group north may not be in kW.*north=MW"):
        table(messages, groups, portfolio="all")
    got, warnings = table(messages, groups, portfolio="all", capacity_unit="north=mw, south=kW", unit="MW")
    figures = ["power", "energy", "q0.05"]
    assert 1000 * got[figures].to_numpy() == pytest.approx(table(BOTH, portfolio="all")[0][figures].to_numpy(), abs=0.2)
    assert (set(got.unit), warnings) == ({"MW"}, "")


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ({"portfolio": "al"}, "no portfolio 'al'; the config has all"),
        ({"portfolio": "all", "site": "north-1"}, "name no group or site"),
        ({"portfolio": "all", "all_sites": "true"}, "name no group or site"),
        ({"group": "all"}, "all is a portfolio"),
        ({"portfolio": "all", "capacity_unit": "nord=MW"}, "names no group 'nord'"),
        ({"portfolio": "all", "capacity_unit": "north=MW,south"}, "capacity_unit is one of"),
        ({"portfolio": "all", "period": "5min", "day": "2026-01-01..2026-12-31"}, "ask for fewer days"),
    ],
)
def test_a_bad_request_is_explained(words, error):
    with pytest.raises(UserError, match=error):
        schedules(GROUPS, **words)


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ('all = ["north", "soth"]', "portfolios.all: there is no group 'soth'; did you mean south"),
        ('all = ["north", "north"]', "portfolios.all: the group 'north' is listed 2 times"),
        ("all = []", "portfolios.all is empty"),
        ('north = ["north"]', "portfolios.north: a group has that name too"),
        ('all = "north"', "portfolios.all must be a list of groups"),
        ('all.groups = ["north"]', "portfolios.all must be a list of groups"),
        ('a = ["north"]\nb = ["a"]', "list that portfolio's groups instead"),
    ],
)
def test_a_bad_portfolio_is_explained(tmp_path, line, error):
    path = write_config(tmp_path / "wind.toml", GROUPS)
    path.write_text(f"{path.read_text()}[portfolios]\n{line}")
    with pytest.raises(UserError, match=error):
        load_settings(path)


def test_the_command_finds_the_paths_in_a_replay_in_saved_output_and_in_the_state(tmp_path):
    path = write_config(tmp_path / "wind.toml", GROUPS, portfolios={"all": list(GROUPS)})
    messages = [*issue("north", GROUPS["north"], NOON - HOUR, 7), *BOTH, *issue("south", GROUPS["south"], JUNE_2, 8)]
    for name, some in ("forecasts", messages[::2]), ("scenarios", messages[1::2]), ("stdout", messages):
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(one) + "\n" for one in some) + '{"half')
    archive = ForecastFiles(GROUPS, {name: tmp_path / f"state/{name}.group/forecasts" for name in GROUPS})
    archive.keep(Message("scenarios" if "paths" in one else "forecasts", one) for one in messages)

    def run(*source):
        words = "--portfolio", "all", "--period", "day", "--decimals", "6", "--as-of", "2026-06-01T12:05"
        return CliRunner().invoke(windstreamer, ["schedule", *words, *map(str, ["--config", path, *source])])

    for source in tmp_path, tmp_path / "forecasts.jsonl", tmp_path / "stdout.jsonl", None:
        printed = run("--forecasts", source) if source else run()
        assert pd.read_csv(io.StringIO(printed.stdout)).equals(table(BOTH, portfolio="all", period="day")[0])
    (tmp_path / "scenarios.jsonl").write_text(json.dumps(BOTH[1] | {"paths": [[1.0, 2.0]]}) + "\n")
    assert "scenarios.jsonl, line 1: this is not a message of paths" in run("--forecasts", tmp_path).stderr
    (tmp_path / f"state/south.group/forecasts/paths/{NOON}.json").write_text('{"torn')
    assert (run().exit_code, run().stdout, "lacks paths of the group south" in run().stderr) == (1, "", True)


def day_of_north(folder, *source):
    path = write_config(folder / "wind.toml", GROUPS)
    words = "--group", "north", "--period", "day", "--as-of", "2026-06-01T12:05", "--config", path, *source
    printed = CliRunner().invoke(windstreamer, ["schedule", *map(str, words)], catch_exceptions=False)
    (row,) = pd.read_csv(io.StringIO(printed.stdout)).to_dict("records")
    assert row["energy"] == pytest.approx(table(BOTH, group="north", period="day")[0].energy[0], abs=0.01)
    return row["band"], printed.stderr


@pytest.mark.parametrize(
    ("save", "band", "told"),
    [
        (lambda text: text.encode("utf-16"), "paths", ""),
        (lambda text: text.replace("\n", "\r").encode("utf-8-sig"), "paths", ""),
        (lambda text: text[:-100].encode(), "none", "scenarios.jsonl breaks off in line 2"),
        (None, "none", "a replay that had `scenarios`"),
    ],
)
def test_a_replays_paths_are_read_or_the_cause_is_named(tmp_path, save, band, told):
    (tmp_path / "forecasts.jsonl").write_text(json.dumps(BOTH[0]))
    if save:
        (tmp_path / "scenarios.jsonl").write_bytes(save(f"{json.dumps(BOTH[3])}\n{json.dumps(BOTH[1])}\n"))
    got, warnings = day_of_north(tmp_path, "--forecasts", tmp_path)
    assert (got, told in warnings, bool(warnings)) == (band, True, bool(told))


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda text: text[:-100], "is damaged"),
        (lambda text: text.replace("north", "nOrth"), "is damaged"),
        (lambda text: text.replace('"version":1', '"version":2'), "is from a later version"),
    ],
)
def test_damage_to_what_is_kept_is_named_and_costs_only_the_band(tmp_path, spoil, told):
    folder = tmp_path / "state/north.group/forecasts"
    ForecastFiles(GROUPS, {"north": folder}).keep(map(Message, ("forecasts", "scenarios"), BOTH[:2]))
    paths, forecasts = folder / f"paths/{NOON}.json", folder / f"{NOON}.jsonl"
    paths.write_text(spoil(paths.read_text()))
    forecasts.write_text(f"7{forecasts.read_text().replace('mean', 'meam')}{forecasts.read_text()}")
    band, warnings = day_of_north(tmp_path)
    assert (band, f"{paths} {told}" in warnings) == ("none", True)


def test_times_without_a_zone_do_not_take_the_machines(monkeypatch):
    bare = [json.loads(json.dumps(one).replace('Z"', '"')) for one in BOTH]
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "IST-5:30")
            time.tzset()
            assert table(bare, portfolio="all")[0].equals(table(BOTH, portfolio="all")[0])
    finally:
        time.tzset()


def test_the_kept_paths_stay_bounded(tmp_path, monkeypatch):
    archive = ForecastFiles(GROUPS, {"north": tmp_path})

    def keep(issued):
        archive.keep(map(Message, ("forecasts", "scenarios"), issue("north", GROUPS["north"], issued)))
        return [path.stat().st_size for path in (tmp_path / "paths").iterdir()]

    assert [len(keep(NOON + n * DAY)) for n in range(7)] == [1, 2, 3, 4, 5, 5, 5]
    monkeypatch.setattr(files, "MAX_KEPT_BYTES", 200_000)
    assert 100_000 < sum(keep(NOON + 7 * DAY)) <= 200_000


def test_kept_paths_of_version_1_open():
    groups = {"farm": config("farm", step="12h", issue_every="12h", scenarios=10)}
    (day,) = schedules(groups, period="day")
    ForecastFiles(groups, {"farm": Path(__file__).with_name("samples") / "paths-1"}).read(day)
    text = as_table([day]).text
    assert pd.read_csv(io.StringIO(text))[["energy", "energy_q0.5", "band"]].values.tolist() == [[240, 216, "paths"]]
