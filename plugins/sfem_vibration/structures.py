"""Linear structures that are given by their matrices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from sfem import InputError
from sfem.extend import Floats, HistoryProblem, Realisation
from sfem_vibration.modes import recur

# The angle in one step at which a mode's response is off by about 5%.
_LONGEST_TURN = 0.75


def step_warnings(angular: float, dt: float) -> list[str]:
    text = f"The fastest mode turns by {angular * dt:.2g} rad in a step, so its simulated response is off by over 5%."
    return [text] if angular * dt > _LONGEST_TURN else []


def square(name: str, source: ArrayLike, size: int | None = None) -> Floats:
    """A finite square matrix. One number will do for a size of one."""
    try:
        matrix = np.atleast_2d(np.asarray(source, float))
    except (TypeError, ValueError):
        raise InputError(f"a matrix of numbers is needed; got {source!r:.80}.", name) from None
    if matrix.shape != (size or len(matrix),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"a finite matrix of {size or len(matrix)} rows and columns is needed.", name)
    return matrix


def structural_matrices(mass: ArrayLike, damping: ArrayLike, stiffness: ArrayLike) -> tuple[Floats, Floats, Floats]:
    inertia = square("mass", mass)
    if not np.allclose(inertia, inertia.T, atol=1e-12 * np.abs(inertia).max()) or np.linalg.eigvalsh(inertia)[0] <= 0:
        raise InputError("it must be symmetric and positive definite.", "mass")
    return inertia, square("damping", damping, len(inertia)), square("stiffness", stiffness, len(inertia))


def state_matrix(mass: Floats, damping: Floats, stiffness: Floats) -> Floats:
    """For the displacements and then the velocities."""
    return np.vstack(
        [np.eye(len(mass), 2 * len(mass), len(mass)), -np.linalg.solve(mass, np.hstack([stiffness, damping]))]
    )


class LinearStructure(HistoryProblem):
    """M x'' + C x' + K x = `force`, from rest. `force` has an expression of processes, variables and t for each row.

    Its quantities are x1, x2, ..., v1, v2, ..., and the `combinations`, which are named rows of factors on the
    displacements. The free motion is exact, and the force acts as an impulse at each step.
    """

    is_linear = True

    def __init__(
        self,
        responses: Mapping[str, Any],
        *,
        mass: ArrayLike,
        damping: ArrayLike,
        stiffness: ArrayLike,
        force: Any,
        dt: float,
        duration: float,
        combinations: Mapping[str, Sequence[float]] | None = None,
        inputs: Iterable[Any] = (),
        correlations: Mapping[tuple[Any, Any], float] | None = None,
    ) -> None:
        self._matrices = structural_matrices(mass, damping, stiffness)
        size, forces = len(self._matrices[0]), list(force) if isinstance(force, list | tuple | np.ndarray) else [force]
        if len(forces) != size:
            raise InputError(f"{size} values are needed, one for each row; got {len(forces)}.", "force")
        names = [f"{letter}{row + 1}" for letter in "xv" for row in range(size)]
        rows = dict(zip(names, np.eye(2 * size), strict=True))
        for name, factors in (combinations or {}).items():
            if name in rows or np.shape(factors) != (size,):
                raise InputError(f"a new name and {size} factors are needed.", f"combinations.{name}")
            rows[name] = np.pad(np.asarray(factors, float), (0, size))
        loaded = [row for row, own in enumerate(forces) if not (np.isscalar(own) and own == 0)] or [0]
        options: dict[str, Any] = {"dt": dt, "duration": duration, "inputs": inputs, "correlations": correlations}
        super().__init__(list(rows), {}, [forces[row] for row in loaded], responses, **options)
        self._rows, self._placed = np.array(list(rows.values())), np.eye(size)[:, loaded]
        self._drift = state_matrix(*self._matrices)
        self._flow = la.expm(self._drift * dt)
        self._kick = np.vstack([0 * self._placed, np.linalg.solve(self._matrices[0], self._placed) * dt / 2])

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *step_warnings(np.abs(np.linalg.eigvals(self._drift)).max(), self.times[1])]

    def march(self, parameters: Floats, loads: Floats, realisation: Realisation) -> Floats:
        loads = loads.swapaxes(0, 1)
        forcing = (self._flow @ self._kick) @ loads[:-1] + self._kick @ loads[1:]
        return (self._rows @ recur(self._flow.__matmul__, forcing, np.zeros(forcing.shape[1:]))).swapaxes(0, 1)

    def pull(self, parameters: Floats, loads: Floats, path: Floats, cotangent: Floats) -> tuple[Floats, Floats]:
        backwards = self._rows.T @ cotangent.swapaxes(0, 1)[:0:-1]
        adjoints = recur(self._flow.T.__matmul__, backwards[1:], backwards[0])[::-1]
        of_loads = np.zeros(loads.shape).swapaxes(0, 1)
        of_loads[:-1] = (self._flow @ self._kick).T @ adjoints
        of_loads[1:] += self._kick.T @ adjoints
        return parameters, of_loads.swapaxes(0, 1)

    def equations(self, parameters: Floats, realisation: Realisation) -> dict[str, Floats]:
        size, count = self._placed.shape
        arrays = dict(zip(("mass", "damping", "stiffness"), self._matrices, strict=True))
        arrays |= {
            "forces": self._placed,
            "start": np.zeros((2, size)),
            "gains": np.pad(self._rows, ((0, 0), (0, size + count))),
        }
        return {name: array[..., None] for name, array in arrays.items()}
