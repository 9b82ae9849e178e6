"""Describes what is registered, from the entries' own declarations."""

import inspect
from typing import Any

from sfem.errors import unknown
from sfem.names import spelled
from sfem.registry import KINDS, Entry, Registry
from sfem.settings import choices_of


def overview(registry: Registry) -> list[str]:
    """Every entry by kind, with its plugin and the first sentence of its description."""
    lines = []
    for kind in KINDS:
        entries = registry.entries(kind)
        width = max((len(entry.name) for entry in entries), default=0)
        if entries:
            lines.append(f"{kind}s")
        for entry in entries:
            sentence = " ".join(_description(entry).partition("\n\n")[0].split()).partition(". ")[0]
            lines.append(f"  {entry.name:{width}}  [{entry.plugin}]  {sentence}")
    return lines


def details(registry: Registry, name: str) -> list[str]:
    """The description and the options of every entry with this name."""
    entries = [entry for entry in registry.entries() if spelled(entry.kind, name, [entry.name])]
    if not entries:
        raise unknown("plugin entry", name, dict.fromkeys(entry.name for entry in registry.entries()))
    lines = []
    for entry in entries:
        lines += [f"{entry.name}: {entry.kind}, from {entry.plugin}", _description(entry)]
        lines += [f"  {key}: {' '.join(text.split())}" for key, text in options_of(entry.factory).items()] + [""]
    return lines[:-1]


def _description(entry: Entry) -> str:
    return inspect.cleandoc(entry.factory.__doc__ or "")


def options_of(factory: Any) -> dict[str, str]:
    """What each key of an entry means."""
    if not hasattr(factory, "model_fields"):
        return {
            own.name: f"Default: {own.default}." for own in list(inspect.signature(factory).parameters.values())[1:]
        }
    options = {
        name: f"{own.meaning}, {own.requirement}. " + _default(own.default)
        for name, own in getattr(factory, "properties", {}).items()
    }
    for name, own in factory.model_fields.items():
        default = "Required." if own.is_required() else _default(own.get_default(call_default_factory=True))
        choices = f"One of {', '.join(listed)}." if len(listed := choices_of(own.annotation)) > 1 else ""
        options[name] = f"{own.description or ''} {choices} {default}"
    return options


def _default(value: Any) -> str:
    return "" if value is None or value != value else f"Default: {value!r}."
