"""Realisations of random fields on a mesh or at points, without a model."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from sfem.analysis.realisation import Sites
from sfem.arguments import whole_number
from sfem.arrays import Floats
from sfem.errors import InputError, SfemWarning, located, unknown
from sfem.mesh.cells import Cells
from sfem.mesh.mesh import Mesh
from sfem.mesh.reference import CELLS
from sfem.probability.fields import RandomField
from sfem.probability.variables import Correlations
from sfem.problem.discrete_field import expansion_in_words
from sfem.problem.field_placement import SizedNodes
from sfem.problem.inputs import Inputs
from sfem.problem.streams import normal_rows, resolve_seed
from sfem.registry import Registry, installed

_BATCH_NUMBERS = 1 << 19


@dataclass(frozen=True, eq=False, repr=False)
class FieldSamples:
    """Realisations of a field: `values` (samples, points) `at` the mesh's nodes or cells, which lie at `points`.

    `summary` says how the field was expanded. `mean` is that of the field itself, and not of these samples.
    """

    name: str
    values: Floats
    points: Floats
    mean: Floats
    seed: int
    summary: dict[str, Any]
    warnings: tuple[str, ...]
    at: str
    mesh: Mesh = field(compare=False)

    def plot(self, statistic: str | None = None, *, save: str | os.PathLike[str] | None = None) -> Any:
        """Draw the first realisations, or the `mean`, or the samples' `std`. It is shown, or written to `save`."""
        from sfem.view.plot import plot_field_samples

        return plot_field_samples(self, statistic, save)

    def __repr__(self) -> str:
        drawn = f"{len(self.values)} realisations at {len(self.points)} {self.at}"
        return f"field {self.name}: {drawn}; {expansion_in_words(self.summary)}"


@overload
def sample_field(fields: RandomField, on: Mesh | ArrayLike, samples: int = 1, **options: Any) -> FieldSamples: ...
@overload
def sample_field(
    fields: Iterable[RandomField], on: Mesh | ArrayLike, samples: int = 1, **options: Any
) -> dict[str, FieldSamples]: ...
def sample_field(  # type: ignore[misc]
    fields: RandomField | Iterable[RandomField],
    on: Mesh | ArrayLike,
    samples: int = 1,
    *,
    seed: int | None = None,
    at: str = "nodes",
    correlations: Correlations | None = None,
    registry: Registry | None = None,
) -> FieldSamples | dict[str, FieldSamples]:
    """Draw a field on a mesh or at points (points, 1 to 3). Several fields give a dictionary by name.

    `at="cells"` gives one value for each cell of the mesh's highest dimension, by the field's discretiser.
    """
    listed = list(fields) if isinstance(fields, Iterable) else [fields]
    if not listed or not all(isinstance(own, RandomField) for own in listed):
        raise InputError(f"a RandomField, or a list of them, is needed; got {fields!r:.80}.")
    whole_number(samples, "samples")
    mesh, seed = _as_mesh(on), resolve_seed(seed)
    sites = _sites(mesh, at)
    inputs = Inputs(listed, correlations or {}, {own.name: sites for own in listed}, registry or installed())
    values, doubts = _draw(inputs, sum(map(len, sites)), samples, seed), tuple(inputs.warnings)
    for text in doubts:
        warnings.warn(text, SfemWarning, stacklevel=2)
    points, results = np.concatenate([own.points for own in sites]), {}
    for name, own in inputs.fields.items():
        mean = np.concatenate(list(own.nominal().values()))[:, 0]
        results[name] = FieldSamples(name, values[name], points, mean, seed, own.summary(), doubts, at, mesh)
    return results[fields.name] if isinstance(fields, RandomField) else results


def _as_mesh(on: Mesh | ArrayLike) -> Mesh:
    """Only the cells of the highest dimension, or else a vertex at each point."""
    with located("on"):
        mesh = on if isinstance(on, Mesh) else Mesh(on, {})
    highest = max((CELLS[kind].dimension for kind in mesh.cells), default=0)
    cells = {kind: nodes for kind, nodes in mesh.cells.items() if CELLS[kind].dimension == highest}
    return Mesh(mesh.points, cells if highest else {"vertex": np.arange(len(mesh.points))[:, None]})


def _sites(mesh: Mesh, at: str) -> list[Sites]:
    blocks = [mesh.block(kind) for kind in mesh.cells]
    if at == "cells":
        return [Sites(cells, cells.rule(0)) for cells in blocks]
    if at != "nodes":
        with located("at"):
            raise unknown("place", at, ["nodes", "cells"])
    sizes = np.zeros(len(mesh.points))
    for cells in blocks:
        np.add.at(sizes, cells.nodes, cells.sizes()[:, None] / cells.nodes.shape[1])
    nodes = Cells("vertex", np.arange(len(sizes))[:, None], mesh.points[:, None])
    return [SizedNodes(nodes, nodes.rule(0), sizes)]


def _draw(inputs: Inputs, points: int, samples: int, seed: int) -> dict[str, Floats]:
    values = {name: np.empty((samples, points)) for name in inputs.fields}
    step = max(_BATCH_NUMBERS // points // 8 * 8, 8)
    for start in range(0, samples, step):
        u = normal_rows(seed, inputs.dimension, start, min(start + step, samples))
        for name, parts in inputs.realise(np.ascontiguousarray(u.T)).fields.items():
            np.concatenate(list(parts.values()), out=values[name][start : start + step].T)
    return values
