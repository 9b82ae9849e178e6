"""Looks for failure everywhere, then shapes a sampling density to what it found."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sfem.extend import Flags, Floats, LimitState, effective_count
from sfem_reliability.estimates import STRATUM, rows_at_once
from sfem_reliability.fitting import fit, softened
from sfem_reliability.mixture import Mixture

# Up to this dimension, inflated samples by themselves weigh a failure region well enough.
LOW_DIMENSION = 8

_SCALES = 1.45 ** np.arange(1, 7)
_WITNESSES = 48
_ELITE = 0.1
_MOST_ROUNDS = 40
_MOST_NUMBERS = 1 << 24


@dataclass(eq=False)
class Pool:
    """The lowest points of all rounds, weighted as samples of the mixture of every density used so far.

    No more is drawn once the run has made `limit` evaluations. An undefined sample counts as safe.
    """

    g: LimitState
    generator: np.random.Generator
    limit: float
    rounds: list[tuple[int, Mixture]] = field(default_factory=list)
    # The inflation at which failure is common, and the samples drawn with it.
    scale: float = 1.0
    inflated: int = 0
    threshold: float = np.inf

    def __post_init__(self) -> None:
        self.points, self.modes = np.empty((0, self.g.run.dimension)), np.empty((0, len(self.g.modes)))
        self.values, self._log_ratios = np.empty(0), np.empty(0)

    @property
    def left(self) -> int:
        return int(max(self.limit - self.g.run.ledger.evaluations, 0)) // STRATUM * STRATUM

    @property
    def failed(self) -> Flags:
        return self.values <= 0

    @property
    def log_weights(self) -> Floats:
        """Their exponentials over any region sum to its probability."""
        return -self._log_ratios

    def effective_failures(self) -> float:
        own = self.log_weights[self.failed]
        return effective_count(np.exp(own - own.max(initial=-np.inf)))

    def draw(self, density: Mixture, count: int) -> Floats:
        """Sample a density as far as the evaluations last, and return the values."""
        count, size, found = min(count, self.left), rows_at_once(self.g.run.dimension), [np.empty(0)]
        for start in range(0, count, size):
            u = density.draw(self.generator, min(size, count - start))
            values, modes = self.g.with_modes(u)
            self.add(density, u, values, modes)
            found.append(values)
        return np.where(np.isnan(values := np.concatenate(found)), np.inf, values)

    def add(self, density: Mixture, u: Floats, values: Floats, modes: Floats) -> None:
        self._log_ratios = np.logaddexp(self._log_ratios, np.log(len(u)) + density.log_ratio(self.points))
        self.rounds.append((len(u), density))
        kept = values <= max(self.threshold, 0)
        ratios = special.logsumexp([np.log(count) + own.log_ratio(u[kept]) for count, own in self.rounds], axis=0)
        joined = zip(self._arrays(), (u[kept], values[kept], modes[kept], ratios), strict=True)
        self.points, self.values, self.modes, self._log_ratios = map(np.concatenate, joined)
        if self.points.size > _MOST_NUMBERS:
            order = np.lexsort((self._log_ratios, np.maximum(self.values, 0)))[: len(self.values) // 2]
            self.points, self.values, self.modes, self._log_ratios = (array[order] for array in self._arrays())

    def _arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.points, self.values, self.modes, self._log_ratios

    def draw_inflated(self, count: int) -> Floats:
        values = self.draw(Mixture.inflated(self.g.run.dimension, self.scale), count)
        self.inflated += len(values)
        return values


def survey(pool: Pool) -> None:
    """Inflate the standard deviations until failure is common. Only the sign of g matters, so no mode can hide
    behind another's slope or a plateau."""
    size, rates = 192 if pool.g.run.dimension <= LOW_DIMENSION else 64, []
    for scale in _SCALES:
        pool.scale, pool.inflated = float(scale), 0
        rates.append(np.sum(pool.draw_inflated(size) <= 0) / size)
        if rates[-1] >= _ELITE:
            break
    else:
        # A small or bounded region is hit most often at some scale in between.
        pool.scale, pool.inflated = float(_SCALES[np.argmax(2 * np.array(rates) > max(rates)) or 1]), size
    _gather_witnesses(pool, _WITNESSES, 8 * size if pool.failed.any() else 2 * size)


def _gather_witnesses(pool: Pool, wanted: int, most: int) -> None:
    """Draw up to `most` more inflated samples, until `wanted` points have failed."""
    for _ in range(8):
        if pool.failed.sum() < wanted:
            pool.draw_inflated(-(-most // 64) * STRATUM)


def _defended(pool: Pool, fitted: Mixture, anchors: Mixture | None, scale: float = 1.0) -> Mixture:
    """Unit variances bound the weights where a fit is too narrow, design points stay covered whatever the fit
    makes of them, and a wide component keeps looking elsewhere."""
    dimension = pool.g.run.dimension
    near = [(0.6, fitted), (0.15 if anchors else 0.3, Mixture.around(fitted.means, fitted.weights))]
    wide = (0.1 if dimension <= 2 * LOW_DIMENSION else 0.02, Mixture.inflated(dimension, pool.scale))
    parts = [(share, part.scaled(scale)) for share, part in near]
    return Mixture.blend(*parts, *([(0.15, anchors)] if anchors else []), wide)


def _wanted(dimension: int, anchors: Mixture | None) -> int:
    """How many points must count in a fit."""
    return 40 if anchors else int(np.clip(8 * dimension**2, 48, max(400, 4 * dimension)))


def refit(pool: Pool, anchors: Mixture | None) -> tuple[Mixture | None, float]:
    """The density for the points that fail or lie below the threshold, and the inflation for which it is made.

    While too few points count under the true distribution, it is fitted for an inflated one. The regions then
    keep their places as the inflation falls, and none is lost for having been found late.
    """
    elite = pool.failed | (pool.values < pool.threshold)
    if not elite.any():
        return None, 1.0
    points, log_weights, scale = pool.points[elite], pool.log_weights[elite], 1.0
    wanted = _wanted(pool.g.run.dimension, anchors) / 2
    if anchors is None and pool.threshold == 0:
        loosest = 1 - pool.scale**-2
        weights, amount = softened(log_weights, loosest * np.einsum("ij,ij->i", points, points) / 2, wanted)
        log_weights, scale, wanted = np.log(weights + 1e-300), (1 - amount * loosest) ** -0.5, 12
    weights = softened(log_weights, -log_weights, wanted)[0]
    heavy = weights > 1e-6 * weights.max()
    return _defended(pool, fit(points[heavy] / scale, weights[heavy], anchors), anchors, scale), scale


def adapt(pool: Pool, anchors: Mixture | None) -> Mixture | None:
    """Refit under a falling threshold until enough failing points count. None if failure is never reached."""
    dimension, stalls, settled, lowest = pool.g.run.dimension, 0, 0, np.inf
    wanted, guided = _wanted(dimension, anchors), anchors is not None and dimension > LOW_DIMENSION
    size = 200 if anchors else max(4 * wanted // STRATUM * STRATUM, 256)
    if pool.failed.sum() >= STRATUM:
        _gather_witnesses(pool, 0 if anchors else 2 * wanted, 20 * wanted)
        pool.threshold = 0.0
    elif len(pool.values):
        pool.threshold = float(np.sort(pool.values)[: 2 * _WITNESSES][-1])
    density, scale = (_defended(pool, anchors, anchors), 1.0) if anchors and guided else refit(pool, anchors)
    for _ in range(_MOST_ROUNDS):
        pool.threshold = np.inf
        if density is None or not len(values := pool.draw(density, size)):
            break
        pool.threshold = max(float(np.sort(values)[int(_ELITE * len(values))]), 0.0)
        if scale > 1 or not (pool.values[~pool.failed] < pool.threshold).any():
            pool.threshold = 0.0
        stalls = 0 if 0 < pool.threshold < 0.99 * lowest or np.mean(values <= 0) > _ELITE / 2 else stalls + 1
        density, scale = refit(pool, anchors)
        lowest, settled = min(lowest, pool.threshold), settled + (pool.threshold == 0 and scale < 1.01)
        if stalls > 3 or settled > 5 or (settled >= (1 if guided else 2) and pool.effective_failures() >= wanted):
            break
    pool.threshold = 0.0
    return refit(pool, anchors)[0] if pool.failed.any() else None
