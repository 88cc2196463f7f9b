"""Where over the leads a ramp is likeliest. A lead's score is its chance of a ramp times that of a centre nearby."""

import numpy as np

from streamer.compiled import kernel

# Within this factor of their scores, the forecast cannot tell two times apart.
CLEARLY_BETTER = 1.3


@kernel
def _middle_of_peak(score: np.ndarray, leads: np.ndarray, widths: np.ndarray, peak: int, tolerance: int) -> float:
    """The mean of the leads around a peak, weighted by their squared scores. The highest alone jumps with noise."""
    moment = weight = 0.0
    for i in range(len(leads)):
        if abs(leads[i] - leads[peak]) <= tolerance and score[i] > 0:
            moment += widths[i] * score[i] ** 2 * leads[i]
            weight += widths[i] * score[i] ** 2
    return moment / weight if weight > 0 else float(leads[peak])


@kernel
def better_time(
    scores: np.ndarray,
    nearby: np.ndarray,
    row: int,
    kind: int,
    ahead: int,
    least: float,
    leads: np.ndarray,
    widths: np.ndarray,
    tolerance: int,
) -> tuple[int, int, int]:
    """For a warning so many steps `ahead`: the positions of its lead and of the best within the tolerance, and the
    steps ahead that it should move to, or 0. Where its chance is below `least`, any better time will do."""
    score, here = scores[row, :, kind], 0
    for i in range(len(leads)):
        if abs(leads[i] - ahead) < abs(leads[here] - ahead):
            here = i
    best = here
    for i in range(len(leads)):
        if abs(leads[i] - ahead) <= tolerance and score[i] > score[best]:
            best = i
    if score[best] > CLEARLY_BETTER * score[here] or (nearby[row, here, kind] < least and score[best] > 0):
        return here, best, round(_middle_of_peak(score, leads, widths, best, tolerance))
    return here, best, 0


@kernel
def find_peaks(
    peaks: np.ndarray,
    score: np.ndarray,
    chance: np.ndarray,
    nearby: np.ndarray,
    calm: np.ndarray,
    leads: np.ndarray,
    widths: np.ndarray,
    tolerance: int,
    warn_at: float,
) -> int:
    """Fills `score`, counts its peaks, and lists each as its row, lead, kind and likeliest step ahead."""
    count = 0
    for row in range(score.shape[0]):
        for i in range(len(leads)):
            for kind in range(2):
                score[row, i, kind] = chance[row, i, kind] * nearby[row, i, kind]
        for i in range(0 if calm[row] else len(leads)):
            for kind in range(2):
                if not nearby[row, i, kind] >= warn_at:
                    continue
                highest = True
                for j in range(len(leads)):
                    highest &= not (abs(leads[j] - leads[i]) <= tolerance and score[row, j, kind] > score[row, i, kind])
                if highest:
                    peaks[count, 0], peaks[count, 1], peaks[count, 2] = row, i, kind
                    peaks[count, 3] = round(_middle_of_peak(score[row, :, kind], leads, widths, i, tolerance))
                    count += 1
    return count
