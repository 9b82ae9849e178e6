"""The chain rule for forces and their symmetric tangent."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sfem.symbolic import Real, jacobian, marked, pullback

# Entries of a symmetric matrix by (row, column), on or below the diagonal. Absent ones are zero.
Lower = dict[tuple[int, int], Real]


class Resistance(NamedTuple):
    """Forces on some variables, and their derivatives by those."""

    forces: list[Real]
    tangent: Lower

    @classmethod
    def none(cls, size: int) -> "Resistance":
        return cls([0.0] * size, {})

    def __add__(self, other: "Resistance") -> "Resistance":  # type: ignore[override]
        forces = [own + more for own, more in zip(self.forces, other.forces, strict=True)]
        return Resistance(forces, summed(self.tangent, other.tangent.items()))

    def scaled(self, factor: Real) -> "Resistance":
        return Resistance([factor * own for own in self.forces], {at: factor * own for at, own in self.tangent.items()})


def summed(matrix: Lower, more: Iterable[tuple[tuple[int, int], Real]]) -> Lower:
    total = dict(matrix)
    for at, entry in more:
        total[at] = total.get(at, 0.0) + entry
    return total


def lower(rows: Sequence[dict[int, Real]]) -> Lower:
    return {(i, j): entry for i, row in enumerate(rows) for j, entry in row.items() if j <= i}


def carried_back(resistance: Resistance, functions: Sequence[Real], variables: Sequence[Real]) -> Resistance:
    """From the resistance to some functions of the variables, that to the variables."""
    held = list(map(marked, resistance.forces))
    forces, slopes = pullback(functions, held, variables), jacobian(functions, variables)
    tangent = lower(jacobian(forces, variables, held))
    rows: list[list[tuple[int, Real]]] = [[] for _ in functions]
    for (i, j), entry in resistance.tangent.items():
        rows[i].append((j, entry))
        if i != j:
            rows[j].append((i, entry))
    for own, row in zip(slopes, rows, strict=True):
        product: dict[int, Real] = {}
        for other, entry in row if own else ():
            for j, slope in slopes[other].items():
                product[j] = product.get(j, 0.0) + entry * slope
        for i, slope in own.items():
            for j, entry in product.items():
                if j <= i:
                    tangent[i, j] = tangent.get((i, j), 0.0) + slope * entry
    return Resistance(forces, tangent)
