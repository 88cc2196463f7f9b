"""Tokens for SASL OAUTHBEARER. No message made here quotes a token, a secret or free text from the token's issuer."""

import asyncio
import logging
import re
from base64 import b64encode, urlsafe_b64decode
from contextlib import suppress
from math import isfinite
from time import monotonic, time
from typing import Any
from urllib.parse import quote
from weakref import WeakKeyDictionary

import aiohttp
import orjson
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from adapters.errors import UserError
from adapters.kafka.client.credentials import secret, tls_context
from adapters.kafka_config import SaslConfig

log = logging.getLogger(__name__)

TIMEOUT = 10.0
LONGEST_BACKOFF = 8.0
RENEW_AT, USE_UNTIL = 0.5, 0.9
"""As shares of a token's life. The time between them bridges an outage of its issuer."""
ASSUMED_LIFE = 300.0
MAX_REPLY_BYTES = 1 << 20
_TOKEN = re.compile(r"[!-~]+")
# RFC 6749, section 5.2.
_REMEDIES = {
    "invalid_client": "check kafka.sasl.client_id and the client secret",
    "unauthorized_client": "check the client secret, and allow this client the client_credentials grant",
    "unsupported_grant_type": "allow this client the client_credentials grant",
    "invalid_scope": "check kafka.sasl.scope",
    "invalid_request": "check kafka.sasl.scope and kafka.sasl.audience",
}


class TokenError(errors.KafkaError):
    """A KafkaError, which aiokafka takes for a failed connection. Any other would end its background tasks."""

    def __init__(self, cause: str, lasting: bool = False) -> None:
        super().__init__(cause)
        self.lasting = lasting
        """Whether it is the settings' fault, which waiting will not mend."""

    def __str__(self) -> str:
        return str(self.args[0])


class Tokens(AbstractTokenProvider):
    def __init__(self, config: SaslConfig) -> None:
        self._config = config
        self.trouble: str | None = None
        """Why the last attempt to log in failed. aiokafka keeps that to itself."""

    def extensions(self) -> dict[str, str]:
        return self._config.extensions

    def answered(self, token: str, accepted: bool) -> None:
        """A broker's verdict."""
        self._note(None if accepted else "the broker refused the OAuth token")

    def _note(self, trouble: str | None) -> None:
        if trouble and trouble != self.trouble:
            log.warning(f"Cannot log in to Kafka: {trouble}")
        self.trouble = trouble


class TokenFile(Tokens):
    """Read for every connection, since another program keeps it fresh."""

    async def token(self) -> str:
        try:
            token = (secret(None, self._config.token_file) or "").strip()
        except UserError as error:
            fault = f"kafka.sasl.token_file: {str(error).rstrip('.')}"
        else:
            if not _TOKEN.fullmatch(token):
                fault = f"{self._config.token_file} must hold a token and nothing else"
            elif (life := _life_by_claim(token)) is not None and life <= 0:
                fault = f"the token in {self._config.token_file} has expired"
            else:
                return token
        self._note(fault)
        raise TokenError(fault)


class ClientCredentials(Tokens):
    """One token serves all connections, and is renewed in the background while it is still good."""

    def __init__(self, config: SaslConfig) -> None:
        super().__init__(config)
        self._tls = tls_context(config.token_tls, "kafka.sasl.token_tls") if config.token_tls else None
        self._token, self._error = "", TokenError("there is no token yet")
        self._renew_at = self._use_until = self._backoff = self._next_attempt = 0.0
        self._renewal: asyncio.Task[None] | None = None
        self._login_in_form = False

    async def token(self) -> str:
        if not self._renewal and monotonic() >= max(self._renew_at, self._next_attempt):
            self._renewal = asyncio.create_task(self._renew())
        if self._renewal and monotonic() >= self._use_until:
            await asyncio.shield(self._renewal)
        if monotonic() >= self._use_until:
            self._note(str(self._error))
            raise TokenError(str(self._error), self._error.lasting)
        return self._token

    def answered(self, token: str, accepted: bool) -> None:
        super().answered(token, accepted)
        if accepted and monotonic() < self._renew_at:
            self._backoff = 0.0
        elif not accepted and token == self._token:  # revoked, or its key was replaced
            self._renew_at = 0.0

    async def _renew(self) -> None:
        began = monotonic()
        try:
            self._token, life = await self._fetch()
            self._renew_at, self._use_until = began + RENEW_AT * life, began + USE_UNTIL * life
        except TokenError as error:
            if monotonic() < self._use_until and str(error) != str(self._error):
                log.warning(f"Cannot renew the OAuth token, which is still good: {error}")
            self._error = error
        else:
            self._error = TokenError("the token has expired")
        finally:
            # After a success too: brokers that refuse every token must not make us flood its issuer.
            self._backoff = min(2 * self._backoff or 0.25, LONGEST_BACKOFF)
            self._renewal, self._next_attempt = None, monotonic() + self._backoff

    async def _fetch(self) -> tuple[str, float]:
        """A token, and its life in seconds."""
        status, reply = await self._post(self._login_in_form)
        # Every issuer should take the login in a header, but some take it only in the form.
        if status in (400, 401) and (other := await self._post(not self._login_in_form))[0] == 200:
            (status, reply), self._login_in_form = other, not self._login_in_form
        about = f"the token endpoint {self._config.token_url}"
        if status != 200:
            lasting, code = status < 500 and status not in (408, 429), str(reply.get("error"))
            remedy = "check the client's id and secret" if status in (400, 401, 403) else "check kafka.sasl.token_url"
            detail = f" ({code}); {_REMEDIES[code]}" if code in _REMEDIES else f"; {remedy}" * lasting
            raise TokenError(f"{about} answers {status}{detail}", lasting)
        if not isinstance(token := reply.get("access_token"), str) or not _TOKEN.fullmatch(token):
            raise TokenError(f"{about} gives no access_token; check kafka.sasl.token_url", lasting=True)
        lives = [life for life in (_number(reply.get("expires_in")), _life_by_claim(token)) if life and life > 0]
        return token, min(lives, default=ASSUMED_LIFE)

    async def _post(self, login_in_form: bool) -> tuple[int, dict[str, Any]]:
        config, about = self._config, f"the token endpoint {self._config.token_url}"
        try:
            name, password = config.client_id or "", secret(config.client_secret, config.client_secret_file) or ""
        except UserError as error:
            raise TokenError(f"kafka.sasl.client_secret_file: {str(error).rstrip('.')}", lasting=True) from None
        form = {"grant_type": "client_credentials", "scope": config.scope, "audience": config.audience}
        headers = {"Accept": "application/json"}
        if login_in_form:
            form |= {"client_id": name, "client_secret": password}
        else:
            login = f"{quote(name, safe='')}:{quote(password, safe='')}"
            headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
        data, body = {key: value for key, value in form.items() if value}, b""
        try:
            async with (
                aiohttp.ClientSession(
                    connector=aiohttp.TCPConnector(ssl=self._tls or True),
                    timeout=aiohttp.ClientTimeout(total=TIMEOUT),
                    trust_env=not config.token_url_is_local,
                ) as session,
                session.post(str(config.token_url), data=data, headers=headers, allow_redirects=False) as reply,
            ):
                while len(body) < MAX_REPLY_BYTES and (chunk := await reply.content.read(1 << 16)):
                    body += chunk
        except aiohttp.ClientConnectorCertificateError:
            raise TokenError(f"{about} is not trusted; check kafka.sasl.token_tls.ca_file", lasting=True) from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            # Only a failure to connect is quoted. Any other may hold a part of the reply.
            cause = error.strerror if isinstance(error, aiohttp.ClientConnectorError) else type(error).__name__
            raise TokenError(f"{about} does not answer ({cause})") from None
        return reply.status, _json_object(body)


_shared: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[int, Tokens]] = WeakKeyDictionary()


def tokens_for(config: SaslConfig | None) -> Tokens | None:
    """The same for one config on one loop, or each request for a schedule would fetch a token of its own."""
    if not config or config.mechanism != "OAUTHBEARER":
        return None
    made = _shared.setdefault(asyncio.get_running_loop(), {})
    if id(config) not in made:
        made[id(config)] = TokenFile(config) if config.token_file else ClientCredentials(config)
    return made[id(config)]


def _life_by_claim(token: str) -> float | None:
    """The seconds that a JSON web token has left. Other tokens do not tell."""
    with suppress(IndexError, ValueError):
        expiry = _number(_json_object(urlsafe_b64decode(token.split(".")[1] + "==")).get("exp"))
        return None if expiry is None else expiry - time()
    return None


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(value) if isfinite(float(value)) else None
    return None


def _json_object(data: bytes) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(content := orjson.loads(data), dict):
            return content
    return {}
