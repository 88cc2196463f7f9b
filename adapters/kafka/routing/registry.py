"""A schema registry's client. A message is refused only on the registry's word; any other trouble is waited out."""

import asyncio
import logging
import re
from base64 import b64encode
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson

from adapters.errors import UserError
from adapters.formats.decoders import make_decoder, require_decoders, unusable
from adapters.formats.framing import SchemaId
from adapters.formats.schema import Decoder, Schema, SchemaError
from adapters.intake.limits import MAX_SCHEMA_BYTES, MAX_SCHEMA_REFERENCES
from adapters.kafka.client.credentials import secret, tls_context
from adapters.kafka_config import RegistryConfig
from streamer.records import Refusal

log = logging.getLogger(__name__)

TIMEOUT = 10.0
LONGEST_BACKOFF = 8.0
KEPT_SCHEMAS = 256
# No such subject, version or schema. A bare 404 comes from a wrong address or a proxy, and says nothing of the schema.
_NOT_FOUND = (40401, 40402, 40403)
_CONTEXT = re.compile(r":\.[^:]*:")

Decoders = dict[SchemaId, Decoder | Refusal | None]


class RegistryError(UserError):
    """The registry has given no answer about a schema."""


class Registry:
    def __init__(self, config: RegistryConfig) -> None:
        require_decoders()
        self._url, self._tls = (
            config.url.rstrip("/"),
            tls_context(config.tls, "kafka.schema_registry.tls") if config.tls else None,
        )
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if config.username is not None:
            login = f"{config.username}:{secret(config.password, config.password_file)}"
            self._headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
        self._kept: Decoders = {}
        self.trouble: str | None = None
        """Why reading is paused."""

    async def decoders(self, ids: Iterable[SchemaId], changed: Callable[[], None]) -> Decoders:
        """Returns only when the registry has answered for each. `changed` is called when a pause begins or ends."""
        wanted, backoff = dict.fromkeys(ids), 0.25
        found = {one: self._kept[one] for one in wanted if one in self._kept}
        while missing := [one for one in wanted if one not in found]:
            try:
                async with self._session() as session:
                    for one in missing:
                        found[one] = await self._decoder(session, one)
            except RegistryError as error:
                if self.trouble != str(error):
                    log.warning(f"Reading is paused, and nothing is lost: {error}")
                    self.trouble = str(error)
                    changed()
                await asyncio.sleep(backoff := min(2 * backoff, LONGEST_BACKOFF))
        if self.trouble:
            log.info("The schema registry answers again, so reading goes on")
            self.trouble = None
            changed()
        return found

    async def check(self) -> None:
        async with self._session() as session:
            await self._get(session, "schemas/types")

    @asynccontextmanager
    async def _session(self) -> AsyncIterator[aiohttp.ClientSession]:
        connector, timeout = aiohttp.TCPConnector(ssl=self._tls or True), aiohttp.ClientTimeout(total=TIMEOUT)
        async with aiohttp.ClientSession(headers=self._headers, connector=connector, timeout=timeout) as session:
            yield session

    async def _decoder(self, session: aiohttp.ClientSession, schema_id: SchemaId) -> Decoder | Refusal | None:
        schemas: dict[str, Schema | None] = {}
        try:
            for path in _paths(schema_id):
                if await self._gather(session, path, "", schemas):
                    break
            else:  # not kept, since the schema may yet be imported
                return Refusal("unknown_schema", f"The registry has no schema {schema_id}.")
            decoder = await asyncio.to_thread(make_decoder, schema_id, list(filter(None, schemas.values())))
        except SchemaError as error:
            decoder = unusable(schema_id, error)
        if len(self._kept) >= KEPT_SCHEMAS:
            del self._kept[next(iter(self._kept))]
        self._kept[schema_id] = decoder
        return decoder

    async def _gather(
        self, session: aiohttp.ClientSession, path: str, name: str, schemas: dict[str, Schema | None]
    ) -> bool:
        """Add a schema, after all that it refers to. False if the registry has none at that path."""
        if len(schemas) > MAX_SCHEMA_REFERENCES:
            raise SchemaError(f"it refers to more than {MAX_SCHEMA_REFERENCES} others")
        schemas[path] = None
        if (
            (entry := await self._get(session, path))
            and isinstance(entry, dict)
            and entry.get("schemaType") == "PROTOBUF"
        ):
            entry = await self._get(session, f"{path}{'&' if '?' in path else '?'}format=serialized")
        if entry is None:
            return False
        try:
            schema = Schema(str(entry.get("schemaType") or "AVRO"), entry["schema"] + "", name)
            references = [(_reference_path(one, entry), str(one["name"])) for one in entry.get("references") or ()]
        except (KeyError, TypeError, ValueError, AttributeError):
            raise RegistryError(f"the answer from {self._url} holds no schema; check its url") from None
        for inner, inner_name in references if schema.kind != "JSON" else ():
            if inner not in schemas and not await self._gather(session, inner, inner_name, schemas):
                raise SchemaError(f"the registry lacks {inner_name[:200]!r}, to which it refers")
        del schemas[path]
        schemas[path] = schema
        return True

    async def _get(self, session: aiohttp.ClientSession, path: str) -> Any:
        """None if the registry says that there is no such thing."""
        about = f"the schema registry at {self._url}"
        try:
            async with session.get(f"{self._url}/{path}", allow_redirects=False) as reply:
                body = b""
                while len(body) <= MAX_SCHEMA_BYTES and (chunk := await reply.content.read(1 << 16)):
                    body += chunk
        except (aiohttp.ClientError, OSError) as error:
            raise RegistryError(f"{about} does not answer ({str(error) or 'timed out'})") from None
        if reply.status == 200 and len(body) > MAX_SCHEMA_BYTES:
            raise SchemaError(f"it has more than {MAX_SCHEMA_BYTES:,} bytes")
        try:
            content = orjson.loads(body)
        except orjson.JSONDecodeError:
            content = None
        if reply.status == 404 and isinstance(content, dict) and content.get("error_code") in _NOT_FOUND:
            return None
        if reply.status in (401, 403):
            raise RegistryError(f"{about} answers {reply.status}; check its username and password, and their rights")
        if reply.status != 200 or content is None:
            raise RegistryError(f"{about} answers {reply.status}{'' if reply.status >= 500 else '; check its url'}")
        return content


def _paths(schema_id: SchemaId) -> list[str]:
    """Where to look, in turn. A producer may name its subjects after something else than the topic."""
    if not isinstance(schema_id.id, int):
        return [f"schemas/guids/{schema_id.id}"]
    if schema_id.id >> 31:  # it is no id, but a registry would answer that it has no such page
        return []
    path = f"schemas/ids/{schema_id.id}"
    return [f"{path}?subject={quote(schema_id.subject, safe='')}", path] if schema_id.subject else [path]


def _reference_path(reference: dict[str, Any], parent: dict[str, Any]) -> str:
    """It is in its parent's context unless it names one. Old messages need it even after it has been soft-deleted."""
    subject, context = reference["subject"], _CONTEXT.match(parent.get("subject") or "")
    if context and not _CONTEXT.match(subject):
        subject = context[0] + subject
    return f"subjects/{quote(subject, safe='')}/versions/{int(reference['version'])}?deleted=true"
