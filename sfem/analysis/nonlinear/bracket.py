"""Two equilibria on either side of a limit: where to look next, when to stop, and the answer between them."""

from typing import NamedTuple

import numpy as np

from sfem.analysis.nonlinear.equilibrium import Batch, Equilibrium, Point
from sfem.analysis.nonlinear.samples import choose, inner, norm, untraced
from sfem.analysis.nonlinear.stepping import UNLOADING, Standing
from sfem.arrays import Flags, Floats, Integers
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.products import multiply
from sfem.tracing import Value, plain, record

# A plastic path is flat below this share of its first slope.
FLAT = 2e-7
# As shares of the load factor: what may be left to gain, a level slope, and the widths of closed brackets.
_GAP, _LEVEL, _FORK_WIDTH, _NO_WIDTH = 1e-9, 1e-4, 3e-5, 1e-8
# Across a closed bracket, a greater change of the softest eigenvalue is a jump.
_JUMP = 1e-3


class End(NamedTuple):
    """An equilibrium, where it is along the control, and the memory from which its step began.
    `softest` is the tangent's eigenvalue nearest to zero, where a bifurcation needs it, and else NaN."""

    standing: Standing
    work: Floats
    before: tuple[Value, ...]
    softest: Floats

    @property
    def factor(self) -> Floats:
        return plain(self.standing.point.position)[-1]

    @property
    def slope(self) -> Floats:
        return self.standing.tangent[-1]


class Bracket(NamedTuple):
    """`high` counts only where it `exists`. At a `fork` it is unstable in a way that no peak of the load explains.
    The `streak` counts the last steps that all moved `low`, or as a negative number those that moved `high`."""

    low: End
    high: End
    exists: Flags
    fork: Flags
    streak: Integers

    @property
    def width(self) -> Floats:
        return self.high.work - self.low.work

    @property
    def _falling(self) -> Floats:
        return np.where(self.high.slope < -FLAT, self.high.slope, 0.0)

    @property
    def _corner(self) -> Floats:
        """Where the tangents at both ends meet, as a share of the width."""
        return ((self.high.factor - self.low.factor) / self.width - self._falling) / (self.low.slope - self._falling)

    @property
    def _crosses_smoothly(self) -> Flags:
        return (self.low.softest > 0) & (self.high.softest < 0) & (self.low.softest - self.high.softest < _JUMP)

    def aim(self, inelastic: bool) -> Floats:
        """The next step from `low`: to the peak of the cubic through both ends, or just past a corner."""
        low, high, corner = self.low, self.high, self._corner
        secant = (high.factor - low.factor) / self.width
        half = 2 * low.slope + high.slope - 3 * secant
        share = low.slope / (half + np.sqrt(half**2 - 3 * (low.slope + high.slope - 2 * secant) * low.slope))
        if inelastic:
            # The end that lags is drawn in by aiming beyond the corner on its side, ever more boldly.
            least, boldness = 0.3 * _NO_WIDTH * low.factor / (low.slope * self.width), 4.0 ** (np.abs(self.streak) - 1)
            gap = np.where(self.streak > 0, corner, 1 - corner)
            gap = np.minimum(np.abs(gap) * np.maximum(boldness, 1.02) + least * boldness, np.maximum(gap, 0.5))
            share = np.where(np.abs(corner - 0.5) < 0.03, share, np.where(self.streak > 0, gap, 1 - gap))
        share = np.where(((corner > 0) & (corner < 1) | inelastic) & (share > 0) & (share < 1), share, 0.5)
        crossing = np.clip(low.softest / (low.softest - high.softest), 0.02, 0.98)
        signed = (low.softest > 0) & (high.softest < 0) & (self.streak < 2)
        share = np.where(self.fork, np.where(signed, crossing, 0.5), share)
        # An end that was reached from far back may lie on another branch, and is tried again.
        return np.where(self.exists, self.width * np.where(self.streak >= 6, 1.0, share), np.inf)

    def guess(self, size: Floats) -> Floats:
        """The change of position in a step from `low`. Towards a peak it follows the cubic through both ends."""
        straight = self.low.standing.tangent * size
        if not (curved := self.exists & ~self.fork).any():
            return straight
        share = size / self.width
        chord = plain(self.high.standing.point.position) - plain(self.low.standing.point.position)
        bend = straight * (1 - share) ** 2 + chord * (share**2 * (3 - 2 * share))
        return np.where(curved, bend - self.high.standing.tangent * (size * share * (1 - share)), straight)

    def is_closed(self, inelastic: bool) -> Flags:
        low, high, fresh = self.low, self.high, self.streak < 2
        size = np.maximum(np.abs(high.factor), np.abs(low.factor))
        slope = np.where(high.factor > low.factor - _GAP * size, -high.slope, low.slope)
        if inelastic:
            peak = (slope <= FLAT) | (slope * self.width <= _GAP * size)
        else:
            peak = slope * high.work <= _LEVEL * size
        fork = (self.streak < 0) & (self.width <= _FORK_WIDTH * high.work) & self._crosses_smoothly
        return self.exists & (np.where(self.fork, fork, peak) | (fresh & (self.width * low.slope <= _NO_WIDTH * size)))

    def answer(self, equilibrium: Equilibrium, batch: Batch) -> tuple[Value, End]:
        """The load factor and the end that is nearer to it. Without a bracket that is `low`.

        A peak's gradient is weighted from both ends so that their slopes cancel, which is exact at a corner too.
        """
        low, high, peak = self.low, self.high, self.exists & ~self.fork
        best = choose(peak & (high.factor > low.factor), high, low)
        weight = np.where(peak, low.slope / (low.slope - self._falling), 0.0)
        first, last = (own.standing.point.position[-1] for own in (low, choose(self.exists, high, low)))
        left = 0.0 if equilibrium.is_inelastic else best.slope**2 * self.width / (2 * (low.slope - high.slope))
        value = best.factor + np.where(peak, left, 0.0)
        factor = record(value, (first, lambda back: back * (1 - weight)), (last, lambda back: back * weight))
        if (fork := self.exists & self.fork).any():
            smooth, ones = fork & self._crosses_smoothly, np.ones(len(fork))
            above, below = choose(smooth, tuple(softest(equilibrium, batch, own) for own in (low, high)), (ones, -ones))
            crossing = (above * last - below * first) / (above - below)
            # A bifurcation that a sudden yield brings about has no gradient here.
            crossing = record(plain(crossing), (crossing, lambda back: np.where(~smooth & (back != 0), np.nan, back)))
            factor = choose(fork, crossing, factor)
        return factor, best


def softest(equilibrium: Equilibrium, batch: Batch, end: End) -> Value:
    """The eigenvalue nearest to zero of the tangent against the unloaded structure's, by inverse iteration."""
    pattern = equilibrium.pattern
    entries = equilibrium.tangent(batch, Point(end.standing.point.position, end.before), UNLOADING)
    unloaded = equilibrium.tangent(untraced(batch), equilibrium.at_rest(len(end.work)))
    factor = Factorisation(pattern, plain(entries))
    mode = np.random.default_rng(0).standard_normal((pattern.size, 1)) / batch.scale
    for _ in range(4):
        mode = factor.substitute(multiply(pattern, unloaded, mode))
        mode = np.nan_to_num(mode / norm(mode))
    return (mode * multiply(pattern, entries, mode)).sum(0) / (inner(mode, multiply(pattern, unloaded, mode)) + 1e-300)
