"""Follows a jump in a source's bias, as when a provider changes its model or its height.

Years of sums cannot follow a jump, so the source is scaled back to what they were learned on. Evidence comes as the
logarithm of the factor that would have fitted a few hours best. Page's cumulative sums notice when it stays on one
side, and the factor is then the mean of the evidence since the jump. An outage or icing looks the same for a
while, so a young jump is undone on far less evidence.
"""

from math import exp, log

import numpy as np

from streamer.state.stateful import Stateful

# Drifts of up to this much, as a logarithm, are the seasons' own, and the learners' business.
TOLERATED = 0.17
# The odds for a jump, as a logarithm, at which it is believed; and those for its having passed.
CONVINCING, CONVINCING_RETURN = 8.0, 3.0
# The evidence beyond what is tolerated, times its days, at which it is suspected.
SUSPECT = 0.06
# Bad days come in spells, so however steady the evidence has been, its spread is taken to be at least this.
LEAST_SPREAD = 0.11
# The evidence's spread over a day before any is seen, and the days that this guess and the running estimate are worth.
FIRST_SPREAD, GUESS_DAYS, SPREAD_DAYS = 0.12, 3.0, 60.0
# No single day's evidence counts for more than this, so that one missed front is no jump.
LARGEST_EVIDENCE = 0.35
# For the first of these after a jump the source teaches nothing, and for the second the factor is still refined.
PROBATION_DAYS, SETTLING_DAYS = 10.0, 30.0
LARGEST_GAIN = 5.0


class Gain(Stateful):
    stored = {
        "factor": "",
        "settled": "",
        "suspicion": "",
        "scatter": "",
        "sensitivity": "",
        "jumps": "",
        "former": "",
        "regret": "",
    }

    def __init__(self) -> None:
        self.factor = 1.0
        self.settled = SETTLING_DAYS
        """The days of evidence behind the factor."""
        self.former, self.regret = 1.0, 0.0
        """The factor before the last jump, and the logarithm of the odds that it holds again."""
        self.suspicion = np.zeros((2, 2))
        """For a rise and for a fall: the evidence beyond what is tolerated, times its days; and those days."""
        self.scatter = np.array([GUESS_DAYS, GUESS_DAYS * FIRST_SPREAD**2])
        self.sensitivity = np.zeros(2)
        """The days seen, and the sum of squared sensitivities in them."""
        self.jumps = 0

    @property
    def is_suspect(self) -> bool:
        """Whether a jump may be under way, or may yet prove to be none. The source should teach nothing meanwhile."""
        return bool(self.suspicion[:, 0].max() > SUSPECT) or self.settled < PROBATION_DAYS

    def learn(self, errors: np.ndarray, sensitivities: np.ndarray, days: float) -> None:
        """`sensitivities` are how much each forecast would grow with the logarithm of the factor."""
        information = float(sensitivities @ sensitivities)
        if information <= 0:
            return
        kept = exp(-days / SPREAD_DAYS)
        self.sensitivity = kept * self.sensitivity + (days, information)
        # Calms and gales say little about the speed, so they count as less time.
        worth = min(float(information * self.sensitivity[0] / self.sensitivity[1]), 2 * days)
        evidence = float(np.clip(errors @ sensitivities / information, -LARGEST_EVIDENCE, LARGEST_EVIDENCE))
        variance = max(float(self.scatter[1] / self.scatter[0]), LEAST_SPREAD**2)
        self.scatter = kept * self.scatter + days * np.array([1, min(worth * evidence**2, 4 * variance)])
        if self.settled < SETTLING_DAYS:
            if self._is_over(evidence, worth, variance):
                self.factor, self.settled, self.suspicion[:] = self.former, SETTLING_DAYS, 0
                return
            self.settled += worth
            self._scale(evidence * worth / self.settled)

        for sums, sign in zip(self.suspicion, (1, -1), strict=True):
            sums += worth * (sign * evidence - TOLERATED), worth
            if sums[0] <= 0:
                sums[:] = 0
            elif 2 * TOLERATED * sums[0] > CONVINCING * variance:
                self.former, self.regret = self.former if self.settled < PROBATION_DAYS else self.factor, 0.0
                self._scale(sign * (sums[0] / sums[1] + TOLERATED))
                self.settled, self.jumps = float(sums[1]), self.jumps + 1
                self.suspicion[:] = 0
                break

    def _is_over(self, evidence: float, worth: float, variance: float) -> bool:
        gap = log(self.former / self.factor)
        self.regret = max(self.regret + worth * gap * (evidence - gap / 2) / variance, 0.0)
        return self.regret > CONVINCING_RETURN or abs(gap) < TOLERATED

    def _scale(self, logarithm: float) -> None:
        self.factor = min(max(self.factor * exp(logarithm), 1 / LARGEST_GAIN), LARGEST_GAIN)
