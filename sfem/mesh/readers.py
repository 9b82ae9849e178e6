"""The formats that meshio and PyVista read well, with guards against what they let pass."""

import importlib
import re
import tempfile
from pathlib import Path
from typing import Any, ClassVar

from sfem.errors import InputError
from sfem.mesh.conversion import from_meshio, from_pyvista
from sfem.mesh.mesh import Mesh
from sfem.mesh.reading import MeshReader
from sfem.textfiles import is_marked, read_text

# meshio's name: the suffixes, and what the content starts with.
_MESHIO_FORMATS = {
    "medit": (".mesh .meshb", rb"(\s*#.*\n)*\s*MeshVersionFormatted"),
    "obj": (".obj", rb"(\s*(#|mtllib|[og] ).*\n)*\s*v +[-+.0-9]"),
    "off": (".off", rb"OFF\s"),
    "ply": (".ply", rb"ply\s+(format|comment)"),
}
_VTK_SUFFIXES = {
    b"UnstructuredGrid": ".vtu",
    b"PolyData": ".vtp",
    b"StructuredGrid": ".vts",
    b"RectilinearGrid": ".vtr",
    b"ImageData": ".vti",
    b"PUnstructuredGrid": ".pvtu",
    b"vtkMultiBlockDataSet": ".vtm",
}


def _head(path: Path) -> tuple[bytes, bool]:
    """The start of a file, and whether it is text that the libraries cannot take as it is."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    if is_marked(head) or (b"\r" in head and b"\n" not in head and b"\0" not in head):
        return read_text(path, any_code_page=True)[:4096].encode(), True
    return head, False


class MeshioReader(MeshReader):
    """Medit, OBJ, OFF and PLY files, through meshio."""

    suffixes: ClassVar[tuple[str, ...]] = tuple(" ".join(own for own, _ in _MESHIO_FORMATS.values()).split())

    def recognises(self, path: Path, head: bytes) -> bool:
        return any(re.match(start, head[:4096]) for _, start in _MESHIO_FORMATS.values())

    def read(self, path: Path) -> Mesh:
        head, suffix = _head(path)[0], path.suffix.lower()
        names = [name for name, (_, start) in _MESHIO_FORMATS.items() if re.match(start, head)]
        name = (names or [name for name, (own, _) in _MESHIO_FORMATS.items() if suffix in own.split()])[0]
        binary = b"format binary" in head or (suffix == ".meshb" and not names)
        with self.parsing(name), tempfile.TemporaryDirectory() as folder:
            module, clean = importlib.import_module(f"meshio.{name}"), path
            if not binary:
                text = re.sub(r"(?m)^[ \t]*\n", "", read_text(path, any_code_page=True)).encode("ascii", "replace")
                (clean := Path(folder, "clean.mesh")).write_bytes(text)
            if name == "ply" and b"end_header" not in clean.read_bytes():
                raise InputError("the file is cut short: it has no end_header.")
            if name == "off" and len(re.findall(rb"(?m)^[^#\n]", clean.read_bytes())) < 2:
                raise InputError("the file is cut short: it has no counts.")
            return from_meshio(module.read(str(clean)))


class VtkReader(MeshReader):
    """VTK files, legacy and XML, through PyVista."""

    suffixes: ClassVar[tuple[str, ...]] = (".vtk", ".vtkhdf", *_VTK_SUFFIXES.values())

    def recognises(self, path: Path, head: bytes) -> bool:
        return bool(re.match(rb"\s*# vtk DataFile|\s*(<[?!][^>]*>\s*)*<VTKFile", head, re.IGNORECASE))

    def read(self, path: Path) -> Mesh:
        head, recoded = _head(path)
        kind = re.search(rb"<VTKFile[^>]*?\stype=.(\w+)", head)
        legacy = b"# vtk datafile" in head.lower()
        suffix = ".vtk" if legacy else _VTK_SUFFIXES.get(kind[1] if kind else b"", path.suffix.lower())
        with self.parsing("VTK"), tempfile.TemporaryDirectory() as folder:
            if recoded or (legacy and head[:1].isspace()):
                text = re.sub(r"^<\?xml[^>]*>", "", read_text(path, any_code_page=True).lstrip())
                (path := Path(folder, f"clean{suffix}")).write_bytes(text.encode())
            return from_pyvista(_read_vtk(path, suffix))


def _read_vtk(path: Path, suffix: str) -> Any:
    """VTK only logs that a file is damaged, and returns what it got."""
    import pyvista

    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        dataset = pyvista.get_reader(path, force_ext=suffix).read()
    if faults := [" ".join(event.alert.split()) for event in caught.events]:
        raise InputError(f"it cannot be read as VTK, and may be cut short ({faults[0]:.200}).")
    return dataset


READERS = {"meshio": MeshioReader, "vtk": VtkReader}
