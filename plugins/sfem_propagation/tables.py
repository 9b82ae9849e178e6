"""A user's table of inputs and responses."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sfem import InputError
from sfem.extend import Floats, read_table, unknown

Table = Mapping[str, ArrayLike] | str | os.PathLike[str]


def split_table(
    table: Table, inputs: Iterable[str] | None, responses: Iterable[str] | str | None
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The columns of the inputs and of the responses. Those that are not named are all the others."""
    if not isinstance(table, str | os.PathLike) and not hasattr(table, "keys"):
        raise InputError(f"a table is columns by name, or the path of a file; got {table!r:.80}.")
    columns = read_table(Path(table), labelled=True) if isinstance(table, str | os.PathLike) else dict(table)
    if inputs is None and responses is None:
        raise InputError("name the table's `inputs`, or its `responses`.")
    causes, effects = ([names] if isinstance(names, str) else list(names or ()) for names in (inputs, responses))
    causes = causes or [name for name in columns if name not in effects]
    effects = effects or [name for name in columns if name not in causes]
    if not causes or not effects or {*causes} & {*effects}:
        raise InputError("the table needs columns of inputs, and other columns of responses.")
    numbers = {name: _column(columns, name) for name in (*causes, *effects)}
    if len({len(column) for column in numbers.values()}) > 1:
        raise InputError(f"the columns differ in length: { {name: len(own) for name, own in numbers.items()} }.")
    if constant := [name for name in causes if not np.ptp(numbers[name])]:
        raise InputError(f"the input {constant[0]} does not vary in the table; leave it out.")
    return {name: numbers[name] for name in causes}, {name: numbers[name] for name in effects}


def _column(columns: Mapping[str, ArrayLike], name: str) -> Floats:
    if name not in columns:
        raise unknown("column", name, columns)
    column = np.asarray(columns[name])
    if column.dtype.kind not in "fiub" or column.ndim != 1 or not len(column):
        raise InputError(f"the column {name} must be a list of numbers.")
    if (faulty := np.flatnonzero(~np.isfinite(column))).size:
        raise InputError(f"the column {name} has {column[faulty[0]]} in row {faulty[0] + 1}; remove that row.")
    return column.astype(float)
