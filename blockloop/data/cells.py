"""What the text in a cell means: a number, a duration, a time of day, a date, or a gap."""

import math
import re
from collections.abc import Iterable, Sequence

GAPS = {"", "-", "--", "---", "—", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "<na>", "nat", "?"}
LOGICALS = {"false": 0.0, "true": 1.0, "falsch": 0.0, "wahr": 1.0}  # German spreadsheets export the last two.
NO_RESULT = "=?"  # stands for a workbook's formula whose result was not saved

_NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?:[ '’.,]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
# For each mark, the numbers in which it could separate thousands.
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^\d{mark}]\d*)?") for mark in ".,"}
CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
DATE = re.compile(
    r"\d{1,4}([-/.])(?:\d{1,2}|[a-z]{3,9})\1\d{1,4}|\d{1,2} [a-z]{3,9} \d{4}|[a-z]{3,9} \d{1,2},? \d{4}", re.I
)
_TIME_AFTER_DATE = re.compile(r"(?:,?[ T]+\d+:[\d:.,]+ ?[-+\d: A-Za-z]{0,16})?")
_DURATION = re.compile(r"PT([-+.\de]+)S")  # in seconds, as ISO 8601 writes it
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " "})


class BadCell(Exception):
    """The cell at this position in its column cannot be read."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


def tidy(cell: str) -> str:
    """The cell without spaces around it, and with plain minus signs and spaces in it."""
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return CLOCK.fullmatch(cell) is not None


def is_duration(cell: str) -> bool:
    return _DURATION.fullmatch(cell) is not None


def as_duration(seconds: float) -> str:
    return f"PT{seconds:.17e}S"


def duration_seconds(cell: str) -> str:
    """The number in a duration, as text."""
    return cell.removeprefix("PT").removesuffix("S")


def is_date(cell: str) -> bool:
    """Whether it is a date without a time."""
    return DATE.fullmatch(cell) is not None and not is_number(cell)


def is_value(cell: str) -> bool:
    """Whether the cell holds data rather than a name: a number, true or false, a time or a date."""
    if is_number(cell) or is_clock(cell) or is_duration(cell) or cell == NO_RESULT or cell.lower() in LOGICALS:
        return True
    date = DATE.match(cell)
    return bool(date and _TIME_AFTER_DATE.fullmatch(cell[date.end() :]))


def count_values(row: Sequence[str]) -> int:
    """Among names alone, "True" is one more name."""
    values = [cell for cell in row if is_value(cell)]
    are_logical = all(cell.lower() in LOGICALS for cell in values)
    has_names = are_logical and len(values) < sum(not is_gap(cell) for cell in row)
    return 0 if has_names else len(values)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal. 1,234 proves nothing; 0,234 and 1,23 do."""
    found = set()
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark in cell and mark not in found and is_number(cell):
            if cell.count(mark) > 1:  # It separates thousands, so the other mark is the decimal one.
                found.add("." if mark == "," else ",")
            elif not _GROUPED[mark].fullmatch(cell):
                found.add(mark)
    return found


def numbers(cells: Sequence[str], usual_mark: str | None) -> list[float]:
    """A column's numbers, with NaN for gaps. `usual_mark` is the decimal mark of the rest of the file, if known."""
    marks = decimal_marks(cells)
    mark = marks.pop() if len(marks) == 1 else usual_mark
    return [math.nan if is_gap(cell) else _number(cell, mark, position) for position, cell in enumerate(cells)]


def _number(cell: str, mark: str | None, position: int) -> float:
    if cell == NO_RESULT:
        raise BadCell(position, "is a formula without a saved result. Open the workbook in a spreadsheet, and save it")
    if is_duration(cell):
        cell = duration_seconds(cell)
        mark = "."
    if not is_number(cell):
        if cell.lower() in LOGICALS:
            return LOGICALS[cell.lower()]
        raise BadCell(position, "is not a number. Correct it, or leave the cell empty")
    if mark is None and "," in cell:
        raise BadCell(position, "has a comma that may mark decimals or thousands. Save the file with decimal points")
    thousands_mark = "." if mark == "," else ","
    if thousands_mark in cell and not _GROUPED[thousands_mark].fullmatch(cell):
        raise BadCell(position, "has another decimal mark than the cells around it. Use one kind")
    try:
        value = float(cell.translate({ord(character): None for character in thousands_mark + " '’"}).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise BadCell(position, "is not a finite number. Correct it")
    return value


def text_of(value: object) -> str:
    """A typed cell as text that reads back exactly, whatever decimal mark its neighbours have."""
    if value is None:
        return ""
    if isinstance(value, float | bool):
        return "" if math.isnan(value) else f"{value:.17e}"
    if hasattr(value, "total_seconds"):
        is_missing = value != value  # NaT, pandas' missing time, differs from itself.
        return "" if is_missing else as_duration(value.total_seconds())
    return tidy(str(value))
