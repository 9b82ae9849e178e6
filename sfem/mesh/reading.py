"""Hand a mesh file to a reader that recognises it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

import numpy as np

from sfem.errors import InputError, located
from sfem.mesh.adjusting import Adjustments
from sfem.mesh.mesh import Mesh
from sfem.registry import Registry, installed
from sfem.settings import Settings
from sfem.textfiles import is_marked, read_text

_HEAD = 1 << 16


class MeshReader(Settings):
    """Reads one or more mesh formats."""

    # A file whose content no reader recognises goes to the one that lists its suffix.
    suffixes: ClassVar[tuple[str, ...]] = ()

    def recognises(self, path: Path, head: bytes) -> bool:
        """Whether this reader takes the file, given its first 64 kB. Text in UTF-16 is given in UTF-8."""
        raise NotImplementedError

    def read(self, path: Path) -> Mesh:
        raise NotImplementedError

    @staticmethod
    @contextmanager
    def parsing(format_name: str) -> Iterator[None]:
        """A context that turns whatever a library raises on a damaged file into an `InputError`."""
        try:
            with np.errstate(all="ignore"):
                yield
        except InputError:
            raise
        except ModuleNotFoundError as error:
            raise InputError(f"{format_name} files need the package {error.name}: install sfem[formats].") from error
        except (Exception, SystemExit) as error:
            raise InputError(f"it cannot be read as {format_name} ({type(error).__name__}: {error}).") from error


def read_mesh(
    path: str | os.PathLike[str],
    *,
    dimension: int | None = None,
    scale: float = 1.0,
    merge: bool | float = False,
    split: bool = False,
    divide: dict[str, int] | None = None,
    check: bool = True,
    registry: Registry | None = None,
) -> Mesh:
    """Read a mesh file with its groups. Its `warnings` tell what was passed over and what the checks find.

    `dimension = 3` keeps a flat mesh from being a plane model. `scale` multiplies the coordinates. `merge`
    joins coincident nodes, or those within a distance after scaling. `split` turns quadratic lines and surface
    cells into linear ones, as beams and shells need. `divide` cuts each line of some groups into so many.
    `check = False` skips the checks.
    """
    path = Path(path)
    adjustments = Adjustments(dimension=dimension, scale=scale, merge=merge, split=split, divide=divide, check=check)
    with located(str(path)):
        mesh = _reader(path, registry or installed()).read(path)
        if not mesh.cells:
            raise InputError(" ".join(["the file holds no cells.", *mesh._source.notes]))
    return adjustments.apply(mesh)


def _reader(path: Path, registry: Registry) -> MeshReader:
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD)
    except OSError as error:
        raise InputError(f"the mesh file cannot be read: {error.strerror}.") from None
    if len(head) > 1 and is_marked(head):
        head = read_text(path, any_code_page=True)[:_HEAD].encode(errors="replace")
    if not head.strip():
        raise InputError("the mesh file is empty.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer and not the mesh. Fetch it with `git lfs pull`.")
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError("the file is compressed. Unpack it first.")
    readers = [entry.factory() for entry in reversed(registry.entries("mesh reader"))]
    chosen = next((reader for reader in readers if reader.recognises(path, head)), None)
    chosen = chosen or next((reader for reader in readers if path.suffix.lower() in reader.suffixes), None)
    if chosen is None:
        known = "Gmsh, Abaqus, CalculiX, Nastran, MED, Exodus, VTK, XDMF, STL, Medit, OBJ, OFF, PLY"
        raise InputError(" ".join([f"this is not a mesh in a known format ({known}).", *registry.faults]))
    return chosen
