"""The compose file's stack, without containers or Grafana: a real broker, the daemon, the feed and Prometheus."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml
from prometheus_client import start_http_server

from adapters.demo import CONFIG
from adapters.monitoring.metrics import registry_of
from adapters.monitoring.monitor import FileHealth
from adapters.weather.health import FeedHealth
from streamer.times import format_time
from tests.adapters.monitoring.conftest import Metered
from tests.broker.fixtures import broker  # noqa: F401
from tests.tools import ROOT, WINDSTREAMER, eventually, fetch, free_address, output_of, running, tool

pytestmark = [pytest.mark.deploy, pytest.mark.kafka]
DEPLOY = ROOT / "deploy"
DASHBOARDS = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))


@pytest.fixture(scope="module")
def metered_instance():
    """The address of a second instance's metrics, with what the demo's farm lacks: a clock, sources and a feed."""
    monitor = Metered().monitor
    monitor.weather["icon_eu"] = FeedHealth()
    monitor.restrictions_file = FileHealth()
    server, _ = start_http_server(0, "127.0.0.1", registry_of(monitor))
    yield f"127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="module")
def stack(broker, metered_instance, tmp_path_factory):  # noqa: F811
    folder, daemon, prometheus = tmp_path_factory.mktemp("stack"), free_address(), free_address()
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text().replace("15s", "1s"))
    (job,) = settings["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [daemon, metered_instance]}]
    config = yaml.safe_dump(settings)
    (folder / "prometheus.yml").write_text(config.replace("rules.yml", str(DEPLOY / "prometheus/rules.yml")))
    flags = "--config.file=prometheus.yml", f"--web.listen-address={prometheus}", "--storage.tsdb.path=data"
    environment = os.environ | {
        "WINDSTREAMER_KAFKA__BOOTSTRAP_SERVERS": broker,
        "WINDSTREAMER_KAFKA__PARTITIONS": "1",
        "WINDSTREAMER_HTTP__LISTEN": daemon,
        "NOTIFY_SOCKET": str(folder / "notify"),
        "WATCHDOG_USEC": "600000000",
    }

    def api(route, **query):
        return json.loads(fetch(f"http://{prometheus}/api/v1/{route}?{urlencode(query)}"))["data"]

    with ExitStack() as processes:
        systemd = processes.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(environment["NOTIFY_SOCKET"])
        systemd.settimeout(5)
        processes.enter_context(running(tool("prometheus"), *flags, cwd=folder, stderr=subprocess.DEVNULL))
        processes.enter_context(running(*WINDSTREAMER, "run", "--config", CONFIG, env=environment))
        eventually(lambda: fetch(f"http://{daemon}/readyz"))
        processes.enter_context(running(sys.executable, DEPLOY / "docker/feed.py", broker, "3"))
        caught_up = 'windstreamer_group_status{group="la-haute-borne", status=~"ok|warming|degraded"} == 1'
        eventually(lambda: api("query", query=caught_up)["result"])
        yield SimpleNamespace(api=api, daemon=daemon, broker=broker, folder=folder, systemd=systemd)


@pytest.fixture(scope="module")
def produced(stack):
    """The example producer has sent a sample that is late, and Prometheus has seen its rejection twice."""
    late = stack.folder / "late.csv"
    late.write_text(f"time,site,speed,direction,power\n{format_time(int(time.time()) - 86400)},R80711,7.1,,640\n")
    output_of(sys.executable, ROOT / "examples/producer.py", stack.broker, late)
    query = 'count_over_time(windstreamer_rejections_total{reason="late", site="R80711"}[5m]) > 1'
    return eventually(lambda: stack.api("query", query=query)["result"])


def test_the_example_producer_reaches_the_engine(produced):
    assert produced[0]["metric"]["group"] == "la-haute-borne"


def test_the_example_consumer_prints_forecasts(stack):
    command = sys.executable, ROOT / "examples/consumer.py", stack.broker
    with running(*command, stdout=subprocess.PIPE, text=True) as consumer:
        printed = "".join(consumer.stdout.readline() for _ in range(50))
    assert re.search(r"Z (R807\d\d|total): (power -?[\d.]+|(up|down) ramp) at \d{4}", printed)


def test_the_daemon_tells_systemd(stack):
    heard = set()
    while not {b"WATCHDOG=1", b"READY=1"} <= heard:
        heard.update(stack.systemd.recv(1000).split(b"\n"))
    assert b"STATUS=Running" in heard


def test_promtool_accepts_the_daemons_metrics(stack):
    output_of(tool("promtool"), "check", "metrics", input=fetch(f"http://{stack.daemon}/metrics"))


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_every_dashboard_query_finds_data(stack, produced, path):
    chosen = {"group": "metered" if path.stem == "sources" else "la-haute-borne", "site": "R80711", "lead": "24h"}
    dashboard = json.loads(re.sub(r"\$(group|site|lead)", lambda name: chosen[name[1]], path.read_text()))
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            series = stack.api("query", query=target["expr"])["result"]
            assert series, target["expr"]
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(series[0]["metric"])
    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert stack.api(f"label/{label}/values", **{"match[]": selector})


def test_every_rule_runs_selects_series_that_exist_and_is_quiet(stack):
    (group,) = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    for rule in group["rules"]:
        selectors = re.findall(r"\b(?:windstreamer_\w+|process_\w+|up\b)(?:{.*?})?", rule["expr"])
        assert selectors
        assert all(stack.api("query", query=selector)["result"] for selector in selectors), rule["alert"]
    evaluated = stack.api("rules")["groups"][0]["rules"]
    assert [rule["health"] for rule in evaluated] == ["ok"] * len(group["rules"])
    assert not [rule["name"] for rule in evaluated if rule["state"] == "firing"]
