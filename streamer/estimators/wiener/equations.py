"""The Wiener–Hopf equations of each site: building them, solving them, and applying the solution.

A site's inputs x span the same space as the paper's lagged winds, but are differences, so that zero means "nothing
known" and zero weights mean persistence. With z its own wind and zⱼ a neighbour's:

    z[t],  z[t] − z[t−1],  z[t−1] − z[t−2],   and for each neighbour   zⱼ[t] − z[t],  zⱼ[t] − zⱼ[t−1]

With D inputs, a block of sums is [D + solved leads, D + 1]. Its first D rows hold the lower triangle of Σ x* xᵀ.
Each further row holds Σ (z[t+Δ] − z[t]) x*[t] for one lead Δ. The last column counts each row's terms.
"""

import numpy as np

from streamer.channels import SPEED, U, V
from streamer.compiled import kernel

OWN_INPUTS = 3
NEIGHBOUR_INPUTS = 2
# The ridge is worth `prior` steps of data in which each input has this power, in (m/s)², and foretells nothing.
PRIOR_POWER = 2.0
# Keeps the matrix definite under the rounding of single-precision sums.
ROUNDING_MARGIN = 1e-5
# A young filter that has seen one storm arrive expects every wind to grow like it. In m/s, above the present speed.
MAX_RISE = 15.0


def input_count(sites: int) -> int:
    """The length of x for a site and its neighbours, `sites` in all."""
    return OWN_INPUTS + NEIGHBOUR_INPUTS * (sites - 1)


@kernel
def _inputs(wind: np.ndarray, neighbours: np.ndarray, site: int, ages: np.ndarray, x: np.ndarray) -> None:
    """Fills each `x[k]` as it was `ages[k]` steps ago, from `wind[site, age]`."""
    for k in range(len(x)):
        age = np.uint64(ages[k])  # unsigned indices spare the check for negative ones
        older, own = age + np.uint64(1), wind[site, age]
        x[k, 0] = own
        x[k, 1] = own - wind[site, older]
        x[k, 2] = wind[site, older] - wind[site, age + np.uint64(2)]
        for rank in range(1, neighbours.shape[1]):
            other = np.uint64(neighbours[site, rank])
            x[k, 2 * rank + 1] = wind[other, age] - own
            x[k, 2 * rank + 2] = wind[other, age] - wind[other, older]
        for i in range(x.shape[1]):
            if np.isnan(x[k, i].real):
                x[k, i] = 0j


@kernel
def accumulate(sums: np.ndarray, wind: np.ndarray, neighbours: np.ndarray, ages: np.ndarray, x: np.ndarray) -> None:
    """Adds the newest step to `sums[site]`. `ages` is 0 and then the solved leads; x is scratch space."""
    size = x.shape[1]
    for site in range(len(sums)):
        if np.isnan(wind[site, 0].real):
            continue
        _inputs(wind, neighbours, site, ages, x)
        for i in range(size):
            conjugate = x[0, i].conjugate()
            for j in range(i + 1):
                sums[site, i, j] += conjugate * x[0, j]
            sums[site, i, size] += 1.0
        for k in range(1, len(ages)):
            change = wind[site, 0] - wind[site, ages[k]]
            if not np.isnan(change.real):
                for j in range(size):
                    sums[site, size + k - 1, j] += change * x[k, j].conjugate()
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
        if share > 0:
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
            own, pivots = sums[i], sums[j]
            value = own[j] if i < size else own[j].conjugate()
            for k in range(j):
                value -= own[k] * pivots[k].conjugate()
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
        _inputs(wind, neighbours, site, ages, x)
        lead, before = 0, wind[site, 0]
        limit = MAX_RISE + np.sqrt(before.real * before.real + before.imag * before.imag)
        for k in range(1, len(ages)):
            after = wind[site, 0]
            for j in range(x.shape[1]):
                after += weights[site, k - 1, j] * x[0, j]
            while lead < len(leads) and leads[lead] <= ages[k]:
                forecast = after + (before - after) * ((ages[k] - leads[lead]) / (ages[k] - ages[k - 1]))
                speed = np.sqrt(forecast.real * forecast.real + forecast.imag * forecast.imag)
                if speed > limit:
                    forecast *= limit / speed
                    speed = limit
                out[site, lead, SPEED], out[site, lead, U], out[site, lead, V] = speed, forecast.real, forecast.imag
                lead += 1
            before = after
