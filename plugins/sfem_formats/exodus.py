"""Exodus II files."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sfem import InputError, Mesh
from sfem.extend import Integers, MeshDraft, MeshReader, located
from sfem_formats.med import HDF5, padded_name
from sfem_formats.numbering import joined
from sfem_formats.text import tally

# By the start of the type's name, and the number of nodes.
_KINDS = {
    "SPH|CIR|POI|NOD|PAR": {1: "vertex"},
    "BAR|BEA|TRU|ROD|EDG|LIN|SPR": {2: "line", 3: "line3"},
    "TRI": {3: "triangle", 6: "triangle6"},
    "QUA": {4: "quad", 8: "quad8", 9: "quad9"},
    "SHE": {2: "line", 3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    "TET": {4: "tetra", 10: "tetra10"},
    "PYR": {5: "pyramid", 13: "pyramid13", 14: "pyramid14"},
    "WED": {6: "wedge", 15: "wedge15", 18: "wedge18"},
    "HEX": {8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"},
}
_WEDGE = "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53"
_BRICK = "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74"
_LAYOUTS = {
    "wedge15": _WEDGE,
    "wedge18": f"{_WEDGE} 0143 1254 2035",
    "hexahedron20": _BRICK,
    "hexahedron27": f"{_BRICK} 01234567 0123 4567 0347 1256 0145 2367",
}
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 043 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}


class ExodusReader(MeshReader):
    """Exodus II files, with their blocks, node sets, side sets and element sets."""

    suffixes: ClassVar[tuple[str, ...]] = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5)) and b"num_nodes" in head

    def read(self, path: Path) -> Mesh:
        with self.parsing("Exodus"), _variables(path) as variables:
            return _File(variables).mesh()


@contextmanager
def _variables(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream:
        if stream.read(4) in (b"CDF\x01", b"CDF\x02"):
            # SciPy needs no further package for these, and notices a file that is cut short.
            from scipy.io import netcdf_file

            stream.seek(0)
            with netcdf_file(stream, mmap=False) as file:
                yield file.variables
            return
    import netCDF4

    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
        yield dataset.variables


class _File:
    def __init__(self, variables: Any) -> None:
        self._variables = variables
        axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
        if not axes and "coord" not in variables:
            raise InputError("this netCDF file holds no coordinates of an Exodus mesh.")
        points = np.array(axes or variables["coord"][:], np.float64).T
        self._spatial, self._draft = points.shape[1] == 3, MeshDraft(points, self._integers("node_num_map"))
        # For each of the file's elements: its serial or -1, and how many of its sides come before its facets.
        self._serials, self._own_sides = list[Integers](), list[Integers]()

    def _integers(self, name: str) -> Integers | None:
        return np.array(self._variables[name][:], np.int64) if name in self._variables else None

    def _entries(self, prefix: str, variable: str) -> Iterator[tuple[int, str, int]]:
        """The position, name and id of each block or set that has members."""
        ids, names = self._integers(f"{prefix}_prop1"), self._variables.get(f"{prefix}_names")
        positions = sorted(
            int(match[1]) for name in self._variables if (match := re.fullmatch(rf"{variable}(\d+)", name))
        )
        for at in positions:
            name = "" if names is None else padded_name(np.asarray(names[at - 1]).tobytes())
            yield at, name, at if ids is None else int(ids[at - 1])

    def mesh(self) -> Mesh:
        self._add_blocks()
        draft, serials, own_sides = self._draft, joined(self._serials), joined(self._own_sides)
        for at, name, number in self._entries("ns", "node_ns"):
            draft.add_group(name, nodes=self._members(f"node_ns{at}"), number=("nodeset", number))
        for at, name, number in self._entries("els", "elem_els"):
            cells = serials[self._members(f"elem_els{at}")]
            draft.add_group(name, cells=cells[cells >= 0], number=("elemset", number))
        for at, name, number in self._entries("ss", "elem_ss"):
            elements, sides = self._members(f"elem_ss{at}"), self._members(f"side_ss{at}") + 1
            elements, sides = elements[serials[elements] >= 0], sides[serials[elements] >= 0]
            if ((sides == 2) & (own_sides[elements] > 0)).any():
                draft.warnings.append(
                    f"The side set {name or number} lies on the negative side of shells, but a pressure always acts "
                    "against the shell's normal, so give it the opposite sign."
                )
            with located(f"the side set {name or number}"):
                faces = draft.faces(serials[elements], np.maximum(sides - own_sides[elements], 0), _SIDES)
            draft.add_group(name, faces=faces, number=("sideset", number))
        return draft.finish()

    def _members(self, name: str) -> Integers:
        """Counted from 0. This uses the variable up."""
        members = np.require(self._variables[name][:], np.int64, "W")
        members -= 1
        if not name.startswith("connect") and members.min(initial=0) < 0:
            raise InputError(f"{name} holds a number below 1.")
        return members

    def _add_blocks(self) -> None:
        numbers, start, skipped = self._integers("elem_num_map"), 0, Counter[str]()
        for at, name, number in self._entries("eb", "connect"):
            nodes, stated = self._members(f"connect{at}"), getattr(self._variables[f"connect{at}"], "elem_type", "")
            element = (padded_name(stated) if isinstance(stated, bytes) else stated).strip().upper()
            if nodes.ndim != 2:
                raise InputError("blocks of polygons and polyhedra are not supported.")
            kinds = next((own for starts, own in _KINDS.items() if re.match(starts, element)), {})
            kind = "line3" if (element, self._spatial) == ("SHELL3", False) else kinds.get(nodes.shape[1])
            end = start + len(nodes)
            if kind:
                own = np.arange(start + 1, end + 1) if numbers is None else numbers[start:end]
                serials = self._draft.add_cells(kind, nodes, own, layout=_LAYOUTS.get(kind, ""), element=element)
                self._draft.add_group(name, cells=serials, number=("block", number))
            else:
                serials = np.full(len(nodes), -1)
                skipped[f"{element} of {nodes.shape[1]} nodes"] += len(nodes)
            # Sides 1 and 2 of a shell or a beam are its own two; a triangle in space is a shell.
            two_sided = "SHELL" in element or (self._spatial and element[:3] == "TRI") or str(kind).startswith("line")
            self._serials.append(serials)
            self._own_sides.append(np.full(len(nodes), 2 * two_sided, np.int8))
            start = end
        if skipped:
            self._draft.warnings.append(
                f"Elements of these types are not supported, and were skipped: {tally(skipped)}."
            )
