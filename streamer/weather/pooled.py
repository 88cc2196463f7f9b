"""A source's calibration by one network for all sites, which also gives the quantiles and the chance of a ramp."""

import numpy as np

from streamer.channels import LEARNING_UNITS
from streamer.layout import Layout
from streamer.learning import distribution
from streamer.learning.distribution import Outlook
from streamer.learning.trainer import Design, Trainer, Training, falling_penalty
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR, YEAR
from streamer.weather import network_inputs
from streamer.weather.cases import Cases

HIDDEN = (64, 64)
BATCH = 128
UPDATES_PER_HOUR = 1.0
MEMORY_BYTES_PER_SITE = 200_000
LEAST_MEMORY_BYTES = 3_000_000
# With fewer sites than this the network has less to learn from, and its penalty grows by this power of the ratio.
AMPLE_SITES, FEW_SITES = 10, 0.3
REACH = 3 * YEAR
# The network works in units of a usual error, which is also the spread that it starts with.
SCALE = 2.0 / LEARNING_UNITS


class PooledNetwork(Stateful):
    """It corrects the source as taken at its word, so before it has learned anything that is what it gives."""

    stored = {"trainer": "", "hours": "", "longest_lead": ""}

    def __init__(self, layout: Layout) -> None:
        sites = len(layout.sites)
        memory = max(LEAST_MEMORY_BYTES, MEMORY_BYTES_PER_SITE * sites)
        design = Design(
            "a source's network",
            network_inputs.TABLE,
            distribution.TARGETS,
            HIDDEN,
            distribution.OUTPUTS,
            memory,
            BATCH,
        )
        self.trainer = Trainer(design, sites + 1, reach=2 * sites * REACH // HOUR)
        self.hours = 0.0
        """How much it has learned from."""
        self.longest_lead = 1.0
        """In days."""

    def describe(self, cases: Cases) -> np.ndarray:
        return network_inputs.describe(cases, self.longest_lead)

    def predict(self, inputs: np.ndarray, said: np.ndarray) -> Outlook:
        sites, cases = said.shape[:2]
        outputs = self.trainer.predict(inputs.reshape(sites * cases, -1), np.arange(sites).repeat(cases))
        return distribution.read(outputs.reshape(sites, cases, -1), said, np.tile(SCALE, (sites, cases, 1)))

    def learn(self, cases: Cases, said: np.ndarray, outcomes: np.ndarray, chosen: np.ndarray, hours: float) -> None:
        """From the `chosen[site, case]`, whose outcomes are as `History` holds them."""
        self.longest_lead = max(self.longest_lead, float(cases.run_leads[chosen].max()))
        targets = distribution.targets(outcomes[chosen], said[chosen], np.tile(SCALE, (chosen.sum(), 1)))
        random = np.random.default_rng(round(60 * self.hours))
        self.hours += hours
        self.trainer.remember(self.describe(cases)[chosen], targets, chosen.nonzero()[0], random)
        penalty = falling_penalty(self.hours * HOUR / DAY) * max(AMPLE_SITES / len(said), 1) ** FEW_SITES
        schedule = Training(UPDATES_PER_HOUR, rate=0.003, penalty=penalty, averaging=0.0006, noise=0.1)
        self.trainer.train(hours, distribution.gradient, schedule, random)
