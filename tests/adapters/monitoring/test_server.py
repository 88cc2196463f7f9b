import asyncio
import socket
from datetime import timedelta

import numpy as np
import orjson
import pytest
from pydantic import ValidationError

from adapters.errors import UserError
from adapters.monitoring import monitor as monitor_module
from adapters.monitoring.config import HttpConfig, split_address
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from streamer import Message, Sample
from streamer.times import format_time
from tests.tools import MARKUP

ROUTES = ["/", "/metrics", "/healthz", "/readyz", "/api/status", "/api/group", "/api/site"]


async def get(client, path, **query):
    async with client.get(path, params=query) as response:
        return response.status, await (response.json() if path.startswith("/api") else response.text())


def test_it_listens_on_loopback_unless_told_otherwise():
    assert split_address(HttpConfig().listen) == ("127.0.0.1", 9464)
    assert split_address("[::1]:80") == ("::1", 80)


@pytest.mark.parametrize("address", ["9464", ":9464", "host", "host:99999", "http://host:1", "::1:80"])
def test_a_bad_address_is_explained(address):
    with pytest.raises(ValidationError, match="not a host and a port"):
        HttpConfig(listen=address)


async def test_a_busy_port_is_a_short_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = HttpConfig(listen=f"127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(UserError, match=f"{config.listen}: the port is in use"):
            async with serve(Monitor({}), config):
                pass


async def test_the_probes(farm, client, monkeypatch):
    assert await get(client, "/readyz") == (200, "ok\n")
    farm.monitor.unready("no broker")
    assert await get(client, "/readyz") == (503, "no broker\n")
    with farm.monitor.working():
        assert await get(client, "/healthz") == (200, "ok\n")
        monkeypatch.setattr(monitor_module, "STUCK_AFTER", 0)
        assert await get(client, "/healthz") == (503, "stuck\n")
    assert await get(client, "/healthz") == (200, "ok\n")


async def test_it_is_read_only(client):
    for path in ROUTES:
        for method in ("POST", "PUT", "DELETE"):
            async with client.request(method, path) as response:
                assert response.status == 405


async def test_the_routes_give_what_was_published(farm, client):
    _, status = await get(client, "/api/status")
    assert [(group["group"], group["data_age_seconds"]) for group in status["groups"]] == [(farm.name, 60)]
    _, group = await get(client, "/api/group", group=farm.name)
    assert [site["site"] for site in group["sites"]] == [None, *sorted(MARKUP)]
    assert group["warnings"]["open"] == farm.engine.open_warnings()
    assert group["warnings"]["ended"][0]["state"] in ("confirmed", "cancelled", "expired")
    for site in MARKUP:
        _, detail = await get(client, "/api/site", group=farm.name, site=site)
        assert detail["forecast"] == orjson.loads(Message("forecasts", farm.latest(site)).to_json())
        assert detail["measured"]["speed"] == [s.speed for step in farm.taken[-144:] for s in step if s.site == site]
    _, total = await get(client, "/api/site", group=farm.name)
    assert total["measured"]["power"][-1] == pytest.approx(sum(sample.power for sample in farm.taken[-1]))


async def test_a_gap_shows_as_null_and_a_stray_stamp_hides_nothing(farm, client):
    farm.waiting = farm.waiting[2:]
    farm.advance(1)
    farm.monitor.committed(farm.name, farm.engine, [Sample(farm.engine.closed + 3600 * 9000, "../x", 3.0)], [])
    _, detail = await get(client, "/api/site", group=farm.name, site="../x")
    assert [speed is None for speed in detail["measured"]["speed"][-4:]] == [False, True, True, False]


async def test_samples_within_a_step_show_as_their_mean(farm, client):
    time = farm.engine.closed + 3600
    farm.waiting = [[Sample(time, "../x", 4.0), Sample(time - 1800, "../x", 8.0)]]
    farm.advance(1)
    _, detail = await get(client, "/api/site", group=farm.name, site="../x")
    assert (detail["measured"]["speed"][-1], detail["measured"]["power"][-1]) == (6.0, None)


async def test_unknown_names_are_not_found(farm, client):
    assert (await get(client, "/api/group", group="south"))[0] == 404
    assert (await get(client, "/api/site", group=farm.name, site="nobody"))[0] == 404


async def test_a_group_with_no_engine_is_shown(farm, client):
    farm.monitor.failed("south", "the step has changed")
    _, group = await get(client, "/api/group", group="south")
    assert (group["status"], group["reason"]) == ("failed", "the step has changed")
    assert (await get(client, "/api/site", group="south", site="s0"))[1]["forecast"] is None


@pytest.mark.parametrize("abstract", [False, True])
async def test_systemd_hears_of_readiness_and_is_fed_unless_work_is_stuck(abstract, tmp_path_factory, monkeypatch):
    path = str(tmp_path_factory.mktemp("sd") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" * abstract + path)
        systemd.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" * abstract + path)
        monkeypatch.setenv("WATCHDOG_USEC", "90000")
        monkeypatch.setattr(monitor_module, "STUCK_AFTER", 0)

        async def heard(seconds=10):
            return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(systemd, 1000), seconds)

        monitor = Monitor({})
        async with serve(monitor, HttpConfig(listen="127.0.0.1:0")):
            assert [await heard(), await heard()] == [b"WATCHDOG=1"] * 2
            with monitor.working():
                monitor.ready()
                while await heard() != b"READY=1\nSTATUS=Running":
                    pass
                with pytest.raises(TimeoutError):
                    await heard(0.3)
            assert await heard() == b"WATCHDOG=1"


async def test_a_schedule_is_served_as_csv(farm, client):
    config = farm.engine.config.model_copy(update={"horizon": timedelta(days=2)})
    farm.monitor.configs[farm.name] = config
    times = [format_time(farm.engine.closed + 3600 * lead) for lead in range(1, 49)]
    whole = farm.latest(None) | {"times": times, "power": {"mean": np.full(48, 8.0), "quantiles": {}}}
    async with client.get("/schedule", params={"group": farm.name}) as short:
        assert short.status == 404 and "No forecast covers 2015-01-15T00:00" in (await short.json())["error"]
    farm.monitor.groups[farm.name].show([Message("forecasts", whole)])
    async with client.get("/schedule", params={"group": farm.name, "period": "30min", "timezone": "+01:00"}) as reply:
        lines = (await reply.text()).splitlines()
        assert (reply.content_type, len(lines)) == ("text/csv", 49)
        assert lines[1].startswith("2015-01-15T00:00:00+01:00,2015-01-15T00:30:00+01:00,8,4,2015-01-14T05:00:00Z")
    async with client.get("/schedule?unit=MW&decimal=comma&max_age=1h", params={"group": farm.name}) as reply:
        assert ";0,008;0,002;" in await reply.text()
        assert "taken to be in kW" in reply.headers["Windstreamer-Warning"]
    farm.now += 5 * 3600
    async with client.get("/schedule", params={"group": farm.name}) as reply:
        assert "is overdue" in reply.headers["Windstreamer-Warning"]
    async with client.get("/schedule?max_age=1h", params={"group": farm.name}) as old:
        assert old.status == 409 and "an age of 5.0 h" in (await old.json())["error"]
    async with client.get("/schedule", params={"group": farm.name, "day": "soon"}) as bad:
        assert bad.status == 400
