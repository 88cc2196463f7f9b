"""windstreamer's forecasts, read from the messages that it would publish."""

import numpy as np

from adapters.files.records.history import Entry, History
from benchmarks.comparison.observations import Forecasts, Observations
from streamer import Engine


def forecast(history: History, seen: Observations) -> Forecasts:
    layout, times = seen.layout, seen.times[seen.scored].tolist()
    engine, position = Engine(layout.config, publish_from=times[0]), {time: row for row, time in enumerate(times)}
    forecasts = {channel: seen.blank() for channel in seen.channels}
    forecasts |= {
        f"{name} quantiles": seen.blank(len(layout.levels)) for name in ("speed", "power") if name in forecasts
    }
    for entry in history:
        answer = engine.apply(entry.record) if isinstance(entry, Entry) and entry.groups else None
        if not isinstance(answer, list) or entry.record[0] not in position:
            continue
        for stream, body in answer:
            if stream != "forecasts" or body["site"] is None:
                continue
            site = layout.row_of[body["site"]]
            at = position[entry.record[0]], site
            for channel in body.keys() & seen.channels:
                if channel in ("u", "v"):
                    forecasts[channel][at] = body[channel]
                    continue
                scale = seen.scale[site] if channel == "power" else 1
                forecasts[channel][at] = np.divide(body[channel]["mean"], scale)
                if quantiles := list(body[channel]["quantiles"].values()):
                    forecasts[f"{channel} quantiles"][at] = np.transpose(quantiles) / scale
    return forecasts
