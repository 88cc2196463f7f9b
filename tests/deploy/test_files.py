import re
import sys
from pathlib import Path

import pytest
import yaml

from adapters.config import load_settings
from tests.tools import ROOT, output_of, tool

pytestmark = pytest.mark.deploy
DEPLOY = ROOT / "deploy"
UNIT = DEPLOY / "systemd/windstreamer.service"


def test_the_unit_verifies(tmp_path):
    # Verifying includes finding the program, so the copy names this checkout's.
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/windstreamer/.venv/bin", str(Path(sys.executable).parent)))
    assert not output_of("sh", "-c", '"$0" verify "$1" 2>&1', tool("systemd-analyze"), unit)


def test_the_unit_is_hardened():
    rating = output_of(tool("systemd-analyze"), "security", "--offline=true", UNIT)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", rating)[1]) <= 2.5


def test_the_dockerfile_passes_its_linter():
    assert not output_of(tool("hadolint"), DEPLOY / "docker/Dockerfile")


def test_the_compose_file_fits_its_schema_and_mounts_what_exists():
    path = DEPLOY / "docker/compose.yaml"
    output_of(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", path)
    for service in yaml.safe_load(path.read_text())["services"].values():
        assert all((path.parent / volume.split(":")[0]).exists() for volume in service.get("volumes", ()))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_the_manifests_render_and_validate_and_hold_a_working_config(tmp_path):
    rendered = tmp_path / "all.yaml"
    rendered.write_text(output_of(tool("kubectl"), "kustomize", DEPLOY / "kubernetes"))
    objects = {one["kind"]: one for one in yaml.safe_load_all(rendered.read_text())}
    assert output_of(tool("kubernetes-validate"), "--strict", rendered).count("passed") == len(objects) == 4
    for name, content in objects["ConfigMap"]["data"].items():
        (tmp_path / name).write_text(content)
    kafka = load_settings(tmp_path / "windstreamer.toml").kafka
    mounts = objects["Deployment"]["spec"]["template"]["spec"]["containers"][0]["volumeMounts"]
    secrets = {str(kafka.sasl.password_file.parent), str(kafka.tls.ca_file.parent)}
    assert secrets <= {mount["mountPath"] for mount in mounts}


def test_prometheus_asks_for_every_address_of_a_service_that_lists_every_pod():
    names = "prometheus/prometheus.yml", "kubernetes/service.yaml", "kubernetes/deployment.yaml", "docker/compose.yaml"
    prometheus, service, deployment, compose = (yaml.safe_load((DEPLOY / name).read_text()) for name in names)
    (lookup,), pod = prometheus["scrape_configs"][0]["dns_sd_configs"], deployment["spec"]["template"]
    assert (lookup["names"], lookup["type"]) == ([service["metadata"]["name"]], "A")
    assert lookup["names"][0] in compose["services"]
    assert (service["spec"]["clusterIP"], service["spec"]["publishNotReadyAddresses"]) == ("None", True)
    assert service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    assert lookup["port"] == pod["spec"]["containers"][0]["ports"][0]["containerPort"]


def test_the_rules_and_their_unit_tests_pass():
    for check in ("check config prometheus.yml", "check rules rules.yml", "test rules rules.test.yml"):
        output_of(tool("promtool"), *check.split(), cwd=DEPLOY / "prometheus")


def test_every_alert_has_a_unit_test_and_a_runbook_entry():
    (group,) = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    cases = yaml.safe_load((DEPLOY / "prometheus/rules.test.yml").read_text())["tests"]
    tested = {(check["alertname"], "exp_alerts" in check) for case in cases for check in case["alert_rule_test"]}
    alerts = [rule["alert"] for rule in group["rules"]]
    assert tested == {(alert, fires) for alert in alerts for fires in (True, False)}
    assert re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE) == alerts
    assert all(rule["annotations"]["runbook"].endswith(f"#{rule['alert'].lower()}") for rule in group["rules"])
