"""What the text in a cell means: a number, a time of day, a date, or a gap."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

GAPS = {"", "-", "--", "---", "—", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "<na>", "nat", "?"}
DAY = 86400

_NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?:[ '’.,]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^\d{mark}]\d*)?") for mark in ".,"}
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DATE = re.compile(
    r"\d{1,4}([-/.])(?:\d{1,2}|[a-z]{3,9})\1\d{1,4}|\d{1,2} [a-z]{3,9} \d{4}|[a-z]{3,9} \d{1,2},? \d{4}", re.I
)
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " "})


class BadCell(Exception):
    """The cell at this position in its column cannot be read."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Whether it is a date without a time."""
    return _DATE.fullmatch(cell) is not None and not is_number(cell)


def is_value(cell: str) -> bool:
    if is_number(cell) or is_clock(cell):
        return True
    date = _DATE.match(cell)
    return bool(date and re.fullmatch(r"(?:,?[ T]+\d+:[\d:.,]+ ?[-+\d: A-Za-z]{0,9})?", cell[date.end() :]))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal. 1,234 proves nothing; 0,234 and 1,23 do."""
    found = set()
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark in cell and mark not in found and is_number(cell):
            if cell.count(mark) > 1:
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
    if not is_number(cell):
        raise BadCell(position, "is not a number. Correct it, or leave the cell empty")
    if mark is None and "," in cell:
        raise BadCell(position, "has a comma that may mark decimals or thousands. Save the file with decimal points")
    grouping = "." if mark == "," else ","
    if grouping in cell and not _GROUPED[grouping].fullmatch(cell):
        raise BadCell(position, "has another decimal mark than the cells around it. Use one kind")
    try:
        value = float(cell.translate({ord(each): None for each in grouping + " '’"}).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise BadCell(position, "is not a finite number. Correct it")
    return value


def lacks_seconds(cell: str) -> bool:
    """Whether a clock time such as 12:30 could also be minutes and seconds."""
    found = _CLOCK.fullmatch(cell)
    return bool(found and not any(found.groups()[2:]))


def clock_seconds(cells: Sequence[str]) -> list[float]:
    """Seconds from the first cell, running on through midnight."""
    seconds: list[float] = []
    in_minutes = any(lacks_seconds(cell) and int(cell.partition(":")[0]) > 23 for cell in cells)
    days = 0
    for position, cell in enumerate(cells):
        found = _CLOCK.fullmatch(cell)
        if not found or int(found[2]) > 59 or int(found[3] or 0) > 60:
            raise BadCell(position, "is not a clock time like those around it. Correct it")
        fields = [int(each) for each in found.groups()[:3] if each]
        if len(fields) == 2:
            fields = [0, *fields] if found[4] or in_minutes else [*fields, 0]
        if found[5]:
            fields[0] = fields[0] % 12 + 12 * (found[5].lower() == "p")
        value = 3600 * fields[0] + 60 * fields[1] + fields[2] + float("0." + (found[4] or ".0")[1:])
        if seconds and value + days * DAY < seconds[-1] - DAY / 2:
            days += 1
        seconds.append(value + days * DAY)
    return [round(each - seconds[0], 9) for each in seconds]


def date_seconds(cells: Sequence[str]) -> list[float]:
    """Seconds from the first cell. Day and month may come in either order, if the dates settle which."""
    try:
        return _elapsed([dt.datetime.fromisoformat(cell) for cell in cells])
    except ValueError:
        pass
    year_first, dotted = cells[0][:4].isdigit(), re.match(r"\d+\.", cells[0])
    readings, failures = [], []
    for day_first in [False] if year_first else [True] if dotted else [False, True]:
        try:
            readings.append(_elapsed([_date(cell, day_first, position) for position, cell in enumerate(cells)]))
        except BadCell as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.position)
    readings = [each for each in readings if all(a <= b for a, b in pairwise(each))] or readings[:1]
    for position, (one, other) in enumerate(zip(readings[0], readings[-1])):
        if one != other:
            raise BadCell(position, "may be day/month or month/day. Write dates as year-month-day")
    return readings[0]


def _date(cell: str, day_first: bool, position: int) -> dt.datetime:
    from dateutil import parser

    try:
        if not is_value(cell) or not _DATE.match(cell):
            raise ValueError
        moment: dt.datetime = parser.parse(cell, dayfirst=day_first)
        # dateutil exchanges day and month, without a word, where the order asked for cannot be.
        leading = re.match(r"(\d\d?)[-/.]\d", cell)
        if leading and int(leading[1]) != (moment.day if day_first else moment.month):
            raise ValueError
    except (ValueError, OverflowError):
        raise BadCell(position, "is not a date like those around it. Correct it") from None
    return moment


def _elapsed(moments: list[dt.datetime]) -> list[float]:
    for position, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise BadCell(position, "differs from the first row in having a time zone. Give all or none")
    return [(moment - moments[0]).total_seconds() for moment in moments]
