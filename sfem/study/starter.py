"""Writes a first study for a mesh."""

import json
import os
import re
import textwrap
from pathlib import Path
from typing import Any

from sfem.analysis.response import Response
from sfem.analysis.static import Static
from sfem.errors import InputError
from sfem.mesh.dividing import divided
from sfem.mesh.mesh import Mesh
from sfem.mesh.reading import read_mesh
from sfem.mesh.splitting import split
from sfem.probability.families import Gumbel, Lognormal
from sfem.probability.variables import RandomVariable
from sfem.problem.model import Model
from sfem.registry import Registry
from sfem.study.schema import Table
from sfem.study.starter_plan import Plan, needs_split, plans, rounded

# A larger model takes too long to solve for a trial.
_TRIED_NODES = 20_000
_LISTED_GROUPS = 100
_MODULUS = 210e9
_PIECES = 4

_TEMPLATE = """\
# A starter study. Its parts, supports and loads are guessed from the mesh alone, and its numbers are
# placeholders (steel, in m, kg, s): replace them before you use a result. Units are yours, but consistent.
# `sfem check {study}` tries it, and `sfem run {study}` runs it.
{trouble}title = {title}
seed = 1

[mesh]
file = {file}
# scale = 0.001   # from millimetres to metres; the coordinates below are then in metres too
# merge = true    # joins coincident nodes
{options}
{description}

[variables]
E = {{ distribution = "lognormal", mean = 210e9, cov = 0.1 }}
load = {{ distribution = "gumbel", mean = 1, cov = 0.2 }}   # a factor on the load

# For a modulus that varies in space, take E out above and use this:
# [fields.E]
# distribution = "lognormal"
# mean = 210e9
# cov = 0.1
# correlation = {{ model = "exponential", length = {length} }}

# A part without `at` takes all cells of the highest dimension. Any property may be an expression.
{parts}
# `at` is a group's name, a point, {{ where = "x == 0" }} or {{ nodes = [7, 9] }}.
# `fix` is "all", or a list such as ["ux", "uy"].
{supports}
# Loads: force, moment, total_force, line_load, traction, pressure and gravity.
{loads}
[responses]
deflection = {{ quantity = "displacement", reduce = "max" }}
{strength}

[runs.scatter]
method = "monte-carlo"
samples = 200

# The probability that the limit state is not positive.{limit_note}
{safety}"""


def write_starter(
    mesh_file: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, *, registry: Registry | None = None
) -> tuple[Path, str]:
    """Write the study, by default as MESH.toml in the working directory. Returns its path and its text."""
    source = Path(mesh_file)
    target = Path(f"{source.stem}.toml" if output is None else output)
    mesh = read_mesh(source, registry=registry)
    try:
        if target.exists() and (target.is_dir() or target.stat().st_size):
            raise InputError("it exists already. Remove it, or choose another name with -o.", str(target))
        text = _text(mesh, source, target)
        target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"it cannot be written: {error.strerror}.", str(target)) from None
    return target, text


def _text(mesh: Mesh, source: Path, target: Path) -> str:
    options = ""
    if needs_split(mesh):
        mesh, options = split(mesh), "split = true      # beams and shells take linear cells\n"
    plan, deflection, trouble = _chosen(mesh)
    # Deflections are read at the nodes, and a deck often has one cell for each member.
    if list(mesh.cells) == ["line"] and [own["element"] for own in plan.parts] == ["beam"]:
        plan, deflection, trouble = _chosen(divided(mesh, {"line": _PIECES}))
        options += f"divide = {{ line = {_PIECES} }}   # so that members can bend between their ends\n"
    limit = rounded(2 * deflection) if deflection else 0.01
    safety = {"limit_state": f"{limit:g} - deflection", "method": "form"}
    framed = all(part["element"] in ("rod", "beam") for part in plan.parts)
    quantity, reduction = ("axial_force", "max_abs") if framed else ("von_mises", "max")
    optional = [_table("[[parts]]", part, "# ") for part in plan.optional]
    return _TEMPLATE.format(
        study=" ".join(target.name.split()),
        trouble=_comment(f"It does not run yet: {trouble}") + "\n" if trouble else "",
        title=_toml(source.stem),
        file=_toml(_path_from(target, source)),
        options=options,
        description="\n".join(_description(mesh)),
        length=_toml(rounded(float((mesh.points.max(0) - mesh.points.min(0)).max()) / 4, 1)),
        parts="\n".join(
            [_table("[[parts]]", part) for part in plan.parts]
            + ["# These cells may only mark a boundary. If they carry load, add:\n" + own for own in optional]
        ),
        supports="\n".join(_table("[[supports]]", support) for support in plan.supports),
        loads=_table("[[loads]]", plan.load),
        strength=f"# {quantity}_peak = {_toml({'quantity': quantity, 'reduce': reduction})}",
        limit_note=" The limit here is twice the mean model's deflection." if deflection else "",
        safety=_table("[runs.safety]", safety, "" if deflection else "# "),
    )


def _chosen(mesh: Mesh) -> tuple[Plan, float | None, str]:
    """The first plan that can be solved, and its deflection; or else the first plan, and what stops it."""
    failed = []
    for plan in plans(mesh):
        if len(mesh.points) > _TRIED_NODES:
            return plan, None, ""
        try:
            if (deflection := _deflection(mesh, plan)) > 0:
                return plan, deflection, ""
            failed.append((plan, None, "nothing moves under these supports and loads."))
        except InputError as error:
            failed.append((plan, None, str(error)))
    if not failed:
        raise InputError("the mesh has no lines, surfaces or solids of which a part could be made.")
    return failed[0]


def _deflection(mesh: Mesh, plan: Plan) -> float:
    inputs = [RandomVariable("E", Lognormal(mean=_MODULUS, cov=0.1)), RandomVariable("load", Gumbel(mean=1, cov=0.2))]
    model = Model(mesh, inputs)
    for part in map(dict, plan.parts):
        model.add(part.pop("at", None), part.pop("element"), **part)
    for support in plan.supports:
        model.fix(support["at"], support["fix"])
    load = dict(plan.load)
    model.load(load.pop("at", None), **load)
    return model.problem(Static(), deflection=Response("displacement", reduce="max")).nominal()["deflection"]


def _description(mesh: Mesh) -> list[str]:
    summary = mesh.summary()
    cells = ", ".join(f"{count} {kind}" for kind, count in summary["cells"].items())
    corners = (_toml([rounded(value, 6) for value in corner]) for corner in summary["bounds"])
    lines = [_comment(f"{summary['nodes']} nodes; {cells}; from {' to '.join(corners)}.")]
    lines.append("# Its groups:" if mesh.groups else "# It has no groups.")
    for name, group in list(mesh.groups.items())[:_LISTED_GROUPS]:
        held = [f"{len(own)} {kind}" for kind, own in group.cells.items()]
        held += [f"{len(own)} {kind} faces" for kind, own in group.faces.items()]
        lines.append(f"#   {_toml(name)}: {', '.join([*held, f'{len(group.nodes)} nodes'])}")
    if len(mesh.groups) > _LISTED_GROUPS:
        lines.append(f"#   and {len(mesh.groups) - _LISTED_GROUPS} more, which `sfem mesh` lists.")
    if types := summary.get("element_types"):
        lines.append(_comment(f"Its element types, which `at` takes too: {', '.join(types)}."))
    return lines + [_comment(f"Warning: {text}") for text in mesh.warnings]


def _path_from(study: Path, mesh: Path) -> str:
    try:
        return Path(os.path.relpath(mesh.parent.resolve() / mesh.name, study.parent.resolve())).as_posix()
    except ValueError:  # on another drive
        return mesh.resolve().as_posix()


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 110, initial_indent="# ", subsequent_indent="# ")


def _table(heading: str, table: Table, prefix: str = "") -> str:
    return "".join(f"{prefix}{line}\n" for line in [heading, *(f"{key} = {_toml(own)}" for key, own in table.items())])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return re.sub("\x7f", r"\\u007f", json.dumps(value, ensure_ascii=False))
