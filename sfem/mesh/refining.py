"""What dividing and splitting share: a finer mesh that keeps all that its file said."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sfem.arrays import Floats, Integers
from sfem.mesh.groups import Group
from sfem.mesh.mesh import Mesh


def refined(
    mesh: Mesh,
    cells: Mapping[str, Integers],
    cell_numbers: Mapping[str, Integers],
    extended: Callable[[Floats], Floats],
    regrouped: Callable[[Group], Group],
) -> Mesh:
    """`extended` appends the new nodes' values to those at the old ones. `regrouped` gives a group its new cells."""

    def each(groups: Mapping[str, Group]) -> dict[str, Group]:
        return {name: regrouped(group) for name, group in groups.items()}

    points, source = extended(mesh.points), mesh._source
    added = mesh.node_numbers.max() + 1 + np.arange(len(points) - len(mesh.points))
    numbers = np.append(mesh.node_numbers, added) if mesh.has_own_numbers else False
    result = Mesh(points, cells, each(mesh.groups), node_numbers=numbers, dimension=mesh.dimension)
    result._source = replace(
        source,
        cell_numbers=cell_numbers,
        element_types=each(source.element_types),
        instances=each(source.instances),
        aliases=each(source.aliases),
        point_data={name: extended(values) for name, values in source.point_data.items()},
    )
    return result
