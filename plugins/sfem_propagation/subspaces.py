"""Cheap solutions of a batch's equations, each with an estimate of its relative error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sfem import InputError
from sfem.extend import Equations, Floats, LinearSystem
from sfem_propagation.krylov import conjugate_gradients, dots

_MOST_MODES = 400
_SKETCHES = 16
_CORRECTED_STEPS = 4


@dataclass(frozen=True, eq=False)
class KrylovSpace:
    """Combined approximations: each sample's own basis K0^-1 f, (K0^-1 K) K0^-1 f, ... for the mean stiffness K0."""

    system: LinearSystem
    size: int
    tolerance: float

    def __call__(self, equations: Equations) -> tuple[Floats, Floats]:
        found = conjugate_gradients(equations.times, self.system.mean_solve, equations.loads, self.tolerance, self.size)
        return found.solutions, found.errors


@dataclass(frozen=True, eq=False)
class ModalSpace:
    """One `basis` for all samples, orthonormal in the mean stiffness K0. `beyond` is the angular frequency
    of the first mode of the mean model that it does not hold.

    A residual r is never formed. The columns of `sketch` have the covariance K0^-1, so the mean square of
    their products with r estimates r* K0^-1 r, to within a factor of two in the error.
    """

    system: LinearSystem
    basis: Floats
    sketch: Floats
    beyond: float

    @classmethod
    def of(cls, system: LinearSystem, modes: int | None, generator: np.random.Generator) -> Self:
        highest = max(float(equations.angular[0]) for equations in system.equations(None))
        least, advised = system.modes_below(highest), system.modes_below(2 * highest)
        count = modes or max(advised, 4)
        if count < least or count > (modes or _MOST_MODES):
            raise InputError(
                f"{least} modes lie below the highest frequency, and {advised} below twice that. "
                f"Say how many to take, at least {least}.",
                "modes",
            )
        frequencies, shapes = system.mean_modes(count + 1)
        beyond = float(frequencies[count]) if len(frequencies) > count else np.inf
        return cls(system, shapes[:, :0], _sketch(system, generator), beyond)._with(shapes[:, :count], 1e-6, count)

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @cached_property
    def _tests(self) -> Floats:
        return np.hstack([self.basis, self.sketch])

    def __call__(self, equations: Equations) -> tuple[Floats, Floats]:
        weights, errors, _ = self._solve(equations)
        return _real_product(self.basis, weights), errors

    def _solve(self, equations: Equations) -> tuple[Floats, Floats, Floats]:
        """The solutions' weights (vectors, samples), their errors, and their energies."""
        size, loaded = self.size, np.flatnonzero(equations.loads.any(1))
        matrices, stiffness = equations.projected(self._tests, self.basis)
        loads = _real_product(self._tests[loaded].T, equations.loads[loaded]).T[..., None]
        try:
            weights = np.linalg.solve(matrices[:, :size], loads[:, :size])
        except np.linalg.LinAlgError:
            weights = np.full_like(loads[:, :size], np.nan)
        missing = np.mean(np.abs(loads[:, size:] - matrices[:, size:] @ weights) ** 2, axis=(1, 2))
        missing /= np.maximum(1 - (equations.angular / self.beyond) ** 2, 1e-6) ** 2
        energies, work = (
            np.maximum(np.abs(np.sum(weights.conj() * forces, axis=(1, 2))), 1e-150 * missing + np.finfo(float).tiny)
            for forces in (_real_product(stiffness[:, :size], weights), loads[:, :size])
        )
        # What is missing also shifts the natural frequencies, which a sharp resonance magnifies.
        return weights[..., 0].T, np.sqrt(missing / energies) + missing / work, energies

    def enriched(self, pilots: Floats, tolerance: float, most: int) -> Self:
        """Add what the basis lacks for pilot samples (rounds, samples, dimension): the static response of
        the modes left out, and how the modes change with the sample."""
        space = self
        for u in pilots:
            worst = space._worst(u)
            if worst[0][0] <= tolerance / 2 or space.size >= most:
                break
            corrections = np.hstack([space._corrections(equations) for _, equations in worst])
            space = space._with(np.ascontiguousarray(corrections).view(float), tolerance / 2, most)
        return space

    def _worst(self, u: Floats) -> list[tuple[float, Equations]]:
        """The few frequencies at which some samples' error is greatest. A whole sweep might not fit in memory."""
        worst: list[tuple[float, Equations]] = []

        def note(equations: Equations) -> Floats:
            worst.append((float(np.nan_to_num(self._solve(equations)[1]).max()), equations))
            worst[:] = sorted(worst, key=lambda pair: -pair[0])[:_CORRECTED_STEPS]
            return np.zeros_like(equations.loads)

        self.system.solved_by(note).compute(u, [])
        return worst

    def _corrections(self, equations: Equations) -> Floats:
        """The mean model's static response to the residuals, per unit of the corrected solutions."""
        weights, _, energies = self._solve(equations)
        residuals = equations.loads - equations.times(_real_product(self.basis, weights))
        corrections = self.system.mean_solve(residuals)
        return np.nan_to_num(corrections / np.sqrt(energies + np.abs(dots(residuals.conj(), corrections))))

    def _with(self, vectors: Floats, least: float, most: int) -> Self:
        """With the directions that the vectors add to the basis, as far as their size is over `least`."""
        stiffness = self.system.mean_stiffness
        for _ in range(2):
            vectors = vectors - self.basis @ (self.basis.T @ (stiffness @ vectors))
        squares, mixing = np.linalg.eigh(vectors.T @ (stiffness @ vectors))
        chosen = np.flatnonzero(squares > max(least**2, 1e-12 * squares[-1]))[::-1][: most - self.size]
        return replace(self, basis=np.hstack([self.basis, vectors @ (mixing[:, chosen] / np.sqrt(squares[chosen]))]))


def _real_product(matrix: Floats, vectors: Floats) -> Floats:
    """A real matrix times vectors, without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(vectors).view(float)).view(vectors.dtype)


def _sketch(system: LinearSystem, generator: np.random.Generator) -> Floats:
    """K0^-1 L D^(1/2) z, where K0 = L D L^T and z is standard normal."""
    from scipy.sparse.linalg import splu

    factor = splu(system.mean_stiffness, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    normal = generator.standard_normal((factor.shape[0], _SKETCHES))
    return system.mean_solve((factor.L @ (np.sqrt(factor.U.diagonal())[:, None] * normal))[factor.perm_r])
