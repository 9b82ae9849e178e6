"""Columns of numbers or text as CSV."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sfem.arrays import Floats

_ROWS_AT_ONCE = 10_000
_STARTS_OF_FORMULAS = ("=", "+", "-", "@", "\t", "\r")


def write_columns(path: Path, columns: Mapping[str, Floats]) -> None:
    """A CSV file whose numbers read back exactly."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_as_text, columns))
        for start in range(0, max(map(len, columns.values()), default=0), _ROWS_AT_ONCE):
            parts = [np.asarray(values[start : start + _ROWS_AT_ONCE]) for values in columns.values()]
            cells = [list(map(_as_text, part)) if part.dtype.kind in "UO" else part.tolist() for part in parts]
            writer.writerows(zip(*cells, strict=True))


def _as_text(text: object) -> str:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{text}" if str(text).startswith(_STARTS_OF_FORMULAS) else str(text)


def read_columns(path: Path) -> dict[str, Floats]:
    """The inverse of `write_columns`."""
    with path.open(encoding="utf-8", newline="") as stream:
        headings, *rows = csv.reader(stream)
    columns = zip(*rows, strict=True) if rows else [()] * len(headings)
    return {_text(name): _column(cells) for name, cells in zip(headings, columns, strict=True)}


def _column(cells: tuple[str, ...]) -> Floats:
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array(list(map(_text, cells)))


def _text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_STARTS_OF_FORMULAS) else cell
