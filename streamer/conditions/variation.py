"""Total variation: V = det C, where C is the covariance of a window's channels once a fitted shape is taken away.

Each channel is measured in its long-run spread. A channel that a site lacks enters C as a row of the identity, so one
3 × 3 computation serves sites with one, two or three channels.
"""

from collections.abc import Sequence
from math import isnan, sqrt

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.conditions.shapes import Shape

LOWEST_SPEED = 1.0  # m/s; below it, cups and vanes are unreliable
OUTLIER_DISTANCE = 3.0

# A fit: V, the root mean square of the residual, the share of the channel's variance that is left (penalised for the
# shape's parameters), which candidate fitted best, and its coefficients.
VARIATION, RESIDUAL, UNEXPLAINED, CANDIDATE, FIRST, SECOND, LEVEL = range(7)
FIT_COLUMNS = 7

# Closer samples are not more independent, so they earn a shape no lighter a penalty.
_MOST_INDEPENDENT = 24

Catalogue = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""All shapes as `fit` takes them; see `catalogue_of`."""


def catalogue_of(shapes: Sequence[Shape]) -> Catalogue:
    """Each shape's channel, parameters and number of candidates; their curves and sums in turn; and room to fit in."""
    plan = np.array([(shape.channel, shape.parameters, len(shape.sums)) for shape in shapes])
    curves, sums = np.hstack([shape.curves for shape in shapes]), np.vstack([shape.sums for shape in shapes])
    products, dropped = np.zeros(curves.shape[1]), np.zeros(len(curves), dtype=np.int64)
    return plan, curves, sums, products, dropped


@kernel
def form_blocks(windows: np.ndarray, blocks: np.ndarray, used: np.ndarray) -> None:
    """From speed, direction and speed_std to speed, unwrapped direction and turbulence intensity.

    Both are [window, channel, point]. `used[window, channel]` is 1 or 0, and all 0 for a window that cannot be judged.
    """
    points = windows.shape[2]
    for window in range(len(windows)):
        usable, heading = True, windows[window, reading.DIRECTION, 0]
        for point in range(points):
            speed, direction = windows[window, reading.SPEED, point], windows[window, reading.DIRECTION, point]
            usable &= speed >= LOWEST_SPEED
            # Unwrapping against a smoothed heading keeps one stray reading from adding a whole turn.
            direction -= 360 * np.floor((direction - heading) * (1 / 360) + 0.5)
            heading += (direction - heading) * (1 / 3)
            blocks[window, reading.SPEED, point], blocks[window, reading.DIRECTION, point] = speed, direction
            intensity = windows[window, reading.SPEED_STD, point] / speed
            blocks[window, reading.SPEED_STD, point] = intensity if usable else 0.0
        for channel in range(3):
            missing, moves = 0, False
            for point in range(points):
                missing += isnan(windows[window, channel, point])
                moves |= abs(windows[window, channel, point] - windows[window, channel, 0]) > 1e-9
            used[window, channel] = missing == 0
            # A frozen channel would make V zero.
            usable &= moves if missing == 0 else (missing == points or channel == reading.SPEED_STD)
        for channel in range(3):
            used[window, channel] *= usable


@kernel
def clean(blocks: np.ndarray, used: np.ndarray, kept: np.ndarray, means: np.ndarray, covariance: np.ndarray) -> None:
    """Drop the points beyond the Mahalanobis distance, and centre the rest. Dropped points become zero.

    Sets `kept[window, point]` to 1 or 0, and `means[window, channel]` and `covariance[window, 3, 3]` from those kept.
    """
    points = blocks.shape[2]
    for window in range(len(blocks)):
        if used[window, reading.SPEED] == 0:
            continue
        count = float(points)
        for point in range(points):
            kept[window, point] = 1.0
        for cleaned in (False, True):
            for i in range(3):
                mean = 0.0
                for point in range(points):
                    mean += blocks[window, i, point] * kept[window, point]
                mean /= count
                means[window, i] = means[window, i] + mean if cleaned else mean
                for point in range(points):
                    centred = (blocks[window, i, point] - mean) * kept[window, point]
                    blocks[window, i, point] = centred if used[window, i] else 0.0
                for j in range(i + 1):
                    total = 0.0
                    for point in range(points):
                        total += blocks[window, i, point] * blocks[window, j, point]
                    covariance[window, i, j] = covariance[window, j, i] = total / (count - 1)
                covariance[window, i, i] += 1 - used[window, i]
            if cleaned:
                break
            # χ² through the factors of C = L·D·Lᵀ. The small terms keep channels that move as one solvable.
            d0 = covariance[window, 0, 0]
            l10, l20 = covariance[window, 1, 0] / d0, covariance[window, 2, 0] / d0
            d1 = covariance[window, 1, 1] * (1 + 1e-12) - l10 * l10 * d0
            l21 = (covariance[window, 2, 1] - l20 * l10 * d0) / d1
            d2 = covariance[window, 2, 2] * (1 + 1e-12) - l20 * l20 * d0 - l21 * l21 * d1
            for point in range(points):
                z0 = blocks[window, 0, point]
                z1 = blocks[window, 1, point] - l10 * z0
                z2 = blocks[window, 2, point] - l20 * z0 - l21 * z1
                if z0 * z0 / d0 + z1 * z1 / d1 + z2 * z2 / d2 > OUTLIER_DISTANCE * OUTLIER_DISTANCE:
                    kept[window, point] = 0.0
                    count -= 1


@kernel
def fit(
    blocks: np.ndarray,
    used: np.ndarray,
    kept: np.ndarray,
    covariance: np.ndarray,
    spreads: np.ndarray,
    catalogue: Catalogue,
    fits: np.ndarray,
) -> None:
    """Fit every shape to each cleaned block by least squares, into `fits[shape, window, column]`."""
    plan, curves, sums, products, dropped = catalogue
    points = len(curves)
    for window in range(len(blocks)):
        outliers = end = 0
        for point in range(points):
            dropped[outliers] = point
            outliers += kept[window, point] == 0
        count = float(points - outliers)
        for shape in range(len(plan)):
            channel, parameters, candidates = plan[shape]
            start, out = end, fits[shape, window]
            end += candidates
            other, third = (channel + 1) % 3, (channel + 2) % 3
            if used[window, channel] == 0:
                for column in range(FIT_COLUMNS):
                    out[column] = np.nan
                continue
            _multiply(products[2 * start : 2 * end], blocks[window, channel], curves, 2 * start)
            best, a, b, level = _best(curves, sums, products, dropped[:outliers], start, end)

            own = with_other = with_third = 0.0
            firsts, seconds, block = curves[:, 2 * best], curves[:, 2 * best + 1], blocks[window]
            values, others, thirds = block[channel], block[other], block[third]
            for point in range(points):
                left = (values[point] - (level + a * firsts[point] + b * seconds[point])) * kept[window, point]
                own += left * left
                with_other += left * others[point]
                with_third += left * thirds[point]
            xx, xy, xz = own / (count - 1), with_other / (count - 1), with_third / (count - 1)
            yy, zz = covariance[window, other, other], covariance[window, third, third]
            yz = covariance[window, other, third]
            variation = abs(xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz))
            for i in range(3):
                variation /= spreads[window, i] * spreads[window, i] if used[window, i] else 1.0

            # The degrees of freedom that the fit used up, and the Bayesian information criterion's charge for them.
            n = count if count < _MOST_INDEPENDENT else float(_MOST_INDEPENDENT)
            penalty = (n - 1) / (n - 1 - parameters) * n ** (parameters / n)
            out[VARIATION], out[RESIDUAL] = variation, sqrt(own / count)
            out[UNEXPLAINED] = penalty * xx / covariance[window, channel, channel]
            out[CANDIDATE], out[FIRST], out[SECOND], out[LEVEL] = best - start, a, b, level


@kernel
def _multiply(products: np.ndarray, values: np.ndarray, curves: np.ndarray, first: int) -> None:
    """The values times each curve from the first on. Taking four points at a time spares most of the writes."""
    for curve in range(len(products)):
        products[curve] = 0.0
    for point in range(0, len(values) - 3, 4):
        w, x, y, z = values[point], values[point + 1], values[point + 2], values[point + 3]
        at_w, at_x = curves[point, first:], curves[point + 1, first:]
        at_y, at_z = curves[point + 2, first:], curves[point + 3, first:]
        for curve in range(len(products)):
            products[curve] += (w * at_w[curve] + x * at_x[curve]) + (y * at_y[curve] + z * at_z[curve])
    for point in range(len(values) // 4 * 4, len(values)):
        for curve in range(len(products)):
            products[curve] += values[point] * curves[point, first + curve]


@kernel
def _best(
    curves: np.ndarray, sums: np.ndarray, products: np.ndarray, dropped: np.ndarray, start: int, end: int
) -> tuple[int, float, float, float]:
    """The candidate in a range that explains the most, with its two coefficients and its level.

    With f and s its centred curves and y the values, each name is a sum over the points that are kept:

        ff · a + fs · b = fy        fs · a + ss · b = sy        explained = a · fy + b · sy
    """
    best, most, share = start, -1.0, 1 / (len(curves) - len(dropped))
    a = b = level = 0.0
    for candidate in range(max(start, 0), end):  # a start that cannot be negative spares a check of each index
        own = sums[candidate]
        f, s, ff, fs, ss = own[0], own[1], own[2], own[3], own[4]
        for point in dropped:
            first, second = curves[point, 2 * candidate], curves[point, 2 * candidate + 1]
            f, s = f - first, s - second
            ff, fs, ss = ff - first * first, fs - first * second, ss - second * second
        # The small terms let a curve that is all zeros take a coefficient of zero.
        ff, fs, ss = ff - f * f * share + 1e-12, fs - f * s * share, ss - s * s * share + 1e-12
        fy, sy = products[2 * candidate], products[2 * candidate + 1]
        determinant, for_a, for_b = ff * ss - fs * fs, ss * fy - fs * sy, ff * sy - fs * fy
        if for_a * fy + for_b * sy > most * determinant:
            best, a, b = candidate, for_a / determinant, for_b / determinant
            most, level = a * fy + b * sy, -(a * f + b * s) * share
    return best, a, b, level
