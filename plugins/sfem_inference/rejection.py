"""Independent samples of any density, by acceptance and rejection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sfem import InputError
from sfem.extend import Floats, as_distribution, whole_number
from sfem_inference.data import numbers, seeded

_BATCH = 1 << 14
_LEAST_RATE = 1e-4


def sample_density(
    density: Callable[[Floats], Floats],
    proposal: Any,
    count: int,
    *,
    bound: float | None = None,
    seed: int | None = None,
) -> Floats:
    """Samples of a `density`, which need not be normalised, within the range of the `proposal` distribution.

    With a list of proposals, one for each axis, the density takes and the result holds points (samples, axes).
    `bound` is the greatest ratio of the two densities. If it is absent, it is sought. Either way every proposed
    point is checked against it.
    """
    several, generator = isinstance(proposal, list | tuple), seeded(seed)[1]
    axes = [as_distribution(own) for own in (proposal if several else [proposal])]

    def propose(spread: float) -> tuple[Floats, Floats]:
        columns = [own.from_normal(np.clip(spread * generator.standard_normal(_BATCH), -7, 7)) for own in axes]
        points = np.column_stack(columns) if several else columns[0]
        values = numbers(density(points), "density")
        if values.shape != (_BATCH,) or (values < 0).any():
            raise InputError("it must return one number, zero or more, for each point.", "density")
        return points, values / np.prod([own.pdf(x) for own, x in zip(axes, columns, strict=True)], axis=0)

    limit = 1.1 * max(propose(1.0)[1].max(), propose(2.5)[1].max()) if bound is None else float(numbers(bound, "bound"))
    kept: list[Floats] = []
    while (found := sum(map(len, kept))) < whole_number(count, "count"):
        points, ratios = propose(1.0)
        if ratios.max() > limit * (1 + 1e-9):
            raise InputError(f"the density reaches {ratios.max():.6g} times the proposal's, not {limit:.6g}.", "bound")
        if found + 10 < _LEAST_RATE * _BATCH * len(kept):
            raise InputError("hardly a point is accepted. It must cover the density, with tails as heavy.", "proposal")
        kept.append(points[generator.random(_BATCH) * limit < ratios])
    return np.concatenate(kept)[:count]
