"""Samples waiting for their step to close."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from math import isnan

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.temperatures import LoneTemperatures
from streamer.layout import Layout
from streamer.reading import AVAILABLE, CURTAILED, FIELDS, MEASURED, TEMPERATURE
from streamer.records import WEATHER_RANGES, Refusal, Sample
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import format_time, step_of

CORRECTING = "For corrected readings, see docs/tasks/state.md#corrected-readings."
COUNTS = ("accepted", "missing", "repeated", "conflict", "late")
ACCEPTED, MISSING, REPEATED, CONFLICT, LATE = range(len(COUNTS))
_COLDEST, _HOTTEST = WEATHER_RANGES["temperature"]


class StepGrid(Stateful):
    """Sorts samples into steps. Those with one site and stamp merge, and of two values for a field the first stands."""

    stored = {"closed": "", "counts": "site"}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.closed: int | None = None
        self.counts = np.zeros((len(layout.sites), len(COUNTS)), dtype=np.int64)
        self.open: defaultdict[int, dict[tuple[int, int], tuple[float, ...]]] = defaultdict(dict)
        self.temperatures = LoneTemperatures(layout.step)

    def add(self, sample: Sample) -> Refusal | None:
        row, temperature = self.layout.row_of[sample.site], sample.temperature
        if temperature < _COLDEST or temperature > _HOTTEST:
            if sample.is_only_temperature:
                return Refusal("out_of_range", f"A temperature of {temperature:g} °C is not possible.")
            sample = sample._replace(temperature=np.nan)
        elif not isnan(temperature) and sample.is_only_temperature:
            return self.temperatures.add(row, sample.time, temperature, self.closed)
        time = step_of(sample.time, self.layout.step)
        if self.closed is not None and time <= self.closed:
            self.counts[row, LATE] += 1
            return Refusal(
                "late", f"The step at {format_time(time)} had closed before this sample arrived. {CORRECTING}"
            )
        samples, values = self.open[time], sample[2:]
        first = samples.setdefault((row, sample.time), values)
        if first is values:
            return None
        samples[row, sample.time] = merged = _merged(first, values)
        if any(abs(new - old) > 0 for old, new in zip(first[:MEASURED], values, strict=False)):
            self.counts[row, CONFLICT] += 1
            return Refusal("conflict", f"Other values for {format_time(sample.time)} arrived first, and they stand.")
        if np.array_equal(first, merged, equal_nan=True) and not np.isnan(values[:MEASURED]).all():
            self.counts[row, REPEATED] += 1
        return None

    def close(self, time: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each step up to `time` that has a sample, with its readings as [site, field]."""
        time -= time % self.layout.step
        for due in sorted(self.open):
            if due > time:
                break
            readings = self._readings(self.open.pop(due))
            self.temperatures.fill(due, readings)
            yield due, readings
        self.closed = time if self.closed is None else max(self.closed, time)
        self.temperatures.forget(self.closed)

    def _readings(self, samples: dict[tuple[int, int], tuple[float, ...]]) -> np.ndarray:
        rows = [row for row, _ in samples]
        values = np.fromiter(chain(rows, *samples.values()), float, len(rows) * (1 + len(FIELDS)))
        readings = np.empty((len(self.layout.sites), len(FIELDS)))
        if _place(readings, self.counts, values):
            per_site = np.bincount(rows, minlength=len(readings))
            in_order = np.array([samples[key] for key in sorted(samples)], dtype=float)
            counts = per_site[per_site > 0]
            readings[per_site > 1] = _average(in_order, counts)[counts > 1]
        return readings

    def export_state(self) -> State:
        waiting = [(*key, *values) for time in sorted(self.open) for key, values in sorted(self.open[time].items())]
        waiting += [(row, stamp, *Sample(0, "", temperature=value)[2:]) for row, stamp, value in self.temperatures]
        return super().export_state() | {"open": np.array(waiting, dtype=float).reshape(-1, 2 + len(FIELDS))}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        names = relabelling.stored.get("site", self.layout.sites)
        for row, stamp, *values in state["open"].tolist():
            if names[int(row)] in self.layout.row_of:
                self.add(Sample(int(stamp), names[int(row)], *values))


@kernel
def _place(readings: np.ndarray, counts: np.ndarray, samples: np.ndarray) -> bool:
    """`samples` holds the rows of all, and then the fields of each. True if a site has several."""
    count, several = len(samples) // (1 + len(FIELDS)), False
    for i in range(readings.size):
        readings.flat[i] = np.nan
    for row in range(len(readings)):
        own = 0
        for i in range(count):
            own += samples[i] == row
        counts[row, ACCEPTED] += own
        counts[row, MISSING] += own == 0
        several |= own > 1
    for i in range(count):
        for field in range(len(FIELDS)):
            readings[int(samples[i]), field] = samples[count + i * len(FIELDS) + field]
    return several


def _merged(first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, ...]:
    """A flag at its default may only have been left out, so one that is raised in either counts."""
    numbers = (new if isnan(old) else old for old, new in zip(first[:MEASURED], second, strict=False))
    temperature = second[TEMPERATURE] if np.isnan(first[TEMPERATURE]) else first[TEMPERATURE]
    return *numbers, first[CURTAILED] or second[CURTAILED], first[AVAILABLE] and second[AVAILABLE], temperature


@np.errstate(all="ignore")
def _average(samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """One reading per run of `counts` samples: direction as a vector, spread within the samples plus between them."""
    speed, direction, speed_std, power, pressure, curtailed, available, temperature = samples.T
    weight = np.where(np.isfinite(speed), speed, 1.0)
    angle = np.radians(np.where((direction >= 0) & (direction <= 360), direction, np.nan))
    terms = [
        speed,
        speed**2,
        speed_std**2,
        weight * np.sin(angle),
        weight * np.cos(angle),
        power,
        pressure,
        curtailed,
        available,
        temperature,
    ]
    known, starts = np.isfinite(terms), np.cumsum(counts) - counts
    sums = np.add.reduceat(np.where(known, terms, 0), starts, axis=1)
    means = sums / np.add.reduceat(known, starts, axis=1, dtype=float)
    speed, squares, within, east, north, power, pressure, curtailed, available, temperature = means
    spread = np.sqrt(np.maximum(squares - speed**2, 0) + np.fmax(within, 0))
    direction = np.degrees(np.arctan2(east, north)) % 360
    readings = np.stack([speed, direction, spread, power, pressure, curtailed > 0, available == 1, temperature], axis=1)
    # Samples that each hold other fields are the parts of one, so there is nothing to average and no spread.
    parts = (np.add.reduceat(np.isfinite(samples[:, :MEASURED]), starts, dtype=np.int64) <= 1).all(axis=1)
    readings[parts, :MEASURED] = np.fmax.reduceat(samples[:, :MEASURED], starts)[parts]
    return readings
