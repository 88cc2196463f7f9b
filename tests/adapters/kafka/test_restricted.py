"""Restrictions the whole way: from a spreadsheet through a replay, stdin and Kafka."""

import json
import subprocess

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.intake.records.wire import to_json
from streamer.times import format_time
from tests import weather
from tests.broker.deployment import STREAMS, WINDSTREAMER, group, history, write_config
from tests.tools import browse, ink

GROUPS = {"north": group("north", estimators=["persistence"]), "hill": group("hill", estimators=["persistence"])}
STEPS = history(GROUPS, 30)
TIMES = [step[0].time for step in STEPS]
TOLD, START, MOVED, LIMIT = TIMES[20], TIMES[23], TIMES[26], 50


def cli(*words):
    result = CliRunner().invoke(windstreamer, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    """The arguments that name the files, and what a replay of them publishes."""
    folder = tmp_path_factory.mktemp("backtest")
    (folder / "data.jsonl").write_bytes(b"\n".join(to_json(sample) for step in STEPS for sample in step))
    told, start, moved = (format_time(time + 3600)[:16].replace("T", " ") for time in (TOLD, START, MOVED))
    rows = [f"grid-1;{name};{known};{start};;0,05" for name, known in (("north", told), ("hill", moved))]
    (folder / "plan.csv").write_text("\n".join(["Ticket;Wind farm;Announced;Start;End;Export limit (MW)", *rows]))
    files = folder / "data.jsonl", "--restrictions", folder / "plan.csv", "--timezone", "+01:00"
    cli("replay", *files, "--config", write_config(folder / "wind.toml", GROUPS), "--out", folder)
    return files, [line for stream in STREAMS for line in (folder / f"{stream}.jsonl").read_bytes().splitlines()]


def test_ahead_of_a_limit_from_a_spreadsheet_no_quantile_exceeds_it_until_it_moves_to_another_group(backtest):
    totals = [body for body in map(json.loads, backtest[1]) if "times" in body and body["site"] is None]
    bitten = set()
    for body in totals:
        issued, limited = body["issued"], None
        if issued >= format_time(TOLD):
            limited = "hill" if issued >= format_time(MOVED) else "north"
        if body["group"] != limited:
            assert "delivered" not in body
            continue
        for lead, time in enumerate(body["times"]):
            if time > format_time(START):
                part = body.get("delivered", body["power"])
                assert max(part["mean"][lead], *(level[lead] for level in part["quantiles"].values())) <= LIMIT
                bitten |= {limited} if body["power"]["mean"][lead] > LIMIT else set()
    assert bitten == set(GROUPS)


@pytest.mark.browser
async def test_the_report_draws_delivered_beside_possible_power_and_scores_it(backtest):
    async with browse(backtest[0][0].with_name("report.html").as_uri()) as page:
        for chart in "timeline", "fan":
            legend = await page.locator(f"#{chart} .legend").inner_text()
            assert {"Delivered", "Possible"} <= set(legend.split())
        assert await ink(page, "meter") > 50


def test_stdin_gives_what_the_replay_gives(backtest, tmp_path):
    config = write_config(tmp_path / "wind.toml", GROUPS, state={"directory": tmp_path / "state"})
    lines = cli("send", *backtest[0], "--config", config).stdout_bytes
    ran = subprocess.run([*WINDSTREAMER, "run", "--config", config], input=lines, capture_output=True, check=True)
    assert sorted(ran.stdout.splitlines()) == sorted(backtest[1])


@pytest.mark.kafka
def test_kafka_gives_what_the_replay_gives_and_rejects_what_is_malformed(backtest, deploy):
    wind = deploy(groups=GROUPS)
    cli("send", *backtest[0], "--config", wind.config)
    wind.put("restrictions", json.dumps({"id": "x", "group": "north", "from": weather.START, "available": 80}))
    service = wind.service()
    wind.assert_equals(backtest[1])
    assert [json.loads(one.value())["reason"] for one in wind.read("rejected")] == ["bad_restriction"]
    assert service.monitor.inputs["restrictions"] == 2
