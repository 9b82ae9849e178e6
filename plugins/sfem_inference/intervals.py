"""Confidence intervals of means, standard deviations and correlations."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from sfem import InputError
from sfem.extend import Floats, unknown, whole_number
from sfem_inference.data import announce, columns, measured, numbers, share


def _factor(confidence: float, assume: str, freedom: float = math.inf) -> float:
    """How many standard errors a two-sided interval reaches."""
    risk = 1 - share(confidence, "confidence")
    if assume not in ("normal", "nothing"):
        raise unknown("assumption", assume, ["normal", "nothing"])
    if assume == "nothing":
        return 1 / math.sqrt(risk)
    return -float(special.ndtri(risk / 2) if math.isinf(freedom) else special.stdtrit(freedom, risk / 2))


@dataclass(frozen=True, eq=False)
class Description:
    """A sample's moments, with the `std` that divides by `count` - 1, and its standardised values, the `scores`."""

    count: int
    mean: float
    std: float
    scores: Floats = field(repr=False)

    def mean_interval(self, confidence: float = 0.95, *, assume: str = "normal") -> tuple[float, float]:
        """Student's, or with `assume="nothing"` Chebyshev's, which takes the std as known."""
        reach = _factor(confidence, assume, self.count - 1) * self.std / math.sqrt(self.count)
        return self.mean - reach, self.mean + reach

    def std_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """For normal data. `Fit.assess` gives one for other distributions."""
        tail, freedom = (1 - share(confidence, "confidence")) / 2, self.count - 1
        lower, upper = self.std * np.sqrt(freedom / special.chdtri(freedom, [tail, 1 - tail]))
        return float(lower), float(upper)


def describe(data: Any, column: str | None = None) -> Description:
    """The moments of numbers, or of a column of a file or a table."""
    _, values, doubts = measured(data, column, least=2)
    announce(doubts)
    mean, std = float(values.mean()), float(values.std(ddof=1))
    return Description(len(values), mean, std, (values - mean) / (std or 1.0))


def samples_needed(cov: float, error: float, confidence: float = 0.95, *, assume: str = "normal") -> int:
    """How many values fix a mean to within the share `error`, if their coefficient of variation is `cov`."""
    if (numbers([cov, error], "cov and error") <= 0).any():
        raise InputError("`cov` and `error` must be positive.")
    return math.ceil((_factor(confidence, assume) * cov / error) ** 2 * (1 - 1e-12))


def correlation_interval(r: float, count: int, confidence: float = 0.95, *, among: int = 1) -> tuple[float, float]:
    """Fisher's, for `count` normal pairs. The intervals of `among` coefficients hold all at once (Bonferroni)."""
    if not abs(numbers(r, "r")) <= 1:
        raise InputError(f"must lie between -1 and 1; got {r}.", "r")
    each = 1 - (1 - share(confidence, "confidence")) / whole_number(among, "among")
    reach = math.tanh(_factor(each, "normal") / math.sqrt(whole_number(count, "count", 4) - 3))
    return (r - reach) / (1 - r * reach), (r + reach) / (1 + r * reach)


@dataclass(frozen=True, eq=False)
class Correlations:
    """Pearson's `values` by pair of names, as a problem's `correlations` takes them, and their joint `intervals`."""

    values: dict[tuple[str, str], float]
    intervals: dict[tuple[str, str], tuple[float, float]]


def fit_correlations(data: Any, confidence: float = 0.95) -> Correlations:
    """The correlations between all the columns of a file or a table."""
    names, rows = columns(data)
    if len(names) < 2 or len(rows) < 4:
        raise InputError("at least two columns and four rows are needed.", "data")
    if not (spreads := np.ptp(rows, axis=0)).all():
        raise InputError(f"the column {names[spreads.argmin()]} does not vary.", "data")
    matrix = np.corrcoef(rows.T)
    values = {(names[i], names[j]): float(matrix[i, j]) for i, j in itertools.combinations(range(len(names)), 2)}
    return Correlations(
        values, {pair: correlation_interval(r, len(rows), confidence, among=len(values)) for pair, r in values.items()}
    )
