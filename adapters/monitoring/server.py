"""The read-only HTTP server, and the watchdog that runs beside it."""

import asyncio
import errno
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import generate_latest

from adapters.errors import UserError
from adapters.monitoring.config import HttpConfig, split_address
from adapters.monitoring.metrics import registry_of
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.systemd import notify, watchdog_interval

log = logging.getLogger(__name__)


@asynccontextmanager
async def serve(monitor: Monitor, config: HttpConfig) -> AsyncIterator[str]:
    """Serve HTTP and feed systemd's watchdog while the block runs. Gives the address, as a URL."""
    host, port = split_address(config.listen)
    runner = web.AppRunner(_application(monitor), access_log=None, shutdown_timeout=1)
    await runner.setup()
    watchdog = asyncio.create_task(_feed_watchdog(monitor))
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise UserError(f"Cannot listen on {config.listen}: {cause}. Set `listen` under [http].") from error
        url = f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
        log.info("Serving HTTP", extra={"url": url})
        yield url
    finally:
        watchdog.cancel()
        await runner.cleanup()


async def _feed_watchdog(monitor: Monitor) -> None:
    while interval := watchdog_interval():
        if not monitor.stuck():
            notify("WATCHDOG=1")
        await asyncio.sleep(interval)


def _application(monitor: Monitor) -> web.Application:
    registry = registry_of(monitor)

    async def metrics(_: web.Request) -> web.Response:
        # A thousand sites take long enough to write that a commit should not wait for it.
        text = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def healthz(_: web.Request) -> web.Response:
        return _probe("stuck" if monitor.stuck() else None)

    async def readyz(_: web.Request) -> web.Response:
        return _probe(monitor.not_ready)

    application = web.Application()
    application.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    return application


def _probe(problem: str | None) -> web.Response:
    return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)
