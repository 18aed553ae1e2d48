"""From a text file to rows of cells, each with its line number."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ..errors import DataError
from ..files import decode
from . import cells

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_WORD = re.compile(r'"[^"]*"|\([^)]*\)(?!\S)|\[[^]]*\](?!\S)|\S+')  # Quotes and brackets may hold spaces.
_DECIMALS = re.compile(r"[-+]?\d+[.,]\d+(?:[eE][-+]\d+)?")
ROWS_TO_COMPARE = 200  # with the last one, to tell whether it is cut off


class Row(NamedTuple):
    """The cells of one row, and the number of its line in the file."""

    line: int
    cells: Sequence[str]


def _text_of(path: Path, content: bytes) -> str:
    text = decode(content).rstrip("\0")  # A logger that loses power leaves zeros at the end.
    if "\0" in text:
        raise DataError(f"{path}: this is not text, a workbook, or a .mat, Parquet or TDMS file. Save it as CSV.")
    return text


def text_rows(path: Path, content: bytes, has_time: bool) -> tuple[list[Row], str, int | None]:
    """The rows that are not empty, the delimiter, and the line of a last row that is left out for being cut off."""
    text = _text_of(path, content)
    lines = text.split("\n")
    delimiter = _delimiter_of(text, lines, has_time)
    try:
        rows = [row for row in _split(lines, delimiter) if any(row.cells)]
    except csv.Error as error:
        raise DataError(f"{path}, {error}. Check the quotation marks there.") from None
    ends_within_row = rows and rows[-1].line == len(lines)
    if ends_within_row and _is_cut_off(rows[-1].cells, [row.cells for row in rows[-ROWS_TO_COMPARE - 1 : -1]]):
        return rows[:-1], delimiter, len(lines)
    return rows, delimiter, None


def _is_cut_off(last: Sequence[str], earlier: list[Sequence[str]]) -> bool:
    """Whether a row that lacks its end of line has fewer cells than those before it, or only a part of its last."""
    recent = list(takewhile(cells.count_values, reversed(earlier)))  # Above these stand the names, or a remark.
    usual_width, count = Counter(map(len, recent)).most_common(1)[0] if recent else (0, 0)
    is_data = cells.count_values(last) or re.match(r"[-+]?\d", last[0])
    if count < 2 or not is_data or len(last) > usual_width:
        return False
    if len(last) < usual_width:
        return len(last) not in list(map(len, recent))  # Some programs leave out the empty cells at a row's end.

    ends = [row[-1] for row in recent if len(row) == usual_width and not cells.is_gap(row[-1])]
    if not ends or not last[-1] or not all(map(cells.is_value, ends)):
        return False
    if not cells.is_value(last[-1]):
        is_start_of_word = any(word.startswith(last[-1].lower()) for word in cells.LOGICALS)
        return is_start_of_word or cells.is_number(last[-1] + "0")

    # A logger that writes zeros at the end of its numbers gives them all the same length after the decimal mark.
    lengths = {_decimal_length(end) for end in ends}
    has_zeros = any(re.search(r"[.,]\d*0([eE]|$)", end) for end in ends)
    is_fixed = len(ends) >= 5 and len(lengths) == 1 and has_zeros and all(map(_DECIMALS.fullmatch, ends))
    return is_fixed and cells.is_number(last[-1]) and _decimal_length(last[-1]) < min(lengths)


def _decimal_length(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])


def _delimiter_of(text: str, lines: list[str], has_time: bool) -> str:
    filled = [line for line in lines if line.strip()]
    labview_header = re.search(r"^Separator(.)", text[:200], re.MULTILINE)
    if labview_header and labview_header[1] in _DELIMITERS:
        return labview_header[1]
    if not labview_header and not has_time and _is_one_column(filled):
        return ";"  # This cuts nothing.

    # The middle of the file is past its titles.
    middle = len(filled) // 2
    sample = filled[middle : middle + 50] if len(filled) > 3 else filled
    return max(_DELIMITERS, key=lambda delimiter: _fitness(sample, delimiter))


def _is_one_column(lines: list[str]) -> bool:
    """Whether the file has a single column. Its commas then mark decimals, and its name may hold spaces."""
    texts = [cells.tidy(line) for line in lines if not line.startswith(("#", "%"))]
    if texts and "," in texts[0]:
        return False
    return all(cells.is_number(text) or cells.is_gap(text) for text in texts[1:1000])


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        yield from (Row(number, _words(line)) for number, line in enumerate(lines, 1))
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line + 5:
                raise csv.Error("a cell runs over many lines")
            yield Row(line, [cells.tidy(cell) for cell in row])
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def _words(line: str) -> list[str]:
    """Cells that spaces separate. A unit stays with its name, and a time of day with its date."""
    line = line.strip()
    if line.startswith(("#", "%")):
        comment = _words(line.lstrip("#% "))
        return ["#" + comment[0], *comment[1:]] if comment else []

    words: list[str] = []
    for word in _WORD.findall(line):
        if words and _continues(words[-1], word):
            words[-1] += " " + word
        else:
            words.append(cells.tidy(word.strip('"')))

    # Names that hold spaces can be told apart if wider gaps separate them.
    between_wide_gaps = re.split(r"\s{2,}", line)
    if 1 < len(between_wide_gaps) < len(words) and not cells.is_value(words[0]):
        return between_wide_gaps
    return words


def _continues(cell: str, word: str) -> bool:
    """Whether a word belongs to the cell before it."""
    is_unit = word[0] in "([" and cell[-1:] not in ")]"
    is_time_of_day = (cells.is_clock(word) and cells.is_date(cell)) or word.upper() in ("AM", "PM")
    return is_unit or is_time_of_day


def _fitness(lines: list[str], delimiter: str) -> float:
    """How well the delimiter cuts the lines into several values. The earlier delimiter wins a tie."""
    try:
        rows = [[cell for cell in row.cells if cell] for row in _split(lines, delimiter) if len(row.cells) > 1]
    except csv.Error:
        return 0.0
    if 2 * len(rows) < len(lines) or not any(cells.is_value(cell) for row in rows for cell in row):
        return 0.0
    if delimiter in "\t;|":
        return 2.0  # No number holds one of these.
    return sum(cells.is_value(cell) for row in rows for cell in row) / sum(map(len, rows))
