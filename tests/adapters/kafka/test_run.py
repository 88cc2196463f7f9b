"""`send` and `run`, as a user meets them."""

import json
import subprocess

import pytest

from streamer.times import format_time
from tests.broker.deployment import STREAMS, WINDSTREAMER, history

pytestmark = pytest.mark.kafka


def test_send_then_run_publishes_what_replay_writes(deploy, tmp_path):
    wind = deploy("north", "hill")
    steps = history(wind.groups, 60)
    del steps[20:23], steps[30][0]
    rows = [f"{format_time(s.time)},{s.site},{s.speed},{s.direction},{s.power}\n" for step in steps for s in step]
    data = tmp_path / "data.csv"
    data.write_text(
        "time,site,speed,direction,power\n" + "".join(reversed(rows)) + "2015-01-01T00:00:00Z,other,5,0,0\n"
    )
    subprocess.run([*WINDSTREAMER, "replay", data, "--config", wind.config, "--out", tmp_path / "out"], check=True)
    sent = subprocess.run([*WINDSTREAMER, "send", data, "--config", wind.config], capture_output=True, text=True)
    assert f"Sent {len(rows)} measurements." in sent.stderr

    daemon = wind.daemon().ready()
    expected = [line for stream in STREAMS for line in (tmp_path / f"out/{stream}.jsonl").read_bytes().splitlines()]
    wind.wait_for(expected)
    assert daemon.get("/healthz")[0] == 200
    assert "windstreamer_" in daemon.get("/metrics")[1]
    wind.assert_equals(expected)
    assert [body["reason"] for body in wind.rejected()] == ["unknown_site"]
    assert [line for line in daemon.log() if line["level"] != "info"] == []
    for record in wind.read("forecasts"):
        body = json.loads(record.value())
        assert record.key().decode() == (body["site"] or body["group"])
