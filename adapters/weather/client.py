"""Requests to Open-Meteo, one at a time. Whatever goes wrong becomes a `Failure`, which never holds the key."""

import asyncio
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from math import ceil
from typing import NamedTuple, Self

import aiohttp
import orjson

from adapters.errors import UserError
from adapters.weather.allowance import FREE_CALLS, Allowance, cost, renewed_at
from adapters.weather.config import WeatherConfig
from adapters.weather.models import Model
from adapters.weather.reply import BadReply, Location, read_reply
from streamer.times import DAY, HOUR, MINUTE, format_time

HOSTS = "https://{}.open-meteo.com"
TIMEOUT = 30.0
MAX_DAYS = 16
MAX_REPLY_BYTES = 32 << 20
_WINDOWS = {"Minutely": MINUTE, "Hourly": HOUR, "Daily": DAY}

Point = tuple[float, float]


class Failure(UserError):
    """`reason` is one of the codes in docs/reference/weather-models.md. A retry before `retry_at` is of no use."""

    def __init__(self, reason: str, detail: str, retry_at: float = 0.0) -> None:
        super().__init__(detail)
        self.reason, self.retry_at = reason, retry_at

    @property
    def is_local(self) -> bool:
        """Whether a request for other places may still succeed."""
        return self.reason in ("outside", "nulls", "not_json", "malformed")


class ModelRun(NamedTuple):
    start: int
    """Its initialisation time."""
    available: int | None
    """None where the server has no metadata, and the run is only guessed from the clock."""
    cycle: int
    mixed: bool = False
    """Whether a part of the model already has the next run, so that a reply would hold some of each."""


class Query(NamedTuple):
    source: str
    model: str
    variables: Sequence[str]
    until: int
    archived: int | None = None
    """The start of one past run. Without it the service gives the newest that it has."""


def address(config: WeatherConfig, host: str) -> str:
    """`host` is `api` or `single-runs-api`. Customers have servers of their own, which get a run at other times."""
    return config.url or HOSTS.format(host if config.is_free_tier else f"customer-{host}")


class Client:
    def __init__(self, config: WeatherConfig, clock: Callable[[], float] = time.time) -> None:
        self.config, self.clock, self._key = config, clock, _read_key(config)
        self.calls: defaultdict[str, float] = defaultdict(float)
        """By source, as the service counts them."""
        self._allowance = Allowance(FREE_CALLS if config.is_free_tier else {})
        self._turn = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": f"windstreamer/{version('windstreamer')}"},
            timeout=aiohttp.ClientTimeout(total=TIMEOUT),
            trust_env=self.config.url is None,  # a proxy is for the way out, not for a server of one's own
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def newest(self, model: Model) -> ModelRun:
        runs = [await self._metadata(model, domain) for domain in model.domains]
        if len({run.start for run in runs}) > 1:
            return min(runs, key=lambda run: run.start)._replace(mixed=True)
        return max(runs, key=lambda run: run.available or 0)

    async def forecast(self, query: Query, points: Sequence[Point]) -> list[Location]:
        parameters = {
            "latitude": ",".join(f"{latitude:.4f}" for latitude, _ in points),
            "longitude": ",".join(f"{(longitude + 180) % 360 - 180:.4f}" for _, longitude in points),
            "models": query.model,
            "hourly": ",".join(query.variables),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "cell_selection": "nearest",  # the default would move a farm off the coast onto the land
        }
        days: float
        if query.archived is None:
            days = min(MAX_DAYS, int(query.until // DAY - self.clock() // DAY) + 1)
            parameters["forecast_days"] = str(days)
        else:
            hours = min(24 * MAX_DAYS, ceil((query.until - query.archived) / HOUR) + 1)
            parameters["run"] = datetime.fromtimestamp(query.archived, UTC).strftime("%Y-%m-%dT%H:%M")
            parameters["forecast_hours"], days = str(hours), hours / 24
        url = f"{address(self.config, 'api' if query.archived is None else 'single-runs-api')}/v1/forecast"
        calls = cost(len(points), len(query.variables), days)
        async with self._turn:
            await self._make_room(calls)
            status, body = await self._get(url, parameters, {"X-Api-Key": self._key} if self._key else {})
        self.calls[query.source] += calls if status == 200 else status != 429
        if status != 200:
            raise self._refusal(status, body)
        try:
            locations = await asyncio.to_thread(read_reply, body)
        except BadReply as error:
            raise self._failure(error.reason, str(error)) from None
        if len(locations) != len(points):
            raise Failure("malformed", f"Open-Meteo gave {len(locations)} locations for {len(points)}.")
        return locations

    async def _metadata(self, model: Model, domain: str) -> ModelRun:
        status, body = await self._get(f"{address(self.config, 'api')}/data/{domain}/static/meta.json", {}, {})
        if status == 404 and self.config.url:  # a self-hosted server has this route only if it is set up to share data
            return ModelRun(int(self.clock() - model.delay) // model.cycle * model.cycle, None, model.cycle)
        if status == 404:
            raise Failure("refused", f"Open-Meteo has no run times for {domain}; check the model's name.")
        if status != 200:
            raise self._refusal(status, body)
        try:
            facts = orjson.loads(body)
            start, available = (int(facts[f"last_run_{event}_time"]) for event in ("initialisation", "availability"))
            cycle = int(facts.get("update_interval_seconds") or model.cycle)
        except (AttributeError, LookupError, TypeError, ValueError):
            raise Failure("malformed", f"Open-Meteo's run times for {domain} cannot be read.") from None
        # One run from the far future would make every later one count as old.
        if not 0 < start <= self.clock() + HOUR or not 0 <= available <= self.clock() + HOUR:
            raise Failure("malformed", f"Open-Meteo's run times for {domain} are not in the past; check the clock.")
        return ModelRun(start, available, min(max(cycle, HOUR), DAY))

    async def _make_room(self, calls: float) -> None:
        while window := self._allowance.spend(calls, self.clock()):
            renewal = renewed_at(window, self.clock())
            if window > MINUTE:
                detail = f"The free tier's {FREE_CALLS[window]:,} calls are used up until {format_time(int(renewal))}."
                raise Failure("rate_limit", detail, renewal)
            await asyncio.sleep(renewal - self.clock())

    async def _get(self, url: str, parameters: dict[str, str], headers: dict[str, str]) -> tuple[int, bytes]:
        body = bytearray()
        try:
            # A redirect would take the key along to wherever it points.
            async with self._session.get(url, params=parameters, headers=headers, allow_redirects=False) as response:
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise Failure("malformed", f"The reply of {url} is over {MAX_REPLY_BYTES:,} bytes.")
                return response.status, bytes(body)
        except TimeoutError:
            raise Failure("timeout", f"{url} did not answer within {TIMEOUT:g} s.") from None
        except (aiohttp.ClientError, OSError) as error:
            raise self._failure("unreachable", f"Cannot fetch {url}: {str(error) or type(error).__name__}.") from None

    def _refusal(self, status: int, body: bytes) -> Failure:
        try:
            text = str(orjson.loads(body)["reason"])
        except (LookupError, TypeError, ValueError):
            text = "it redirects; set `url` to the server itself." if 300 <= status < 400 else "it gave no reason."
        detail = f"Open-Meteo answered {status}: {text}"
        if status == 429:
            window = next((window for word, window in _WINDOWS.items() if text.startswith(word)), None)
            return self._failure("rate_limit", detail, renewed_at(window, self.clock()) if window else 0.0)
        if status in (401, 403) or "API key" in text:
            return self._failure("key", detail)
        if "No data is available for this location" in text:
            return self._failure("outside", detail)
        if "model run is not available" in text:
            return self._failure("run_unavailable", detail)
        return self._failure("server" if status >= 500 else "refused", detail)

    def _failure(self, reason: str, detail: str, retry_at: float = 0.0) -> Failure:
        """For text that came from the other side, which may quote the request."""
        return Failure(reason, (detail.replace(self._key, "…") if self._key else detail)[:400], retry_at)


def _read_key(config: WeatherConfig) -> str | None:
    if config.api_key_file:
        try:
            key = config.api_key_file.read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise UserError(f"weather.api_key_file: cannot read {config.api_key_file}: {error.strerror}.") from None
    elif config.api_key is not None:
        key = config.api_key.get_secret_value()
    else:
        return None
    if not re.fullmatch(r"[!-~]{1,200}", key.strip()):
        raise UserError(f"{config.api_key_file or 'weather.api_key'} must hold Open-Meteo's key and nothing else.")
    return key.strip()
