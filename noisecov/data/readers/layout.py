"""Cutting a text file into titles, headings, rows and what trails them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np

from noisecov.data.readers.dialect import SEPARATORS, Dialect, is_comment, is_missing, is_value, sniff, usual_rows
from noisecov.data.readers.header import apply_setting, find_header
from noisecov.data.readers.remarks import counted, quoted
from noisecov.data.readers.settings import Options
from noisecov.data.readers.table import Table
from noisecov.data.readers.text import read_bytes, to_lines
from noisecov.errors import DataError

_SAMPLE = 200
_LONGEST_LINE = 20_000
_HARMLESS_LINES = 20  # more skipped lines than this at one end of a file may be a second table


@dataclass(frozen=True)
class _Shape:
    """What the sampled rows look like: their usual width, their count of values, and the columns that hold values."""

    dialect: Dialect
    width: int
    values: float
    numeric: frozenset[int]

    def could_start(self, line: str) -> bool:
        """Lenient, so that a spoilt first row is refused and not taken for a title."""
        many = sum(map(is_value, self.dialect.cells(line))) > self.values / 2
        return not is_comment(line) and (many or self.is_row(line))

    def is_row(self, line: str) -> bool:
        cells = self.dialect.cells(line)
        if is_comment(line) or len(cells) <= max(self.numeric, default=0):
            return False
        cells = [cells[k] for k in self.numeric]
        filled = sum(is_value(cell) or cell.lower() == "nan" for cell in cells)
        return filled >= min(2, self.width) and all(is_value(cell) or is_missing(cell) for cell in cells)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _shape(path: Path, lines: list[str], separators: Sequence[str], options: Options) -> tuple[_Shape, list[int]]:
    """The table's shape, and the widths that its headings may have."""
    if len(longest := max(lines, key=len)) > _LONGEST_LINE:
        raise DataError.at(path, lines.index(longest) + 1, f"{len(longest)} characters are too many for a table's row")
    spread = np.random.default_rng(0).permutation(len(lines))[: 20 * _SAMPLE]  # a fixed stride could skip a row kind
    sample = [lines[k] for k in spread if not (_is_blank(lines[k]) or is_comment(lines[k]))][:_SAMPLE]
    dialect = sniff(path, sample, separators, options.decimal)
    split = [dialect.cells(line) for line in sample]
    rows = usual_rows(split)
    if not rows:
        raise DataError.at(path, None, "no rows of numbers were found: check data.decimal")
    width = len(rows[0])
    columns = ([cell for cell in column if not is_missing(cell)] for column in zip(*rows, strict=True))
    numeric = frozenset(k for k, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) > len(cells))
    filled = max(k + 1 for row in rows for k in range(width) if row[k])
    shape = _Shape(dialect, filled, median(sum(map(is_value, row)) for row in rows), numeric)
    # Rows may leave out the empty cells at their end, as in a wide file between two fixes.
    longest_row = max(len(row) for row in split if sum(map(is_value, row)) >= shape.values)
    return shape, list(range(filled, max(width, longest_row) + 1))


def _report(path: Path, lines: list[str], skipped: Sequence[int], where: str, options: Options) -> None:
    if skipped := [k for k in skipped if not (_is_blank(lines[k]) or is_comment(lines[k]))]:
        first = f"from line {skipped[0] + 1}: {quoted(lines[skipped[0]].strip())}"
        text = f"skipped {counted(len(skipped), 'line')} {where} ({first})"
        options.remarks.add(path, text, warn=len(skipped) > _HARMLESS_LINES)


def _body(
    path: Path, lines: list[str], span: range, shape: _Shape, width: int, options: Options
) -> tuple[list[str], list[int]]:
    """The rows in `span`, each cut or padded to `width` cells, and their line numbers."""
    rows, numbers = [], []
    comments: list[int] = []
    repeats: list[int] = []
    above = set(lines[: span.start])
    for k in span:
        line = lines[k]
        if not line[:1].isdigit():
            if _is_blank(line):
                continue
            if line in above or is_comment(line):
                (repeats if line in above else comments).append(k)
                continue
        row = shape.dialect.row(line)
        if (count := row.count("\t") + 1) != width:
            cells = row.split("\t")
            if count < shape.width or "".join(cells[width:]).strip():
                cause = f"{counted(count, 'cell')} where the table has {width}: mend or delete {quoted(line.strip())}"
                raise DataError.at(path, k + 1, cause)
            row = "\t".join((cells + [""] * width)[:width])
        rows.append(row)
        numbers.append(k + 1)
    _report(path, lines, repeats, "repeating the headings", options)
    if comments:
        options.remarks.add(
            path, f"skipped {counted(len(comments), 'comment')} between rows, from line {comments[0] + 1}"
        )
    return rows, numbers


def parse_table(path: Path, lines: list[str], options: Options, separators: Sequence[str] = SEPARATORS) -> Table:
    shape, widths = _shape(path, lines, separators, options)
    if shape.width > 3 and len(lines) > 2 and shape.dialect.cells(lines[0]) == [str(k) for k in range(shape.width)]:
        options.remarks.add(path, "line 1 only numbers the columns, and was skipped")
        lines = ["", *lines[1:]]
    first = next((k for k, line in enumerate(lines) if shape.could_start(line)), len(lines))
    last = next((k for k in reversed(range(first, len(lines))) if shape.is_row(lines[k])), None)
    if last is None:
        raise DataError.at(path, None, "no rows of numbers were found")
    index, header = find_header(path, lines[:first], shape.dialect, widths, options) or (-1, None)
    width = len(header) if header else shape.width
    rows, numbers = _body(path, lines, range(first, last + 1), shape, width, options)
    if not rows:
        raise DataError.at(path, None, "no rows of numbers were found")
    _report(path, lines, [k for k in range(first) if k != index], "above the table", options)
    _report(path, lines, range(last + 1, len(lines)), "below the table", options)
    return Table(path, options, rows, np.array(numbers), width, apply_setting(path, header, width, options) or ())


def load(path: Path, options: Options) -> bytes:
    return read_bytes(path, options.max_megabytes, "cut the log or raise data.max_megabytes")


def read_table(path: Path, options: Options, separators: Sequence[str] = SEPARATORS) -> Table:
    lines = to_lines(path, load(path, options), options.remarks, options.encoding)
    return parse_table(path, lines, options, separators)
