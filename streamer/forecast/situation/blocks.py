"""All of the refiner's inputs."""

import numpy as np

from streamer.forecast.situation.draft import DraftAtLead, DraftPath
from streamer.forecast.situation.present import Present
from streamer.forecast.situation.scene import Scene, SituationBlock
from streamer.forecast.situation.weather import ModelWind, PressureGradient, WeatherAlone
from streamer.layout import Layout
from streamer.learning.inputs import InputTable

BLOCKS: list[type[SituationBlock]] = [Present, DraftAtLead, DraftPath, ModelWind, PressureGradient, WeatherAlone]


class Situation:
    def __init__(self, layout: Layout) -> None:
        self.table = InputTable([block.inputs for block in BLOCKS])
        blocks = [(position, block(layout)) for position, block in enumerate(BLOCKS)]
        self._by_row = [(position, block) for position, block in blocks if not block.by_lead]
        self._by_lead = [(position, block) for position, block in blocks if block.by_lead]

    def describe(self, scene: Scene) -> np.ndarray:
        """[row, lead, input]"""
        rows, leads, _ = scene.draft.shape
        values = self._fill(self.table.unknown(rows, 1), self._by_row, scene)
        return self._fill(values.repeat(leads, axis=1), self._by_lead, scene)

    def _fill(self, values: np.ndarray, blocks: list[tuple[int, SituationBlock]], scene: Scene) -> np.ndarray:
        for position, block in blocks:
            if block.applies(scene.step):
                block.describe(scene, self.table.records(values, position))
        return values
