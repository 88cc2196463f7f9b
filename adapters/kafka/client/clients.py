"""aiokafka's clients, with this project's settings, with deadlines, and with errors that name their cause."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Coroutine, Iterable
from contextlib import asynccontextmanager
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition, errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from adapters.errors import UserError
from adapters.kafka.client.credentials import secret, tls_context
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.client.insides.closing import discard
from adapters.kafka.client.insides.consumer import Consumer
from adapters.kafka.client.insides.patches import patch_aiokafka
from adapters.kafka.client.insides.producer import Producer
from adapters.kafka.client.oauth import TokenError, tokens_for
from adapters.kafka_config import KafkaConfig
from adapters.service.ending import run_to_the_end

# With the broker away, most of aiokafka's calls wait for ever. None of ours waits longer than this, in seconds.
DEADLINE = 30.0
MAX_RECORD_BYTES = 8 << 20

TROUBLE = (errors.KafkaError, OSError)
"""What a broker or the network can cause. A missed deadline is an OSError too."""

Address = tuple[str, int]
T = TypeVar("T")
Client = TypeVar("Client", Consumer, Producer, Admin)

patch_aiokafka()


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    movable: bool = False
    """Whether another partition will do, while that of its key has no leader."""


class Clients:
    """Makes the clients of one process."""

    def __init__(self, config: KafkaConfig) -> None:
        self.config, self.tokens = config, tokens_for(config.sasl)
        protocols = ("SASL_PLAINTEXT", "SASL_SSL") if config.sasl else ("PLAINTEXT", "SSL")
        self._options: dict[str, Any] = {
            "client_id": config.client_id,
            "security_protocol": protocols[config.tls is not None],
            "ssl_context": tls_context(config.tls) if config.tls else None,
            # A join is answered only when the rebalance is over, which can take a whole session timeout.
            "request_timeout_ms": int(1000 * max(DEADLINE, config.session_timeout.total_seconds() + 10)),
        }
        if sasl := config.sasl:
            self._options["sasl_mechanism"], self._options["sasl_plain_username"] = sasl.mechanism, sasl.username
            self._options["sasl_plain_password"] = secret(sasl.password, sasl.password_file)
            self._options["sasl_oauth_token_provider"] = self.tokens
        # It logs every retry of every client as an error, and at debug level it prints keys and values.
        debugging = logging.getLogger(__name__).isEnabledFor(logging.DEBUG)
        logging.getLogger("aiokafka").setLevel(logging.INFO if debugging else logging.CRITICAL)
        asyncio.get_running_loop().set_exception_handler(_skip_echoes)

    def producer(self, **options: Any) -> Producer:
        settings = {"enable_idempotence": True, "max_batch_size": 256 << 10, "max_request_size": 8 * MAX_RECORD_BYTES}
        return Producer(bootstrap_servers=self.config.bootstrap_servers, **self._options | settings | options)

    def consumer(self, **options: Any) -> Consumer:
        session = int(1000 * self.config.session_timeout.total_seconds())
        settings = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            "session_timeout_ms": session,
            "heartbeat_interval_ms": min(session // 5, 3000),
            "consumer_timeout_ms": 10_000,  # only how often an idle fetcher wakes
        }
        return Consumer(bootstrap_servers=self.config.bootstrap_servers, **self._options | settings | options)

    def admin(self) -> Admin:
        return Admin(bootstrap_servers=self.config.bootstrap_servers, **self._options)

    async def reach(self, patience: float = 0.0) -> None:
        """Make sure that a broker answers, or say why none does. aiokafka's own bootstrap drops the cause."""
        deadline = time.monotonic() + patience
        while True:
            try:
                if self.tokens:
                    await self.tokens.token()
            except TokenError as error:
                if error.lasting or time.monotonic() > deadline:
                    raise UserError(f"Cannot log in to Kafka: {error}.") from None
                await asyncio.sleep(0.5)
                continue
            given = [(host, port) for host, port, _ in collect_hosts(self.config.bootstrap_servers)]
            advertised, failures = await self._ask(given)
            problem = "Cannot connect to Kafka at {}."
            if advertised:
                advertised, failures = await self._ask(advertised)
                problem = "Kafka answers, but its advertised.listeners send clients on to {}."
            if advertised:
                return
            refused = any(isinstance(error, ssl.SSLError | errors.BrokerResponseError) for error in failures.values())
            if refused or time.monotonic() > deadline:
                causes = [f"{host}:{port}: {self._cause(error)}" for (host, port), error in failures.items()]
                raise UserError(problem.format("; ".join(causes) or f"{self.config.bootstrap_servers}: it is starting"))
            await asyncio.sleep(0.5)

    async def _ask(self, addresses: list[Address]) -> tuple[list[Address], dict[Address, Exception]]:
        """The cluster's brokers according to the first address that answers, and the errors of those before it."""
        failures: dict[Address, Exception] = {}
        for host, port in addresses:
            try:
                async with asyncio.timeout(5):
                    connection = await create_conn(host, port, **self._options)
                    try:
                        metadata = await connection.send(MetadataRequest([]))
                    finally:
                        connection.close()
                return [(broker[1], broker[2]) for broker in metadata.brokers], failures
            except (*TROUBLE, ValueError) as error:
                failures[host, port] = error
        return [], failures

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}); check kafka.tls.ca_file and the host name"
        if isinstance(error, TokenError):
            return str(error)
        if isinstance(error, errors.SaslAuthenticationFailed) and self.tokens:
            return "it refused the OAuth token; check the scope, audience and extensions that it wants"
        if isinstance(error, errors.SaslAuthenticationFailed):
            return "it refused the SASL username or password"
        if isinstance(error, errors.UnsupportedSaslMechanismError):
            return "it does not offer this SASL mechanism; check kafka.sasl.mechanism"
        if isinstance(error, errors.IllegalSaslStateError):
            return "this listener does not use SASL; remove [kafka.sasl]"
        if isinstance(error, TimeoutError):
            return "no answer; check the address and any firewall"
        if isinstance(error, ConnectionRefusedError):
            return "the connection was refused; check that a broker is running there"
        if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionError):
            return f"{error.strerror or error}; check the address"
        return "it closed the connection; check that [kafka.tls] and [kafka.sasl] are what this listener wants"


@asynccontextmanager
async def started(client: Client) -> AsyncIterator[Client]:
    """Start a client, and get rid of it afterwards whatever state it and the broker are in."""
    try:
        async with asyncio.timeout(DEADLINE):
            await client.start()
        yield client
    finally:
        await discard(client)


async def send_all(producer: Producer, records: Iterable[Outgoing]) -> list[int]:
    """Send, and give each record's offset. A write that the broker refuses shows on its future and nowhere else.

    It times out only when no record has been taken for `DEADLINE`, not counting the time that a quota holds it back.
    """
    receipts = []
    async with producer.making_progress(DEADLINE) as note_answer:
        for topic, key, value, partition, movable in records:
            if movable:
                partition = await producer.led_partition(topic, key)
            receipts.append(await producer.enqueue(topic, value, key, partition))
            receipts[-1].add_done_callback(note_answer)
        return [(await receipt).offset for receipt in receipts]


def _skip_echoes(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiokafka sets one error on many futures of its own, and asyncio would print each with a traceback."""
    if not ("never retrieved" in context["message"] and isinstance(context.get("exception"), TROUBLE)):
        loop.default_exception_handler(context)


def describe(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "the broker did not answer in time"
    text = str(error) or type(error).__name__
    if "AuthorizationFailed" in text:
        return f"{text}; grant the ACLs listed in docs/reference/kafka.md"
    return f"{text} ({describe(error.__cause__)})" if error.__cause__ else text


def in_words(places: Iterable[TopicPartition]) -> str:
    topics = groupby(sorted(places), key=lambda place: place.topic)
    return "; ".join(f"partition {', '.join(str(p.partition) for p in own)} of {topic}" for topic, own in topics)


def run_command(config: KafkaConfig, work: Coroutine[Any, Any, T]) -> T:
    """Run a command's work on Kafka, with the broker's faults as errors for the user."""
    try:
        return run_to_the_end(work)
    except (errors.KafkaError, TimeoutError) as error:
        raise UserError(f"Kafka at {config.bootstrap_servers}: {describe(error)}.") from error
