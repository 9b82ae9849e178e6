"""Reading a million cells, against meshio on the same files, and the growth from a quarter of that."""

import importlib
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

import sfem
from measure import processor, side_by_side, verdict

# The name, the suffix, meshio's module and the options of its writer.
FORMATS = [
    ("Gmsh 4.1, text", ".msh", "gmsh", {"fmt_version": "4.1", "binary": False}),
    ("Gmsh 4.1, binary", ".msh", "gmsh", {"fmt_version": "4.1", "binary": True}),
    ("Gmsh 2.2, text", ".msh", "gmsh", {"fmt_version": "2.2", "binary": False}),
    ("Gmsh 2.2, binary", ".msh", "gmsh", {"fmt_version": "2.2", "binary": True}),
    ("Abaqus", ".inp", "abaqus", {}),
    ("Nastran", ".bdf", "nastran", {}),
    ("MED", ".med", "med", {}),
    ("Exodus", ".exo", "exodus", {}),
    ("XDMF", ".xdmf", "xdmf", {}),
    ("VTU", ".vtu", "vtu", {}),
]


def block(cells: int) -> meshio.Mesh:
    """Tetrahedra in one group."""
    side = round((cells / 6) ** (1 / 3))
    mesh = sfem.box((1, 1, 1), (side, side, side + 1), cell="tetra")
    return meshio.Mesh(mesh.points, [("tetra", mesh.cells["tetra"])])


def written(source: meshio.Mesh, path: Path, module: str, options: dict[str, object]) -> Path:
    ones = [np.ones(len(source.cells[0]), int)]
    tags = {"gmsh": {"gmsh:physical": ones, "gmsh:geometrical": ones}, "nastran": {"nastran:ref": ones}}.get(module)
    entities = (
        {"gmsh:dim_tags": np.tile([3, 1], (len(source.points), 1))} if options.get("fmt_version") == "4.1" else {}
    )
    mesh = meshio.Mesh(source.points.round(9), source.cells, point_data=entities, cell_data=tags)
    importlib.import_module(f"meshio.{module}").write(str(path), mesh, **options)
    return path


def actions(large: Path, small: Path, module: str) -> dict[str, Callable[[], object]]:
    return {
        "meshio": lambda: len(importlib.import_module(f"meshio.{module}").read(str(large)).cells[0]),
        "sfem": lambda: len(sfem.read_mesh(large).cells["tetra"]),
        "quarter": lambda: len(sfem.read_mesh(small).cells["tetra"]),
        "checked": lambda: ((mesh := sfem.read_mesh(large)).warnings, mesh.groups),
    }


def main(wanted: list[str]) -> bool:
    large, small, met = block(1_000_000), block(250_000), True
    print(f"{len(large.cells[0]):,} tetrahedra; one core of {processor()}")
    for name, suffix, module, options in FORMATS:
        if wanted and not any(word.lower() in name.lower() for word in wanted):
            continue
        with tempfile.TemporaryDirectory() as folder:
            paths = [
                written(own, Path(folder, f"{n}{suffix}"), module, options) for n, own in enumerate((large, small))
            ]
            seconds, found = side_by_side(actions(*paths, module), rounds=3)
        assert found["sfem"] == found["meshio"]
        print(f"{name}: " + ", ".join(f"{key} {value:.3f} s" for key, value in seconds.items()))
        met &= verdict("  time against meshio", seconds["sfem"] / seconds["meshio"], at_most=2)
        growth = (seconds["sfem"] / found["sfem"]) / (seconds["quarter"] / found["quarter"])
        met &= verdict("  time a cell against a quarter of the cells", growth, at_most=1.5)
    return met


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
