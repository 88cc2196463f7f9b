"""Mends two gaps in aiokafka's SASL: it ignores when a session will end, and whether a token was accepted.

A broker closes a connection at its first request after the session's end, and aiokafka retries only some requests.
So a connection is given up shortly before, at a moment when it is idle, and the client logs in on a new one.
"""

from collections.abc import Awaitable
from math import inf
from time import monotonic
from typing import Any

from aiokafka.conn import AIOKafkaConnection, CloseReason, OAuthAuthenticator
from aiokafka.protocol.admin import SaslAuthenticateRequest

RETIRE_AT = 0.8
"""As a share of the session."""

_send, _connected = AIOKafkaConnection.send, AIOKafkaConnection.connected


def send_noting_the_session(connection: AIOKafkaConnection, request: Any, expect_response: bool = True) -> Any:
    async def noted(answer: Awaitable[Any], began: float) -> Any:
        response = await answer
        if milliseconds := getattr(response, "session_lifetime_ms", 0):
            connection.retire_at = began + RETIRE_AT * milliseconds / 1000
        return response

    answer = _send(connection, request, expect_response)
    return noted(answer, monotonic()) if isinstance(request, SaslAuthenticateRequest) else answer


def connected_and_in_session(connection: AIOKafkaConnection) -> bool:
    """A client asks this before every request."""
    due = monotonic() > getattr(connection, "retire_at", inf)
    if due and not connection._requests and not connection._loop.is_closed():
        connection.close(CloseReason.IDLE_DROP)
    return _connected(connection)


def bearer(connection: AIOKafkaConnection) -> OAuthAuthenticator:
    return _Bearer(connection._sasl_oauth_token_provider)


class _Bearer(OAuthAuthenticator):
    """By RFC 7628 a broker refuses with a challenge, and fails the login once the client has acknowledged that."""

    def __init__(self, tokens: Any) -> None:
        super().__init__(sasl_oauth_token_provider=tokens)
        self._tokens, self._token = tokens, ""

    async def step(self, challenge: bytes | None) -> tuple[bytes, bool] | None:
        if not self._token:
            self._token = await self._tokens.token()
            return self._build_oauth_client_request(self._token, self._token_extensions()).encode(), True
        self._tokens.answered(self._token, accepted=not challenge)
        return (b"\x01", True) if challenge else None
