"""What the plain sampling methods share: a number of samples, or a target error."""

from collections.abc import Callable
from typing import ClassVar

from sfem import Reliability
from sfem.extend import Count, LimitState, ReliabilityMethod, Share
from sfem_reliability.estimates import Counts, Terms, sample_until
from sfem_reliability.undefined import with_both_readings


class Sampling(ReliabilityMethod):
    samples: Count = 2000
    """The number of samples. With `target_cov` it is the most, and by default a hundred times as many."""
    target_cov: Share | None = None
    """The coefficient of variation of pf at which to stop."""

    _first_look: ClassVar[int] = 200

    def _sample(self, g: LimitState, tally: Counts | Terms, draw: Callable[[int], object]) -> Reliability:
        """`draw(count)` adds so many samples to the tally."""
        most = self.samples * (100 if self.target_cov and "samples" not in self.model_fields_set else 1)
        result = sample_until(g, tally, draw, most, self.target_cov, self._first_look).result(g, self.target_cov)
        # Counts allow for undefined samples themselves.
        return result if isinstance(tally, Counts) else with_both_readings(g, result)
