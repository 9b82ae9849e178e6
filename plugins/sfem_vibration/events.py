"""The elementary events of a first passage, and the terms that sampling about them gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sfem.extend import Excursions, Floats, Integers, LimitState, effective_count

# With fewer samples than this behind it, an estimate's own error cannot be judged.
_LEAST_EFFECTIVE = 15


class Events:
    """An event is one track beyond its barrier at one step. Their union is failure."""

    def __init__(self, g: LimitState) -> None:
        self.excursions = Excursions(g.run.problem)
        self.system, self.tracks, self.dimension = self.excursions.system, self.excursions.tracks, g.run.dimension
        self.steps, self.others, self.run = len(self.system.times), self.system.others, g.run
        self._run = g.run.on(self.excursions)

    def margins(self, u: Floats, events: Integers) -> tuple[Floats, Floats]:
        """That of each point's event, and its gradient."""
        values, gradients = self._run.gradient(np.column_stack([u, events]), ["_margin"])
        return values["_margin"], gradients["_margin"][:, :-1]

    def outcomes(self, u: Floats, events: Integers, weights: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """The margin of each point's event, the total weight of the events that happen there, and the limit state."""
        run = self._run if weights is None else self.run.on(self.excursions.weighted(weights))
        values = run.evaluate(np.column_stack([u, events]))
        return values["_margin"], values["_count"], values["_g"]

    def detail(self, u: Floats) -> tuple[Floats, Floats]:
        """The barriers (tracks,) and the tracks (tracks, steps) at one point."""
        self.run.ledger.evaluations += 1
        return self.excursions.detail(u)


class Terms(NamedTuple):
    """Independent terms whose mean is pf, and those that undefined samples would add if they had failed."""

    failed: Floats
    undefined: Floats


class Estimate(NamedTuple):
    pf: float
    cov: float
    interval: tuple[float, float]
    trusted: bool


def estimate(terms: Terms, undefined_fail: bool) -> Estimate | None:
    counted = terms.failed + undefined_fail * terms.undefined
    if not counted.any():
        return None
    relative = counted / counted.mean()
    squares, cov = (relative - 1) ** 2, float(relative.std(ddof=1)) / math.sqrt(len(relative))
    # The error is itself uncertain where a few terms make it up.
    freedom = min(2 * squares.sum() ** 2 / (squares @ squares or 1.0), len(relative) - 1)
    spread = math.exp(special.stdtrit(max(freedom, 2.0), 0.975) * math.sqrt(math.log1p(cov**2)))
    mean, doubtful = float(counted.mean()), 0.0 if undefined_fail else float(terms.undefined.mean())
    doubtful *= 1 + 2 / math.sqrt(int(np.count_nonzero(terms.undefined)) or 1)
    interval = min(mean / spread, 1.0), min(mean * spread + doubtful, 1.0)
    return Estimate(min(mean, 1.0), cov, interval, effective_count(counted) >= _LEAST_EFFECTIVE)


class Mixture:
    """Normal densities of unit variance about some `centres`, with `shares` that add up to one."""

    def __init__(self, centres: Floats, shares: Floats) -> None:
        self.centres, self.shares = centres[shares > 0], shares[shares > 0]

    def draw(self, generator: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Points, and the ratio of the standard normal density to this one at each."""
        chosen = generator.choice(len(self.shares), count, p=self.shares)
        points = self.centres[chosen] + generator.standard_normal((count, self.centres.shape[1]))
        exponents = points @ self.centres.T - (self.centres**2).sum(1) / 2 + np.log(self.shares)
        return points, np.exp(-special.logsumexp(exponents, axis=1))
