"""All of the refiner's inputs."""

import numpy as np

from streamer.forecast.situation.draft import DraftAtLead, DraftPath
from streamer.forecast.situation.present import Present
from streamer.forecast.situation.scene import Block, Scene
from streamer.forecast.situation.weather import ModelWind, PressureGradient, WeatherAlone
from streamer.layout import Layout
from streamer.learning.inputs import InputTable

BLOCKS: list[type[Block]] = [Present, DraftAtLead, DraftPath, ModelWind, PressureGradient, WeatherAlone]


class Situation:
    def __init__(self, layout: Layout) -> None:
        self.blocks = [block(layout) for block in BLOCKS]
        self.table = InputTable([block.inputs for block in BLOCKS])

    def describe(self, scene: Scene) -> np.ndarray:
        """[row, lead, input]"""
        values, records = self.table.blank(*scene.draft.shape[:2])
        for block, out in zip(self.blocks, records, strict=True):
            block.describe(scene, out)
        return values
