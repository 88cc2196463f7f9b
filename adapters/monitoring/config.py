"""The `[http]` table."""

import re

from pydantic import field_validator

from streamer.config import Table

_ADDRESS = re.compile(r"(?:\[(?P<six>[0-9a-fA-F:.]+)\]|(?P<host>[\w.-]+)):(?P<port>\d{1,5})", re.ASCII)


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match["port"]) > 65535:
        raise ValueError(f"{address!r} is not a host and a port; write it as 127.0.0.1:9464, 0.0.0.0:9464 or [::]:9464")
    return match["six"] or match["host"], int(match["port"])


class HttpConfig(Table):
    """The read-only server for metrics, probes and the live page."""

    listen: str = "127.0.0.1:9464"
    """Host and port. Port 0 takes any free one. There is no authentication, so widen this only on a trusted network."""

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, address: str) -> str:
        split_address(address)
        return address
