"""A goal's probability with and without the runs that crash, in words and numbers."""

from typing import Any, NamedTuple

import numpy as np

from bayesego._wording import count
from bayesego.analysis.reliability.crashes import Diagnosis
from bayesego.campaign.goals.base import LEVEL


class Probability(NamedTuple):
    estimate: float
    interval: tuple[float, float]
    is_bound: bool = False  # whether only the interval's upper end is known

    def __str__(self) -> str:
        low, high = self.interval
        if self.is_bound:
            return f"at most {high:.2g}"
        # Near 1, the digits that matter come after the nines.
        digits = 3 + min(int(-np.log10(max(1 - self.estimate, 1e-300))), 9) * (self.estimate < 1)
        estimate, low_text, high_text = (f"{p:.{digits}g}" for p in (self.estimate, low, high))
        return f"{estimate} ({LEVEL:.0%} interval {low_text} to {high_text})"


def both_figures(
    main: Probability, other: Probability, crash_fails: bool, crashes: Diagnosis
) -> tuple[list[str], dict[str, Any]]:
    """Return the sentences about crashes, and the values for a summary.

    `main` treats crashes as `crash_fails` says, and `other` treats them the opposite way.
    """
    counted, ignored = (main, other) if crash_fails else (other, main)
    n_crashes, sentences = int((crashes.regional | crashes.scattered).sum()), []
    if n_crashes:
        where = ", at scattered inputs" * (not crashes.regional.any())
        sentences.append(
            f"{count(n_crashes, 'run')} crashed{where}. "
            + (
                f"Without counting crashes (crash_fails=False), the probability is {ignored}."
                if crash_fails
                else f"Counting crashes too (crash_fails=True), the probability is {counted}."
            )
        )
    if n_transient := int(crashes.transient.sum()):
        sentences.append(
            f"{count(n_transient, 'run')} had a transient crash, which is not counted, because "
            "the same inputs gave a result when they were run again."
        )
    values = {
        "probability": main.estimate,
        "interval": main.interval,
        "probability_with_crashes": counted.estimate,
        "interval_with_crashes": counted.interval,
        "probability_without_crashes": ignored.estimate,
        "interval_without_crashes": ignored.interval,
        "crashes": n_crashes,
    }
    return sentences, values
