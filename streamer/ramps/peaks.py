"""Where over the leads a ramp is likeliest. A lead's score is its chance of a ramp times that of a centre nearby."""

import numpy as np

from streamer.compiled import kernel

# Within this factor of their scores, the forecast cannot tell two times apart.
CLEARLY_BETTER = 1.3

LeadAxis = tuple[np.ndarray, np.ndarray, int]
"""In steps: the leads, the width that each stands for, and the tolerance of a warning's time."""


@kernel
def _middle_of_peak(score: np.ndarray, peak: int, axis: LeadAxis) -> float:
    """The mean of the leads around a peak, weighted by their squared scores. The highest alone jumps with noise."""
    leads, widths, tolerance = axis
    moment = weight = 0.0
    for lead in range(len(leads)):
        if abs(leads[lead] - leads[peak]) <= tolerance and score[lead] > 0:
            moment += widths[lead] * score[lead] ** 2 * leads[lead]
            weight += widths[lead] * score[lead] ** 2
    return moment / weight if weight > 0 else float(leads[peak])


@kernel
def better_time(
    scores: np.ndarray,
    nearby: np.ndarray,
    row: int,
    kind: int,
    ahead: int,
    least: float,
    axis: LeadAxis,
) -> tuple[int, int, int]:
    """For a warning so many steps `ahead`: the positions of its lead and of the best within the tolerance, and the
    steps ahead that it should move to, or 0. Where its chance is below `least`, any better time will do."""
    leads, _, tolerance = axis
    score, here = scores[row, :, kind], 0
    for lead in range(len(leads)):
        if abs(leads[lead] - ahead) < abs(leads[here] - ahead):
            here = lead
    best = here
    for lead in range(len(leads)):
        if abs(leads[lead] - ahead) <= tolerance and score[lead] > score[best]:
            best = lead
    if score[best] > CLEARLY_BETTER * score[here] or (nearby[row, here, kind] < least and score[best] > 0):
        return here, best, round(_middle_of_peak(score, best, axis))
    return here, best, 0


@kernel
def find_peaks(
    peaks: np.ndarray,
    score: np.ndarray,
    chance: np.ndarray,
    nearby: np.ndarray,
    calm: np.ndarray,
    axis: LeadAxis,
    warn_at: float,
) -> int:
    """Fills `score`, counts its peaks, and lists each as its row, lead, kind and likeliest step ahead."""
    leads, _, tolerance = axis
    count = 0
    for row in range(score.shape[0]):
        for lead in range(len(leads)):
            for kind in range(2):
                score[row, lead, kind] = chance[row, lead, kind] * nearby[row, lead, kind]
        if calm[row]:
            continue
        for lead in range(len(leads)):
            for kind in range(2):
                if not nearby[row, lead, kind] >= warn_at:
                    continue
                own, beaten = score[row, :, kind], False
                for other in range(len(leads)):
                    beaten |= abs(leads[other] - leads[lead]) <= tolerance and own[other] > own[lead]
                if not beaten:
                    for column, value in enumerate((row, lead, kind, round(_middle_of_peak(own, lead, axis)))):
                        peaks[count, column] = value
                    count += 1
    return count
