"""How long an episode lasts.

The longer an episode has lasted, the longer it is likely to go on: the chance that one of age `a` still holds after a
time `h` is ((a + c) / (a + c + h))^α. Each kind has its own α, the number that have ended over the sum of
log((a + c) / c) of all so far. Beyond an age of a day α is at most `SLOW_RATE`. c is `YOUTH`.
"""

import numpy as np

from streamer.times import DAY, MINUTE

# Before any has ended: α by kind, and the sum of logarithms that this is worth. What is flagged tends to last.
FIRST_RATES, FIRST_EXPOSURE = np.array([1, 0.08, 0.05, 0.4, 0.05, 0.2, 0.2, 1]), 6.0
YOUTH = 30 * MINUTE
# What has lasted a day waits for parts or a crane, however soon the many short stops end.
SLOW_RATE = 0.2
# A power law would let a short stop linger for months, so the chance also falls by e over its age and this.
LINGERING = 5 * DAY


def chance(age: np.ndarray, ahead: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """That an episode of this age still holds so many seconds ahead. `rate` is its α."""
    age = age + YOUTH
    first_day = np.clip(DAY, age, age + ahead)
    by_power_law = (age / first_day) ** rate * (first_day / (age + ahead)) ** np.minimum(rate, SLOW_RATE)
    return np.asarray(by_power_law * np.exp(-((ahead / (age + LINGERING)) ** 2)))


def exposure(age: float, further: float) -> float:
    """What an episode of this age adds to the sum of logarithms by holding for some further seconds."""
    return float(np.log1p(further / (age + YOUTH)))
