"""Numbers in text, included files, and the limits that keep a small file from asking for endless work."""

import math
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sfem import InputError
from sfem.extend import Floats, Integers, read_text, relative_path

INCLUDE_DEPTH = 32
INCLUDED_FILES = 10_000
GENERATED = 50_000_000
_LISTED = 30
_PIECE = 1 << 18
_REAL = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdD]([-+]?[0-9]+)|([-+][0-9]+))?")
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")


class Passage(NamedTuple):
    """Some `text` that starts on a `line` of an included `file`, or of the main one if that is empty."""

    text: str
    line: int = 1
    file: str = ""

    def place(self, lines_down: int = 0) -> str:
        return f"{self.file}, line {self.line + lines_down}" if self.file else f"line {self.line + lines_down}"

    def numbers(self, dtype: type) -> Floats:
        """All the words as numbers."""
        if (values := parsed(self.text, dtype)) is not None:
            return values
        convert, found = (real if dtype is float else whole), list[float]()
        for down, line in enumerate(self.text.split("\n")):
            found += [convert(word, self.place(down)) for word in line.split()]
        return np.array(found, np.float64 if dtype is float else np.int64)


def parsed(text: str, dtype: type) -> Floats | None:
    """Plain numbers between blanks, or None if there is anything else."""
    # NumPy reads blanks alone as a number, and a sign alone as part of the next whole number.
    if not text or text.isspace():
        return np.empty(0, dtype)
    if dtype is int and ("-" in text or "+" in text) and re.search(r"[-+](?![0-9])", text):
        return None
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        try:
            values = np.fromstring(text, np.float64 if dtype is float else np.int64, sep=" ")
        except (ValueError, DeprecationWarning):
            return None
    return values if values.min() > -1e18 and values.max() < 1e18 else None


def words_per_line(text: str) -> Integers:
    """In pieces of whole lines that stay in the cache."""
    counts, start = [], 0
    while start <= len(text):
        end = text.find("\n", start + _PIECE) % (len(text) + 1)
        codes = np.frombuffer(f" {text[start:end]}\n".encode(errors="replace"), np.uint8)
        solid = codes > 32
        starts = np.flatnonzero(solid[1:] > solid[:-1])
        counts.append(np.diff(np.searchsorted(starts, np.flatnonzero(codes[1:] == 10)), prepend=0))
        start = end + 1
    return np.concatenate(counts)


def real(word: str, place: str) -> float:
    """Also as Fortran writes it: 1.5D3 or 1.5+3."""
    match = _REAL.fullmatch(word)
    if match and math.isfinite(value := float(f"{match[1]}e{match[2] or match[3] or 0}")):
        return value
    raise InputError(f"a number is needed; got {word!r:.40}.", place)


def whole(word: str, place: str) -> int:
    if not _WHOLE.fullmatch(word):
        raise InputError(f"a whole number is needed; got {word!r:.40}.", place)
    return int(word)


def tally(counts: Counter[str]) -> str:
    listed = [name[:40] if count == 1 else f"{name[:40]} ({count})" for name, count in counts.items()]
    return ", ".join(listed[:_LISTED]) + (f" and {len(listed) - _LISTED} more" if len(listed) > _LISTED else "")


class Allowance:
    """How many nodes, cells and members of sets a deck may still generate or copy."""

    def __init__(self) -> None:
        self._left = GENERATED

    def spend(self, count: int) -> None:
        self._left -= max(count, 0)
        if self._left < 0:
            raise InputError(f"the deck generates more than {GENERATED:,} nodes, cells and members of sets.")


class Includes:
    """Finds and reads the files that a deck includes. A `chain` leads from the deck to the including file."""

    def __init__(self) -> None:
        self._count = 0

    def open(self, name: str, chain: tuple[Path, ...]) -> tuple[Passage, tuple[Path, ...]]:
        self._count += 1
        if len(chain) > INCLUDE_DEPTH or self._count > INCLUDED_FILES:
            raise InputError(f"includes may go {INCLUDE_DEPTH} deep, and to {INCLUDED_FILES:,} files in all.")
        places = [relative_path(name, including.parent) for including in (chain[-1], chain[0])]
        path = next(filter(None, map(_existing, places)), None)
        if path is None:
            raise InputError(f"the included file '{name:.200}' is not there. Put it at {places[0]!s:.300}.")
        if any(path.samefile(other) for other in chain):
            raise InputError(f"'{name}' includes itself.")
        return Passage(read_text(path, any_code_page=True), 1, name), (*chain, path)


def _existing(path: Path) -> Path | None:
    """Decks from Windows spell names in any letter case."""
    try:
        found = Path(path.anchor)
        for part in path.parts[bool(path.anchor) :]:
            alike = [found / part] if (found / part).exists() else found.iterdir()
            (found,) = (own for own in alike if part == ".." or own.name.casefold() == part.casefold())
        return found if found.is_file() else None
    except (OSError, ValueError):
        return None
