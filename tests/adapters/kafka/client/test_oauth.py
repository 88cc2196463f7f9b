"""SASL OAUTHBEARER on a real broker, which ends each session when its token expires."""

import asyncio
import ssl
import time

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.conn import AIOKafkaConnection
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.errors import UserError
from adapters.kafka.client import oauth
from adapters.kafka.client.clients import Clients, started
from adapters.kafka.client.insides import sessions
from adapters.kafka_config import SaslConfig
from tests.broker import Broker, free_port, missing_tools
from tests.broker.deployment import group, history, replayed, until, write_config
from tests.broker.fixtures import require
from tests.token_endpoint import CLIENT, SECRET, TokenEndpoint, web_token
from tests.tools import output_of, tool

LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    require(missing_tools())
    settings = {
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": (
            f'{LOGIN} unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
        ),
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 3_600_000,
    }
    with Broker(tmp_path_factory.mktemp("kafka"), None, settings, {"OAUTH": "SASL_PLAINTEXT"}) as broker:
        yield broker


@pytest.fixture
def endpoint():
    with TokenEndpoint() as endpoint:
        yield endpoint


@pytest.fixture
def logged_in(deploy, guarded):
    return lambda sasl: deploy(address=guarded.address, bootstrap_servers=guarded.address_of("OAUTH"), sasl=sasl)


def credentials(endpoint, **changes):
    login = {"token_url": endpoint.url, "client_id": CLIENT, "client_secret": SECRET, "scope": "kafka"}
    return {"mechanism": "OAUTHBEARER"} | login | changes


def check(wind):
    return CliRunner().invoke(windstreamer, ["check", "--config", str(wind.config)], catch_exceptions=False)


@pytest.mark.kafka
@pytest.mark.parametrize("retire_at", [sessions.RETIRE_AT, 1000], ids=["connections retired", "closed by the broker"])
def test_tokens_that_expire_in_mid_transaction(logged_in, endpoint, monkeypatch, retire_at):
    monkeypatch.setattr(sessions, "RETIRE_AT", retire_at)
    endpoint.life, stalled, commit = 3, [], AIOKafkaProducer.commit_transaction
    wind = logged_in(credentials(endpoint, extensions={"logicalCluster": "lkc-1"}))
    steps = history(wind.groups, 6)
    wind.service().ready()

    async def commit_after_expiry(producer):
        if not stalled:
            stalled.append(len(endpoint.issued))
            await asyncio.sleep(endpoint.life + 0.5)
        await commit(producer)

    monkeypatch.setattr(AIOKafkaProducer, "commit_transaction", commit_after_expiry)
    wind.send(steps[:3])
    wind.wait_for(replayed(wind.groups, steps[:3]))
    assert len(endpoint.issued) > stalled[0]
    wind.send(steps[3:])
    wind.assert_equals(replayed(wind.groups, steps))


@pytest.mark.kafka
async def test_a_request_that_aiokafka_never_retries_outlives_the_session(logged_in, endpoint):
    endpoint.life = 3
    async with started(Clients(load_settings(logged_in(credentials(endpoint)).config).kafka).admin()) as admin:
        before = await admin.describe_cluster()
        await asyncio.sleep(endpoint.life + 0.2)
        assert await admin.describe_cluster() == before


@pytest.mark.kafka
def test_an_outage_of_the_issuer_is_named_and_outlived_and_no_secret_is_shown(logged_in, endpoint, monkeypatch):
    endpoint.life = 3
    monkeypatch.setenv("WINDSTREAMER_KAFKA__SASL__CLIENT_SECRET", SECRET)
    wind = logged_in(credentials(endpoint, client_secret=None))
    daemon, steps = wind.daemon("--log-level", "debug").ready(), history(wind.groups, 4)
    endpoint.outage = 503, {"error": SECRET, "error_description": endpoint.issued[-1]}
    pages = until(lambda: "/token answers 503" in (page := daemon.get("/readyz")[1]) and page, "the cause")
    wind.send(steps)
    endpoint.life, endpoint.outage = 600, None
    pages += daemon.ready().get("/metrics")[1] + daemon.get("/api/status")[1]
    wind.assert_equals(replayed(wind.groups, steps))
    shown = daemon.log_file.read_text() + pages
    assert "Authenticated via OAUTHBEARER" in shown
    assert "Traceback" not in shown
    assert [
        secret for secret in ("s3cret", *(token.split(".")[1] for token in endpoint.issued)) if secret in shown
    ] == []


@pytest.mark.kafka
def test_a_token_file_that_is_renewed_late(logged_in, tmp_path):
    (path := tmp_path / "token").write_text(web_token(600))
    wind = logged_in({"mechanism": "OAUTHBEARER", "token_file": "token"})
    assert "sends the token in the clear" in check(wind).output
    steps = history(wind.groups, 3)
    expected = replayed(wind.groups, steps)
    renewed = [time.time()]

    def keep_fresh():
        if time.time() > renewed[0]:
            path.with_suffix(".new").write_text(f"{web_token(3)}\r\n")
            path.with_suffix(".new").replace(path)
            renewed[0] = time.time() + 1
        return not service.monitor.not_ready

    path.write_text(web_token(3))
    service = wind.service()
    until(keep_fresh, "readiness")
    until(lambda: "has expired" in (service.monitor.not_ready or ""), "the cause")
    wind.send(steps)
    path.write_text(web_token(600))
    wind.assert_equals(expected)


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("changes", "outage", "cause"),
    [
        ({"client_secret": "s3cret-but-wrong"}, None, "answers 401 (invalid_client); check kafka.sasl.client_id"),
        ({"client_secret": None, "client_secret_file": "none"}, None, "client_secret_file: Cannot read"),
        ({"scope": "other"}, None, "it refused the OAuth token"),
        ({"token_url": f"http://127.0.0.1:{free_port()}/token"}, None, "does not answer"),
        ({}, (404, "<html>"), "answers 404; check kafka.sasl.token_url"),
        ({}, (200, {"access_token": "s3cret\x01auth"}), "gives no access_token"),
        ({}, (200, {"access_token": "s3cret"}), "it refused the OAuth token"),
    ],
)
def test_a_wrong_login_is_named(logged_in, endpoint, caplog, changes, outage, cause):
    endpoint.outage = outage
    checked = check(logged_in(credentials(endpoint, **changes)))
    assert checked.exit_code == 1
    assert cause in checked.output
    assert "s3cret" not in checked.output + caplog.text


@pytest.mark.kafka
def test_every_connection_gives_the_client_id_and_instances_still_share_the_groups(deploy, monkeypatch):
    names, connect = set(), AIOKafkaConnection.connect
    monkeypatch.setattr(AIOKafkaConnection, "connect", lambda self: names.add(self._client_id) or connect(self))
    wind = deploy("north", "hill", client_id="trading-desk")
    first, second, steps = wind.service().ready(), wind.service().ready(), history(wind.groups, 3)
    until(lambda: len(first.monitor.groups) == len(second.monitor.groups) == 1, "one group each")
    groups = wind.admin.describe_consumer_groups([wind.topic("router"), wind.topic("worker")]).values()
    assert {member.client_id for described in groups for member in described.result().members} == {"trading-desk"}
    assert check(wind).exit_code == 0
    wind.send(steps)
    wind.assert_equals(replayed(wind.groups, steps))
    assert names == {"trading-desk"}


@pytest.fixture
def clock(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(oauth, "monotonic", lambda: now[0])
    return now


async def settled(tokens):
    await tokens.token()
    if tokens._renewal:
        await tokens._renewal
    return await tokens.token()


@pytest.mark.parametrize("in_form", [False, True])
async def test_one_token_serves_all_until_half_its_life_and_bridges_an_outage(endpoint, clock, in_form):
    endpoint.login_in_form = in_form
    tokens = oauth.tokens_for(config := SaslConfig(**credentials(endpoint, audience="brokers")))
    assert set(await asyncio.gather(*(oauth.tokens_for(config).token() for _ in range(20)))) == {endpoint.issued[0]}
    assert endpoint.forms[-1]["audience"] == "brokers"
    clock[0] += 290
    assert [await settled(tokens)] == endpoint.issued
    clock[0] += 20
    assert await settled(tokens) == endpoint.issued[1]
    assert len(endpoint.forms) == 2 + in_form
    endpoint.outage = 500, {}
    clock[0] += 500
    assert await settled(tokens) == endpoint.issued[1]
    clock[0] += 100
    for _ in range(20):
        with pytest.raises(oauth.TokenError, match="answers 500"):
            await tokens.token()
    assert len(endpoint.forms) == 4 + in_form


async def test_refused_tokens_are_replaced_ever_more_slowly(endpoint, clock):
    tokens = oauth.tokens_for(SaslConfig(**credentials(endpoint)))
    for _ in range(600):
        tokens.answered(await settled(tokens), accepted=False)
        clock[0] += 0.1
    assert 60 / oauth.LONGEST_BACKOFF < len(endpoint.issued) < 15


async def test_an_issuer_with_its_own_authority(tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "ca.pem"
    names = "-subj", "/CN=issuer", "-addext", "subjectAltName=IP:127.0.0.1"
    curve = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"
    output_of(tool("openssl"), "req", "-x509", *curve, *names, "-keyout", key, "-out", certificate)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    with TokenEndpoint(tls=context) as endpoint:
        with pytest.raises(oauth.TokenError, match="is not trusted"):
            await oauth.tokens_for(login_in(tmp_path, credentials(endpoint))).token()
        trusting = login_in(tmp_path, credentials(endpoint, token_tls={"ca_file": "ca.pem"}))
        assert [await oauth.tokens_for(trusting).token()] == endpoint.issued


def login_in(folder, sasl):
    kafka = {"bootstrap_servers": "127.0.0.1:1", "sasl": sasl}
    return load_settings(write_config(folder / "wind.toml", {"north": group("north")}, kafka=kafka)).kafka.sasl


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"token_url": None}, "needs either token_url and client_id, or token_file"),
        ({"client_secret": None}, "set either client_secret_file"),
        ({"token_file": "token"}, "token_url, client_id, client_secret, scope cannot be used with token_file"),
        ({"password": "s3cret"}, "password cannot be used with OAUTHBEARER"),
        ({"token_url": "https://wind:s3cret@127.0.0.1/token"}, "write it as https://host/path"),
        ({"extensions": {"auth": "s3cret"}}, "is not `auth`"),
        ({"mechanism": "PLAIN"}, "PLAIN needs a username"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, endpoint, changes, cause):
    with pytest.raises(UserError, match=cause) as refusal:
        login_in(tmp_path, credentials(endpoint, **changes))
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("content", [b"", b'{"access_token": "s3cret"}', "s3cret".encode("utf-16")])
async def test_a_file_that_holds_no_token(tmp_path, content):
    (tmp_path / "token").write_bytes(content)
    tokens = oauth.tokens_for(login_in(tmp_path, {"mechanism": "OAUTHBEARER", "token_file": "token"}))
    with pytest.raises(oauth.TokenError, match=str(tmp_path / "token")) as refusal:
        await tokens.token()
    assert "s3cret" not in str(refusal.value)
