"""Checks what a user says of parts, supports, links and loads, and turns it into their definitions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sfem.analysis.definition import Imperfection, Link, Load, Part, Support
from sfem.analysis.loading import KINDS
from sfem.arrays import AXES, Floats, in_space, length, unit
from sfem.elements.element import DIRECTIONS, Element, Property
from sfem.elements.material import Material
from sfem.errors import InputError, located, other_keys, unknown
from sfem.expressions import Expression
from sfem.mesh.mesh import Mesh
from sfem.mesh.reference import CELLS
from sfem.mesh.selection import Selection, select
from sfem.names import spelled
from sfem.registry import Registry

# Which of the sets that share a name a load means.
_CARRIED_BY = {"gravity": "cells", "ground_acceleration": "cells", "force": "nodes", "moment": "nodes"}


def _select(mesh: Mesh, at: Any, key: str = "at", prefer: str = "nodes") -> Selection:
    with located(key):
        return select(mesh, at, prefer)


def _expression(key: str, source: Any) -> Expression:
    with located(key):
        return Expression.of(source)


def _require_flag(key: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"true or false is needed; got {value!r:.80}.", key)


def state_part(label: str, mesh: Mesh, at: Any, element: Any, keys: Mapping[str, Any], registry: Registry) -> Part:
    kind = element if isinstance(element, type) else type(element)
    if not issubclass(kind, Element):
        raise InputError(
            f"the name of an element, or a subclass of Element, is needed; got {element!r:.80}.", "element"
        )
    for key in keys:
        if key not in kind.properties and key not in kind.model_fields:
            raise unknown("key", key, [*kind.properties, *kind.model_fields])
    preset = {key: getattr(element, key) for key in element.model_fields_set} if isinstance(element, Element) else {}
    options = preset | {key: value for key, value in keys.items() if key not in kind.properties}
    given = {name: (allowed, keys.get(name, allowed.default)) for name, allowed in kind.properties.items()}
    if options.get("material") is not None:
        with located("material"):
            options["material"], own = _material(options["material"], registry)
            if clash := own.keys() & given.keys():
                raise InputError(f"the element and the material both have a property '{min(clash)}'.")
        given |= own
    element = kind(**options)
    given |= element.own_properties()
    values = {
        name: (allowed, _expression(name, value)) for name, (allowed, value) in given.items() if value is not None
    }
    selection = _select(mesh, at, prefer="nodes" if "vertex" in kind.cell_types else "cells")
    fitting = {cell_type: members for cell_type, members in selection.cells.items() if cell_type in kind.cell_types}
    fitting.pop("vertex", None)
    if element.sits_on_nodes(bool(fitting) and (selection.named or at is None)):
        if not len(selection.nodes):
            raise InputError(f"{selection.label} is not a node.", "at")
        return Part(label, element, {"vertex": selection.nodes[:, None]}, {}, values, frozenset(keys))
    dimensions = {CELLS[cell_type].dimension for cell_type in fitting}
    # Cells of another dimension are boundaries or other parts; those of the same would leave holes.
    unfit = [
        cell_type
        for cell_type in selection.cells
        if cell_type not in fitting and CELLS[cell_type].dimension in dimensions
    ]
    if unfit or not fitting:
        held = ", ".join(unfit or selection.cells) or "no"
        raise InputError(f"{selection.label} holds {held} cells, but this element takes {', '.join(kind.cell_types)}.")
    if at is None and max(CELLS[cell_type].dimension for cell_type in mesh.cells) > max(dimensions):
        raise InputError("the element does not fit the cells of the mesh's highest dimension; give `at`.")
    members = {
        cell_type: chosen for cell_type, chosen in fitting.items() if CELLS[cell_type].dimension == max(dimensions)
    }
    cells = {cell_type: mesh.cells[cell_type][chosen] for cell_type, chosen in members.items()}
    return Part(label, element, cells, members, values, frozenset(keys))


def _material(table: Any, registry: Registry) -> tuple[Material, dict[str, tuple[Property, Any]]]:
    """The material of a table, and its properties."""
    if not isinstance(table, Mapping) or "model" not in table:
        raise InputError(
            f'a table such as {{ model = "elastic-plastic", yield_stress = 240e6 }} is needed; got {table!r:.80}.'
        )
    kind = registry.find("material", table["model"]) if isinstance(table["model"], str) else table["model"]
    if not (isinstance(kind, type) and issubclass(kind, Material)):
        raise InputError(f"the name of a material, or a subclass of Material, is needed; got {kind!r:.80}.", "model")
    with other_keys(*kind.properties):
        material = kind(**{key: value for key, value in table.items() if key not in ("model", *kind.properties)})
    given = {name: (allowed, table.get(name, allowed.default)) for name, allowed in kind.properties.items()}
    if missing := [name for name, (_, value) in given.items() if value is None]:
        raise InputError(f"the key '{missing[0]}' is missing.")
    return material, given


def _directions(names: Sequence[Any]) -> tuple[str, ...]:
    listed = [name for item in names for name in (item if isinstance(item, list | tuple) else [item])]
    listed = [own for name in listed for own in (name.replace(",", " ").split() if isinstance(name, str) else [name])]
    for position, name in enumerate(listed):
        listed[position] = spelled("direction", name, (*DIRECTIONS, "all"))
        if listed[position] is None:
            raise unknown("direction", name, (*DIRECTIONS, "all"))
    return DIRECTIONS if "all" in listed else tuple(dict.fromkeys(listed))


def state_support(
    label: str, mesh: Mesh, at: Any, fixed: Sequence[str], prescribed: Mapping[str, Any], axes: Any
) -> Support:
    with located("fix"):
        values = dict.fromkeys(_directions(fixed), Expression.of(0))
    for key, value in prescribed.items():
        if key not in DIRECTIONS:
            raise unknown("key", key, ("at", "fix", "axes", *DIRECTIONS))
        values[key] = _expression(key, value)
    if not values:
        raise InputError('it holds nothing. Fix directions such as "ux" or "all", or prescribe one such as uy = -0.01.')
    with located("axes"):
        frame = None if axes is None else _frame(axes)
    return Support(label, _select(mesh, at), values, frame)


def _frame(axes: Any) -> Floats:
    try:
        given = in_space(np.atleast_2d(np.asarray(axes, dtype=float)))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape not in ((1, 3), (2, 3)) or not np.isfinite(given).all() or (len(given) == 1 and given[0, 2]):
        raise InputError("give the x axis in the x-y plane, or the x axis and a vector in the local x-y plane.")
    normal = np.cross(*given) if len(given) == 2 else np.array([0.0, 0.0, 1.0]) * length(given[0])
    if not length(normal) > 1e-9 * np.prod(length(given)):
        raise InputError("the vectors must not be zero or parallel.")
    return np.array([unit(given[0]), unit(np.cross(normal, given[0])), unit(normal)])


def state_link(label: str, mesh: Mesh, at: Any, to: Any, directions: Sequence[str], rigid: bool) -> Link:
    from scipy.spatial import KDTree

    followers, leaders = _select(mesh, at).nodes, _select(mesh, to, "to").nodes
    # Two nodes in one place are both selected by a point, or by a condition; the first then leads.
    leaders = leaders[:1] if np.array_equal(followers, leaders) else leaders
    followers = np.setdiff1d(followers, leaders)
    if not len(followers) or not len(leaders):
        raise InputError("`at` and `to` must select different nodes.")
    nearest = leaders[KDTree(mesh.points[leaders]).query(mesh.points[followers])[1]]
    return Link(label, followers, nearest, _directions(directions or ["all"]), rigid)


def state_imperfection(
    label: str, mesh: Mesh, at: Any, offset: Any, direction: Any, zero_at_supports: Any
) -> Imperfection:
    _require_flag("zero_at_supports", zero_at_supports)
    with located("direction"):
        if isinstance(direction, str) and direction not in ("normal", *AXES):
            raise unknown("direction", direction, ("normal", *AXES))
        vector = (
            (None if direction == "normal" else np.eye(3)[AXES.index(direction)])
            if isinstance(direction, str)
            else _unit_vector(direction)
        )
    return Imperfection(label, _select(mesh, at), _expression("offset", offset), vector, zero_at_supports)


def _unit_vector(vector: Any) -> Floats:
    try:
        given = in_space(vector)
    except (TypeError, ValueError, IndexError):
        given = np.zeros(3)
    if given.shape != (3,) or not 0 < length(given) < np.inf:
        raise InputError(f'"normal", "x", "y", "z" or a vector is needed; got {vector!r:.80}.')
    return unit(given)


def state_load(
    label: str, mesh: Mesh, at: Any, loads: Mapping[str, Any], history: Any, phase: Any, constant: Any
) -> list[Load]:
    _require_flag("constant", constant)
    for kind in loads:
        if kind not in KINDS:
            raise unknown("key", kind, ("at", "history", "phase", "constant", *KINDS))
    if not loads:
        raise InputError(f"it needs one of {', '.join(KINDS)}.")
    if at is None and not set(loads) <= {"gravity", "ground_acceleration", "pressure"}:
        raise InputError("the key 'at' is missing.")
    with located("history"):
        table = None if history is None else _history(history)
    lag = None if phase is None else _expression("phase", phase)
    selections = {kind: _select(mesh, at, prefer=_CARRIED_BY.get(kind, "faces")) for kind in loads}
    region = Expression.of(at["where"]) if isinstance(at, Mapping) and "where" in at else None
    return [
        Load(label, selections[kind], kind, _components(kind, value), table, lag, constant, region)
        for kind, value in loads.items()
    ]


def _components(kind: str, value: Any) -> tuple[Expression, ...]:
    listed = list(value) if isinstance(value, list | tuple | np.ndarray) else None
    if kind == "pressure":
        return (_expression(kind, value),)
    if kind == "moment" and (listed is None or len(listed) == 1):
        listed = [0, 0, value if listed is None else listed[0]]
    if listed is None or len(listed) not in ((3,) if kind == "moment" else (1, 2, 3)):
        wanted = "one number (about z) or three" if kind == "moment" else "a list of its components along x, y and z"
        raise InputError(f"{wanted} is needed; got {value!r:.80}.", kind)
    return tuple(_expression(kind, component) for component in listed)


def _history(history: Any) -> tuple[Floats, Floats]:
    try:
        table = np.array(history, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or not np.isfinite(table).all():
        raise InputError("at least two rows of two numbers, time and factor, are needed.")
    if (np.diff(table[:, 0]) < 0).any():
        raise InputError(f"the times must not fall, as they do after row {np.argmax(np.diff(table[:, 0]) < 0) + 1}.")
    return table[:, 0], table[:, 1]
