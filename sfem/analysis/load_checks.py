"""Warns of loads that the mesh or the time step does not resolve, and of displacements that betray wrong units."""

from collections.abc import Iterator

import numpy as np

from sfem.analysis.carriers import find_carriers
from sfem.analysis.definition import Load
from sfem.analysis.loading import Action, Loading, has_mass
from sfem.analysis.outputs import nodal_rows
from sfem.analysis.realisation import TIME, Realisation
from sfem.analysis.solver import State
from sfem.analysis.structure import Structure
from sfem.arrays import AXES, Flags, Floats
from sfem.mesh.groups import row_keys
from sfem.mesh.quadrature import Rule
from sfem.mesh.selection import coordinates, select

_TOLERATED_IN_SPACE, _TOLERATED_CUT, _TOLERATED_IN_TIME = 0.02, 0.05, 0.1
_MOST_POINTS, _INSTANTS, _SUBSTEPS = 200_000, 9, 16
# By the dimension of the cells. A model with more points than the most has cells that are small anyway.
_FINE_DEGREES = {1: 127, 2: 25, 3: 9}
_INEQUALITIES = frozenset({"<", "<=", ">", ">="})
# Textbook models with unit properties move by many times their size.
_ABSURD = 300


def load_doubts(structure: Structure, loading: Loading, nominal: Realisation, times: Floats | None) -> list[str]:
    found = [text for own in loading.actions for text in _in_space(own, structure, times)]
    found += [text for own in loading.actions if times is not None for text in _in_time(own, structure, nominal, times)]
    found += [text for load in structure.definition.loads for text in _cut_cells(load, structure, loading)]
    return list(dict.fromkeys(found))


def _cut_cells(load: Load, structure: Structure, loading: Loading) -> Iterator[str]:
    """A `where` takes whole cells or sides, so one that ends inside them loads more or less than it says."""
    region, mesh = load.region, structure.mesh
    if region is None or load.kind in ("force", "moment", "total_force") or _INEQUALITIES.isdisjoint(region.program):
        return

    def holds(points: Floats) -> Flags:
        return np.broadcast_to(region.evaluate(coordinates(points), mesh.tolerance) == 1, points.shape[:-1])

    loaded = [own.sites.cells for own in dict.fromkeys(own.coefficients for own in loading.actions if own.load is load)]
    taken, surplus = sum(cells.sizes().sum() for cells in loaded), 0.0
    dimensions = {cells.reference.dimension for cells in loaded} - {0}
    for carrier in find_carriers(structure, select(mesh, None), load.kind) if dimensions else ():
        inside = holds(carrier.cells.coordinates)
        cut = carrier.cells[np.flatnonzero(inside.any(1) & ~inside.all(1))]
        if len(cut) and cut.reference.dimension in dimensions:
            fine = cut.rule(_FINE_DEGREES[cut.reference.dimension])
            surplus -= (cut.weights(fine) * holds(cut.positions(fine.points))).sum()
            for cells in (own for own in loaded if own.type == cut.type):
                surplus += cut.sizes()[np.isin(row_keys(cut.nodes), row_keys(cells.nodes))].sum()
    if abs(surplus) > _TOLERATED_CUT * taken:
        yield (
            f'{load.label}: "{region}" ends inside cells, so the load covers {taken / (taken - surplus):.0%} of the '
            "region that it describes. Put nodes where it starts and ends."
        )


def _in_space(action: Action, structure: Structure, times: Floats | None) -> Iterator[str]:
    sites, scope = action.coefficients.sites, structure.scope
    cells, degree = sites.cells, _FINE_DEGREES.get(sites.cells.reference.dimension)
    if not degree or set(AXES).isdisjoint(action.value.names):
        return
    if len(cells) * len(fine := cells.rule(degree)) > _MOST_POINTS:
        return
    known: dict[str, Floats | float] = {**scope.nominal, **dict.fromkeys(scope.processes, 1.0)}
    if times is not None:
        known[TIME] = np.linspace(0, times[-1], _INSTANTS) * 0.99

    def sizes(rule: Rule) -> Floats:
        values = action.value.evaluate(known | coordinates(cells.positions(rule.points).reshape(-1, 1, 3)))
        return cells.weights(rule).ravel() @ np.abs(values)

    true, taken = sizes(fine), sizes(sites.rule)
    if (miss := np.abs(taken - true).max()) > _TOLERATED_IN_SPACE * true.max():
        yield (
            f"{action.load.label}: it changes so abruptly within cells that its total is "
            f"{miss / true.max():.0%} out. Use smaller cells, or put nodes where it starts and ends."
        )


def _in_time(action: Action, structure: Structure, nominal: Realisation, times: Floats) -> Iterator[str]:
    if action.moves or len(times) > _MOST_POINTS or not structure.scope.processes.keys().isdisjoint(action.value.names):
        return
    known, factors = action.load.history or (np.empty(0), np.empty(0))
    fine = np.union1d(np.linspace(0, times[-1], _SUBSTEPS * (len(times) - 1) + 1), np.clip(known, 0, times[-1]))
    probe = Realisation(1, nominal.variables, nominal.fields, nominal.processes)
    true, taken = (
        np.trapezoid(np.broadcast_to(np.abs(action.history(probe, own)[0, :, 0]), own.shape), own)
        for own in (fine, times)
    )
    if np.any(factors) and not true:
        yield f"{action.load.label}: its history is zero for all of the duration."
    elif abs(taken - true) > _TOLERATED_IN_TIME * true:
        yield f"{action.load.label}: the steps catch {taken / true:.0%} of its impulse. Use a shorter dt."


def weight_doubts(structure: Structure, loading: Loading) -> list[str]:
    """Members without mass are usual where all the mass is lumped, but not beside members that have some."""
    if not any(own.load.kind == "gravity" for own in loading.actions):
        return []
    sized = {block.label: has_mass(block) for block in structure.blocks if block.element.has_size}
    weightless = [label for label, has_density in sized.items() if not has_density and any(sized.values())]
    return [f"Gravity does not act on {', '.join(weightless)}, for want of a `density`."] if weightless else []


def unit_doubts(structure: Structure, state: State) -> list[str]:
    size = np.ptp(structure.mesh.points, axis=0).max()
    if not size or not any(block.element.has_size for block in structure.blocks):
        return []
    ratio = np.abs(state.measure(nodal_rows(structure, slice(0, 3)))).max() / size
    doubt = f"The mean model moves by {ratio:.2g} times its own size. Are the units consistent?"
    return [doubt] if ratio > _ABSURD else []
