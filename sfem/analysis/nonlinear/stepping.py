"""One step along an equilibrium path, and the record of those taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfem.analysis.nonlinear.bordered import Bordered
from sfem.analysis.nonlinear.equilibrium import Batch, Point
from sfem.analysis.nonlinear.newton import Newton
from sfem.analysis.nonlinear.samples import inner, join, norm, take, untraced
from sfem.arrays import Flags, Floats, Integers

# Two plastic hinges side by side may turn freely in the tangent, although one of them would unload. This much
# stiffness keeps that from counting as a loss of stability.
UNLOADING = 1e-3
# Below this share of the displacements a step may have any shape, as it must to pass a corner of the path.
_TINY = 1e-3
# A rise below this share of the load factor is too small to judge a step by.
_LEVEL = 1e-5
_DIP, _STIFFENING, _LEAST_COSINE, _LEAST_PLASTIC_COSINE = 1.15, 4.0, 0.85, 0.3


class Standing(NamedTuple):
    """An equilibrium, the path's `tangent` there, and its number of `unstable` modes."""

    point: Point
    tangent: Floats
    unstable: Integers


class Trial(NamedTuple):
    """Where a step led. It is `sound` if it converged without leaving the path, and `easy` if it could be longer."""

    standing: Standing
    change: Floats
    converged: Flags
    sound: Flags
    easy: Flags
    tiny: Flags


class Stepper:
    def __init__(self, newton: Newton) -> None:
        self.newton, self.equilibrium = newton, newton.equilibrium
        # Lengths along the path are those of the nodes' translations, with rotations on the arm of a small cell.
        self.metric = np.zeros((self.equilibrium.free + 1, 1))
        self.metric[newton.rotations] = (0.1 * newton.cell_size or 1.0) ** 2
        self.metric[newton.translations] = 1.0
        # A beam between two clamps moves by its internal unknowns alone.
        unknowns = self.equilibrium.structure.unknowns
        for block in (own for own in unknowns.of if own.cells.type == "line" and own.internal):
            inside = np.isin(unknowns.free_displacements, unknowns.of[block][:, -block.internal :])
            self.metric[:-1][inside] = (0.01 * newton.cell_size) ** 2
        if not self.metric.any():
            self.metric[:-1] = 1.0
        self.size = float(np.linalg.norm(np.ptp(self.equilibrium.structure.mesh.points, axis=0)))
        self.load_control = np.eye(len(self.metric), 1, 1 - len(self.metric))

    def length(self, vectors: Floats) -> Floats:
        return norm(np.sqrt(self.metric) * vectors)

    def profile(self, passed: Sequence[Standing]) -> dict[str, Floats]:
        """The length along one sample's path at each point, and the load factor's slope by that length."""
        positions = np.hstack([own.point.position for own in passed])
        tangents = np.hstack([own.tangent for own in passed])
        chords = np.diff(positions, prepend=positions[:, :1])
        onward = np.sign(
            inner(self.metric * tangents, np.hstack([chords[:, 1:2], chords[:, 1:]]) if len(passed) > 1 else tangents)
        )
        return {"lengths": np.cumsum(self.length(chords)), "slopes": onward * tangents[-1] / self.length(tangents)}

    def has_run_away(self, position: Floats, sizes: float) -> Flags:
        """Whether a node has moved by so many times the size of the model, where that has a meaning."""
        reach = sizes * self.size if self.equilibrium.large and self.newton.cell_size else 1e30
        return np.abs(position[self.newton.translations]).max(0, initial=0.0) > reach

    def begin(self, batch: Batch, point: Point) -> tuple[Batch, Standing, Floats]:
        """The batch with its scale, the first standing, and the control that measures the work of the loads. It
        grows as the load factor does at first, and goes on growing as long as the structure is stable."""
        linear = self.equilibrium.linearised(*untraced((batch, point)))
        assert linear.direction is not None
        equations = Bordered(self.equilibrium, linear, self.load_control, once=True)
        tangent = equations.solve()[1]
        work = np.pad(linear.direction / inner(linear.direction, tangent[:-1]), ((0, 1), (0, 0)))
        if batch.scale is None:
            batch = batch._replace(scale=np.sqrt(np.abs(linear.entries[self.equilibrium.pattern.diagonal])))
        return batch, Standing(point, tangent, equations.factor.negative_pivots), work

    def attempt(self, batch: Batch, start: Standing, control: Floats, change: Floats, rough: bool = False) -> Trial:
        """Guess a `change` of position, and correct it at a fixed `control` . position."""
        origin = untraced(start.point).position
        solved = self.newton.solve(batch, start.point, origin + change, control, rough)
        change, unstable = solved.position - origin, solved.negative
        if self.equilibrium.is_inelastic and len(doubtful := np.flatnonzero(unstable > 0)):
            own = take(untraced((batch, Point(solved.position, start.point.memory))), doubtful)
            unstable[doubtful] = self.newton.negative_pivots(*own, UNLOADING)
        length = self.length(change)
        tiny = length <= _TINY * self.length(origin)
        follows, straight = self._shape(origin, change, length, start.tangent, solved.tangent)
        sound = solved.converged & ~self.newton.turns_too_far(change) & (follows | tiny)
        standing = Standing(self.newton.settled(batch, start.point, solved, control), solved.tangent, unstable)
        return Trial(standing, change, solved.converged, sound, sound & straight & (solved.iterations <= 8), tiny)

    def _shape(self, origin: Floats, change: Floats, length: Floats, *tangents: Floats) -> tuple[Flags, Flags]:
        """Whether the tangents at both ends fit the chord, so that no snap or other branch hides in the step; and
        whether they fit it well."""
        along = [inner(self.metric * change, tangent) for tangent in tangents]
        cosine = np.minimum(*(np.abs(a) / (length * self.length(t)) for a, t in zip(along, tangents, strict=True)))
        first, last = (tangent[-1] * length**2 / own for tangent, own in zip(tangents, along, strict=True))
        rise = change[-1] * np.sign(first)
        dips = (first * last > 0) & (
            (_DIP * rise < np.minimum(np.abs(first), np.abs(last))) | (_STIFFENING * rise < np.abs(last))
        )
        dips &= np.abs(last) > _LEVEL * np.abs(origin[-1])
        least = _LEAST_PLASTIC_COSINE if self.equilibrium.is_inelastic else _LEAST_COSINE
        least = least if self.equilibrium.large else 0.0
        return ~dips & ~(cosine < least), ~(cosine < (2 + least) / 3)


class Trail:
    """The equilibria that each sample of a batch has passed: all if `whole`, and else its last. `causes` has,
    for each reason, the samples that did not get to the end."""

    def __init__(self, samples: int, whole: bool) -> None:
        self.samples, self.whole = samples, whole
        self.causes: dict[str, Flags] = {}
        self._pieces: list[tuple[Integers, Standing, Flags]] = []

    def add(
        self, samples: Integers, standing: Standing, passed: Flags, last: Flags, stations: Flags | None = None
    ) -> None:
        """Note the working samples that have `passed` a point, or for which it is the `last`."""
        if len(chosen := np.flatnonzero(passed if self.whole else last)):
            marks = np.zeros(len(chosen), bool) if stations is None else stations[chosen]
            self._pieces.append(
                (samples[chosen], standing if len(chosen) == len(samples) else take(standing, chosen), marks)
            )

    def fail(self, samples: Integers, cause: str) -> None:
        if len(samples):
            self.causes.setdefault(cause, np.zeros(self.samples, bool))[samples] = True

    @property
    def failed(self) -> Flags:
        return np.any([np.zeros(self.samples, bool), *self.causes.values()], axis=0)

    def standings(self, count: int | None) -> list[Standing]:
        """So many for each sample, which end with its last: its stations, or else ones evenly picked.
        None asks for all."""
        owners, marks = (np.concatenate([piece[part] for piece in self._pieces]) for part in (0, 2))
        every = join([standing for _, standing, _ in self._pieces], [len(own) for own, _, _ in self._pieces])
        order = np.argsort(owners, kind="stable")
        if count is not None and count > 1:
            by_stations = np.bincount(owners[marks], minlength=self.samples) == count
            order = order[(marks | ~by_stations[owners])[order]]
        lengths = np.bincount(owners[order], minlength=self.samples)
        shares = np.ones(1) if count == 1 else np.linspace(0, 1, count or lengths.max())
        picks = np.cumsum(lengths) - lengths + np.rint(shares[:, None] * (lengths - 1)).astype(int)
        return [take(every, order[own]) for own in picks]
