"""Tables of numbers, as spreadsheets and instruments save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sfem.arrays import Floats
from sfem.errors import InputError, located, unknown
from sfem.textfiles import read_text

_PLAIN = r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?"
_GROUPED = r"[1-9][0-9]{0,2}(?P<group>[.,' \u2019])[0-9]{3}((?P=group)[0-9]{3})*((?!(?P=group))[.,][0-9]+)?"
_NUMBER = re.compile(rf"[-+]?({_PLAIN}|{_GROUPED})")
_DECIMALS_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPREADSHEET_ERROR = r"#(N/A|[A-Z]+(/0)?[!?])"
# What stands where a number was meant to: a mark for a missing one, or one with a qualifier or a unit.
_SPOILT = re.compile(
    rf"{_SPREADSHEET_ERROR}|n/?a|nan|null|[-+]?inf(inity)?|\?+|"
    rf"(\W{{0,2}}|approx\.?|ca\.?|about) ?{_PLAIN} ?\D{{0,3}}",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|°.?|(([kMGmc\u00b5\u03bc]?(Pa|N|m|g|s|Hz|J)|psi|ksi|in|ft|lbf?|kip|deg|rad)[23²³^·*/ ]*)+"
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median|std|st\.? ?dev\.?):?", re.IGNORECASE)
_IDENTIFIER = re.compile(r"#|id|n[or]\.?|number|index|(specimen|sample|test)([ _]?(id|n[or]\.?|number))?")
_BROKEN_CELL = re.compile(r'(?<![^,;\t\n])"[^"\n,;\t][^"]*\n[^"]*[^"\n,;\t]"(?![^,;\t\n])')
# The last lines stand for the data, as titles may look like anything.
_SAMPLED_LINES = 200


def read_table(path: Path, *, labelled: bool = False, gaps: bool = False) -> dict[str, Floats]:
    """Columns of numbers by their headings, or by "1", "2", ... if there are none.

    Commas, semicolons, tabs or spaces separate them. Titles above, units, comments and empty rows are passed
    over. If `labelled`, so are columns of names, dates or remarks. With `gaps`, an empty cell is NaN.
    """
    with located(str(path)):
        lines = _lines(path)
        sheet = _Sheet(lines, _separator(lines))
        columns = sheet.holding(_NUMBER, _SPOILT) if labelled else list(range(sheet.width))
        return dict(zip(sheet.names(columns), sheet.numbers(columns, gaps).T, strict=True))


def read_column(path: Path, name: str | None = None) -> tuple[str, Floats]:
    """The heading and the values of one column of such a table, with NaN for its empty cells.

    Letter case and a unit in brackets do not matter to `name`. Without it, the table must have one column of
    numbers besides those that count or label its rows.
    """
    with located(str(path)):
        lines = _lines(path)
        sheet = _Sheet(lines, "\t" if _is_one_column(lines) else _separator(lines))
        columns = sheet.holding(_NUMBER)
        known = dict(zip(sheet.names(columns), columns, strict=True))
        if name is None:
            chosen = [own for own in known if not sheet.counts_rows(known[own], own)] or list(known)
        else:
            chosen = [name] if name in known else [own for own in known if bare_heading(own) == bare_heading(name)]
        if not chosen:
            raise unknown("column of numbers", name, known)
        if len(chosen) > 1:
            hint = " If the commas mark decimals, put a heading above the numbers." if chosen == ["1", "2"] else ""
            raise InputError(f"there are several columns of numbers: {', '.join(chosen)}. Name the `column`.{hint}")
        return chosen[0], sheet.numbers([known[chosen[0]]], gaps=True)[:, 0]


def bare_heading(heading: str) -> str:
    """Without its letter case and a unit in brackets."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", unicodedata.normalize("NFKC", heading).strip()).casefold()


def _lines(path: Path) -> dict[int, str]:
    """The lines by their numbers, without comments and empty rows."""
    # A line break inside a cell becomes another character, by which it can still be counted.
    text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", "\v"), read_text(path, any_code_page=True))
    lines, number = {}, 1
    for line in text.replace("\0", "").split("\n"):
        core = line.strip().strip(' \t,;|"')
        is_comment = core.startswith(("#", "```", "sep=")) and not re.match(rf"{_SPREADSHEET_ERROR}|#\d*[,;\t]", core)
        if core and not is_comment:
            lines[number] = line
        number += 1 + line.count("\v")
    return lines


def _separator(lines: dict[int, str]) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line) for line in list(lines.values())[-_SAMPLED_LINES:]]
    sample = [line for line in bare[len(bare) // 2 :] if re.search(r"\d", line)] or bare
    for sign in ";\t|":
        if 2 * sum(sign in line for line in sample) > len(sample):
            return sign
    # Decimal commas between spaces are the one case in which a comma is no separator.
    with_commas = [line.split() for line in sample if "," in line]
    spaced = all(
        sum(map(bool, map(_NUMBER.fullmatch, words))) > 1
        and all(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", word) for word in words if "," in word)
        for words in with_commas
    )
    return " " if spaced else ","


def _is_one_column(lines: dict[int, str]) -> bool:
    """Whether lines such as 31,25 hold one number. They do below one heading, or among whole numbers."""
    texts = [line.strip() for line in lines.values()]
    first = next((at for at, text in enumerate(texts) if _NUMBER.fullmatch(text)), len(texts))
    numbers = [text for text in texts[first:] if _NUMBER.fullmatch(text)]
    if 2 * len(numbers) <= len(texts) - first or _is_counter(text.partition(",")[0] for text in numbers):
        return False
    heading, _, rest = texts[first - 1].partition(",") if first else ("", "", "")
    if rest and not _UNIT.fullmatch(rest.strip()):
        return False
    return bool(heading) or any("," not in text for text in numbers)


def _is_counter(cells: Iterable[str]) -> bool:
    listed = list(cells)
    return len(listed) > 2 and any(listed == [str(n + start) for n in range(len(listed))] for start in (0, 1))


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class _Sheet:
    """The rows of `data`, and the `heading` above them."""

    def __init__(self, lines: dict[int, str], separator: str) -> None:
        self._separator = separator
        rows = [_Row(number, _cells(line, separator)) for number, line in lines.items()]
        first = self._first_of_data(rows)
        self.data, above = rows[first:], rows[:first]
        self.width = max(len(row.cells) for row in self.data)
        if len(above) > 1 and _holds_units(above[-1], above[-2]):
            above.pop()
        self.heading = above[-1].cells if above else []
        if separator == " " and len(self.heading) > self.width:
            joined = re.findall(r"\S+(?: +[(\[][^)\]]*[)\]])?", lines[above[-1].line])
            self.heading = [" ".join(self.heading)] if self.width == 1 else joined * (len(joined) == self.width)
        self._check_rows()

    def _first_of_data(self, rows: list[_Row]) -> int:
        filled = [row for row in rows[-_SAMPLED_LINES:] if any(map(_NUMBER.fullmatch, row.cells))]
        if not filled:
            raise InputError("the file has no row of numbers.")
        filled = filled[len(filled) // 2 :]
        width = Counter(len(row.cells) for row in filled).most_common(1)[0][0]
        counts = Counter(at for row in filled for at, cell in enumerate(row.cells) if _NUMBER.fullmatch(cell))
        numeric = [at for at, count in counts.items() if 2 * count >= max(counts.values())]

        def is_text(row: _Row) -> bool:
            return not any(_NUMBER.fullmatch(cell) or _SPOILT.fullmatch(cell) for cell in row.cells)

        def is_data(row: _Row) -> bool:
            is_title = self._separator == " " and row.line == rows[0].line and len(rows) > 2 and is_text(rows[1])
            if row.cells[0].endswith((":", "=")) or (is_title and not _NUMBER.fullmatch(row.cells[0])):
                return False
            if self._separator == " " and len(row.cells) != width:
                return bool(_SPOILT.fullmatch(" ".join(row.cells))) or all(map(_NUMBER.fullmatch, row.cells))
            cells = [row.cell(at) for at in numeric]
            return any(map(_NUMBER.fullmatch, cells)) or all(map(_SPOILT.fullmatch, cells))

        def is_heading(row: _Row) -> bool:
            return all(map(row.cell, numeric)) and is_text(row)

        first = next((at for at, row in enumerate(rows) if is_data(row)), len(rows) - 1)
        # Details of a test, such as "Batch,7", end at an empty row or at a heading that is wider than they are.
        if width > 1 and not any(len(row.cells) >= width and is_heading(row) for row in rows[:first]):
            for at in range(first + 1, min(first + 40, len(rows) - 1)):
                apart = rows[at].line > rows[at - 1].line + 1 or len(rows[at].cells) > len(rows[at - 1].cells)
                if apart and is_heading(rows[at]):
                    return next((below for below in range(at, len(rows)) if is_data(rows[below])), first)
        # Rows between the heading and the first number that have only their labels are data, with gaps.
        top = next((at for at in range(first, 0, -1) if any(map(rows[at - 1].cell, numeric))), 0)
        return top if top and self._separator != " " and is_heading(rows[top - 1]) else first

    def _check_rows(self) -> None:
        named = len(self.heading)
        for line, cells in self.data:
            if totals := [cell for cell in cells if _TOTAL.fullmatch(cell)]:
                raise InputError(f"line {line} is headed {totals[0]!r}, so it is no row of data. Remove it.")
            if named > 1 and any(map(_NUMBER.fullmatch, cells[named:])):
                raise InputError(f"line {line} has {len(cells)} values under {named} headings. Decimal commas?")
        # Where spaces separate, nothing tells which cell of a short row is the empty one.
        if self._separator == " " and len({len(row.cells) for row in self.data}) > 1:
            usual = Counter(len(row.cells) for row in self.data).most_common(1)[0][0]
            line, cells = next(row for row in self.data if len(row.cells) != usual)
            raise InputError(f"line {line} has {len(cells)} values, {' '.join(cells)!r:.40}; the others have {usual}.")

    def holding(self, *patterns: re.Pattern[str]) -> list[int]:
        """The columns in which some cell matches one of the patterns."""
        return [
            column
            for column in range(self.width)
            if any(pattern.fullmatch(row.cell(column)) for row in self.data for pattern in patterns)
        ]

    def counts_rows(self, column: int, name: str) -> bool:
        cells = [row.cell(column) for row in self.data]
        is_whole = not re.search("[.,]", "".join(cells))
        return _is_counter(cells) or bool(is_whole and _IDENTIFIER.fullmatch(bare_heading(name)))

    def names(self, columns: list[int]) -> list[str]:
        if len(self.heading) <= columns[-1]:
            return [str(place) for place in range(1, len(columns) + 1)]
        names = [self.heading[column] or str(column + 1) for column in columns]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"several columns are headed {repeated[0]!r}. Give each a heading of its own.")
        return names

    def numbers(self, columns: list[int], gaps: bool) -> Floats:
        table = np.full((len(self.data), len(columns)), np.nan)
        for values, row in zip(table, self.data, strict=True):
            if len(row.cells) <= columns[-1] and not gaps:
                raise InputError(f"line {row.line} has {len(row.cells)} values, where other lines have {self.width}.")
            for place, column in enumerate(columns):
                if (cell := row.cell(column)) or not gaps:
                    values[place] = self._number(cell, row.line)
        return table

    @cached_property
    def _signs(self) -> tuple[set[str], set[str]]:
        """The signs that somewhere clearly mark decimals, and those that clearly group thousands."""
        cells = {cell for row in self.data for cell in row.cells if not _DECIMALS_OR_THOUSANDS.fullmatch(cell)}
        found = [match for match in map(_NUMBER.fullmatch, cells) if match]
        decimals = {sign for match in found for sign in ".," if sign in match[0] and sign != match["group"]}
        return decimals, {match["group"] for match in found}

    def _number(self, cell: str, line: int) -> float:
        if not (match := _NUMBER.fullmatch(cell)):
            raise InputError(f"line {line} has {repr(cell)[:40] if cell else 'a gap'} where a number is needed.")
        (decimals, groups), group = self._signs, match["group"]
        doubtful = "," in cell and len(decimals) > 1
        if _DECIMALS_OR_THOUSANDS.fullmatch(cell):
            sign = cell[-4]
            group = sign if sign in groups else None
            doubtful = sign in decimals if group else (decimals or {"."}) != {sign}
        if doubtful:
            raise InputError(
                f"line {line} has {cell!r}, whose point or comma may mark decimals or thousands. "
                "Save the numbers with decimal points and no separators of thousands."
            )
        if math.isinf(value := float((cell.replace(group, "") if group else cell).replace(",", "."))):
            raise InputError(f"line {line} has {cell!r:.40}, which is too large.")
        return value


def _holds_units(row: _Row, above: _Row) -> bool:
    return all(_UNIT.fullmatch(cell) and above.cell(column) for column, cell in enumerate(row.cells) if cell)


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ") if separator == " " else line
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"a line cannot be read: {error}.") from None
    cells = [cell.strip() if cell.isascii() else _plain_signs(cell) for cell in cells]
    while not cells[-1] and len(cells) > 1:
        cells.pop()
    return cells


def _plain_signs(cell: str) -> str:
    """A number with its minus, its spaces and any full-width digits in ASCII. Other text keeps its letters."""
    plain = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip()
    # A superscript would become a digit, and 10³ would be read as 103.
    is_number = _NUMBER.fullmatch(plain) and not any(unicodedata.category(sign) == "No" for sign in cell)
    return plain if is_number else unicodedata.normalize("NFC", cell).strip()
