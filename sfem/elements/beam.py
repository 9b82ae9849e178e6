"""The beam, in the plane and in space."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from sfem.arrays import Floats, in_space, length, unit
from sfem.elements.beam_fibres import section_fibres
from sfem.elements.beam_forces import clamped_motion, fitted, section_force
from sfem.elements.beam_shapes import LOCAL_UNKNOWNS, SHEAR_Y, SHEAR_Z, bow_rows, further_modes, local_motion
from sfem.elements.corotation import PlaneBeam, SpaceBeam
from sfem.elements.element import DENSITY, DIRECTIONS, MODULUS, Property, Symbols, Term
from sfem.elements.kinematics import Kinematics
from sfem.elements.material import Inelastic
from sfem.elements.sections import Section, read_section
from sfem.errors import InputError
from sfem.expressions import Expression, ExpressionLike
from sfem.mesh.cells import Cells
from sfem.mesh.quadrature import Rule, lobatto_rule
from sfem.settings import Count, Settings, Vector

_FORCES = ("axial_force", "shear_y", "shear_z", "moment_x", "moment_y", "moment_z")
_IN_PLANE = ("axial_force", "shear_y", "moment_z")
_OF_SECTION = ("A", "I", "Iy", "Iz", "J", "Ay", "Az", "Z", "Zy", "Zz")
_OF_SPACE = ("Iy", "Iz", "J", "Az", "Zy", "Zz")
# The quantities that say how far the load on a cell moves it between clamped ends.
CLAMPED = tuple(f"clamped_{name}" for name in DIRECTIONS)
Direction = Literal["ux", "uy", "uz", "rx", "ry", "rz"]


class Releases(Settings):
    start: tuple[Direction, ...] = ()
    end: tuple[Direction, ...] = ()


class Beam(Inelastic):
    """A straight beam of 2 nodes. Local x runs from the first node to the second.

    Section forces act on the face towards local +x, in local axes, and include the load along the cell.
    """

    cell_types: ClassVar[tuple[str, ...]] = ("line",)
    properties: ClassVar[Mapping[str, Property]] = {
        "E": MODULUS,
        "nu": Property("Poisson's ratio, for the shear modulus", above=-1, at_most=0.5),
        "G": Property("shear modulus", above=0),
        "A": Property("area of the section", above=0),
        "I": Property("second moment of area, in a plane", above=0),
        "Iy": Property("second moment of area for bending in the local x-z plane", above=0),
        "Iz": Property("second moment of area for bending in the local x-y plane", above=0),
        "J": Property("torsion constant", above=0),
        "Ay": Property("shear area along local y", above=0),
        "Az": Property("shear area along local z", above=0),
        "Z": Property("plastic section modulus, in a plane", above=0),
        "Zy": Property("plastic section modulus for bending in the local x-z plane", above=0),
        "Zz": Property("plastic section modulus for bending in the local x-y plane", above=0),
        "density": DENSITY,
    }

    theory: Literal["euler-bernoulli", "timoshenko"] = "euler-bernoulli"
    """Timoshenko adds shear deformation and rotary inertia."""
    orientation: Vector | None = None
    """In space, a vector in the local x-y plane. It may be left out where Iy equals Iz."""
    section: dict[str, Any] | None = None
    """A `shape` (rectangle, circle, tube, box, I) with its dimensions, in place of A, I and the like."""
    releases: Releases = Releases()
    """The local directions that the `start` and the `end` of each cell do not transmit."""
    points: Annotated[Count, pydantic.Field(ge=4, le=10)] = 5
    """With a `material`, the Lobatto points along each cell at which it can yield."""
    section_points: Annotated[Count, pydantic.Field(ge=2, le=16)] = 4
    """With a `material` and a `section`, the fibres along each half of a side."""

    @pydantic.field_validator("section")
    @classmethod
    def _readable(cls, table: dict[str, Any] | None) -> dict[str, Any] | None:
        if table is not None:
            read_section(table)
        return table

    def own_properties(self) -> Mapping[str, tuple[Property, ExpressionLike]]:
        if self.section is None:
            return {}
        shape, dimensions = read_section(self.section)
        sizes = {name: (Property(f"the section's {name}", above=0), value) for name, value in dimensions.items()}
        hollows = shape(**dimensions).hollows.items()
        return sizes | {name: (Property(f"the section's {name}", at_least=0), value) for name, value in hollows}

    def is_spatial(self, given: Collection[str]) -> bool:
        return self.orientation is not None or any(name in given for name in _OF_SPACE)

    def check(self, cells: Cells, given: Mapping[str, Expression]) -> None:
        if self.section is not None and (twice := [name for name in _OF_SECTION if name in given]):
            raise InputError(f"give a `section` or `{twice[0]}`, not both.")
        if "G" in given and "nu" in given:
            raise InputError("give `G` or `nu`, not both.")
        if not self._shears and ("Ay" in given or "Az" in given):
            raise InputError('a shear area needs theory = "timoshenko".')
        if strangers := {*self.releases.start, *self.releases.end}.difference(self.directions(cells)):
            raise InputError(f"a beam in a plane has no {min(strangers)} to release.", "releases")
        if self.material is not None and self.section is None and given.keys().isdisjoint(["Z", "Zy", "Zz"]):
            raise InputError(
                "a beam with a `material` needs a `section`, or its plastic moduli: `Z`, or `Zy` and `Zz`."
            )
        if cells.space == 3:
            self._check_in_space(cells, given)

    def _check_in_space(self, cells: Cells, given: Mapping[str, Expression]) -> None:
        if "I" in given:
            raise InputError("this model is in space, where a beam needs `Iy`, `Iz` and `J` in place of `I`.")
        if self.orientation is None:
            if not (self._section(given).is_round if self.section else given.get("Iy") == given.get("Iz")):
                raise InputError("the key 'orientation' is missing: a vector in the beam's local x-y plane.")
        elif not (
            length(np.cross(_axes(cells), in_space(self.orientation))) > 1e-4 * length(in_space(self.orientation))
        ).all():
            raise InputError("it runs along some of the beams; give those a part of their own.", "orientation")

    @property
    def _shears(self) -> bool:
        return self.theory == "timoshenko"

    def _section(self, p: Symbols) -> Section:
        shape, dimensions = read_section(self.section or {})
        return shape(**{name: p[name] for name in dimensions})

    def _property(self, name: str, cells: Cells, p: Symbols) -> Expression:
        if name == "G":
            if "G" not in p and "nu" not in p:
                raise InputError("the key 'nu' or 'G' is missing.")
            return p["G"] if "G" in p else p["E"] / (2 * (1 + p["nu"]))
        if self.section is not None:
            return Expression.of(self._section(p).properties[name])
        return p[name[0] if name in ("Iz", "Zz") and cells.space == 2 else name]

    def directions(self, cells: Cells) -> tuple[str, ...]:
        return DIRECTIONS if cells.space == 3 else ("ux", "uy", "rz")

    def _inner(self, cells: Cells) -> list[int]:
        """The local unknowns that are the cell's own."""
        released = {
            DIRECTIONS.index(name) + at
            for at, names in ((0, self.releases.start), (6, self.releases.end))
            for name in names
        }
        further = range(LOCAL_UNKNOWNS, LOCAL_UNKNOWNS + len(self._modes(cells)))
        return [*sorted(released), *[SHEAR_Y, SHEAR_Z][: self._shears * (cells.space - 1)], *further]

    def _modes(self, cells: Cells) -> list[tuple[int, int]]:
        return [] if self.material is None else further_modes(self.points, cells.space)

    def internal(self, cells: Cells) -> int:
        return len(self._inner(cells))

    def _frames(self, cells: Cells) -> Floats:
        """The local axes as rows: (cells, 3, 3)."""
        along = _axes(cells)
        if cells.space == 2:
            side = np.cross([0.0, 0.0, 1.0], along)
        elif self.orientation is None:
            side = np.eye(3)[np.where(np.abs(along[:, 2]) > 0.999, 0, 2)]
        else:
            side = in_space(self.orientation)
        third = unit(np.cross(along, side))
        return np.stack([along, np.cross(third, along), third], axis=1)

    def _to_local(self, cells: Cells) -> Floats:
        """From the cell's unknowns to the local ones: (cells, 1, local unknowns, unknowns)."""
        inner = self._inner(cells)
        kept = [DIRECTIONS.index(name) + at for at in (0, 6) for name in self.directions(cells)]
        size = LOCAL_UNKNOWNS + len(self._modes(cells))
        nodal = np.pad(np.kron(np.eye(4), self._frames(cells)), ((0, 0), (0, size - 12), (0, 0)))[:, :, kept]
        nodal[:, inner] = 0
        own = np.broadcast_to(np.eye(size)[:, inner], (len(cells), size, len(inner)))
        return np.concatenate([nodal, own], axis=2)[:, None]

    def _motion(self, cells: Cells, at: Floats, order: int = 0) -> Floats:
        return local_motion(_lengths(cells), at, order, self._modes(cells)) @ self._to_local(cells)

    def resultants(self, cells: Cells) -> tuple[str, ...]:
        return tuple(name for name in self._forces(cells) if self._shears or not name.startswith("shear"))

    def _forces(self, cells: Cells) -> tuple[str, ...]:
        return _FORCES if cells.space == 3 else _IN_PLANE

    def degree(self, cells: Cells) -> int:
        return 2

    def rule(self, cells: Cells) -> Rule:
        return super().rule(cells) if self.material is None else lobatto_rule(self.points)

    def _local_strain(self, cells: Cells, at: Floats) -> Floats:
        rows = local_motion(_lengths(cells), at, 1, self._modes(cells))
        rows[:, :, 1:3] = np.eye(rows.shape[3])[[SHEAR_Y, SHEAR_Z]]
        return rows[:, :, [_FORCES.index(name) for name in self.resultants(cells)]]

    def strain(self, cells: Cells, at: Floats) -> Floats:
        return self._local_strain(cells, at) @ self._to_local(cells)

    def fibres(self, cells: Cells, p: Symbols) -> list[Term]:
        """Torsion and shear stay elastic. Without a `section`, the axial force and each moment yield on their own."""
        if self.section is not None:
            fibres = section_fibres(self._section(p), self.section_points, cells.space == 3)
            sized = [(area, {"axial_force": 1.0, "moment_z": -y, "moment_y": z}) for area, y, z in fibres]
        else:
            sized = [(p["A"], {"axial_force": 1.0})]
            for axis in "zy"[: cells.space - 1]:
                inertia, modulus = (self._property(name + axis, cells, p) for name in "IZ")
                sized.append((modulus**2 / inertia, {f"moment_{axis}": inertia / modulus}))
        return [Term(size, [[row.get(name, 0.0) for name in self.resultants(cells)]]) for size, row in sized]

    def elastic_quantities(self, cells: Cells) -> tuple[str, ...]:
        return tuple(name for name in self.quantities(cells) if name not in (*_FORCES, "sxx"))

    def kinematics(self, cells: Cells, p: Symbols) -> Kinematics:
        def describe(moved: Cells, at: Floats) -> dict[str, Floats]:
            lengths = _lengths(moved)
            found = {"frame": self._frames(moved), "length": lengths, "bow": bow_rows(lengths, self._modes(moved))}
            return {name: array[:, None] for name, array in found.items()} | {"strain": self._local_strain(moved, at)}

        if cells.space == 2:
            return PlaneBeam(describe, self._inner(cells))
        return SpaceBeam(describe, self._inner(cells), properties={"polar": self._polar(cells, p)})

    def _polar(self, cells: Cells, p: Symbols) -> Expression:
        """The square of the polar radius of gyration."""
        return (self._property("Iy", cells, p) + self._property("Iz", cells, p)) / self._property("A", cells, p)

    def law(self, cells: Cells, p: Symbols) -> list[Term]:
        factors = dict(zip(_FORCES, ("E A", "G Ay", "G Az", "G J", "E Iy", "E Iz"), strict=True))
        terms, names = [], self.resultants(cells)
        for row, name in zip(np.eye(len(names)), names, strict=True):
            modulus, size = factors[name].split()
            material = p["E"] if modulus == "E" else self._property("G", cells, p)
            terms.append(Term(material * self._property(size, cells, p), np.diag(row)))
        return terms

    def breadth(self, cells: Cells, p: Symbols) -> ExpressionLike:
        return self._property("A", cells, p)

    def motion(self, cells: Cells, at: Floats) -> Floats:
        """After the six global channels come the three local rotations."""
        local = self._motion(cells, at)
        return np.concatenate(
            [np.kron(np.eye(2), self._frames(cells).swapaxes(1, 2))[:, None] @ local, local[:, :, 3:]], axis=2
        )

    def motion_degree(self, cells: Cells) -> int:
        return 6 if self.material is None else 2 * self.points + 2

    def inertia(self, cells: Cells, p: Symbols) -> list[Term]:
        terms = super().inertia(cells, p)
        for name, channel in (("Iz", 8), ("Iy", 7))[: cells.space - 1]:
            shares = (np.arange(9) == 6) * (cells.space == 3) + (np.arange(9) == channel) * self._shears
            if shares.any():
                terms.append(Term(p["density"] * self._property(name, cells, p), np.diag(shares * 1.0)))
        return terms

    def geometric(self, cells: Cells, p: Symbols, rule: Rule) -> list[tuple[str, Term]]:
        """The work of the section forces on the second-order strains of a rotation vector, so that it is
        the same for beams that meet at an angle. Warping is left out."""
        fine = cells.rule(self.motion_degree(cells))
        turn, slope = (np.moveaxis(self._motion(cells, fine.points, order), 2, 0) for order in (0, 1))
        constant, linear = (fitted(rule, fine.points, degree) for degree in (0, 1))
        change = fitted(rule, fine.points, 1, 1) * (2 / _lengths(cells))[:, None, None]

        def work(force: Floats, first: Floats, second: Floats) -> Floats:
            half = np.einsum("cfp,cfi,cfj->cpij", force * cells.weights(fine)[..., None], first, second, optimize=True)
            return half + half.swapaxes(2, 3)

        terms = [("axial_force", Term(0.5, work(constant, slope[1], slope[1]) + work(constant, slope[2], slope[2])))]
        if cells.space == 2:
            return terms
        terms.append(("axial_force", Term(self._polar(cells, p) / 2, work(constant, slope[3], slope[3]))))
        for name, force, i, j in (("moment_x", constant, 4, 5), ("moment_y", linear, 5, 3), ("moment_z", linear, 3, 4)):
            terms.append((name, Term(0.5, work(force, turn[j], slope[i]) - work(force, turn[i], slope[j]))))
        terms.append(("moment_z", Term(1.0, work(-change, turn[3], slope[2] + turn[4] / 2))))
        terms.append(("moment_y", Term(1.0, work(change, turn[3], turn[5] / 2 - slope[1]))))
        return terms

    def _stresses(self, cells: Cells, p: Symbols) -> dict[str, list[tuple[Any, str]]]:
        """Each stress as a sum of section forces with their coefficients."""
        stresses = {"sxx": [(1 / self._property("A", cells, p), "axial_force")]}
        if self.section is None:
            return stresses
        section = self._section(p)
        bending = section.height / (2 * section.properties["Iz"])
        stresses["bending_stress_z"] = [(bending, "moment_z")]
        stresses["sxx_top"], stresses["sxx_bottom"] = (
            [*stresses["sxx"], (sign * bending, "moment_z")] for sign in (-1, 1)
        )
        if cells.space == 3:
            stresses["bending_stress_y"] = [(section.width / (2 * section.properties["Iy"]), "moment_y")]
            stresses["torsional_stress"] = [(1 / section.torsion_modulus, "moment_x")]
        return stresses

    def quantities(self, cells: Cells) -> tuple[str, ...]:
        return (*self._forces(cells), *self._stresses(cells, self._any_symbols))

    @property
    def _any_symbols(self) -> Symbols:
        return {name: Expression.symbol(name) for name in (*self.properties, *(self.section or ()))}

    def quantity(self, name: str, cells: Cells, p: Symbols, rule: Rule, at: Floats) -> list[Term]:
        if name in CLAMPED:
            rigidities = {
                own: term.coefficient for own, term in zip(self.resultants(cells), self.law(cells, p), strict=True)
            }
            return clamped_motion(CLAMPED.index(name), rigidities, _lengths(cells), self._frames(cells), rule, at)
        parts = [(1.0, name)] if name in _FORCES else self._stresses(cells, p)[name]
        return [
            Term(
                coefficient,
                section_force(force, self.resultants(cells), _lengths(cells), self._frames(cells), rule, at),
            )
            for coefficient, force in parts
        ]

    def stations(self, cells: Cells) -> Floats:
        return np.linspace(-1, 1, 21)[:, None]

    def squared_von_mises(self, cells: Cells) -> dict[str, Expression]:
        """In the outermost fibre, with the largest shear stress of torsion and none of the shear forces."""
        if self.section is None:
            return {}
        if cells.space == 2:
            return {"top": Expression.of("sxx_top**2"), "bottom": Expression.of("sxx_bottom**2")}
        is_round = self._section(self._any_symbols).is_round
        bending = (
            "sqrt(bending_stress_y**2 + bending_stress_z**2)"
            if is_round
            else "abs(bending_stress_y) + abs(bending_stress_z)"
        )
        return {"": Expression.of(f"(abs(sxx) + {bending})**2 + 3 * torsional_stress**2")}


def _lengths(cells: Cells) -> Floats:
    return length(cells.coordinates[:, 1] - cells.coordinates[:, 0])


def _axes(cells: Cells) -> Floats:
    return unit(cells.coordinates[:, 1] - cells.coordinates[:, 0])
