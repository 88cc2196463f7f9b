"""A stand-in for Open-Meteo on loopback, with the routes, defaults, limits and failures of the service's source."""

import json
import math
import re
import threading
import time
from collections import defaultdict, deque
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

HOUR, DAY = 3600, 86400
WORLD, EUROPE = (-90, 90, -180, 180), (29.5, 70.5, -23.5, 62.5)
FRENCH = 10, 20, 50, 100, 150, 200
HIGHEST_ARCHIVED = 200


class Model(NamedTuple):
    domains: tuple
    heights: tuple
    spacing: float
    cycle: int
    reach: int
    box: tuple


MODELS = {
    "ecmwf_ifs025": Model(("ecmwf_ifs025",), (10, 100), 0.25, 6 * HOUR, 15 * DAY, WORLD),
    "ecmwf_ifs": Model(("ecmwf_ifs",), (10, 100, 200), 0.07, 6 * HOUR, 15 * DAY, WORLD),
    "icon_global": Model(("dwd_icon",), (10, 80, 120, 180), 0.125, 6 * HOUR, 7 * DAY, WORLD),
    "icon_eu": Model(("dwd_icon_eu",), (10, 80, 120, 180), 0.0625, 3 * HOUR, 5 * DAY, EUROPE),
    "ncep_gfs_global": Model(("ncep_gfs013", "ncep_gfs025"), (10, 80, 100), 0.25, 6 * HOUR, 16 * DAY, WORLD),
    "dmi_harmonie_arome_europe": Model(
        ("dmi_harmonie_arome_europe",), (10, 50, 100, 150, 250, 350, 450), 0.02, 3 * HOUR, 60 * HOUR, EUROPE
    ),
    "meteofrance_arpege_world": Model(("meteofrance_arpege_world025",), FRENCH, 0.25, 6 * HOUR, 4 * DAY, WORLD),
    "meteofrance_arome_france": Model(("meteofrance_arome_france0025",), FRENCH, 0.025, 3 * HOUR, 51 * HOUR, EUROPE),
    "metno_nordic": Model(("metno_nordic_pp",), (10,), 0.01, HOUR, 58 * HOUR, (52.3, 72.2, 1.9, 41.8)),
    "gem_global": Model(("cmc_gem_gdps_15km",), (10, 40, 80, 120), 0.15, 12 * HOUR, 10 * DAY, WORLD),
}


def refusal(status, reason):
    return status, json.dumps({"error": True, "reason": reason}).encode()


FAULTS = {
    "minutely": refusal(429, "Minutely API request limit exceeded. Please try again in one minute."),
    "hourly": refusal(429, "Hourly API request limit exceeded. Please try again in the next hour."),
    "daily": refusal(429, "Daily API request limit exceeded. Please try again tomorrow."),
    "concurrent": refusal(429, "Too many concurrent requests"),
    "overloaded": refusal(503, "The service is overloaded"),
    "plan": refusal(403, "This API endpoint requires the API Professional or Enterprise plan"),
    "gateway": (502, b"<html>Bad gateway</html>"),
    "redirect": (303, b""),
    "broken_off": (200, b"Unexpected error while streaming data: modelRunUnavailable(model: x)"),
    "not_json": (200, b'{"latitude":48.5,"hourly":{"time":[17'),
}
"""Beside these: `nulls`, `hang`, `dropped`, or any status and body."""


class Refused(Exception):
    pass


def speed(latitude, longitude, height, moment, run=0):
    """The weather: smooth, different in each cell, and a little different in each run."""
    phase = moment / HOUR / 9 + latitude + longitude
    wind = 8 + 3 * math.sin(phase) + 1.5 * math.sin(phase / 3.7) + run // HOUR % 7 / 20
    return wind * (height / 100) ** 0.14


def pressure(latitude, longitude, moment, run=0):
    field = 8 * math.sin(latitude / 6 + moment / DAY) + 5 * math.cos(math.radians(10 * longitude))
    return 1010 + field + run // HOUR % 7 / 5


class OpenMeteo:
    """`with OpenMeteo() as service` serves at `service.url`. Each model starts with a run that has been out an hour.

    There it is one server for everything, as a self-hosted one is. Under `/HOST` it is that host of the service.
    """

    def __init__(self, clock=time.time, key=None):
        self.clock, self.key, self.has_metadata = clock, key, True
        self.pads_outside = False
        """Among several locations, some versions give one outside the model as nulls, and others as `nan`."""
        self.runs, self.unarchived = {}, set()
        self.customers_runs = {}
        """By domain, where the customers' servers have another run than the free ones."""
        self.stuck = lambda model, point: None
        """The run whose values a point still has, whatever the metadata says."""
        self.hosts = set()
        self.requests, self.calls = [], 0.0
        """The parameters and key of each forecast request, and their cost."""
        self.faults = defaultdict(deque)
        """By model, what its next requests meet. A function among them is called, and the request then served."""
        self.looks = 0
        """Requests for metadata."""
        self.most_at_once = self._at_once = 0
        self._closing = threading.Event()
        for name, model in MODELS.items():
            self.publish(name, int(clock() - 2 * HOUR) // model.cycle * model.cycle, int(clock()) - HOUR)

    def __enter__(self):
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                if answer := service._answer(url.path, dict(parse_qsl(url.query)), self.headers["X-Api-Key"]):
                    self.send_response(answer[0])
                    self.send_header("Content-Type", "application/json; charset=utf-8")
                    self.send_header("Location", f"{service.url}/v1/forecast?models=redirected")
                    self.send_header("Content-Length", str(len(answer[1])))
                    self.end_headers()
                    self.wfile.write(answer[1])

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def publish(self, model, start, available):
        self.runs |= dict.fromkeys(MODELS[model].domains, (start, available))

    def newest(self, model, host=""):
        return self._runs_of(host)[MODELS[model].domains[0]][0]

    def asked(self, model):
        return [request for request in self.requests if request.get("models") == model]

    def _runs_of(self, host):
        return self.runs | (self.customers_runs if host.startswith("customer-") else {})

    def _answer(self, path, query, key):
        host, path = re.fullmatch(r"(?:/([a-z-]*api))?(.*)", path).groups("")
        self.hosts.add(host)
        if match := re.fullmatch(r"/data/(\w+)/static/meta\.json", path):
            return self._metadata(match[1], host)
        if path != "/v1/forecast":
            return refusal(404, "Not Found")
        self.requests.append(query | {"key": key})
        if host and key and not host.startswith("customer-"):
            return FAULTS["redirect"]
        if host and ("run" in query) != ("single-runs" in host):
            return refusal(400, "Parameter 'run' must be set on the single runs API, and on no other")
        faults = self.faults[query.get("models")]
        fault = faults.popleft() if faults else None
        if fault in ("hang", "dropped"):
            self._closing.wait(60 * (fault == "hang"))
            return None
        if callable(fault):
            fault()
        elif fault not in (None, "nulls"):
            return FAULTS.get(fault, fault)
        self._at_once += 1
        self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            return 200, self._forecast(query, key or query.get("apikey"), fault == "nulls", host)
        except Refused as error:
            self.calls += 1
            return refusal(*error.args)
        finally:
            self._at_once -= 1

    def _metadata(self, domain, host):
        self.looks += 1
        if not self.has_metadata or domain not in self.runs:
            return refusal(404, "Not Found")
        start, available = self._runs_of(host)[domain]
        model = next(model for model in MODELS.values() if domain in model.domains)
        facts = {
            "data_end_time": start + model.reach,
            "last_run_availability_time": available,
            "last_run_initialisation_time": start,
            "last_run_modification_time": available - 90,
            "temporal_resolution_seconds": HOUR,
            "update_interval_seconds": model.cycle,
        }
        return 200, json.dumps(facts).encode()

    def _forecast(self, query, key, nulls, host):
        if self.key and key != self.key:
            raise Refused(*(400, "The supplied API key is invalid.") if key else (401, "API key required."))
        name, variables = query["models"], query["hourly"].split(",")
        if name not in MODELS:
            raise Refused(400, f"Cannot initialize MultiDomains from invalid String value {name} for key models")
        points = list(zip(*(map(float, query[axis].split(",")) for axis in ("latitude", "longitude")), strict=True))
        if len(points) > 1000:
            raise Refused(400, "Only up to 1000 locations can be requested at once")
        if not all(abs(latitude) <= 90 and abs(longitude) <= 180 for latitude, longitude in points):
            raise Refused(400, "Longitude must be in range of -180 to 180°.")
        run, times = self._times(name, query, host)
        padded = self.pads_outside and len(points) > 1
        model, runs = MODELS[name], {point: self.stuck(name, point) or run for point in points}
        if "run" in query:
            model = model._replace(heights=[height for height in model.heights if height <= HIGHEST_ARCHIVED])
            runs = dict.fromkeys(points, run)
        places = [self._place(model, point, runs[point], times, variables, query, nulls, padded) for point in points]
        if len(places) == 1 and "hourly" not in places[0]:
            raise Refused(400, "No data is available for this location")
        self.calls += len(points) * max(1, len(variables) / 10 * max(1, len(times) / 24 / 14))
        content = [place | ({"location_id": i} if i else {}) for i, place in enumerate(places)]
        text = json.dumps(content if len(content) > 1 else content[0], separators=(",", ":"), ensure_ascii=False)
        return text.replace("NaN", "nan").encode()

    def _times(self, name, query, host):
        days, now = int(query.get("forecast_days", 7)), int(self.clock())
        hours = int(query.get("forecast_hours", 24 * days))
        if not 0 <= hours <= 16 * 24:
            raise Refused(400, "Forecast days is invalid. Allowed range 0 to 16.")
        if "run" in query:
            first = run = int(datetime.strptime(query["run"], "%Y-%m-%dT%H:%M").replace(tzinfo=UTC).timestamp())
            if run % MODELS[name].cycle or run > self.newest(name, host) or (name, run) in self.unarchived:
                raise Refused(400, f"The requested model run is not available. Model: {name}, run: {query['run']}")
        else:
            run, first = self.newest(name, host), now - now % (HOUR if "forecast_hours" in query else DAY)
        return run, range(first, first + hours * HOUR, HOUR)

    def _place(self, model, point, run, times, variables, query, nulls, padded):
        place = {"generationtime_ms": 0.1, "utc_offset_seconds": 0, "timezone": "GMT", "timezone_abbreviation": "GMT"}
        south, north, west, east = model.box
        if not (south <= point[0] <= north and west <= point[1] <= east):
            if not padded:
                return {"latitude": math.nan, "longitude": math.nan} | place
            nulls = True
        cell = [round(degrees / model.spacing) * model.spacing for degrees in point]
        if query.get("cell_selection", "land") == "land":  # as off a coast
            cell[1] += model.spacing
        unix = query.get("timeformat") == "unixtime"
        units = {"time": "unixtime" if unix else "iso8601"}
        columns = {"time": [t if unix else datetime.fromtimestamp(t, UTC).strftime("%Y-%m-%dT%H:%M") for t in times]}
        for variable in variables:
            units[variable], value = self._variable(variable, model, cell, run, query.get("wind_speed_unit") == "ms")
            columns[variable] = [None if nulls or t > run + model.reach else value(t) for t in times]
        head = {"latitude": cell[0], "longitude": cell[1]} | place | {"elevation": 400.0}
        return head | {"hourly_units": units, "hourly": columns}

    @staticmethod
    def _variable(variable, model, cell, run, in_ms):
        if variable == "temperature_2m":
            return "°C", lambda t: round(9 + 4 * math.sin(2 * math.pi * t / DAY), 1)
        if variable == "pressure_msl":
            return "hPa", lambda t: round(pressure(*cell, t, run), 1)
        if not (match := re.fullmatch(r"wind_(speed|direction)_(\d+)m", variable)):
            raise Refused(400, f"Cannot initialize ForecastVariable from invalid String value {variable} for key ")
        if int(match[2]) not in model.heights:
            return "undefined", lambda t: None
        if match[1] == "direction":
            return "°", lambda t: 1 + t // HOUR * 5 % 360 + 4
        factor = 1 if in_ms else 3.6
        return "m/s" if in_ms else "km/h", lambda t: round(factor * speed(*cell, int(match[2]), t, run), 2)
