"""Steps for testing an estimator on its own."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from streamer import Close, PressureField, Sample
from streamer.channels import CHANNELS
from streamer.inputs.grid import StepGrid
from streamer.inputs.stage import InputStage
from streamer.layout import Layout
from tests import weather


def engine_steps(config, records):
    """The steps that the engine's input stage makes of these records."""
    layout, steps = Layout(config), []
    grid, stage = StepGrid(layout), InputStage(layout)
    for record in records:
        if isinstance(record, Close):
            with np.errstate(all="ignore"):
                for closed in grid.close(record.time):
                    # A step refers to parts of the stage that move on, so it is kept as a copy.
                    steps.append(deepcopy(stage.prepare(*closed)[0], {id(layout): layout}))
        else:
            taker = {Sample: grid, PressureField: stage.fields}.get(type(record), stage.weather)
            assert taker.add(record) is None
    return steps


def exact_steps(config, wind, indices=None):
    """Steps that hold complex `wind[step, site]` as it is, past the sensor checks. Holes are filled from before."""
    (template,) = engine_steps(config, weather.records(weather.samples(config, 1)))
    length = int(config.step.total_seconds())
    offsets = range(len(wind)) if indices is None else indices
    steps, filled, before = [], np.nan, -(10**9)
    for offset, z in zip(offsets, np.asarray(wind, dtype=complex), strict=True):
        index = template.index + int(offset)
        measured = np.stack([np.abs(z), z.real, z.imag, np.full(len(z), np.nan)], axis=1)
        measured[np.isnan(z)] = np.nan
        filled = np.where(np.isnan(measured), filled, measured)
        steps.append(
            replace(
                template, time=index * length, index=index, elapsed=index - before, measured=measured, filled=filled
            )
        )
        before = index
    return steps


@np.errstate(all="ignore")
def forecast(estimator, step):
    out = np.full((len(estimator.layout.sites), len(estimator.layout.leads), len(CHANNELS)), np.nan)
    estimator.forecast(step, out)
    return out


@np.errstate(all="ignore")
def forecasts(estimator, steps):
    """Learns each step and forecasts from it: [step, site, lead, channel]."""
    issued = []
    for step in steps:
        estimator.learn(step)
        issued.append(forecast(estimator, step))
    return np.array(issued)


def vectors(issued):
    return issued[..., 1] + 1j * issued[..., 2]
