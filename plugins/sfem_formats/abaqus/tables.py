"""The data lines of nodes, elements and sets as arrays: at once where they are plain, else line by line."""

import io
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sfem import InputError
from sfem.extend import Floats, Integers
from sfem_formats.abaqus.keywords import Keyword
from sfem_formats.text import parsed, real, whole, words_per_line

LARGEST_NUMBER = (1 << 36) - 1
# Turns a number, or "instance.number", into a number of the model.
Label = Callable[[str, str], int]


def _plain(text: str, dtype: type) -> Floats | None:
    """A table whose lines are all alike."""
    text = text.replace(",\n", "\n") if text[: text.find("\n")].endswith(",") else text
    with suppress(ValueError, OverflowError):
        if text and not text.isspace():
            return np.loadtxt(io.BytesIO(text.encode()), dtype, delimiter=",", comments=None, ndmin=2)
    return None


def reals(fields: list[str], count: int, place: str) -> Floats:
    """A blank or missing value is 0."""
    return np.array([real(own.replace(" ", ""), place) if own else 0.0 for own in [*fields, *[""] * count][:count]])


def wholes(fields: list[str], defaults: list[int | None], place: str) -> list[int]:
    pairs = zip([*fields, *[""] * len(defaults)], defaults, strict=False)
    return [bounded(own, place) if own or default is None else default for own, default in pairs]


def bounded(word: str, place: str) -> int:
    if abs(number := whole(word, place)) > LARGEST_NUMBER:
        raise InputError(f"the number {number} is too large.", place)
    return number


def node_table(keyword: Keyword) -> tuple[Integers, Floats]:
    """Values after the third coordinate are a normal, and are dropped."""
    table = _plain(keyword.text(), float)
    if table is not None and np.isfinite(table).all() and (table[:, 0] == np.rint(table[:, 0])).all():
        numbers, points = np.clip(table[:, 0], -1, LARGEST_NUMBER + 1).astype(np.int64), np.zeros((len(table), 3))
        points[:, : table.shape[1] - 1] = table[:, 1:4]
        return numbers, points
    rows = list(keyword.rows())
    numbers = np.array([bounded(fields[0], place) for place, fields in rows], np.int64)
    return numbers, np.array([reals(fields[1:], 3, place) for place, fields in rows]).reshape(-1, 3)


def element_table(keyword: Keyword, width: int, label: Label) -> tuple[Integers, bool]:
    """Rows of a number and `width` nodes, and whether the lines had further nodes."""
    text = keyword.text()
    table = _plain(text, np.int64)
    if table is None or table.shape[1] <= width:
        table = _wrapped(text, width + 1)
    if table is not None and table.min(initial=0) >= 0 and table.max(initial=0) <= LARGEST_NUMBER:
        return table[:, : width + 1], bool(table[:, width + 1 :].any())
    rows, pending, surplus, place = [], list[int](), False, keyword.place
    for place, fields in keyword.rows():
        if pending and len(pending) + len(fields) > width + 1:
            raise InputError(f"element {pending[0]} needs {width} nodes; the line before has too few.", place)
        pending += [label(own, place) for own in fields]
        if len(pending) > width:
            rows.append(pending[: width + 1])
            pending, surplus = [], surplus or any(pending[width + 1 :])
    if pending:
        raise InputError(f"element {pending[0]} has {len(pending) - 1} of its {width} nodes.", place)
    return np.array(rows, np.int64).reshape(-1, width + 1), surplus


def _wrapped(text: str, width: int) -> Integers | None:
    """A table whose rows may run over several lines."""
    blanked = text.replace(",", " ")
    if re.search(r",[ \t]*,", text) or (values := parsed(blanked, int)) is None or len(values) % width:
        return None
    line_ends = np.zeros(len(values) + 1, bool)
    line_ends[np.minimum(np.cumsum(words_per_line(blanked)), len(values))] = True
    return values.reshape(-1, width) if line_ends[width::width].all() else None


def plain_members(keyword: Keyword) -> Integers | None:
    """The members of a set, if all are numbers."""
    values = parsed(keyword.text().replace(",", " "), int)
    return values if values is not None and np.abs(values).max(initial=0) <= LARGEST_NUMBER else None
