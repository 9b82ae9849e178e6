"""Measurements and options as users give them."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sfem import InputError, SfemWarning
from sfem.extend import Floats, read_column, read_table, resolve_seed, unknown


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def numbers(source: Any, key: str, *, gaps: bool = False) -> Floats:
    """An array of finite numbers, or with `gaps` of NaN too."""
    try:
        array = np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"numbers are needed; got {source!r:.80}.", key) from None
    if (faulty := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        place = ", ".join(str(index + 1) for index in np.argwhere(np.atleast_1d(faulty))[0])
        raise InputError(f"entry {place} is {array[faulty][0]}, where a number is needed.", key)
    return array


class Measured(NamedTuple):
    """The `values` of one quantity, and `doubts` about how its file was read."""

    name: str
    values: Floats
    doubts: list[str]


def _from_file(path: Path, column: str | None) -> Measured:
    name, cells = read_column(path, column)
    filled, doubts = np.flatnonzero(~np.isnan(cells)), []
    values = cells[filled]
    if empty := int(filled[-1]) + 1 - len(filled):
        doubts.append(f"{empty} empty cell(s) of {name} were passed over.")
    # Columns without headings are named by their numbers.
    if name.isdigit() and _starts_with_stranger(values):
        doubts.append(
            f"Column {name} has no heading, so its first entry, {values[0]:g}, is taken as a value, although it is "
            "unlike the others. If it is a heading, put a letter in it."
        )
    return Measured(name, values, doubts)


def _starts_with_stranger(values: Floats) -> bool:
    """Whether the first value is a whole number among fractions, or lies far from the rest."""
    if len(rest := values[1:]) < 2:
        return False
    reach = np.ptp(rest) / 2
    is_oddly_whole = values[0] % 1 == 0 and np.mean(rest % 1 == 0) < 0.25
    return bool(is_oddly_whole or not rest.min() - reach <= values[0] <= rest.max() + reach)


def measured(source: Any, column: str | None = None, *, least: int = 1) -> Measured:
    """One quantity, from numbers, or from a column of a file or a table."""
    name, doubts = "value", list[str]()
    if is_path(source):
        name, source, doubts = _from_file(Path(source), column)
    elif column is not None:
        if not hasattr(source, "columns") and not isinstance(source, dict):
            raise InputError("this chooses among the columns of a file or a table.", "column")
        if column not in source:
            raise unknown("column", column, map(str, source))
        name, source = column, source[column]
    values = numbers(source, "data")
    if values.ndim != 1 or len(values) < least:
        found = f"{len(values)}" if values.ndim == 1 else f"the shape {values.shape}"
        raise InputError(f"one column of at least {least} numbers is needed; got {found}.", "data")
    return Measured(name, values, doubts)


def columns(source: Any, *, gaps: bool = False) -> tuple[tuple[str, ...], Floats]:
    """Names and rows (rows, names) from a file, from columns by name, or from rows, which are named x1, x2, ..."""
    source = read_table(Path(source), labelled=True, gaps=gaps) if is_path(source) else source
    by_name = hasattr(source, "keys")
    rows = numbers([source[name] for name in source] if by_name else source, "data", gaps=gaps)
    rows = rows.T if by_name else rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"columns of equal length are needed; got the shape {rows.shape}.", "data")
    return tuple(map(str, source)) if by_name else tuple(f"x{n + 1}" for n in range(rows.shape[1])), rows


def share(value: Any, key: str) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise InputError(f"a number between 0 and 1, such as 0.95, is needed; got {value!r:.80}.", key)
    return float(value)


def seeded(seed: int | None) -> tuple[int, np.random.Generator]:
    seed = resolve_seed(seed)
    return seed, np.random.default_rng(seed)


def announce(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, SfemWarning, stacklevel=3)


def with_warnings(lines: Iterable[str], texts: Iterable[str]) -> str:
    return "\n".join([*lines, *(f"Warning: {text}" for text in texts)])
