"""The `[kafka]` table."""

import re
import zlib
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator

from streamer.config import Duration, GroupConfig, Table

WEATHER = ("nwp", "pressure")
INPUTS = ("measurements", *WEATHER)
RESTRICTIONS = "restrictions"
"""An input too, but one that a deployment can do without."""
OUTPUTS = ("forecasts", "ramps", "conditions", "rejected")
SCENARIOS = "scenarios"
"""An output too, but only of groups that ask for paths."""
INTERNAL = ("log", "state")

TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")]


def _is_plain_url(url: str) -> bool:
    """It has no login and no query, so it can be shown."""
    match = re.fullmatch(r"https?://(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?(/[^\s?#@]*)?", url)
    return match is not None and int(match[1] or 0) <= 65535


def needed_roles(groups: Mapping[str, GroupConfig]) -> tuple[str, ...]:
    """The topics without which these groups cannot run."""
    return *INPUTS, *OUTPUTS, *[SCENARIOS] * any(group.scenarios for group in groups.values()), *INTERNAL


class Topics(Table):
    """Topics named singly. The others are `<prefix>.<role>`."""

    measurements: TopicName | None = None
    nwp: TopicName | None = None
    pressure: TopicName | None = None
    restrictions: TopicName | None = None
    forecasts: TopicName | None = None
    ramps: TopicName | None = None
    conditions: TopicName | None = None
    scenarios: TopicName | None = None
    rejected: TopicName | None = None
    log: TopicName | None = None
    state: TopicName | None = None


class TlsConfig(Table):
    """The table's presence turns TLS on. A certificate makes it mutual."""

    ca_file: Path | None = None
    """The authorities to trust, as PEM. The default is the system's."""
    cert_file: Path | None = None
    """This client's certificate, as PEM."""
    key_file: Path | None = None
    """Its private key, unless `cert_file` holds that too."""
    key_password: SecretStr | None = None
    """The key's password. Set it from the environment, or use `key_password_file`."""
    key_password_file: Path | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class SaslConfig(Table):
    """The table's presence turns SASL on."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]
    username: str = ""
    """For PLAIN and SCRAM, as is the password. The other keys are for OAUTHBEARER."""
    password: SecretStr | None = None
    """Set it from the environment, or use `password_file`."""
    password_file: Path | None = None
    token_file: Path | None = None
    """A token that another program keeps fresh."""
    token_url: str | None = None
    """Or the endpoint that gives tokens for client credentials."""
    client_id: str | None = None
    """The name by which that endpoint knows this client."""
    client_secret: SecretStr | None = None
    """Set it from the environment, or use `client_secret_file`."""
    client_secret_file: Path | None = None
    scope: str | None = None
    """Asked of the endpoint; several are separated by spaces."""
    audience: str | None = None
    """Asked of the endpoint, where it needs one."""
    token_tls: TlsConfig | None = None
    """The authorities to trust and this client's certificate, for the endpoint."""
    extensions: dict[str, str] = {}
    """Sent to the broker with the token, such as Confluent Cloud's `logicalCluster` and `identityPoolId`."""

    @field_validator("token_url")
    @classmethod
    def _plain_address(cls, url: str | None) -> str | None:
        if url is not None and not _is_plain_url(url):
            raise ValueError("write it as https://host/path, with the login under client_id and client_secret_file")
        return url

    @field_validator("extensions")
    @classmethod
    def _sendable(cls, extensions: dict[str, str]) -> dict[str, str]:
        for key, value in extensions.items():
            if key == "auth" or not re.fullmatch(r"[A-Za-z]+", key) or not re.fullmatch(r"[ -~]+", value):
                raise ValueError("a name is made of letters and is not `auth`, and a value is printable ASCII")
        return extensions

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if self.mechanism != "OAUTHBEARER":
            way, keys = str(self.mechanism), {"username", "password", "password_file"}
            if not self.username:
                raise ValueError(f"{way} needs a username")
            if (self.password is None) == (self.password_file is None):
                raise ValueError("set either password_file or WINDSTREAMER_KAFKA__SASL__PASSWORD, and not both")
        elif self.token_file:
            way, keys = "token_file", {"token_file", "extensions"}
        else:
            way, keys = "OAUTHBEARER", set(type(self).model_fields) - {"username", "password", "password_file"}
            if not (self.token_url and self.client_id):
                raise ValueError("OAUTHBEARER needs either token_url and client_id, or token_file")
            if (self.client_secret is None) == (self.client_secret_file is None):
                raise ValueError("set either client_secret_file or WINDSTREAMER_KAFKA__SASL__CLIENT_SECRET, not both")
            if self.token_tls and not self.token_url.startswith("https"):
                raise ValueError("token_tls needs an https token_url")
        if unused := [key for key, value in self if value and key not in {"mechanism", *keys}]:
            raise ValueError(f"{', '.join(unused)} cannot be used with {way}")
        return self

    @property
    def token_url_is_local(self) -> bool:
        return urlsplit(self.token_url or "").hostname in ("localhost", "127.0.0.1", "::1")


class RegistryConfig(Table):
    """A schema registry, for input in Avro or Protobuf."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    url: str
    """As `https://registry:8081`."""
    username: str | None = None
    """For HTTP basic authentication; on Confluent Cloud, the API key."""
    password: SecretStr | None = None
    """Set it from the environment, or use `password_file`."""
    password_file: Path | None = None
    tls: TlsConfig | None = None
    """The authorities to trust and this client's certificate, for an `https` url."""

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        if not _is_plain_url(url):
            raise ValueError("write it as https://host:port, with any login under username and password")
        return url

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if (self.password is not None) + (self.password_file is not None) != (self.username is not None):
            raise ValueError(
                "a login is a username with either password_file or WINDSTREAMER_KAFKA__SCHEMA_REGISTRY__PASSWORD"
            )
        if self.tls and not self.url.startswith("https"):
            raise ValueError("tls needs an https url")
        return self


class KafkaConfig(Table):
    """Where the cluster is, and the names that this deployment uses on it."""

    bootstrap_servers: str
    """Brokers as `host:port`, separated by commas."""
    prefix: TopicName = "wind"
    """Starts the name of every topic, consumer group and transactional id."""
    client_id: TopicName = "windstreamer"
    """The name that every connection gives the brokers, for their quotas and logs."""
    topics: Topics = Topics()
    partitions: int = Field(default=12, ge=1, le=10_000)
    """Partitions of the log and state topics, and so the most instances that can share the work. Fixed once used."""
    replication_factor: int | None = Field(default=None, ge=1)
    """For the topics that windstreamer creates. The default is 3, or the size of a smaller cluster."""
    session_timeout: Duration = timedelta(seconds=10)
    """How long an instance may be silent before others take over its groups."""
    transaction_wait: Duration = timedelta(seconds=90)
    """How long steps and issues wait for input that another producer's open transaction hides."""
    leader_wait: Duration = timedelta(seconds=30)
    """How long steps and issues wait for an input partition whose leader does not answer."""
    start_at: datetime | None = None
    """Input for earlier times is passed over. A time without a zone is in UTC."""
    backlog_disorder: Duration | None = None
    """A promise that no input partition goes back in time by more than this. A backlog then gives output early."""
    tls: TlsConfig | None = None
    sasl: SaslConfig | None = None
    schema_registry: RegistryConfig | None = None

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _addresses(cls, servers: Any) -> str:
        addresses = [str(part).strip() for part in (servers if isinstance(servers, list) else str(servers).split(","))]
        for address in addresses or [""]:
            match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?", address)
            if not match or int(match[1] or 0) > 65535:
                raise ValueError("write brokers as host:port, separated by commas, such as localhost:9092")
        return ",".join(addresses)

    @field_validator("start_at", mode="before")
    @classmethod
    def _moment(cls, value: Any) -> datetime | None:
        if value is None:
            return None
        try:
            moment = datetime.fromisoformat(value if isinstance(value, str) else value.isoformat())
        except (ValueError, AttributeError):
            raise ValueError("write a date or a time, such as 2026-06-01 or 2026-06-01T06:00:00Z") from None
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        name, uses = Counter(self.topic(role) for role in Topics.model_fields).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"the topic {name} has {uses} roles; each needs a topic of its own")
        if not timedelta(seconds=1) <= self.session_timeout <= timedelta(minutes=5):
            raise ValueError("session_timeout must lie between 1s and 5min")
        return self

    def topic(self, role: str) -> str:
        return getattr(self.topics, role) or f"{self.prefix}.{role}"

    def partition_of(self, group: str) -> int:
        """A group's place on the log and state topics. It depends on the name alone, so no other group can move it."""
        return zlib.crc32(group.encode()) % self.partitions

    @property
    def router_group(self) -> str:
        return f"{self.prefix}.router"

    @property
    def worker_group(self) -> str:
        return f"{self.prefix}.worker"

    def transactional_id(self, partition: int) -> str:
        return f"{self.prefix}.worker.{partition}"
