"""The state from which a transient analysis starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sfem.analysis.coefficients import Coefficients, Factored
from sfem.analysis.dynamics import System, for_all_samples, zeros
from sfem.analysis.realisation import Realisation, node_sites
from sfem.analysis.structure import Structure
from sfem.elements.element import DIRECTIONS, Property
from sfem.errors import InputError, located, unknown
from sfem.expressions import Expression
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.products import SparseMap, multiply
from sfem.mesh.selection import select
from sfem.tracing import Value, concatenate, linear

# Key: the direction, and 0 for a displacement or 1 for a velocity.
_KEYS = {name: (direction, 0) for direction, name in enumerate(DIRECTIONS)}
_KEYS |= {f"v{name.removeprefix('u')}": (direction, 1) for direction, name in enumerate(DIRECTIONS)}
# As a share of the time step: short enough not to matter, and long enough to outweigh round-off.
_INSTANT = 1e-5


def read_initial(initial: Any) -> str | tuple[dict[str, Any], ...]:
    """The word "static", or the tables with their values as expressions."""
    tables = [initial] if isinstance(initial, Mapping) else initial
    if initial != "static" and not (isinstance(tables, list | tuple) and all(isinstance(t, Mapping) for t in tables)):
        raise InputError(f'"static", or tables such as {{at = "tip", ux = 0.1}}, are needed; got {initial!r:.80}.')
    return initial if initial == "static" else tuple(map(_parsed, tables))


def _parsed(table: Mapping[str, Any]) -> dict[str, Any]:
    parsed = {"at": table.get("at")}
    for key, value in table.items():
        if key not in ("at", *_KEYS):
            raise unknown("key", key, ["at", *_KEYS])
        with located(key):
            parsed[key] = value if key == "at" else Expression.of(value)
    return parsed


class InitialValues:
    """Displacements and velocities given at nodes. Those that supports or links decide are passed over."""

    def __init__(self, structure: Structure, tables: Sequence[Mapping[str, Any]]) -> None:
        self._free = structure.unknowns.free
        self._terms: list[tuple[int, Coefficients, Factored, SparseMap]] = []
        for number, table in enumerate(tables, 1):
            with located("analysis"), located(label := f"initial[{number}]"):
                nodes = structure.unknowns.nodes_of(select(structure.mesh, table["at"]))
                values = {key: (Property("an initial value"), value) for key, value in table.items() if key != "at"}
                coefficients = Coefficients(label, structure.scope, node_sites(structure.mesh, nodes), values)
                for key in values:
                    direction, rate = _KEYS[key]
                    numbers, free = structure.unknowns.table[nodes, direction], structure.unknowns.free_displacements
                    if not (chosen := np.flatnonzero(np.isin(numbers, free))).size:
                        raise InputError(f"no selected node is free to move in {DIRECTIONS[direction]}.", key)
                    place = sp.csr_array(
                        (np.ones(len(chosen)), (np.searchsorted(free, numbers[chosen]), chosen)),
                        (len(free), len(nodes)),
                    )
                    self._terms.append((rate, coefficients, coefficients.split(coefficients[key]), SparseMap(place)))

    def __call__(self, realisation: Realisation) -> Value:
        """(free unknowns, displacement and velocity, samples)."""
        total = zeros(realisation, self._free, 2)
        for rate, coefficients, value, place in self._terms:
            total = total + linear(place, coefficients.evaluate(value, realisation))[:, None] * np.eye(2)[rate, :, None]
        return total


def balanced_state(
    system: System, start: Value, forces: Value, instant: float | None, realisation: Realisation
) -> Value:
    """u, v and the acceleration that balances the first forces, as (unknowns, 3, samples).

    Where some motions have no mass, give the time step as `instant`. They then jump to their own balance,
    by very short implicit steps that leave the others where they are.
    """
    displacement, velocity = start[:, :1], start[:, 1:]
    time = 0.0 if instant is None else _INSTANT * instant
    factor = Factorisation(
        system.pattern, system.mass + time * (system.damping + time * system.stiffness) if time else system.mass
    )

    def acceleration() -> Value:
        elastic = multiply(system.pattern, system.stiffness, displacement)
        return factor.solve(forces - (elastic + multiply(system.pattern, system.damping, velocity)))

    if time:
        displacement = displacement + time * time * acceleration()
        velocity = velocity + time * acceleration()
    last = acceleration()
    return concatenate([for_all_samples(part, realisation) for part in (displacement, velocity - time * last, last)], 1)
