"""The read-only HTTP server, and the watchdog that runs beside it."""

import asyncio
import errno
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import UTC
from typing import Any

import orjson
from aiohttp import web
from prometheus_client import generate_latest

from adapters.errors import UserError
from adapters.intake.values.stamps import read_stamp
from adapters.monitoring import status
from adapters.monitoring.config import HttpConfig, split_address
from adapters.monitoring.group import GroupView
from adapters.monitoring.metrics import registry_of
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.systemd import notify, watchdog_interval
from adapters.pages.assembly import assemble
from adapters.schedule.doubts import TooOld
from adapters.schedule.outlook import outlook, schedules_ahead
from adapters.schedule.periods import NotCovered, Schedule
from adapters.schedule.request import Portfolios, read_requests
from adapters.schedule.table import as_table

log = logging.getLogger(__name__)

Forecasts = Callable[[*tuple[Schedule, ...]], Awaitable[None]]
"""Offers schedules the forecasts that they need."""
MOST_WARNINGS = 10
_NO_SUCH_SITE = '{"error":"No such group and site run on this instance; see /api/status."}'


@asynccontextmanager
async def serve(
    monitor: Monitor, config: HttpConfig, forecasts: Forecasts | None = None, portfolios: Portfolios | None = None
) -> AsyncIterator[str]:
    """Serve HTTP and feed systemd's watchdog while the block runs. Gives the address, as a URL.

    Without `forecasts`, a schedule can draw only on the latest forecast that the monitor holds.
    """
    host, port = split_address(config.listen)
    runner = web.AppRunner(_application(monitor, forecasts, portfolios), access_log=None, shutdown_timeout=1)
    await runner.setup()
    watchdog = asyncio.create_task(_feed_watchdog(monitor))
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            remedy = "Set another address with `listen` under [http], or with WINDSTREAMER_HTTP__LISTEN."
            raise UserError(f"Cannot listen on {config.listen}: {cause}. {remedy}") from error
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


def _application(
    monitor: Monitor, forecasts: Forecasts | None = None, portfolios: Portfolios | None = None
) -> web.Application:
    registry, live_page = registry_of(monitor), assemble(__package__, "windstreamer")
    # Each may open connections to the broker. Open pages must not hold up a schedule.
    schedule_turn, outlook_turn = asyncio.Semaphore(2), asyncio.Semaphore(1)

    async def metrics(request: web.Request) -> web.Response:
        # A thousand sites take long enough to write that a commit should not wait for it.
        text = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def healthz(request: web.Request) -> web.Response:
        return _probe("stuck" if monitor.stuck() else None)

    async def readyz(request: web.Request) -> web.Response:
        return _probe(monitor.not_ready)

    async def page(request: web.Request) -> web.Response:
        return web.Response(text=live_page, content_type="text/html")

    async def instance(request: web.Request) -> web.Response:
        return _json(status.of_instance(monitor, portfolios))

    # Names come in the query because a name such as `..` would not survive in a path.
    async def group(request: web.Request) -> web.Response:
        name = request.query.get("group", "")
        if name not in monitor.groups:
            return _json({"error": "No group of that name runs on this instance; see /api/status."}, 404)
        return _json(status.of_group(name, monitor.groups[name], monitor.clock()))

    def asked_site(request: web.Request) -> tuple[str | None, GroupView]:
        view, name = monitor.groups.get(request.query.get("group", "")), request.query.get("site")
        if view is None or (name is not None and name not in view.row_of):
            raise web.HTTPNotFound(text=_NO_SUCH_SITE, content_type="application/json")
        return name, view

    async def site(request: web.Request) -> web.Response:
        return _json(status.of_site(*asked_site(request)))

    async def explain(request: web.Request) -> web.Response:
        name, view = asked_site(request)
        time = read_stamp(request.query["time"], UTC, None) if "time" in request.query else None
        if not isinstance(time, int | None):
            return _json({"error": "Write `time` as 2026-06-01T09:00:00Z."}, 400)
        return _json(status.explanation(name, time, view))

    async def schedule(request: web.Request) -> web.Response:
        code = 400
        try:
            requests = read_requests(monitor.configs, request.query, monitor.clock(), portfolios)
            async with schedule_turn:
                code, schedules = 503, await asyncio.to_thread(list, map(Schedule, requests))
                await (forecasts or latest_forecasts)(*schedules)
                code = 400
                text, warnings = await asyncio.to_thread(as_table, schedules, monitor.in_kilowatts)
        except UserError as error:
            return _json({"error": str(error)}, {NotCovered: 404, TooOld: 409}.get(type(error), code))
        if monitor.restrictions_file and monitor.restrictions_file.fault:
            warnings.insert(0, f"The restrictions file is not used. {monitor.restrictions_file.fault}")
        # Names may hold line breaks, or anything else that a header cannot.
        lines = (warning[:500].encode("unicode_escape").decode() for warning in warnings[:MOST_WARNINGS])
        headers = [("Windstreamer-Warning", line) for line in lines]
        return web.Response(text=text, content_type="text/csv", headers=headers)

    async def ahead(request: web.Request) -> web.Response:
        try:
            schedules = schedules_ahead(monitor.configs, portfolios or {}, request.query, monitor.clock())
        except UserError as error:
            return _json({"error": str(error)}, 400)
        for each in schedules:
            if (view := monitor.groups.get(each.request.group)) and view.phase == "running":
                each.ramps = view.current_warnings(monitor.clock())
        try:
            async with outlook_turn:
                await (forecasts or latest_forecasts)(*schedules)
                content = await asyncio.to_thread(outlook, schedules, monitor.in_kilowatts)
        except UserError as error:
            content = {"missing": str(error)}
        return _json({"schema": status.SCHEMA, **content})

    async def latest_forecasts(*schedules: Schedule) -> None:
        for each in schedules:
            if view := monitor.groups.get(each.request.group):
                each.offer(view.forecasts.get(each.request.site, {}))
                each.offer(view.paths)

    routes = {"/": page, "/schedule": schedule, "/metrics": metrics, "/healthz": healthz, "/readyz": readyz}
    api = {"status": instance, "group": group, "site": site, "explain": explain, "outlook": ahead}
    routes |= {f"/api/{name}": handler for name, handler in api.items()}
    application = web.Application()
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    application.on_response_prepare.append(_add_headers)
    return application


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update({"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"})


def _json(content: Any, code: int = 200) -> web.Response:
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=body, status=code, content_type="application/json")


def _probe(problem: str | None) -> web.Response:
    return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)
