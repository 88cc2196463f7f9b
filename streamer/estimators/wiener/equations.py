"""The Wiener–Hopf equations of each site: building them, solving them, and applying the solution.

A site's inputs x span the same space as the paper's lagged winds, but are differences, so that zero means "nothing
known" and zero weights mean persistence. With z its own wind and zⱼ a neighbour's:

    z[t],  z[t] − z[t−1],  z[t−1] − z[t−2],   and for each neighbour   zⱼ[t] − z[t],  zⱼ[t] − zⱼ[t−1]

With D inputs, a block of sums is [D + solved leads, D + 1]. Its first D rows hold the lower triangle of Σ x* xᵀ.
Each further row holds Σ (z[t+Δ] − z[t]) x*[t] for one lead Δ. The last column counts each row's terms.
"""

import numpy as np

from streamer.compiled import kernel
from streamer.step import SPEED, U, V

OWN_INPUTS = 3
NEIGHBOUR_INPUTS = 2
# The ridge is worth `prior` steps of data in which each input has this power, in (m/s)², and foretells nothing.
PRIOR_POWER = 2.0
# Keeps the matrix definite under the rounding of single-precision sums.
ROUNDING_MARGIN = 1e-5


def input_count(sites: int) -> int:
    """The length of x for a site and its neighbours, `sites` in all."""
    return OWN_INPUTS + NEIGHBOUR_INPUTS * (sites - 1)


@kernel
def _inputs(wind: np.ndarray, neighbours: np.ndarray, site: int, age: int, x: np.ndarray) -> None:
    """Fills x as it was `age` steps ago, from `wind[site, age]`."""
    own = wind[site, age]
    x[0] = own
    x[1] = own - wind[site, age + 1]
    x[2] = wind[site, age + 1] - wind[site, age + 2]
    for rank in range(1, neighbours.shape[1]):
        other = neighbours[site, rank]
        x[2 * rank + 1] = wind[other, age] - own
        x[2 * rank + 2] = wind[other, age] - wind[other, age + 1]
    for i in range(len(x)):
        if np.isnan(x[i].real):
            x[i] = 0j


@kernel
def accumulate(sums: np.ndarray, wind: np.ndarray, neighbours: np.ndarray, ages: np.ndarray, x: np.ndarray) -> None:
    """Adds the newest step to `sums[site]`. `ages` is 0 and then the solved leads; x is scratch space."""
    size = len(x)
    for site in range(len(sums)):
        for k in range(len(ages)):
            change = wind[site, 0] - wind[site, ages[k]]
            if np.isnan(change.real):
                continue
            _inputs(wind, neighbours, site, ages[k], x)
            if k == 0:
                for i in range(size):
                    conjugate = x[i].conjugate()
                    for j in range(i + 1):
                        sums[site, i, j] += conjugate * x[j]
                    sums[site, i, size] += 1.0
            else:
                for j in range(size):
                    sums[site, size + k - 1, j] += change * x[j].conjugate()
                sums[site, size + k - 1, size] += 1.0


@kernel
def pool(today: np.ndarray, memories: np.ndarray, keep: np.ndarray, shares: np.ndarray, pooled: np.ndarray) -> None:
    """Moves `today` into each memory whose `keep` is below 1, then weighs the memories into `pooled`.

    Each block of sums is one flat row of real numbers here.
    """
    for i in range(len(today)):
        pooled[i] = 0.0
    for memory in range(len(memories)):
        kept, share = keep[memory], shares[memory]
        if kept < 1:
            for i in range(len(today)):
                memories[memory, i] = kept * memories[memory, i] + today[i]
        for i in range(len(today)):
            pooled[i] += share * memories[memory, i]
    for i in range(len(today)):
        today[i] = 0.0


@kernel
def solve(sums: np.ndarray, prior: float, weights: np.ndarray) -> None:
    """One site's `weights[solved lead, input]`, by Cholesky factorisation. Overwrites `sums`."""
    rows, size = len(sums), weights.shape[1]
    for i in range(size):
        sums[i, i] = sums[i, i].real * (1 + ROUNDING_MARGIN) + prior * PRIOR_POWER
    # Below the matrix, the same elimination is the forward substitution of each right-hand side's conjugate.
    for j in range(size):
        scale = 1.0
        for i in range(j, rows):
            value = sums[i, j] if i < size else sums[i, j].conjugate()
            for k in range(j):
                value -= sums[i, k] * sums[j, k].conjugate()
            if i == j:
                scale = 1 / np.sqrt(value.real)
            sums[i, j] = value * scale
    for lead in range(rows - size):
        # A lead whose outcome is often missing has fewer terms than the matrix.
        scale = (sums[0, size].real + prior) / (sums[size + lead, size].real + prior)
        for j in range(size - 1, -1, -1):
            value = sums[size + lead, j] * (1 / sums[j, j].real)
            for k in range(j):
                sums[size + lead, k] -= value * sums[j, k]
            weights[lead, j] = value.conjugate() * scale


@kernel
def predict(
    weights: np.ndarray,
    wind: np.ndarray,
    neighbours: np.ndarray,
    ages: np.ndarray,
    leads: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Forecasts each of `leads`, on a straight line between the solved leads around it."""
    for site in range(len(weights)):
        _inputs(wind, neighbours, site, ages[0], x)
        lead, before = 0, wind[site, 0]
        for k in range(1, len(ages)):
            after = wind[site, 0]
            for j in range(len(x)):
                after += weights[site, k - 1, j] * x[j]
            while lead < len(leads) and leads[lead] <= ages[k]:
                forecast = after + (before - after) * ((ages[k] - leads[lead]) / (ages[k] - ages[k - 1]))
                out[site, lead, U], out[site, lead, V] = forecast.real, forecast.imag
                out[site, lead, SPEED] = np.sqrt(forecast.real * forecast.real + forecast.imag * forecast.imag)
                lead += 1
            before = after
