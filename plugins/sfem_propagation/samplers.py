"""Where Monte Carlo puts its points."""

from functools import lru_cache
from threading import Lock
from typing import Any, ClassVar

import numpy as np
from scipy import special

from sfem.extend import Count, Floats, Integers, Rows, Run, Sampler

# Keeps the samplers' own generators apart from those of the method that uses them.
_STREAMS = 1 << 20


class Plain(Sampler):
    """Independent points. Point i depends on the seed and i alone, so a short run starts a longer one."""

    is_nested: ClassVar[bool] = True

    def rows(self, run: Run, count: int) -> Rows:
        return run.normal


class Antithetic(Sampler):
    """Pairs of points mirrored in the origin. They cancel the linear part of a response from the error
    of its mean, and double the variance of its standard deviation."""

    is_nested: ClassVar[bool] = True

    def rows(self, run: Run, count: int) -> Rows:
        def mirrored(start: int, stop: int) -> Floats:
            pairs, second = np.divmod(np.arange(start, stop), 2)
            return run.normal(start // 2, (stop + 1) // 2)[pairs - start // 2] * (1 - 2 * second[:, None])

        return mirrored

    def groups(self, count: int) -> Integers:
        return np.arange(count) // 2


class _Replicated(Sampler):
    replicates: Count = 16
    """How many independent sets of points there are. Their scatter gives the errors, so one gives none."""


class LatinHypercube(_Replicated):
    """Each replicate has one point in each of as many equally likely slices of every variable."""

    decorrelate: bool = False
    """Whether to reorder each replicate so that its variables are nearly uncorrelated (Iman and Conover),
    as many of them as half its points. This biases a result by the order of 1 / points of a replicate."""

    def groups(self, count: int) -> Integers:
        return np.arange(count) * min(self.replicates, count) // max(count, 1)

    def rows(self, run: Run, count: int) -> Rows:
        from scipy.stats import qmc

        starts = np.flatnonzero(np.diff(self.groups(count), prepend=-1, append=-1))

        @lru_cache(maxsize=2)
        def replicate(number: int) -> Floats:
            engine = qmc.LatinHypercube(run.dimension, rng=run.generator(_STREAMS + number))
            points = _as_normal(engine.random(starts[number + 1] - starts[number]))
            return _decorrelated(points) if self.decorrelate else points

        def stratified(start: int, stop: int) -> Floats:
            touched = np.flatnonzero((starts[:-1] < stop) & (starts[1:] > start)).tolist()
            parts = [replicate(n)[max(start - starts[n], 0) : stop - starts[n]] for n in touched]
            return np.vstack([np.empty((0, run.dimension)), *parts])

        return stratified


def _decorrelated(points: Floats) -> Floats:
    """The same values in each column, in the order of scores that are uncorrelated."""
    count = min(points.shape[1], len(points) // 2)
    leading, ordered = points[:, :count], np.sort(points[:, :count], axis=0)
    for _ in range(4 if count > 1 else 0):
        centred = leading - leading.mean(0)
        left, _, right = np.linalg.svd(centred / centred.std(0), full_matrices=False)
        leading = np.take_along_axis(ordered, (left @ right).argsort(0).argsort(0), 0)
    return np.hstack([leading, points[:, count:]])


def _as_normal(uniform: Floats) -> Floats:
    return special.ndtri(np.clip(uniform, 2.0**-53, 1 - 2.0**-53))


class _Sequence(_Replicated):
    """The replicates take turns to double. So for any count all but one are of the lengths at which
    the sequences are most even, and a short run starts a longer one."""

    is_nested: ClassVar[bool] = True
    # Further variables get independent values: there the sequence is no better, and dear to scramble.
    _dimensions: ClassVar[int]

    def _draw(self, engine: Any, start: int, stop: int) -> Floats:
        raise NotImplementedError

    def _engine(self, dimension: int, generator: np.random.Generator) -> Any:
        raise NotImplementedError

    def _places(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """Each point's replicate, and its position in that."""
        index = np.arange(start, stop)
        first = index < self.replicates
        length = 2 ** np.log2(np.maximum(index // self.replicates, 1)).astype(int)
        replicate, rest = np.divmod(index - self.replicates * length, length)
        return np.where(first, index, replicate), np.where(first, 0, length + rest)

    def groups(self, count: int) -> Integers:
        return self._places(0, count)[0]

    def rows(self, run: Run, count: int) -> Rows:
        even, engines, lock = min(run.dimension, self._dimensions), dict[int, Any](), Lock()

        def spread(start: int, stop: int) -> Floats:
            replicates, positions = self._places(start, stop)
            points = np.empty((stop - start, even)) if even == run.dimension else run.normal(start, stop)
            with lock:
                for number in np.unique(replicates).tolist():
                    if number not in engines:
                        engines[number] = self._engine(even, run.generator(_STREAMS + number))
                    own = positions[replicates == number]
                    points[replicates == number, :even] = self._draw(engines[number], int(own[0]), int(own[-1]) + 1)
            points[:, :even] = _as_normal(points[:, :even])
            return points

        return spread


class Sobol(_Sequence):
    """Scrambled Sobol sequences, which on smooth responses converge faster than any other sampler here."""

    _dimensions: ClassVar[int] = 1024

    def _engine(self, dimension: int, generator: np.random.Generator) -> Any:
        from scipy.stats import qmc

        return qmc.Sobol(dimension, rng=generator)

    def _draw(self, engine: Any, start: int, stop: int) -> Floats:
        if engine.num_generated > start:
            engine.reset()
        if engine.num_generated < start:
            engine.fast_forward(start - engine.num_generated)
        # SciPy takes the size of a first draw for that of the whole sample, and would warn of it.
        parts = [engine.random(1)] if start == 0 else []
        parts += [engine.random(stop - engine.num_generated)] if engine.num_generated < stop else []
        # The middles of the cells of the grid, so that none lies at zero.
        return np.vstack(parts) + 0.5 / engine.maxn


class Halton(_Sequence):
    """Scrambled Halton sequences. They suit a few variables."""

    _dimensions: ClassVar[int] = 64

    def _engine(self, dimension: int, generator: np.random.Generator) -> Any:
        from scipy.stats import qmc

        return qmc.Halton(dimension, rng=generator)

    def _draw(self, engine: Any, start: int, stop: int) -> Floats:
        engine.num_generated = start
        return engine.random(stop - start)
