"""Time stepping of M a + C v + K u = f for a batch, and its adjoint.

One recurrence covers Newmark's family and explicit Euler: predict u and v from the old acceleration,
solve for the new one, and correct them with it. States are (unknowns, steps, samples).
"""

from typing import NamedTuple

import numba
import numpy as np

from sfem.arrays import Floats, Integers
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.lanes import LANES, aligned, if_less, kernel, load, magnitude, padded, splat, store, whole_groups
from sfem.linalg.products import pair_products
from sfem.linalg.substitution import backward, forward
from sfem.linalg.symbolic import Fronts
from sfem.tracing import Value, is_traced, plain, record_jointly


class Scheme(NamedTuple):
    """The step, and how much of the old and of the new acceleration goes into u and into v."""

    dt: float
    old_into_u: float
    old_into_v: float
    new_into_u: float
    new_into_v: float

    def halved(self) -> "Scheme":
        return Scheme(self.dt / 2, self.old_into_u / 4, self.old_into_v / 2, self.new_into_u / 4, self.new_into_v / 2)


class Forcing(NamedTuple):
    """Each of `values` (entries, samples) times its row `sources` of `histories` (sources, steps,
    samples) is a force on its unknown `rows`."""

    rows: Integers
    sources: Integers
    values: Value
    histories: Value


class _Resistance(NamedTuple):
    """The lower triangles of C and K by columns in elimination order, each column's diagonal first."""

    starts: Integers
    rows: Integers
    entries: Floats


class Stepper:
    """`matrices` are the entries of M, C and K, and `factor` is that of M + new_into_v C + new_into_u K."""

    def __init__(
        self, scheme: Scheme, matrices: tuple[Value, Value, Value], factor: Factorisation, samples: int
    ) -> None:
        self.scheme, self._matrices, self._factor = scheme, matrices, factor
        self._pattern, self._samples, self._groups = factor.pattern, samples, whole_groups(samples)
        pattern = self._pattern
        # Each group's damping and stiffness side by side, in the order in which a step reads them. Members
        # along the axes leave much of the pattern zero, and that is skipped.
        both = np.stack([padded(plain(entries), self._groups) for entries in matrices[1:]], axis=1)
        kept = np.flatnonzero(both.any((1, 2)) | (pattern.rows == pattern.columns))
        entries = aligned(self._groups, len(kept), 2, LANES)
        entries[...] = both[kept].reshape(len(kept), 2, self._groups, LANES).transpose(2, 0, 1, 3)
        starts = np.searchsorted(kept, pattern.fronts.entry_start)
        self._resistance = _Resistance(starts, pattern.place[pattern.rows[kept]], entries.ravel())
        self._peaks = np.zeros((self._groups, pattern.size, 1, LANES))

    @property
    def peaks(self) -> Floats:
        """The greatest size of each displacement in the steps so far: (unknowns, samples)."""
        return self._pattern.from_lanes(self._peaks, (self._pattern.size, self._samples))

    def advance(self, state: Value, forcing: Forcing, rows: Integers, rates: int) -> tuple[Value, Value]:
        """Take one step for each of the forcing's from `state`, which is u, v and a as (unknowns, 3, samples).

        Returns the new state, and the first `rates` of u, v and a on some rows: (rows, rates, steps, samples).
        """
        inputs = [state, forcing.values, forcing.histories, *self._matrices]
        if not is_traced(*inputs):
            return self._run(state, forcing, rows, rates)
        numbers = forcing._replace(values=plain(forcing.values), histories=plain(forcing.histories))
        path = self._run(plain(state), numbers, np.arange(self._pattern.size), 3)[1]
        traced = record_jointly(path, inputs, lambda cotangent: self._pull(cotangent, path, numbers))
        return traced[:, :, -1], traced[rows, :rates]

    def _shared(self) -> tuple[Fronts, Floats, int, _Resistance, Scheme]:
        return (
            self._pattern.fronts,
            self._factor.storage,
            self._factor.stride,
            self._resistance,
            self.scheme,
        )

    def _run(self, state: Floats, forcing: Forcing, rows: Integers, rates: int) -> tuple[Floats, Floats]:
        pattern, groups, steps = self._pattern, self._groups, forcing.histories.shape[1]
        lanes, path = pattern.to_lanes(state, groups), aligned(len(rows), rates, steps, groups * LANES)
        loads = pattern.place[forcing.rows], forcing.sources, *(padded(array, groups).ravel() for array in forcing[2:])
        work = aligned(pattern.size * LANES)
        _march(
            *self._shared(),
            loads,
            pattern.place[rows],
            (rates, steps, groups),
            lanes.ravel(),
            work,
            path.ravel(),
            self._peaks.ravel(),
        )
        return pattern.from_lanes(lanes, (pattern.size, 3, self._samples)), path[..., : self._samples]

    def _pull(self, cotangent: Floats, path: Floats, forcing: Forcing) -> list[Floats]:
        pattern, groups, steps = self._pattern, self._groups, path.shape[2]
        lanes, adjoints = np.zeros((groups, pattern.size, 3, LANES)), aligned(pattern.size, steps, groups * LANES)
        work = aligned(pattern.size * 3 * LANES), aligned(pattern.size * LANES)
        _march_back(
            *self._shared(), padded(cotangent, groups).ravel(), (steps, groups), lanes.ravel(), *work, adjoints.ravel()
        )
        adjoints = adjoints[..., : self._samples]
        of_values = np.einsum("ets,ets->es", adjoints[forcing.rows], forcing.histories[forcing.sources])
        of_histories = np.zeros((len(forcing.histories), steps, self._samples))
        np.add.at(of_histories, forcing.sources, adjoints[forcing.rows] * forcing.values[:, None])
        of_matrices = [-pair_products(pattern, adjoints, path[:, rate]) for rate in (2, 1, 0)]
        return [pattern.from_lanes(lanes, (pattern.size, 3, self._samples)), of_values, of_histories, *of_matrices]


@numba.njit(inline="always")
def _subtract_resistance(resistance: _Resistance, group: int, state: Floats, at: int, out: Floats) -> None:
    """out -= C v + K u."""
    starts, rows, entries = resistance
    first = 2 * len(rows) * group
    for column in range(len(starts) - 1):
        u, v, start = load(state, at + 3 * column), load(state, at + 3 * column + 1), starts[column]
        viscous, elastic = load(entries, first + 2 * start) * v, load(entries, first + 2 * start + 1) * u
        for entry in range(numba.uint64(start + 1), numba.uint64(starts[column + 1])):
            row, pair = rows[entry], first + 2 * numba.int64(entry)
            damping, stiffness = load(entries, pair), load(entries, pair + 1)
            viscous = viscous + damping * load(state, at + 3 * row + 1)
            elastic = elastic + stiffness * load(state, at + 3 * row)
            store(out, row, load(out, row) - damping * v - stiffness * u)
        store(out, column, load(out, column) - viscous - elastic)


@kernel
def _march(
    fronts: Fronts,
    factor: Floats,
    stride: int,
    resistance: _Resistance,
    scheme: Scheme,
    loads: tuple[Integers, Integers, Floats, Floats],
    recorded: Integers,
    sizes: tuple[int, int, int],
    state: Floats,
    work: Floats,
    path: Floats,
    peaks: Floats,
) -> None:
    (rows, sources, values, histories), (rates, steps, groups), size = loads, sizes, len(fronts.order)
    for group in range(groups):
        at = 3 * size * group
        for step in range(steps):
            for i in range(at, at + 3 * size, 3):
                v, a = load(state, i + 1), load(state, i + 2)
                store(state, i, load(state, i) + splat(scheme.dt) * v + splat(scheme.old_into_u) * a)
                store(state, i + 1, v + splat(scheme.old_into_v) * a)
            for i in range(size):
                store(work, i, splat(0.0))
            for entry in range(len(rows)):
                force = load(values, entry * groups + group) * load(
                    histories, (sources[entry] * steps + step) * groups + group
                )
                store(work, rows[entry], load(work, rows[entry]) + force)
            _subtract_resistance(resistance, group, state, at, work)
            forward(fronts, factor, group * stride, work, 0)
            backward(fronts, factor, group * stride, work, 0)
            for i in range(size):
                a = load(work, i)
                u, peak = load(state, at + 3 * i) + splat(scheme.new_into_u) * a, load(peaks, size * group + i)
                store(state, at + 3 * i, u)
                store(peaks, size * group + i, if_less(magnitude(u), peak, peak, magnitude(u)))
                store(state, at + 3 * i + 1, load(state, at + 3 * i + 1) + splat(scheme.new_into_v) * a)
                store(state, at + 3 * i + 2, a)
            for i in range(len(recorded)):
                for rate in range(rates):
                    store(
                        path,
                        ((i * rates + rate) * steps + step) * groups + group,
                        load(state, at + 3 * recorded[i] + rate),
                    )


@kernel
def _march_back(
    fronts: Fronts,
    factor: Floats,
    stride: int,
    resistance: _Resistance,
    scheme: Scheme,
    cotangents: Floats,
    sizes: tuple[int, int],
    state: Floats,
    probe: Floats,
    work: Floats,
    adjoints: Floats,
) -> None:
    """The transpose of `_march`. `state` ends as the cotangent of the state that it began with."""
    (steps, groups), size = sizes, len(fronts.order)
    for group in range(groups):
        at = 3 * size * group
        for step in range(steps - 1, -1, -1):
            for i in range(size):
                for rate in range(3):
                    given = load(cotangents, ((fronts.order[i] * 3 + rate) * steps + step) * groups + group)
                    store(state, at + 3 * i + rate, load(state, at + 3 * i + rate) + given)
                through_u, through_v = load(state, at + 3 * i), load(state, at + 3 * i + 1)
                store(
                    work,
                    i,
                    load(state, at + 3 * i + 2)
                    + splat(scheme.new_into_u) * through_u
                    + splat(scheme.new_into_v) * through_v,
                )
            forward(fronts, factor, group * stride, work, 0)
            backward(fronts, factor, group * stride, work, 0)
            for i in range(size):
                store(adjoints, (fronts.order[i] * steps + step) * groups + group, load(work, i))
            # The adjoint acts as a displacement for the cotangent of u, then as a velocity for that of v.
            for rate in range(2):
                for i in range(size):
                    store(probe, 3 * i + rate, load(adjoints, (fronts.order[i] * steps + step) * groups + group))
                    store(probe, 3 * i + 1 - rate, splat(0.0))
                    store(work, i, load(state, at + 3 * i + rate))
                _subtract_resistance(resistance, group, probe, 0, work)
                for i in range(size):
                    store(state, at + 3 * i + rate, load(work, i))
            for i in range(at, at + 3 * size, 3):
                of_u, of_v = load(state, i), load(state, i + 1)
                store(state, i + 1, of_v + splat(scheme.dt) * of_u)
                store(state, i + 2, splat(scheme.old_into_u) * of_u + splat(scheme.old_into_v) * of_v)
