"""Total variation: V = det C, where C is the covariance of a window's channels once a fitted shape is taken away.

Each channel is measured in its long-run spread. A channel that a site lacks enters C as a row of the identity, so one
3 × 3 computation serves sites with one, two or three channels.
"""

from math import isnan, sqrt

import numpy as np

from streamer import reading
from streamer.compiled import kernel

LOWEST_SPEED = 1.0  # m/s; below it, cups and vanes are unreliable
OUTLIER_DISTANCE = 3.0

# A fit: V, the root mean square of the residual, the share of the channel's variance that is left (penalised for the
# shape's parameters), which candidate fitted best, and its coefficients.
VARIATION, RESIDUAL, UNEXPLAINED, CANDIDATE, FIRST, SECOND, LEVEL = range(7)
FIT_COLUMNS = 7

# Closer samples are not more independent, so they earn a shape no lighter a penalty.
_MOST_INDEPENDENT = 24


@kernel
def form_blocks(windows: np.ndarray, blocks: np.ndarray, used: np.ndarray) -> None:
    """From speed, direction and speed_std to speed, unwrapped direction and turbulence intensity.

    Both are [window, channel, point]. `used[window, channel]` is 1 or 0, and all 0 for a window that cannot be judged.
    """
    points = windows.shape[2]
    for w in range(len(windows)):
        usable, heading = True, windows[w, reading.DIRECTION, 0]
        for point in range(points):
            speed, direction = windows[w, reading.SPEED, point], windows[w, reading.DIRECTION, point]
            usable &= speed >= LOWEST_SPEED
            # Unwrapping against a smoothed heading keeps one stray reading from adding a whole turn.
            direction -= 360 * np.floor((direction - heading) * (1 / 360) + 0.5)
            heading += (direction - heading) * (1 / 3)
            blocks[w, reading.SPEED, point], blocks[w, reading.DIRECTION, point] = speed, direction
            blocks[w, reading.SPEED_STD, point] = windows[w, reading.SPEED_STD, point] / speed if usable else 0.0
        for channel in range(3):
            missing, moves = 0, False
            for point in range(points):
                missing += isnan(windows[w, channel, point])
                moves |= abs(windows[w, channel, point] - windows[w, channel, 0]) > 1e-9
            used[w, channel] = missing == 0
            # A frozen channel would make V zero.
            usable &= moves if missing == 0 else (missing == points or channel == reading.SPEED_STD)
        for channel in range(3):
            used[w, channel] *= usable


@kernel
def clean(blocks: np.ndarray, used: np.ndarray, kept: np.ndarray, means: np.ndarray, covariance: np.ndarray) -> None:
    """Drop the points beyond the Mahalanobis distance, and centre the rest. Dropped points become zero.

    Sets `kept[window, point]` to 1 or 0, and `means[window, channel]` and `covariance[window, 3, 3]` from those kept.
    """
    points = blocks.shape[2]
    for w in range(len(blocks)):
        if used[w, reading.SPEED] == 0:
            continue
        count = 0.0
        for point in range(points):
            kept[w, point] = 1.0
            count += 1
        for cleaned in range(2):
            for i in range(3):
                mean = 0.0
                for point in range(points):
                    mean += blocks[w, i, point] * kept[w, point]
                mean /= count
                means[w, i] = means[w, i] + mean if cleaned else mean
                for point in range(points):
                    blocks[w, i, point] = (blocks[w, i, point] - mean) * kept[w, point] if used[w, i] else 0.0
                for j in range(i + 1):
                    total = 0.0
                    for point in range(points):
                        total += blocks[w, i, point] * blocks[w, j, point]
                    covariance[w, i, j] = covariance[w, j, i] = total / (count - 1)
                covariance[w, i, i] += 1 - used[w, i]
            if cleaned:
                break
            # χ² through the factors of C = L·D·Lᵀ. The small terms keep channels that move as one solvable.
            d0 = covariance[w, 0, 0]
            l10, l20 = covariance[w, 1, 0] / d0, covariance[w, 2, 0] / d0
            d1 = covariance[w, 1, 1] * (1 + 1e-12) - l10 * l10 * d0
            l21 = (covariance[w, 2, 1] - l20 * l10 * d0) / d1
            d2 = covariance[w, 2, 2] * (1 + 1e-12) - l20 * l20 * d0 - l21 * l21 * d1
            for point in range(points):
                z0 = blocks[w, 0, point]
                z1 = blocks[w, 1, point] - l10 * z0
                z2 = blocks[w, 2, point] - l20 * z0 - l21 * z1
                if z0 * z0 / d0 + z1 * z1 / d1 + z2 * z2 / d2 > OUTLIER_DISTANCE * OUTLIER_DISTANCE:
                    kept[w, point] = 0.0
                    count -= 1


@kernel
def fit(
    blocks: np.ndarray,
    used: np.ndarray,
    kept: np.ndarray,
    covariance: np.ndarray,
    spreads: np.ndarray,
    plan: np.ndarray,
    curves: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
    dropped: np.ndarray,
    fits: np.ndarray,
) -> None:
    """Fit every shape to each cleaned block by least squares, into `fits[shape, window, column]`.

    `plan[shape]` is its channel, its parameters and its candidates. `curves` and `sums` are those of all shapes in
    turn. `products[curve]` and `dropped[point]` are scratch space.
    """
    points = len(curves)
    for w in range(len(blocks)):
        outliers = end = 0
        for point in range(points):
            dropped[outliers] = point
            outliers += kept[w, point] == 0
        count = float(points - outliers)
        for shape in range(len(plan)):
            channel, parameters, start, out = plan[shape, 0], plan[shape, 1], end, fits[shape, w]
            other, third, end = (channel + 1) % 3, (channel + 2) % 3, start + plan[shape, 2]
            if used[w, channel] == 0:
                for column in range(FIT_COLUMNS):
                    out[column] = np.nan
                continue
            _multiply(products[2 * start : 2 * end], blocks[w, channel], curves, 2 * start)
            best, a, b, level = _best(curves, sums, products, dropped[:outliers], start, end)

            own = with_other = with_third = 0.0
            firsts, seconds, block = curves[:, 2 * best], curves[:, 2 * best + 1], blocks[w]
            values, others, thirds = block[channel], block[other], block[third]
            for point in range(points):
                left = (values[point] - (level + a * firsts[point] + b * seconds[point])) * kept[w, point]
                own += left * left
                with_other += left * others[point]
                with_third += left * thirds[point]
            xx, xy, xz = own / (count - 1), with_other / (count - 1), with_third / (count - 1)
            yy, yz, zz = covariance[w, other, other], covariance[w, other, third], covariance[w, third, third]
            variation = abs(xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz))
            for i in range(3):
                variation /= spreads[w, i] * spreads[w, i] if used[w, i] else 1.0

            # The degrees of freedom that the fit used up, and the Bayesian information criterion's charge for them.
            n = count if count < _MOST_INDEPENDENT else float(_MOST_INDEPENDENT)
            penalty = (n - 1) / (n - 1 - parameters) * n ** (parameters / n)
            out[VARIATION], out[RESIDUAL] = variation, sqrt(own / count)
            out[UNEXPLAINED] = penalty * xx / covariance[w, channel, channel]
            out[CANDIDATE], out[FIRST], out[SECOND], out[LEVEL] = best - start, a, b, level


@kernel
def _multiply(products: np.ndarray, values: np.ndarray, curves: np.ndarray, first: int) -> None:
    """The values times each curve from the first on. Taking four points at a time spares most of the writes."""
    for c in range(len(products)):
        products[c] = 0.0
    for point in range(0, len(values) - 3, 4):
        w, x, y, z = values[point], values[point + 1], values[point + 2], values[point + 3]
        at_w, at_x = curves[point, first:], curves[point + 1, first:]
        at_y, at_z = curves[point + 2, first:], curves[point + 3, first:]
        for c in range(len(products)):
            products[c] += (w * at_w[c] + x * at_x[c]) + (y * at_y[c] + z * at_z[c])
    for point in range(len(values) // 4 * 4, len(values)):
        for c in range(len(products)):
            products[c] += values[point] * curves[point, first + c]


@kernel
def _best(
    curves: np.ndarray, sums: np.ndarray, products: np.ndarray, dropped: np.ndarray, start: int, end: int
) -> tuple[int, float, float, float]:
    """The candidate in a range that explains the most, with its two coefficients and its level."""
    best, most, a, b, level, share = start, -1.0, 0.0, 0.0, 0.0, 1 / (len(curves) - len(dropped))
    for c in range(max(start, 0), end):  # a start that cannot be negative spares the check for negative indices
        f, s, ff, fs, ss = sums[c, 0], sums[c, 1], sums[c, 2], sums[c, 3], sums[c, 4]
        for point in dropped:
            first, second = curves[point, 2 * c], curves[point, 2 * c + 1]
            f, s, ff, fs, ss = f - first, s - second, ff - first * first, fs - first * second, ss - second * second
        # The small terms let a curve that is all zeros take a coefficient of zero.
        ff, fs, ss = ff - f * f * share + 1e-12, fs - f * s * share, ss - s * s * share + 1e-12
        fy, sy = products[2 * c], products[2 * c + 1]
        determinant, for_a, for_b = ff * ss - fs * fs, ss * fy - fs * sy, ff * sy - fs * fy
        if for_a * fy + for_b * sy > most * determinant:
            best, a, b = c, for_a / determinant, for_b / determinant
            most, level = a * fy + b * sy, -(a * f + b * s) * share
    return best, a, b, level
