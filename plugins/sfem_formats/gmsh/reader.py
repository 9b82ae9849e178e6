"""A Gmsh file as a mesh."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from sfem import InputError, Mesh
from sfem.extend import Floats, Integers, MeshDraft, MeshReader, located
from sfem_formats.gmsh import blocks
from sfem_formats.gmsh.sections import Section, sections
from sfem_formats.numbering import Numbering, by_value, joined
from sfem_formats.text import tally

_NAME = re.compile(r'\s*(?:([0-3])\s+)?(-?[0-9]{1,18})\s+(?:"(.*)"|([^"\s].*?))\s*')
_HARMLESS = ("MeshFormat", "Comments", "Comment", "Parametrizations", "GhostElements", "InterpolationScheme")


class GmshReader(MeshReader):
    """Gmsh files of versions 1, 2, 4.0 and 4.1, as text or binary, with their physical groups."""

    def recognises(self, path: Path, head: bytes) -> bool:
        return bool(re.search(rb"\$MeshFormat\s+[0-9]", head) or re.match(rb"\s*\$(NOD|MeshFormat)\s", head))

    def read(self, path: Path) -> Mesh:
        content = _Content()
        for section in sections(path):
            with located(f"${section.name}"):
                content.add(section)
        return content.mesh()


class _Content:
    def __init__(self) -> None:
        # By (dimension, tag). Version 2.0 gives names no dimension.
        self.names: dict[tuple[int | None, int], str] = {}
        self.entities: dict[tuple[int, int], list[int]] = {}
        self.members: dict[tuple[int, int], list[Integers]] = defaultdict(list)
        self.nodes: list[tuple[Integers, Floats]] = []
        self.blocks: list[blocks.Block] = []
        self.data: dict[str, tuple[Integers, Floats]] = {}
        self.skipped: Counter[str] = Counter()

    def add(self, section: Section) -> None:
        if section.name == "PhysicalNames":
            self._add_names(section)
        elif section.name in ("Entities", "PartitionedEntities"):
            self.entities |= blocks.entities(section)
        elif section.name in ("Nodes", "NOD", "ParametricNodes"):
            self.nodes += blocks.nodes(section)
        elif section.name in ("Elements", "ELM"):
            self.blocks += blocks.elements(section)
        elif section.name == "NodeData":
            try:
                self._add_data(section)
            except InputError:
                self.skipped["a damaged $NodeData"] += 1
        elif section.name not in _HARMLESS:
            self.skipped[f"${section.name}"] += 1

    def _add_names(self, section: Section) -> None:
        section.count()
        passage = section.passage()
        for down, line in enumerate(passage.text.split("\n")):
            if match := _NAME.fullmatch(line):
                self.names[int(match[1]) if match[1] else None, abs(int(match[2]))] = match[3] or match[4] or ""
            elif line.strip():
                raise InputError(f"a dimension, a tag and a name are needed; got {line!r:.60}.", passage.place(down))

    def _add_data(self, section: Section) -> None:
        """Of several steps, the last stays."""
        strings, _, integers = ([section.line() for _ in range(section.count())] for _ in range(3))
        if not strings or len(integers) < 3 or integers[1] not in ("1", "3", "9") or not integers[2].isdecimal():
            raise section.short()
        numbers, values = section.records([("node", "int", 1), ("values", "real", int(integers[1]))], int(integers[2]))
        self.data[strings[0].strip('"')] = numbers[:, 0], values

    def mesh(self) -> Mesh:
        if not sum(len(numbers) for numbers, _ in self.nodes):
            raise InputError("the file holds no nodes. Mesh the geometry in Gmsh before saving it.")
        numbers = np.concatenate([numbers for numbers, _ in self.nodes], dtype=np.int64)
        draft = MeshDraft(np.concatenate([points for _, points in self.nodes]), numbers)
        numbering, tagged = Numbering(numbers), defaultdict(list)
        for block in self.blocks:
            if block.entity is None:
                tagged[block.kind].append(block)
                continue
            serials = _add_cells(draft, numbering, block)
            for tag in self.entities.get(block.entity, ()):
                self.members[block.entity[0], tag].append(serials)
        for own in tagged.values():
            self._add_tagged(draft, numbering, own)
        for (dimension, tag), parts in sorted(self.members.items()):
            name = self.names.get((dimension, tag), self.names.get((None, tag)))
            draft.add_group(name, cells=joined(parts), number=(MeshDraft.ENTITIES[dimension], tag))
        for name, (listed, values) in self.data.items():
            table, at = np.full((len(numbers), values.shape[1]), np.nan), numbering.find(listed)
            table[at[at >= 0]] = values[at >= 0]
            draft.point_data[name] = table[:, 0] if values.shape[1] == 1 else table
        draft.warnings += self._advice()
        return draft.finish()

    def _add_tagged(self, draft: MeshDraft, numbering: Numbering, parts: list[blocks.Block]) -> None:
        """Before version 4, an entity's elements are written once for each of its groups."""
        kind, numbers = parts[0].kind, joined([part.numbers for part in parts])
        nodes = parts[0].nodes if len(parts) == 1 else np.concatenate([part.nodes for part in parts])
        physical, entity = np.abs(np.concatenate([part.tags for part in parts if part.tags is not None])).T
        changes = np.flatnonzero(np.diff(physical, prepend=-1) | np.diff(entity, prepend=-1))
        pairs = np.unique(np.column_stack([entity[changes], physical[changes]]), axis=0)
        if np.diff(pairs[:, 0]).all():
            serials = _add_cells(draft, numbering, blocks.Block(kind, numbers, nodes))
        else:
            # The entity joins the key as a negative node, so that cells of different entities stay apart.
            kept, copies = draft.copies(np.column_stack([nodes, -2 - entity]), physical)
            serials = _add_cells(draft, numbering, blocks.Block(kind, numbers[kept], nodes[kept]))[copies]
        for tag, own in by_value(physical):
            if tag:
                self.members[draft.dimension(kind), tag].append(serials[own])

    def _advice(self) -> list[str]:
        advice = [f"These sections were passed over: {tally(self.skipped)}."] if self.skipped else []
        filled = {*self.members, *((None, tag) for _, tag in self.members)}
        if empty := Counter(name for key, name in self.names.items() if key not in filled):
            remedy = "Mesh their entities, and save" if self.members else "Save"
            advice.append(
                f"No cell is in the groups {tally(empty)}. {remedy} as version 4.1, or with Mesh.SaveAll = 0."
            )
        highest = max((MeshDraft.dimension(block.kind) for block in self.blocks), default=0)
        if (drawn := max((dimension for dimension, _ in self.entities), default=0)) > highest:
            entity = MeshDraft.ENTITIES[drawn]
            advice.append(
                f"The geometry has a {entity}, but the file has no cells on it. Gmsh saves only the cells of "
                f"physical groups: add a Physical {entity.title()}, or set Mesh.SaveAll = 1."
            )
        return advice


def _add_cells(draft: MeshDraft, numbering: Numbering, block: blocks.Block) -> Integers:
    if block.entity is not None and block.entity[0] != draft.dimension(block.kind):
        raise InputError(f"{block.kind} cells cannot lie on an entity of dimension {block.entity[0]}.")
    nodes = numbering.of_cells(block.nodes, block.numbers)
    return draft.add_cells(block.kind, nodes, block.numbers, layout=blocks.LAYOUTS.get(block.kind, ""))
