import numpy as np

from streamer.channels import BANDS
from streamer.inputs.history import SIGNAL
from streamer.layout import Layout
from streamer.times import HOUR
from streamer.weather import climate
from tests import weather


def test_its_counts_and_sums_equal_a_batch_computation():
    random, times = np.random.default_rng(0), HOUR * np.arange(500)
    outcomes = random.normal(0, 1.5, (2, len(times), 7))
    # Coarse sensors put many values on the bins' edges, and some lie beyond the outermost.
    outcomes[..., BANDS] = random.integers(-20, 180, (2, len(times), 2)) / [4, 100]
    outcomes[random.random(outcomes.shape) < 0.1] = np.nan
    learned = climate.Climate(Layout(weather.group(1)))
    learned.learn(times, outcomes, HOUR)

    for band, channel in enumerate(BANDS):
        edges, values = climate._EDGES[band], outcomes[0, :, channel]
        counts, _ = np.histogram(values[np.isfinite(values)].clip(edges[0], edges[-1]), edges)
        np.testing.assert_array_equal(learned.counts[0, band], counts)
    morning = outcomes[0, times // HOUR % 24 // 3 == 2]
    signal = morning[np.isfinite(morning[:, SIGNAL]), SIGNAL]
    hours, sums = learned.sums[0, 2].T
    np.testing.assert_allclose(
        sums / hours, [*np.nanmean(morning[:, :SIGNAL], axis=0), np.mean(signal > 1), np.mean(signal < -1)]
    )
