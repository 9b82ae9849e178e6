"""Properties at integration points, and coefficients split into a fixed and a random factor."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sfem.analysis.realisation import Realisation, Scope, Sites
from sfem.arrays import AXES, Floats
from sfem.elements.element import Element, Property
from sfem.errors import InputError, located
from sfem.expressions import Expression, ExpressionLike
from sfem.mesh.selection import coordinates
from sfem.tracing import Value, broadcast, plain, pointwise

_PROBES = 4


class Factored(NamedTuple):
    """A coefficient is `scale` (cells, points) times the random factor numbered `factor`, if there is one."""

    scale: Floats
    factor: int | None


class Coefficients(Mapping[str, Expression]):
    """Named values at some sites. As a mapping it gives their symbols, from which elements build terms.

    Terms that vary in proportion, such as all the rigidities where only E is random, share one random
    factor. Everything else about them is folded into the operators, once.
    """

    # Each is one of a kind, although it is a mapping.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        label: str,
        scope: Scope,
        sites: Sites,
        values: Mapping[str, tuple[Property, Expression]],
        owner: Element | None = None,
    ) -> None:
        self._owner = owner
        self.label, self.sites, self._scope, self._values = label, sites, scope, values
        self._position = coordinates(sites.points[:, None])
        self._fixed: dict[str, Floats] = {}
        self._probes: dict[str, Floats] = {}
        self._factors: list[tuple[Expression, Floats]] = []
        # Arbitrary but repeatable: the probes only have to avoid coincidences.
        generator = np.random.default_rng(0)
        for name, (allowed, expression) in values.items():
            with located(name):
                expression.check([*scope.nominal, *AXES])
                typical = expression.evaluate({**self._position, **scope.nominal})
                if scope.nominal.keys().isdisjoint(expression.names):
                    self._require(allowed, typical)
                    self._fixed[name] = typical
                else:
                    self._probes[name] = np.where(typical == 0, 0.3, typical) * generator.uniform(0.6, 1.0, _PROBES)

    def _require(self, allowed: Property, values: Floats) -> None:
        faulty = np.flatnonzero(~allowed.admits(np.asarray(values)))
        if faulty.size:
            place = f" at {self.sites.points[faulty[0]].round(9).tolist()}" if np.size(values) > 1 else ""
            value = np.ravel(values)[faulty[0]]
            raise InputError(f"{allowed.meaning} must be {allowed.requirement}; got {value:g}{place}.")

    def __getitem__(self, name: str) -> Expression:
        if name not in self._values:
            if self._owner is not None and name not in self._owner.properties:
                stated = ", ".join(self._owner.properties)
                raise InputError(f"{type(self._owner).__name__} reads '{name}', but its `properties` are {stated}.")
            raise InputError(f"the key '{name}' is missing.")
        # A plain number lets the element's arithmetic fold away.
        constant = name in self._fixed and np.ndim(self._fixed[name]) == 0
        return Expression.of(float(self._fixed[name])) if constant else Expression.symbol(name)

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def split(self, coefficient: ExpressionLike) -> Factored:
        expression = Expression.of(coefficient)
        expression.check(self._values)
        probed = expression.evaluate(self._fixed | self._probes)
        random = [name for name in expression.names if name in self._probes]
        if not random:
            return Factored(self._per_point(probed), None)
        for name in random:
            for source in self._values[name][1].names:
                self._scope.request(source, self.sites)
        bare = [(Expression.symbol(name), self._probes[name]) for name in random]
        for candidate, candidate_probed in self._factors + bare if expression.is_smooth else []:
            with np.errstate(all="ignore"):
                ratio = np.atleast_2d(probed / candidate_probed)
                proportional = (np.abs(ratio - ratio[:, :1]) <= 2e-14 * np.abs(ratio[:, :1])).all()
            if proportional and np.isfinite(ratio).all() and candidate.is_smooth:
                return Factored(self._per_point(ratio[:, :1]), self._number(candidate, candidate_probed))
        return Factored(self._per_point(1.0), self._number(expression, probed))

    def _per_point(self, values: Floats | float) -> Floats:
        return np.broadcast_to(values, (len(self.sites), 1)).reshape(len(self.sites.cells), -1)

    def _number(self, factor: Expression, probed: Floats) -> int:
        known = [expression for expression, _ in self._factors]
        if factor not in known:
            self._factors.append((factor, probed))
        return [*known, factor].index(factor)

    def is_uniform(self, factor: int) -> bool:
        """Whether a random factor is the same at all sites."""
        sources = {source for name in self._factors[factor][0].names for source in self._values[name][1].names}
        return sources.isdisjoint([*AXES, *self._scope.rules])

    def random_factor(self, factor: int, realisation: Realisation) -> Value:
        """(sites, samples), or (1, samples) if it is uniform."""

        def compute() -> Value:
            expression = self._factors[factor][0]
            random = {name: self._checked(name, realisation) for name in expression.names if name in self._probes}
            shape = (1 if self.is_uniform(factor) else len(self.sites), realisation.samples)
            return broadcast(expression.evaluate(self._fixed | random), shape)

        return realisation.once((self, factor), compute)

    def evaluate(self, coefficient: Factored, realisation: Realisation) -> Value:
        """(sites, samples or 1)."""
        scale = coefficient.scale.reshape(-1, 1)
        return scale if coefficient.factor is None else scale * self.random_factor(coefficient.factor, realisation)

    def inputs_of(self, expression: Expression, realisation: Realisation) -> dict[str, Value]:
        """The positions and random inputs that an expression uses, each (sites or 1, samples or 1)."""
        random = {name: realisation.at(name, self.sites) for name in expression.names if name in self._scope.nominal}
        return {name: self._position[name] for name in expression.names if name in AXES} | random

    def verify(self, realisation: Realisation) -> None:
        """Check the properties that only guard the others, such as the bore of a tube."""
        for name in self._probes:
            sources = [source for source in self._values[name][1].names if source in self._scope.rules]
            if all(self.sites in self._scope.sites.get(source, ()) for source in sources):
                self._checked(name, realisation)

    def _checked(self, name: str, realisation: Realisation) -> Value:
        def compute() -> Value:
            allowed, expression = self._values[name]
            values = expression.evaluate(self.inputs_of(expression, realisation))
            numbers = plain(values)
            if allowed.admits(np.array([numbers.min(), numbers.max()])).all():
                return values
            good = allowed.admits(numbers).all(0)
            realisation.reject(~good, f"{self.label}: {name} is not {allowed.requirement}")
            # A harmless stand-in keeps the rejected samples off the solvers' slow paths.
            stand_in = np.atleast_2d(self._probes[name])[:, :1]
            return pointwise(lambda kept: np.where(good, kept, stand_in), [lambda *_: good], values)

        return realisation.once((self, name), compute)
