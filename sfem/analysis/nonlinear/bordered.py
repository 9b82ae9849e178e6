"""Solves with the tangent, while the load factor takes the value that keeps one linear measure fixed."""

from collections.abc import Callable

import numpy as np

from sfem.analysis.nonlinear.equilibrium import Equilibrium, Linearised
from sfem.analysis.nonlinear.samples import inner, norm
from sfem.arrays import Floats, Integers
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.passing import PassingFactor

_SKEW_ITERATIONS = 30
_SKEW_TOLERANCE = 1e-11


class Bordered:
    """The equations K dd - p dl = r and `control` . (dd, dl) = 0. Without a `control`, dl is zero.

    `kept` is an earlier factor to use instead, and the samples of it that these are. `once` says that only
    `solve` will be called.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        linear: Linearised,
        control: Floats | None,
        kept: tuple[Factorisation | PassingFactor, Integers] | None = None,
        once: bool = False,
    ) -> None:
        self._equilibrium, self._linear, self._control, self._kept = equilibrium, linear, control, kept
        self.factor: Factorisation | PassingFactor
        if kept:
            self.factor = kept[0]
        elif once and control is not None and linear.direction is not None and not linear.skews:
            self.factor = PassingFactor(equilibrium.pattern, linear.entries, (linear.residual, linear.direction))
        else:
            self.factor = Factorisation(equilibrium.pattern, linear.entries, linear.residual)

    def _substitute(self, forces: Floats) -> Floats:
        if self._kept is None:
            return self.factor.substitute(forces)
        whole = np.zeros((len(forces), self.factor.samples))
        whole[:, self._kept[1]] = forces
        return self.factor.substitute(whole)[:, self._kept[1]]

    def _bordered(
        self, column: Floats | None, row: Floats | None, corner: Floats | float
    ) -> tuple[Callable[..., Floats], Floats]:
        """The solution of K x - column y = b, row . x + corner y = c, and that for b = 0, c = 1."""
        if column is None or row is None:
            no_unit = np.zeros((self._equilibrium.free + 1, self._linear.residual.shape[1]))
            return lambda forces, _=0.0: np.pad(self._substitute(forces), ((0, 1), (0, 0))), no_unit
        response = self._substitute(column)
        unit = np.vstack([response, np.ones(response.shape[1])]) / (inner(row, response) + corner)

        def solve(forces: Floats, measure: Floats | float = 0.0) -> Floats:
            free = self._substitute(forces)
            solution = unit * (measure - inner(row, free))
            solution[:-1] += free
            return solution

        return solve, unit

    def solve(self) -> tuple[Floats, Floats]:
        """The Newton correction, and the path's tangent per unit of the control."""
        control = self._control
        solve, unit = self._bordered(
            self._linear.direction, *((None, 0.0) if control is None else (control[:-1], control[-1]))
        )
        correction = self._with_skew(solve(self._linear.residual), solve, 1.0)
        return correction, unit if control is None else self._with_skew(unit, solve, 1.0)

    def adjoint(self, cotangent: Floats) -> Floats:
        """From that of the position to that of the residual."""
        control, direction = self._control, self._linear.direction
        if control is None or direction is None:
            solve, _ = self._bordered(None, None, 0.0)
        else:
            solve, _ = self._bordered(-control[:-1], -direction, control[-1])
        return self._with_skew(solve(cotangent[:-1], cotangent[-1]), solve, -1.0)[:-1]

    def _with_skew(self, symmetric: Floats, solve: Callable[..., Floats], sign: float) -> Floats:
        """Correct a solution of the symmetric equations for the followers' skew part, by conjugate residuals."""
        if not self._linear.skews:
            return symmetric
        weight = 1 / np.sqrt(np.abs(self._linear.entries[self._equilibrium.pattern.diagonal]))

        def skew(vectors: Floats) -> Floats:
            return sign * self._equilibrium.skew_product(self._linear.skews, vectors[:-1])

        solution, left, basis = symmetric, -skew(symmetric) * weight, list[tuple[Floats, Floats]]()
        enough = _SKEW_TOLERANCE * norm(left) + 1e-17 * norm(symmetric[:-1] / weight)
        while len(basis) < _SKEW_ITERATIONS and (open_ := norm(left) > enough).any():
            search = solve(left / weight)
            image = left + skew(search) * weight
            for earlier, its_image in basis:
                share = inner(image, its_image)
                search, image = search - share * earlier, image - share * its_image
            length = np.where(open_, norm(image), np.inf)
            basis.append((search / length, image / length))
            share = inner(left, basis[-1][1])
            solution, left = solution + share * basis[-1][0], left - share * basis[-1][1]
        return solution
