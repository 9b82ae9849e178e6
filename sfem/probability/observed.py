"""What was measured of a field: values at some points, or whole realisations. Both may come from CSV files.

A coordinate that was not given is NaN.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sfem.arrays import AXES, Floats, as_numbers
from sfem.errors import InputError, located, unknown
from sfem.spreadsheets import bare_heading, read_table


@dataclass(frozen=True, eq=False, repr=False)
class _Observed:
    points: Floats
    values: Floats

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(own, getattr(other, key), equal_nan=True) for key, own in vars(self).items()
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.points)} points)"


@dataclass(frozen=True, eq=False, repr=False)
class Measurements(_Observed):
    """`values` at `points`, with errors whose standard deviations are `noise`."""

    noise: Floats

    @classmethod
    def of(cls, source: Any) -> "Measurements":
        if isinstance(source, cls):
            return source
        table = _keys(source, ["noise", "column"])
        if "file" in table:
            table = _measurements_in(Path(table["file"]), table.get("column"), table.get("noise"))
        elif "column" in table:
            raise InputError("this chooses among the columns of a `file`.", "column")
        points, values = _points(table["points"]), _finite(table["values"], "values")
        noise = _finite(table.get("noise", 0.0), "noise")
        if values.shape != (len(points),):
            raise InputError(f"one number is needed for each of the {len(points)} points.", "values")
        if noise.shape not in ((), values.shape) or (noise < 0).any():
            raise InputError("a standard deviation is needed: zero or more, for all points or for each.", "noise")
        return cls(points, values, noise + np.zeros(len(values)))._without_repeats()

    def joined(self, other: "Measurements") -> "Measurements":
        joined = (np.concatenate([own, getattr(other, key)]) for key, own in vars(self).items())
        return Measurements(*joined)._without_repeats()

    def _without_repeats(self) -> "Measurements":
        """An exact measurement says nothing new the second time; a noisy one does."""
        rows = np.column_stack([np.nan_to_num(self.points, nan=np.inf), self.values, self.noise])
        kept = np.union1d(np.unique(rows, axis=0, return_index=True)[1], np.flatnonzero(self.noise))
        return Measurements(self.points[kept], self.values[kept], self.noise[kept])


class Scans(_Observed):
    """`values` (realisations, points) of a field on several parts, all measured at the same `points`."""

    @classmethod
    def of(cls, source: Any) -> "Scans":
        if isinstance(source, cls):
            return source
        table = _keys(source, [])
        table = _scans_in(Path(table["file"])) if "file" in table else table
        points, values = _points(table["points"]), _finite(table["values"], "values")
        if values.ndim != 2 or values.shape[1] != len(points) or min(values.shape) < 2:
            raise InputError(f"two or more realisations are needed, each with a value at the {len(points)} points.")
        if not np.ptp(values, axis=0).any():
            raise InputError("the realisations are all the same, so there is no scatter to describe.")
        distinct, counts = np.unique(points[:, ~np.isnan(points[0])], axis=0, return_counts=True)
        if counts.max() > 1:
            raise InputError(f"the point {distinct[counts.argmax()].tolist()} is listed more than once.")
        return cls(points, values)


def given_coordinates(point: Floats) -> list[float]:
    return point[~np.isnan(point)].round(9).tolist()


def _keys(source: Any, optional: list[str]) -> dict[str, Any]:
    table = {"file": source} if isinstance(source, str | os.PathLike) else source
    if not isinstance(table, Mapping):
        raise InputError(f"a file's name, or a table of `points` and `values`, is needed; got {source!r:.80}.")
    known = ["file", "points", "values", *optional]
    for key in table:
        if key not in known:
            raise unknown("key", key, known)
    if table.keys() - set(optional) not in ({"file"}, {"points", "values"}):
        raise InputError("give a `file`, or else `points` and `values`.")
    if not isinstance(table.get("file", ""), str | os.PathLike):
        raise InputError(f"a file's name is needed; got {table['file']!r:.80}.", "file")
    return dict(table)


def _finite(source: Any, key: str) -> Floats:
    numbers = as_numbers(source)
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"finite numbers are needed, in rows of one length; got {source!r:.80}.", key)
    return numbers.copy()


def _points(source: Any) -> Floats:
    if isinstance(source, Mapping):
        if not source or source.keys() - set(AXES) or len({np.size(column) for column in source.values()}) > 1:
            raise InputError("a table of points has lists of one length, named x, y or z.", "points")
        given, axes = _finite(list(source.values()), "points").reshape(len(source), -1).T, list(map(AXES.index, source))
    else:
        given = _finite(source, "points")
        given = given[:, None] if given.ndim == 1 else given
        if given.ndim != 2 or given.shape[1] > 3:
            raise InputError("a list of points is needed, each with one to three coordinates.", "points")
        axes = list(range(given.shape[1]))
    points = np.full((len(given), 3), np.nan)
    points[:, axes] = given
    return points


def _coordinates_and_rest(table: dict[str, Floats]) -> tuple[dict[str, Floats], dict[str, Floats]]:
    rest = {heading: column for heading, column in table.items() if bare_heading(heading) not in AXES}
    points = {bare_heading(heading): column for heading, column in table.items() if heading not in rest}
    if not points or len(points) + len(rest) < len(table):
        raise InputError(
            "each column needs a heading of its own in the line above the numbers; the coordinates' are x, y and z."
        )
    return points, rest


def _measurements_in(path: Path, column: Any, noise: Any) -> dict[str, Any]:
    table = read_table(path, labelled=True)
    with located(str(path)):
        points, rest = _coordinates_and_rest(table)
        for heading in [heading for heading in rest if bare_heading(heading) == "noise"]:
            if noise is not None:
                raise InputError("the noise is given twice: as a column, and as a key.")
            noise = rest.pop(heading)
        chosen = [own for own in rest if column in (None, own) or bare_heading(str(column)) == bare_heading(own)]
        if not chosen and column is not None:
            raise unknown("column", column, rest)
        if len(chosen) != 1:
            raise InputError(
                f"one column of values is needed besides x, y, z and noise; found: {', '.join(chosen) or 'none'}. "
                "The key `column` chooses among several."
            )
        return {"points": points, "values": rest[chosen[0]], "noise": 0.0 if noise is None else noise}


def _scans_in(path: Path) -> dict[str, Any]:
    table = read_table(path, labelled=True)
    with located(str(path)):
        points, rest = _coordinates_and_rest(table)
        for position, (heading, column) in enumerate(table.items()):
            counts = len(column) > 5 and column[0] in (0, 1) and (np.diff(column) == 1).all()
            if heading in rest and (position < len(points) or counts):
                raise InputError(
                    f"the column '{heading}' does not look like a realisation. "
                    "The file must hold the coordinates, and after them one column for each realisation."
                )
        return {"points": points, "values": list(rest.values())}
