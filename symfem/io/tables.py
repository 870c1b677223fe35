"""Tables of numbers, as programs and spreadsheets write them. No row is dropped in silence."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.errors import ProblemError
from ..base.files import PathLike
from .decoding import read_text

# #N/A, #DIV/0! and ##### are a spreadsheet's failed cells, and no comments.
_COMMENT = re.compile(r"(?!#N/A|#NV|#[A-Z/0]+[!?]|##+[,;\t])(?:[#%!]+|//)\s*")
_NUMBER_LIKE = re.compile(
    r"[-+]?(?:[.,]?[0-9][0-9.,]*+(?:[eEdD]?[-+]?[0-9]+)?|nan|inf(inity)?)", re.I
)
_ONLY_NUMBERS = re.compile(r"""[-+.,;|"'\s]*+[0-9][-+0-9.,;|"'eEdD\s]*+""")
_FAILED_CELL = re.compile(r"[#*].*|n/?a|null|none", re.I)
_COORDINATE = re.compile(r"((coord|pos)[a-z]*[ _.:-]?)?[xyzrt](\b|_|coord|pos)|points[:_]0", re.I)
_GROUPED = r"[-+]?[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+"


@dataclass(frozen=True, eq=False)
class NumberTable:
    names: tuple[str, ...] | None  # the header's cells
    values: np.ndarray  # (n_rows, n_columns)
    lines: Sequence[int] = ()  # of the rows


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool

    @property
    def n_numbers(self) -> int:
        return sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in self.cells)

    @property
    def names_a_coordinate(self) -> bool:
        return any(map(_COORDINATE.match, self.cells)) and not self.n_numbers

    def error(self, message: str) -> ProblemError:
        return ProblemError(f"Line {self.line} {message}")


def read_table(path: PathLike, *largest: int) -> NumberTable:
    try:
        return _table(re.sub("[−–‐‑﹣－]", "-", read_text(Path(path), *largest)).split("\n"))
    except ProblemError as error:
        raise ProblemError(f'Cannot read the table "{os.fspath(path)}". {error}') from None


def _table(lines: list[str]) -> NumberTable:
    separator = _separator(lines)
    rows = [_row(number, line, separator) for number, line in enumerate(lines, 1)]
    rows = _without_labels(_without_margin([row for row in rows if row.cells]))
    start = _first_of_the_numbers(rows)
    body = [row for row in rows[start:] if not row.is_comment]
    width = len(body[0].cells)
    for row in body:
        if len(row.cells) != width:
            raise row.error(
                f"has {len(row.cells)} value(s), {' | '.join(row.cells)[:60]!r}, and line "
                f"{body[0].line} has {width}. A remark starts with #."
            )
    mark = _decimal_mark(body)
    values = np.array([[_number(cell, mark, row) for cell in row.cells] for row in body])
    return NumberTable(_names(rows[:start], body), values, [row.line for row in body])


def _separator(lines: list[str]) -> str | None:
    """The sign between cells, or None for tabs and spaces."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.I):
        return declared[1] if declared[1] in ",;|:" else None
    numeric = [line.strip() for line in lines if _ONLY_NUMBERS.fullmatch(line)]
    numeric = numeric or [line for line in lines if re.search("[0-9]", line)][-1:]
    sample = re.sub(r'"[^"\n]*"', "0", "\n".join(numeric))
    for sign in ";|":
        if sign in sample:
            return sign
    spaced = re.search(r"[0-9.][^\S\n]+[-+.0-9]", sample)
    return "," if "," in sample and not spaced else None


def _row(number: int, line: str, separator: str | None) -> _Row:
    if re.match(r'"?sep=', line, re.I):
        line = ""
    comment = _COMMENT.match(line.lstrip())
    line = line.lstrip()[comment.end() :] if comment else re.split(r"\s#\s", line)[0]
    if separator:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    elif "\t" in line.strip() and re.search(
        r"[a-z] [a-z(\[]|\b[1-9][0-9]?[0-9]?\s(?<!\t)[0-9]{3}\b", line
    ):
        cells = re.split(r"\t+", line.strip())  # names with spaces, or 1 234, stay in one cell
    else:
        cells = re.findall(r'"[^"]*"|\S+(?: [(\[]\S*[)\]])?', line)
    cells = [cell.strip().strip("\"'“”").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return _Row(number, cells, bool(comment))


def _without_margin(rows: list[_Row]) -> list[_Row]:
    """Drop the empty columns to the left of a spreadsheet's table."""
    indents = [next(k for k, cell in enumerate(row.cells) if cell) for row in rows]
    pairs = list(zip(indents, rows, strict=True))
    numeric = (indent for indent, row in pairs if not row.is_comment and row.n_numbers > 1)
    margin = min(numeric, default=0)
    return [row._replace(cells=row.cells[min(margin, indent) :]) for indent, row in pairs]


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Drop the columns that have a name in the header, and below it words but no number."""
    start = next((k for k, row in enumerate(rows) if row.n_numbers > 1 and not row.is_comment), 0)
    if not start or not (header := rows[start - 1]).names_a_coordinate:
        return rows

    def holds_words(column: int) -> bool:
        cells = [row.cells[column] for row in rows[start:] if column < len(row.cells)]
        return not any(map(_NUMBER_LIKE.fullmatch, cells)) and any(c[:1].isalpha() for c in cells)

    labels = {column for column in range(len(header.cells)) if holds_words(column)}
    if not labels:
        return rows
    return rows[: start - 1] + [
        row._replace(cells=[cell for k, cell in enumerate(row.cells) if k not in labels] or [""])
        for row in rows[start - 1 :]
    ]


def _first_of_the_numbers(rows: list[_Row]) -> int:
    for least in 2, 1:
        for index, row in enumerate(rows):
            if not row.is_comment and row.n_numbers == len(row.cells) >= least:
                return index
    for row in rows:
        if row.n_numbers and not row.is_comment:
            _refuse_words(row)
    raise ProblemError("It has no row of numbers.")


def _names(above: list[_Row], body: list[_Row]) -> tuple[str, ...] | None:
    """The header among the rows above the numbers. What stands below it must not be a lost row."""
    width = len(body[0].cells)
    headers = [row for row in above if len(row.cells) == width and not row.n_numbers]
    # A title or a row of units can be as wide as the header, but names no coordinate.
    naming = [row for row in headers if row.names_a_coordinate]
    header = next(reversed(naming or [row for row in headers if not row.is_comment]), None)
    for row in above:
        if not row.is_comment and (header is None or row.line > header.line):
            _refuse_lost_row(row, body[0], is_title=header is None)
    if header is None and above and not above[-1].is_comment:
        _refuse_unfit_header(above[-1], body)
    return tuple(header.cells) if header else None


def _refuse_unfit_header(names: _Row, body: list[_Row]) -> None:
    """`x,u` over `0,5,1,25`, or `x,y,u` over a column that is empty."""
    width, count = len(body[0].cells), len(names.cells)
    cells = (cell for row in body for cell in row.cells)
    mismatch = f"has {width} value(s) under the {count} names of line {names.line}."
    if 1 < count < width and all(re.fullmatch(r"[-+0-9eE]+", cell) for cell in cells):
        raise body[0].error(f"{mismatch} With decimal commas, separate the values by semicolons.")
    if count > 1 and names.cells[0].lower() in tuple("xyzrt") and not names.n_numbers:
        raise body[0].error(mismatch)


def _refuse_lost_row(row: _Row, first: _Row, is_title: bool) -> None:
    if len(row.cells) == len(first.cells) and all(map(_FAILED_CELL.fullmatch, row.cells)):
        _refuse_words(row)
    if not row.n_numbers or any(re.search("[=:]", cell) for cell in row.cells):
        return
    is_prose = 2 * row.n_numbers <= len(row.cells) and not _NUMBER_LIKE.fullmatch(row.cells[0])
    if is_title and is_prose and len(row.cells) != len(first.cells):
        return
    _refuse_words(row)
    raise row.error(
        f"has only {row.cells[0]!r}, and line {first.line} has {len(first.cells)} values. "
        "A remark starts with #."
    )


def _refuse_words(row: _Row) -> None:
    for cell in row.cells:
        if not _NUMBER_LIKE.fullmatch(cell):
            raise _not_a_number(cell, row)


def _decimal_mark(body: list[_Row]) -> str:
    """A comma, if there is one that cannot be a separator of thousands."""
    doubtful = None
    grouped = re.compile(_GROUPED.format(","))
    for row in body:
        for cell in row.cells:
            if "," in cell and _NUMBER_LIKE.fullmatch(cell):
                if not grouped.fullmatch(cell):
                    return "," if cell.rfind(",") > cell.rfind(".") else "."
                doubtful = doubtful or (row, cell)
    if doubtful:
        row, cell = doubtful
        raise row.error(
            f"has {cell!r}, which could be {cell.replace(',', '.')} or {cell.replace(',', '')}. "
            "Write decimal points, and no separator of thousands."
        )
    return "."


def _number(cell: str, mark: str, row: _Row) -> float:
    other = "," if mark == "." else "."
    text = cell
    if other in cell and _NUMBER_LIKE.fullmatch(cell):
        whole, found, fraction = cell.partition(mark)
        if not (found and re.fullmatch(_GROUPED.format(re.escape(other)), whole)):
            raise row.error(f'has {cell!r}, but the decimal mark in other values is "{mark}".')
        text = whole.replace(other, "") + mark + fraction
    text = text.replace(",", ".")
    try:
        value = float(text if "_" not in text else "")
    except ValueError:
        # Fortran writes 1.5D-03, and leaves the letter out of an exponent of three digits.
        fortran = re.fullmatch(
            r"([-+]?[0-9]*\.?[0-9]*+)(?:[dD]|(?=[-+][0-9]{3}$))([-+]?[0-9]+)", text
        )
        if not (fortran and re.search("[0-9]", fortran[1])):
            raise _not_a_number(cell, row) from None
        value = float(f"{fortran[1]}e{fortran[2]}")
    if not math.isfinite(value):
        raise row.error(f"has {cell[:40]!r}, which is not a finite number.")
    return value


def _not_a_number(cell: str, row: _Row) -> ProblemError:
    found = repr(cell[:40]) if cell else "an empty cell"
    return row.error(f"has {found} where a number should be. A remark starts with #.")
