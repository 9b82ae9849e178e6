"""Finds the plugins and looks up what they registered."""

import importlib.metadata
import os
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pluggy

from sfem import hookspecs
from sfem.errors import InputError, cause_of, unknown
from sfem.names import spelled

KINDS = (
    "element",
    "material",
    "distribution",
    "correlation model",
    "discretiser",
    "expansion",
    "sampler",
    "surrogate",
    "propagator",
    "reliability method",
    "mesh reader",
    "fitter",
)


class Entry(NamedTuple):
    kind: str
    name: str
    factory: Callable[..., Any]
    plugin: str


class Registry:
    """The installed plugins, and any others given as modules or as paths of Python files.

    An installed plugin that is broken is left out and described in `faults`. One that is given here
    was asked for, so its faults are errors.
    """

    def __init__(self, plugins: Iterable[object] = ()) -> None:
        self._manager = pluggy.PluginManager("sfem")
        self._manager.add_hookspecs(hookspecs)
        self._entries: dict[str, dict[str, Entry]] = {kind: {} for kind in KINDS}
        self.faults: list[str] = []
        # The version of each package that has a plugin, and the source of each plugin that was given as a file.
        self.versions: dict[str, str] = {}
        self.sources: dict[Path, bytes] = {}
        points = importlib.metadata.entry_points(group="sfem")
        # The bundled ones go first, so that a stranger cannot take over one of their names.
        for point in sorted(points, key=lambda point: (getattr(point.dist, "name", "") != "sfem", point.name)):
            try:
                with _blamed_on(point.name):
                    self._add(point.name, point.load())
                self.versions |= {point.dist.name: point.dist.version} if point.dist else {}
            except InputError as error:
                self.faults.append(str(error))
        for plugin in plugins:
            name = str(plugin if isinstance(plugin, str | os.PathLike) else getattr(plugin, "__name__", plugin))
            with _blamed_on(name):
                if isinstance(plugin, str | os.PathLike):
                    source = self.sources[Path(plugin)] = Path(plugin).read_bytes()
                    plugin = load_source(Path(plugin), source)
                self._add(name, plugin)

    def _add(self, name: str, plugin: object) -> None:
        hooks = [hook for hook in vars(hookspecs) if hook.startswith("sfem_")]
        for attribute in dir(plugin):
            if self._manager.parse_hookimpl_opts(plugin, attribute) is not None and attribute not in hooks:
                raise unknown("hook", attribute, hooks)
        found = []
        for kind in KINDS:
            hook = f"sfem_{kind.replace(' ', '_')}s"
            if hasattr(plugin, hook):
                if self._manager.parse_hookimpl_opts(plugin, hook) is None:
                    raise InputError(f"{hook} must be marked with @sfem.extend.hookimpl.")
                found += [Entry(kind, key, factory, name) for key, factory in (getattr(plugin, hook)() or {}).items()]
        for entry in found:
            if rival := self._entries[entry.kind].get(entry.name):
                raise InputError(f"the {entry.kind} '{entry.name}' is already registered by {rival.plugin}.")
        self._manager.register(plugin, name)
        for entry in found:
            self._entries[entry.kind][entry.name] = entry

    def entries(self, kind: str | None = None) -> list[Entry]:
        """What is registered, of one kind or of all."""
        return [entry for each in ([kind] if kind else KINDS) for entry in self._entries[each].values()]

    def find(self, kind: str, name: str) -> Callable[..., Any]:
        """The class or function registered under a name. Letter case, spaces and hyphens do not matter."""
        known = self._entries[kind]
        entry = known.get(spelled(kind, name, known) or "")
        if entry is None:
            error = unknown(kind, name, known)
            raise InputError(" ".join([error.message, *self.faults]))
        return entry.factory

    def create(self, kind: str, choice: Any, **options: Any) -> Any:
        """The settings object for a name, a table `{method = name, ...}`, a class, or an object."""
        if isinstance(choice, Mapping):
            options = {**choice, **options}
            if not isinstance(choice := options.pop("method", None), str):
                raise InputError(f"the key 'method' must name the {kind}.")
        if isinstance(choice, str):
            choice = self.find(kind, choice)
        if isinstance(choice, type):
            return choice(**options)
        if not hasattr(choice, "model_fields_set"):
            raise InputError(f"the name of a {kind}, or its settings, is needed; got {choice!r:.80}.")
        given = {key: getattr(choice, key) for key in choice.model_fields_set}
        return type(choice)(**given | options) if options else choice

    def name_of(self, kind: str, settings: object) -> str:
        """The name under which an object's class is registered, or else the class's own."""
        names = (entry.name for entry in self.entries(kind) if entry.factory is type(settings))
        return next(names, type(settings).__name__)

    def notify(self, event: str, **arguments: Any) -> None:
        getattr(self._manager.hook, event)(**arguments)


@cache
def installed() -> Registry:
    """The registry of the installed plugins. Nothing is ever added to it, so it can be shared."""
    return Registry()


@contextmanager
def _blamed_on(plugin: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"The plugin {plugin} could not be loaded: {cause_of(error)}") from error


def load_source(path: Path, source: bytes) -> object:
    """Run a plugin's file as a module. A cluster's workers have its source, but maybe not the file."""
    if path.suffix != ".py":
        raise InputError("it is not a Python file.")
    module = types.ModuleType(f"_sfem_plugin_{path.stem}")
    module.__file__ = str(path)
    # Dataclasses and pydantic look their module up by name.
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    return module
