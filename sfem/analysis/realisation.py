"""The values of the random inputs for a batch of samples, and the places where fields are needed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfem.arrays import Flags, Floats, Integers
from sfem.memo import Memo
from sfem.mesh.cells import Cells
from sfem.mesh.mesh import Mesh
from sfem.mesh.quadrature import Rule
from sfem.tracing import Value

TIME = "t"


@dataclass(frozen=True, eq=False)
class Sites:
    """The points of an integration rule in each of some cells, cell by cell."""

    cells: Cells
    rule: Rule

    def __len__(self) -> int:
        return len(self.cells) * len(self.rule)

    @cached_property
    def points(self) -> Floats:
        """Their coordinates: (sites, 3)."""
        return self.cells.positions(self.rule.points).reshape(-1, 3)


def node_sites(mesh: Mesh, nodes: Integers) -> Sites:
    cells = Cells("vertex", nodes[:, None], mesh.points[nodes[:, None]])
    return Sites(cells, cells.rule(0))


@dataclass(frozen=True)
class Scope:
    """The random inputs as a model sees them while it is set up.

    `nominal` has a typical value of every input. `rules` has, for each field, the integration rule that
    its discretiser wants for some cells and a degree. The model notes in `sites` where it reads each field.
    Only loads may use the `processes`, which are not in `nominal`. Each says whether it varies in space.
    """

    nominal: Mapping[str, float]
    rules: Mapping[str, Callable[[Cells, int], Rule]]
    sites: dict[str, list[Sites]] = field(default_factory=dict)
    processes: Mapping[str, bool] = field(default_factory=dict)

    def request(self, name: str, sites: Sites) -> None:
        if name in self.rules and sites not in self.sites.setdefault(name, []):
            self.sites[name].append(sites)


class Output(NamedTuple):
    """Values over the model, samples last. They are `over` the mesh's nodes, the parts' cells, or the steps."""

    over: str
    values: Value


class History(NamedTuple):
    """A process every `dt` from t = 0, at its `stations`: (stations, steps, samples)."""

    dt: float
    values: Value
    stations: Floats

    def at(self, times: Floats, points: Floats) -> Value:
        """(points or 1, times, samples). It is linear between steps, and each point takes the nearest station."""
        places, last = times / self.dt, self.values.shape[1] - 1
        first = round(places[0])
        if np.abs(places - first - np.arange(len(times))).max() < 1e-6:
            values = self.values[:, first : first + len(times)]
        else:
            before = np.minimum(places.astype(int), last - 1)
            share = (places - before)[:, None]
            values = self.values[:, before] * (1 - share) + self.values[:, before + 1] * share
        if len(self.stations) == 1:
            return values
        return values[((points[:, None] - self.stations) ** 2).sum(2).argmin(1)]


class Realisation(Memo):
    """`variables` are arrays (samples,), and `fields` arrays (sites, samples) for each `Sites`."""

    def __init__(
        self,
        samples: int,
        variables: Mapping[str, Value],
        fields: Mapping[str, Mapping[Sites, Value]],
        processes: Mapping[str, History] | None = None,
    ) -> None:
        self.samples, self.variables, self.fields, self.processes = samples, variables, fields, processes or {}
        self.causes: dict[int, str] = {}
        # Why some, but not all, of a sample's responses are undefined.
        self.partial_causes: dict[int, str] = {}
        super().__init__()

    def at(self, name: str, sites: Sites) -> Value:
        """An input's values at some sites: (sites or 1, samples)."""
        return self.fields[name][sites] if name in self.fields else self.variables[name].reshape(1, -1)

    def reject(self, samples: Flags | np.bool_, cause: str, wholly: bool = True) -> None:
        """Mark samples as undefined. Each keeps its first cause. Unless `wholly`, only what is NaN is lost."""
        for sample in np.flatnonzero(np.broadcast_to(samples, self.samples)).tolist():
            (self.causes if wholly else self.partial_causes).setdefault(sample, cause)
