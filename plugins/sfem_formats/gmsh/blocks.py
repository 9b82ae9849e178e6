"""The nodes, elements and entities of each version of the format."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfem import InputError
from sfem.extend import Floats, Integers, MeshDraft
from sfem_formats.gmsh.sections import Section
from sfem_formats.numbering import by_value
from sfem_formats.text import words_per_line

_BRICK = "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67"
_WEDGE = "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45"
_PYRAMID = "0 1 2 3 4 01 03 04 12 14 23 24 34"
KINDS = {1: "line", 2: "triangle", 3: "quad", 4: "tetra", 5: "hexahedron", 6: "wedge", 7: "pyramid", 8: "line3"}
KINDS |= {9: "triangle6", 10: "quad9", 11: "tetra10", 12: "hexahedron27", 13: "wedge18", 14: "pyramid14", 15: "vertex"}
KINDS |= {16: "quad8", 17: "hexahedron20", 18: "wedge15", 19: "pyramid13"}
LAYOUTS = {
    "tetra10": "0 1 2 3 01 12 02 03 23 13",
    "hexahedron20": _BRICK,
    "hexahedron27": f"{_BRICK} 0123 0145 0347 1256 2367 4567 01234567",
    "wedge15": _WEDGE,
    "wedge18": f"{_WEDGE} 0134 0235 1245",
    "pyramid13": _PYRAMID,
    "pyramid14": f"{_PYRAMID} 0123",
}


class Block(NamedTuple):
    """Elements of one type. From version 4 on they lie on one `entity`, given as (dimension, tag); before
    that each has its `tags`, which are its physical group and its entity."""

    kind: str
    numbers: Integers
    nodes: Integers
    entity: tuple[int, int] | None = None
    tags: Integers | None = None


def _kind(code: int) -> tuple[str, int]:
    if code not in KINDS:
        raise InputError(f"Gmsh's element type {code} is not supported. Mesh with Mesh.ElementOrder = 1 or 2.")
    return KINDS[code], MeshDraft.node_count(KINDS[code])


def entities(section: Section) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity."""
    partitioned, found = section.name == "PartitionedEntities", {}
    if partitioned:
        section.take("size", 1)
        section.take("int", 2 * section.one("size"))
    for dimension, count in enumerate(section.take("size", 4).tolist()):
        for _ in range(count):
            tag, parent = section.one("int"), dimension
            if partitioned:
                parent = int(section.take("int", 2)[0])
                section.take("int", section.one("size"))
            section.take("real", 6 if dimension or section.form.version < 4.1 else 3)
            # A sign gives an orientation. A cut between partitions is not part of its parent's groups.
            groups = np.abs(section.take("int", section.one("size"))).tolist()
            found[dimension, tag] = groups if parent == dimension else []
            if dimension:
                section.take("int", section.one("size"))
    section.finish()
    return found


def nodes(section: Section) -> Iterator[tuple[Integers, Floats]]:
    """Blocks of numbers and coordinates."""
    if section.name == "ParametricNodes":
        yield from _parametric_nodes(section)
    elif section.form.version < 4:
        numbers, points = section.records([("number", "int", 1), ("point", "real", 3)], section.count())
        yield numbers[:, 0], points
    else:
        for (dimension, _), parametric, count in _headers(section):
            if parametric and not 0 <= dimension <= 3:
                raise InputError(f"there is no dimension {dimension}.")
            width = 3 + (dimension if parametric else 0)
            if section.form.version < 4.1:
                numbers, points = section.records([("number", "int", 1), ("point", "real", width)], count)
            else:
                numbers, points = section.take("size", count), section.take("real", count * width)
            yield numbers.ravel(), points.reshape(count, width)[:, :3]
    section.finish()


def _parametric_nodes(section: Section) -> Iterator[tuple[Integers, Floats]]:
    for _ in range(section.count()):
        yield section.take("int", 1), section.take("real", 3)[None]
        dimension = int(section.take("int", 2)[0])
        section.take("real", dimension if dimension in (1, 2) else 0)


def _headers(section: Section) -> Iterator[tuple[tuple[int, int], int, int]]:
    """The entity, the type and the count that head each block of version 4."""
    old = section.form.version < 4.1
    for _ in range(int(section.take("size", 2 if old else 4)[0])):
        first, second, code = section.take("int", 3).tolist()
        yield (second, first) if old else (first, second), code, section.one("size")


def elements(section: Section) -> Iterator[Block]:
    if section.form.version < 4:
        yield from (_binary_elements if section.form.binary else _text_elements)(section, section.count())
        return
    for entity, code, count in _headers(section):
        kind, width = _kind(code)
        rows = section.take("int" if section.form.version < 4.1 else "size", count * (1 + width)).reshape(-1, 1 + width)
        yield Block(kind, rows[:, 0], rows[:, 1:], entity)
    section.finish()


def _text_elements(section: Section, count: int) -> Iterator[Block]:
    passage, oldest = section.passage(), section.form.version < 2
    values, widths = passage.numbers(int), words_per_line(passage.text)
    lines = np.flatnonzero(widths)
    if len(lines) != count or widths.sum() != len(values):
        raise InputError(f"it announces {count} elements, but has {len(lines)} lines.")
    widths = widths[lines]
    ends = np.cumsum(widths)
    starts = ends - widths
    if (widths < 4).any():
        raise InputError("the element is incomplete.", passage.place(lines[np.argmax(widths < 4)]))
    for code, own in by_value(values[starts + 1]):
        (kind, width), first = _kind(code), starts[own]
        tag_counts = np.full(len(own), 2) if oldest else values[first + 2]
        if (wrong := (widths[own] != 3 + tag_counts + width) | (tag_counts < 0)).any():
            at = own[np.argmax(wrong)]
            raise InputError(
                f"element {values[starts[at]]} needs {width} nodes after its tags.", passage.place(lines[at])
            )
        tags = [values.take(first + n + (2 if oldest else 3), mode="clip") * (tag_counts > n) for n in range(2)]
        listed = np.lib.stride_tricks.sliding_window_view(values, width)[ends[own] - width]
        yield Block(kind, values[first], listed, tags=np.array(tags).T)


def _binary_elements(section: Section, count: int) -> Iterator[Block]:
    values, at = section.rest(), 0
    while count > 0:
        if len(values) < at + 3:
            raise section.short()
        code, listed, tag_count = values[at : at + 3].tolist()
        kind, width = _kind(code)
        size = 3 + listed * (1 + tag_count + width)
        if listed < 0 or tag_count < 0 or len(values) < at + size:
            raise section.short()
        repeats = _repeats(values[at:], size)
        rows = values[at : at + repeats * size].reshape(repeats, size)[:, 3:].reshape(-1, 1 + tag_count + width)
        tags = np.zeros((len(rows), 2), np.int64)
        tags[:, : min(tag_count, 2)] = rows[:, 1 : 1 + min(tag_count, 2)]
        yield Block(kind, rows[:, 0].astype(np.int64), rows[:, -width:], tags=tags)
        at, count = at + repeats * size, count - len(rows)
    if count or at < len(values):
        raise InputError("it holds more than its counts say.")


def _repeats(values: Integers, size: int) -> int:
    """How many records in a row have the first one's header. Gmsh gives each element a header of its own."""
    headers, count = values[: len(values) // size * size].reshape(-1, size)[:, :3], 1
    while count < len(headers):
        if (other := (headers[count : 8 * count] != headers[0]).any(1)).any():
            return count + int(other.argmax())
        count *= 8
    return len(headers)
