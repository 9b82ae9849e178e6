"""Lists what programs and study files may rely on. `python tests/public_surface.py` adds what is new to the list."""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

from sfem.analysis.dynamics import Damping
from sfem.analysis.kinds import ANALYSES
from sfem.cli import app
from sfem.listing import options_of
from sfem.registry import installed
from sfem.study import schema

PINNED = Path(__file__).with_suffix(".txt")
PLUGINS = ("fields", "formats", "inference", "propagation", "reliability", "vibration")
MODULES = ("sfem", "sfem.extend", "sfem.testing", *(f"sfem_{name}" for name in PLUGINS))


def arguments(function):
    """Each with its position, unless it has none, and a mark if it is required."""
    listed = [own for own in inspect.signature(function).parameters.values() if own.name not in ("self", "cls")]
    for position, own in enumerate(listed):
        stars = {own.VAR_POSITIONAL: "*", own.VAR_KEYWORD: "**"}.get(own.kind)
        place = "" if own.kind == own.KEYWORD_ONLY else f"{position}:"
        yield stars or f"{place}{own.name}{'!' * (own.default is own.empty)}"


def members(name, kind):
    if hasattr(kind, "model_fields"):
        yield name, list(kind.model_fields)
    elif not issubclass(kind, Exception):
        yield (
            name,
            [*arguments(kind.__init__)]
            if not dataclasses.is_dataclass(kind) and kind.__init__ is not object.__init__
            else list(getattr(kind, "__dataclass_fields__", getattr(kind, "_fields", ()))),
        )
    for base in (own for own in kind.__mro__ if own.__module__.startswith("sfem")):
        for key, member in vars(base).items():
            if not key.startswith("_") and (inspect.isroutine(member) or isinstance(member, property)):
                yield f"{name}.{key}", list(arguments(getattr(kind, key))) if callable(getattr(kind, key)) else []


def surface():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, whole = getattr(module, name), f"{module.__name__}.{name}"
            yield whole, list(arguments(item)) if inspect.isfunction(item) else []
            if inspect.isclass(item) and item.__module__.startswith("sfem"):
                yield from members(whole, item)
    for entry in (own for own in installed().entries() if own.plugin.startswith("sfem")):
        yield f"{entry.kind} {entry.name}", list(options_of(entry.factory))
    tables = {
        "study": schema.StudyFile,
        "damping": Damping,
        "links": schema.LinkTable,
        "imperfections": schema.ImperfectionTable,
    }
    for name, settings in (tables | ANALYSES).items():
        yield f"table {name}", list(settings.model_fields)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}", [flag for own in command.params for flag in own.opts if flag.startswith("-")]


def merged(entries):
    found = {}
    for name, keys in entries:
        found[name] = list(dict.fromkeys([*found.get(name, []), *keys]))
    return found


def pinned():
    return merged(
        (name, keys.split()) for name, _, keys in (line.partition(" =") for line in PINNED.read_text().splitlines())
    )


if __name__ == "__main__":
    every = merged([*(pinned().items() if PINNED.exists() else ()), *surface()])
    PINNED.write_text("".join(" ".join([name, "=", *keys]) + "\n" for name, keys in sorted(every.items())))
