"""Connections that notice a broker that has hung, in place of aiokafka's own.

A hung broker closes nothing and accepts new connections. aiokafka waits out its request timeout for each of them, in
turn, since a client opens one connection at a time. If the caller gives up first, it keeps the connection and never
asks who leads now. Its retries are sound once a connection fails, so all that is needed is to make them fail.

A slow answer proves nothing, since quotas, long polls and rebalances delay answers on purpose. So a broker whose answer
is overdue is greeted on a new connection, and counts as silent only if that too goes unanswered. Time is counted in
ticks of the event loop, so that a pause of this process is not held against the broker.
"""

import asyncio
from collections import defaultdict
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, CloseReason, create_conn
from aiokafka.protocol.group import JoinGroupRequest, SyncGroupRequest

TICK = 1.0
OVERDUE_TICKS = 2
GREETING_TICKS = 5
LOST_TICKS = 15
"""A connection on which nothing moves for so long is replaced, even if its broker answers on others."""

_ANSWERED_AFTER_A_REBALANCE = JoinGroupRequest.API_KEY, SyncGroupRequest.API_KEY


class _Broker:
    """What all the clients on one event loop know of one address."""

    def __init__(self) -> None:
        self.silent = False
        self._answers = 0
        self._greeting: asyncio.Task[None] | None = None

    def heard(self) -> None:
        self.silent, self._answers = False, self._answers + 1

    def suspect(self, connection: AIOKafkaConnection) -> asyncio.Task[None]:
        self._greeting = self._greeting or asyncio.create_task(self._judge(connection))
        return self._greeting

    async def _judge(self, like: AIOKafkaConnection) -> None:
        answers, greeting = self._answers, asyncio.create_task(self._greet(like))
        try:
            for _ in range(GREETING_TICKS):
                if (await asyncio.wait([greeting], timeout=TICK))[0]:
                    break
            self.silent = not greeting.done() and answers == self._answers
        finally:
            greeting.cancel()
            self._greeting = None

    async def _greet(self, like: AIOKafkaConnection) -> None:
        """A broker tells its versions before any login. A refusal is no silence, and aiokafka deals with it."""
        protocol = like._security_protocol.removeprefix("SASL_")
        options = {"client_id": like._client_id, "security_protocol": protocol, "ssl_context": like._ssl_context}
        with suppress(errors.KafkaError, OSError):
            (await create_conn(like.host, like.port, **options)).close()


_brokers: WeakKeyDictionary[asyncio.AbstractEventLoop, defaultdict[tuple[str, int], _Broker]] = WeakKeyDictionary()


class _Connection(AIOKafkaConnection):
    _request_timeout: float | None

    def __init__(self, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, **options)
        self._broker = _brokers.setdefault(self._loop, defaultdict(_Broker))[host, port]
        self._rebalance_ticks = options["request_timeout_ms"] / 1000 / TICK
        self._watching = False

    async def open(self) -> None:
        if self._broker.silent:
            await asyncio.wait([self._broker.suspect(self)], timeout=0.1)
            self._refuse_if_silent()
        connecting = asyncio.create_task(self.connect())
        try:
            while not (await asyncio.wait([connecting], timeout=OVERDUE_TICKS * TICK))[0]:
                self._refuse_if_silent()
                self._broker.suspect(self)
            connecting.result()
        except BaseException:
            connecting.cancel()
            self.close()
            raise
        self._request_timeout = None  # it would also cut off a large message that is on its way

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        if not self._watching:
            self._watching = True
            self._loop.call_later(TICK, self._watch, None, 0)
        return answer

    def _handle_frame(self, frame: bytes) -> None:
        self._broker.heard()
        super()._handle_frame(frame)

    def _refuse_if_silent(self) -> None:
        if self._broker.silent:
            raise self._no_answer()

    def _no_answer(self) -> errors.KafkaError:
        return errors.RequestTimedOutError(f"the broker at {self.host}:{self.port} does not answer")

    def _watch(self, before: object, still: int) -> None:
        """Runs while a request is out, whether or not its caller still waits. Nothing has moved for `still` ticks."""
        if not self._requests:
            self._watching = False
            return
        number, request, _ = self._requests[0]
        traffic = number, len(self._reader._buffer), self._writer.transport.get_write_buffer_size()
        still = still + 1 if traffic == before else 1
        late = still - getattr(request, "max_wait_time", 0) / 1000 / TICK
        rebalancing = getattr(request, "API_KEY", None) in _ANSWERED_AFTER_A_REBALANCE
        if (self._broker.silent and still > 1) or late > (self._rebalance_ticks if rebalancing else LOST_TICKS):
            self._drop()
            return
        if late >= OVERDUE_TICKS:
            self._broker.suspect(self)
        self._loop.call_later(TICK, self._watch, traffic, still)

    def _drop(self) -> None:
        """With this error and this reason, the client looks up leaders and coordinators anew."""
        for _, _, answer in self._requests:
            if not answer.done():
                answer.set_exception(self._no_answer())
        self._writer.transport.abort()  # closing alone would wait to send what is left
        self.close(reason=CloseReason.CONNECTION_TIMEOUT)


async def connect(host: str, port: int, **options: Any) -> _Connection:
    connection = _Connection(host, port, **options)
    await connection.open()
    return connection
