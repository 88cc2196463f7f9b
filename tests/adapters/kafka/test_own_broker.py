"""Security, restarts and expiry, on a broker that these tests are free to set up and to kill."""

import json
import os
import shutil
import subprocess
import time

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from adapters.cli.main import windstreamer
from adapters.kafka import liveness
from adapters.kafka.topics import optional
from adapters.kafka_config import needed_roles
from tests.broker import Broker, missing_tools
from tests.broker.deployment import history, replayed, until
from tests.broker.fixtures import require

pytestmark = pytest.mark.kafka

PASSWORD = "correct-horse-battery"
PLAIN_LOGIN = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_plain="{PASSWORD}";'
SCRAM_LOGIN = "org.apache.kafka.common.security.scram.ScramLoginModule required;"

# The table in docs/reference/kafka.md.
ACLS = [
    *((ResourceType.TOPIC, name, "READ") for name in ("measurements", "nwp", "pressure", "log", "state")),
    (ResourceType.TOPIC, "restrictions", "READ"),
    *((ResourceType.TOPIC, name, "WRITE") for name in ("forecasts", "ramps", "conditions", "rejected", "log", "state")),
    (ResourceType.TOPIC, "log", "DELETE"),
    (ResourceType.TOPIC, "", "CREATE"),
    (ResourceType.TOPIC, "", "DESCRIBE_CONFIGS"),
    (ResourceType.GROUP, "", "READ"),
    (ResourceType.TRANSACTIONAL_ID, "", "WRITE"),
]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    require(missing_tools() or (not shutil.which("openssl") and "The TLS tests need the openssl command."))
    folder = tmp_path_factory.mktemp("keys")

    def certify(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-out", f"{name}.crt", "-subj", f"/CN={name}", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:false"]
    certify("ca", "-nodes", "-addext", "keyUsage=keyCertSign")
    certify("stranger", "-nodes")
    certify("broker", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certify("client", "-passout", f"pass:{PASSWORD}", *signed)
    (folder / "broker.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.crt").read_text())
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def own(keys, tmp_path_factory):
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "ca.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.plain.plain.sasl.jaas.config": PLAIN_LOGIN,
        "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.scram.scram-sha-256.sasl.jaas.config": SCRAM_LOGIN,
        "listener.name.scram.scram-sha-512.sasl.jaas.config": SCRAM_LOGIN,
        "listener.name.plain.plain.connections.max.reauth.ms": 2000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=client;User:plain;User:admin;User:changing",
        "transactional.id.expiration.ms": 8000,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
        "broker.session.timeout.ms": 3000,
        "broker.heartbeat.interval.ms": 500,
    }
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "PLAIN": "SASL_PLAINTEXT", "SCRAM": "SASL_SSL"}
    users = [f"SCRAM-SHA-256=[name=admin,password={PASSWORD}]", f"SCRAM-SHA-512=[name=wind,password={PASSWORD}]"]
    users.append(f"SCRAM-SHA-256=[name=changing,password={PASSWORD}]")
    options = [word for user in users for word in ("--add-scram", user)]
    with Broker(tmp_path_factory.mktemp("kafka"), None, settings, listeners, options) as broker:
        yield broker


@pytest.fixture
def secured(deploy, own, keys):
    def secured(listener, tls=None, sasl=None):
        files = {key: keys / name for key, name in (tls or {}).items()}
        login = sasl and {"mechanism": sasl[0], "username": sasl[1], "password_file": keys / "password"}
        tls = None if tls is None else files
        return deploy(address=own.address, bootstrap_servers=own.address_of(listener), tls=tls, sasl=login)

    return secured


def check(wind):
    return CliRunner().invoke(windstreamer, ["check", "--config", str(wind.config)], catch_exceptions=False)


def grant(wind, rights):
    prefixed, allow = ResourcePatternType.PREFIXED, AclPermissionType.ALLOW
    acls = [
        AclBinding(kind, wind.topic(name), prefixed, "User:wind", "*", AclOperation[op], allow)
        for kind, name, op in rights
    ]
    for granted in wind.admin.create_acls(acls).values():
        granted.result()
    return acls


TRUST = {"ca_file": "ca.crt"}
MUTUAL = TRUST | {"cert_file": "client.crt", "key_file": "client.key", "key_password_file": "password"}


@pytest.mark.parametrize(
    ("listener", "tls", "sasl"),
    [("TLS", TRUST, None), ("MUTUAL", MUTUAL, None), ("SCRAM", TRUST, ("SCRAM-SHA-256", "admin"))],
    ids=["tls", "mutual", "scram"],
)
def test_forecasts_flow(secured, listener, tls, sasl):
    wind = secured(listener, tls, sasl)
    steps = history(wind.groups, 3)
    wind.service().ready()
    wind.send(steps)
    wind.assert_equals(replayed(wind.groups, steps))


def test_sasl_plain_whose_sessions_expire(secured):
    """aiokafka cannot authenticate again on a connection, so the broker closes each of them after two seconds."""
    wind = secured("PLAIN", sasl=("PLAIN", "plain"))
    steps = history(wind.groups, 12)
    wind.service().ready()
    for step in steps:
        wind.send([step])
        time.sleep(0.4)
    wind.assert_equals(replayed(wind.groups, steps))


@pytest.mark.parametrize(
    ("listener", "tls", "sasl", "cause"),
    [
        ("TLS", None, None, "[kafka.tls] and [kafka.sasl]"),
        ("PLAINTEXT", TRUST, None, "[kafka.tls] and [kafka.sasl]"),
        ("MUTUAL", TRUST, None, "[kafka.tls] and [kafka.sasl]"),
        ("PLAIN", None, None, "[kafka.tls] and [kafka.sasl]"),
        ("TLS", {"ca_file": "stranger.crt"}, None, "its certificate is not trusted"),
        ("TLS", {"ca_file": "none.crt"}, None, "kafka.tls.ca_file: there is no file"),
        ("TLS", {"ca_file": "password"}, None, "holds no certificate"),
        ("MUTUAL", MUTUAL | {"key_password_file": "ca.crt"}, None, "the key's password is wrong"),
        ("PLAIN", None, ("PLAIN", "nobody"), "refused the SASL username or password"),
        ("SCRAM", TRUST, ("SCRAM-SHA-512", "nobody"), "refused the SASL username or password"),
        ("SCRAM", TRUST, ("PLAIN", "plain"), "does not offer this SASL mechanism"),
        ("PLAINTEXT", None, ("PLAIN", "plain"), "does not use SASL"),
        ("SCRAM", TRUST, ("SCRAM-SHA-512", "wind"), "may not use the transactional id"),
    ],
)
def test_a_wrong_setting_is_named(secured, listener, tls, sasl, cause):
    checked = check(secured(listener, tls, sasl))
    assert checked.exit_code == 1
    assert cause in checked.output
    assert PASSWORD not in checked.output


def test_the_listed_acls_suffice_and_debug_logs_hold_no_secret_or_data(secured, monkeypatch):
    wind = secured("SCRAM", TRUST, ("SCRAM-SHA-512", "wind"))
    del wind.kafka["sasl"]["password_file"]
    monkeypatch.setenv("WINDSTREAMER_KAFKA__SASL__PASSWORD", PASSWORD)
    grant(wind, ACLS)
    until(lambda: check(wind).exit_code == 0, "the ACLs")
    daemon, steps = wind.daemon("--log-level", "debug").ready(), history(wind.groups, 3)
    wind.send(steps)
    wind.wait_for(replayed(wind.groups, steps))
    pages = daemon.get("/metrics")[1] + daemon.get("/")[1]
    wind.assert_equals(replayed(wind.groups, steps))
    text = daemon.log_file.read_text()
    assert "aiokafka" in text
    assert PASSWORD not in text + pages
    assert "north-s0" not in text
    assert "Authorization" not in text
    assert "unchecked" not in text


def test_forecasts_go_on_while_restrictions_are_missing_hidden_unreadable_or_withdrawn(secured, monkeypatch, caplog):
    monkeypatch.setattr(optional, "LOOK_INTERVAL", 0.3)
    wind, topic = secured("SCRAM", TRUST, ("SCRAM-SHA-512", "wind")), ResourceType.TOPIC
    released = [right for right in ACLS if right[0] != topic or right[1] not in ("", "restrictions")]
    grant(
        wind,
        released + [(topic, role, op) for role in needed_roles(wind.groups) for op in ("CREATE", "DESCRIBE_CONFIGS")],
    )
    assert "restrictions is missing or hidden" in until(lambda: (c := check(wind)).exit_code == 0 and c.output)
    service, steps = wind.service().ready(), history(wind.groups, 4)

    def forecasts_go_on(count, warning):
        until(lambda: warning in caplog.text, warning)
        caplog.clear()
        wind.send(steps[count - 1 : count])
        wind.wait_for(replayed(wind.groups, steps[:count]))

    forecasts_go_on(1, "is missing or hidden")
    wind.create("restrictions", 1)
    wind.put("restrictions", json.dumps({"id": "old", "cancelled": True}))
    grant(wind, [(topic, "restrictions", "DESCRIBE")])
    forecasts_go_on(2, "may not be read")
    assert (checked := check(wind)).exit_code == 0
    assert "may not be read" in checked.output
    (reading,) = grant(wind, [(topic, "restrictions", "READ")])
    until(lambda: service.monitor.inputs["restrictions"], "the topic to be picked up")
    forecasts_go_on(3, "")
    fields = "restype", "name", "resource_pattern_type", "principal", "host", "operation", "permission_type"
    for deleted in wind.admin.delete_acls([AclBindingFilter(*(getattr(reading, name) for name in fields))]).values():
        deleted.result()
    wind.put("restrictions", json.dumps({"id": "older", "cancelled": True}))
    forecasts_go_on(4, "may not be read")
    wind.assert_equals(replayed(wind.groups, steps))


def test_forecasts_go_on_when_weather_may_not_be_read(secured, caplog):
    wind = secured("SCRAM", TRUST, ("SCRAM-SHA-512", "wind"))
    grant(wind, [right for right in ACLS if right[1] != "nwp"] + [(ResourceType.TOPIC, "nwp", "DESCRIBE")])
    until(lambda: check(wind).exit_code == 0, "the ACLs")
    wind.create("nwp", 1)
    wind.put("nwp", b"{}")
    steps = history(wind.groups, 2)
    wind.service().ready()
    wind.send(steps)
    wind.assert_equals(replayed(wind.groups, steps))
    assert f"{wind.topic('nwp')} may not be read by this user, so forecasts go on" in caplog.text


def test_a_transactional_id_that_expires_in_a_long_silence(secured):
    """Over TLS, where the old clients' connections cannot close in time: the broker is still holding a fetch."""
    wind = secured("TLS", TRUST)
    steps, service = history(wind.groups, 3), wind.service().ready()
    time.sleep(10)
    assert service.monitor.not_ready is None
    wind.send(steps)
    wind.assert_equals(replayed(wind.groups, steps))
    assert service.monitor.commit_failures >= 1


def test_a_password_that_has_changed_on_disk_fails_the_health_check(secured, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(liveness, "INTERVAL", 0.1)
    monkeypatch.setattr(liveness, "PATIENCE", 0)
    wind = secured("SCRAM", TRUST, ("SCRAM-SHA-256", "changing"))
    wind.kafka["sasl"]["password_file"] = file = tmp_path / "password"
    file.write_text(PASSWORD)
    monitor = wind.service().ready().monitor
    change = UserScramCredentialUpsertion("changing", ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096), b"new")
    wind.admin.alter_user_scram_credentials([change])["changing"].result()
    wind.send(history(wind.groups, 1))  # the router's first write needs a new login
    until(lambda: monitor.not_ready and monitor.restarts["router"] > 2, "refused logins")
    assert not monitor.stuck(), "a restart would not help yet"
    file.write_text("new")
    until(monitor.stuck, "the health check to fail")
    assert "needs a restart: the brokers take the password" in caplog.text


def test_input_is_read_on_from_where_a_power_cut_truncated_it(deploy, own, caplog):
    """The new records have old offsets and older timestamps, and there are more of them than were cut off."""
    wind = deploy(address=own.address)
    wind.create("measurements", 1)
    steps, ahead = history(wind.groups, 14), {"timestamp": int(1000 * (time.time() + 3600))}
    wind.send(steps[:3], place=ahead)
    (segment,) = own.folder.glob(f"data/{wind.topic('measurements')}-0/*.log")
    flushed, service = segment.stat().st_size, wind.service()
    wind.send(steps[3:7], place=ahead)
    wind.wait_for(replayed(wind.groups, steps[:7]))
    service.stop()
    own.kill()
    os.truncate(segment, flushed)
    own.start()
    wind.send(steps[7:], client_id="later")
    monitor = wind.service().monitor
    wind.assert_equals(replayed(wind.groups, steps))
    assert (+monitor.input_breaks, monitor.inputs["measurements"]) == ({"truncated": 1}, 14)
    assert [(r.read_up_to, r.going_on_from) for r in caplog.records if "lost the end" in r.message] == [(14, 6)]


def test_a_broker_that_comes_back_elsewhere_and_sigterm_while_it_is_away(deploy, own):
    wind = deploy("north", "hill", address=f"{own.address},{own.spare_address()}", session_timeout="3s")
    steps = history(wind.groups, 60)
    staying, leaving = wind.daemon(), wind.daemon()
    until(lambda: len(staying.partitions()) == len(leaving.partitions()) == 1, "one partition each")
    wind.send(steps[:10])
    wind.wait_for(replayed(wind.groups, steps[:10]))
    wind.send(steps[10:40])
    own.kill()
    try:
        leaving.stop()
        until(lambda: "Kafka does not answer" in staying.get("/readyz")[1], "the probe to notice")
        assert staying.get("/healthz")[0] == 200
    finally:
        own.move()
        own.start()
    wind.send(steps[40:])
    staying.ready()
    wind.assert_equals(replayed(wind.groups, steps))
    assert "Traceback" not in staying.log_file.read_text() + leaving.log_file.read_text()
