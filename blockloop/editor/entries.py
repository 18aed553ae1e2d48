"""Values as they are typed into a field and shown there. Vectors and matrices may be written as in MATLAB."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise

from .. import limits
from ..blocks.parameters import Stated, plain_number
from ..errors import DiagramError
from ..expr.parser import is_operator, parse, tokens_in

_NUMERAL = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)\s*"
_RANGE = re.compile(f"{_NUMERAL}(?::{_NUMERAL})?:{_NUMERAL}")
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"')
_REPEATED_POWER = re.compile(r"\^[-+\s]*(\([^()]*\)|[\w.]+)\s*\^")  # MATLAB groups it to the left, and we to the right.
_COMMA_IN_NUMBER = re.compile(r"[0-9],[0-9]")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")


def text_of(value: Stated) -> str:
    """A value as a field shows it. Expressions have no quotes."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return f"[{', '.join(map(_member_text, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)


def _member_text(member: Stated) -> str:
    """A member has quotes only if it would be read as something else without, as `a -1` would be as two."""
    is_misread = isinstance(member, str) and value_of(f"[{member}]") != [member]
    return json.dumps(member, ensure_ascii=False) if member is None or is_misread else text_of(member)


def value_of(text: str, depth: int = 0) -> Stated:
    """A number, a list, JSON or an expression. A text that is none of these is returned, for the check to explain."""
    text = text.strip()
    with suppress(ValueError, RecursionError):
        value = json.loads(text)
        json.dumps(value, allow_nan=False)  # Python reads NaN and infinity, which a file cannot hold.
        return value
    if depth > limits.JSON_DEPTH:
        return text

    if text.endswith("]'") and isinstance(rows := value_of(text[:-1], depth + 1), list):
        return _transposed(rows) or text
    if text.startswith("[") and text.endswith("]") and _split(text[1:-1], ",") is not None:
        return _array(_with_commas(text)[1:-1], depth)
    if _is_bare_list(text):
        return _array(_with_commas(f"[{text}]")[1:-1], depth)
    return _range(text) or _scalar(text)


def _is_bare_list(text: str) -> bool:
    """Whether it is a list without brackets, such as `1 2 1` or `tau, 1`. A comma within a number makes none."""
    words = text.split()
    if len(words) > 1 and not any(isinstance(_number(word), str) for word in words):
        return True
    parts = _split(text, ",;") or []
    if _COMMA_IN_NUMBER.search(text) and ";" not in text:
        return len(parts) > 2 and len(words) == 1 and not _THOUSANDS.fullmatch(text)
    return len(parts) > 1


def _array(inner: str, depth: int) -> list[Stated]:
    """The array that has this between its brackets, with commas between all its members."""
    rows = [_row(row, depth) for row in _split(inner, ";\n") or ()]
    if len(rows) == 1:
        return rows[0]
    return [row[0] if len(row) == 1 and isinstance(row[0], list) else row for row in rows]


def _row(text: str, depth: int) -> list[Stated]:
    row: list[Stated] = []
    for member in _split(text, ",") or ():
        row += _range(member) or [value_of(member, depth + 1)]
    return row


def _split(text: str, separators: str) -> list[str] | None:
    """The parts between the outermost separators, or None if the brackets do not pair."""
    parts = []
    start = 0
    depth = 0
    for position, letter in enumerate(_masked(text)):
        if letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth -= 1
        elif letter in separators and depth == 0:
            parts.append(text[start:position])
            start = position + 1
        if depth < 0:
            return None
    return None if depth else [part for part in (*parts, text[start:]) if part.strip()]


def _masked(text: str) -> str:
    """The text with each quoted part turned into a name of its length."""
    return _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)


def _with_commas(text: str) -> str:
    """The text with a comma wherever a space separates two members of an array."""
    bounds = [0, *_member_starts(_masked(text)), len(text)]
    pieces = [text[start:end] for start, end in pairwise(bounds)]
    return ", ".join(piece.rstrip(" \t") for piece in pieces)


def _member_starts(text: str) -> Iterator[int]:
    """MATLAB's rule: `[a -b]` has two members, but `[a - b]`, `[a-b]` and `[(a -b)]` have one."""
    in_array = [False]  # for each open bracket
    follows_operand = False
    for match in tokens_in(text):
        token = match[0]
        follows_space = text[match.start() - 1 : match.start()].isspace()
        is_word = (token[-1].isalnum() or token[-1] in "_." or token.isidentifier()) and not is_operator(token)
        is_sign = token in ("+", "-") and not text[match.end() : match.end() + 1].isspace()
        if in_array[-1] and follows_operand and follows_space and (is_word or is_sign or token in ("(", "[")):
            yield match.start()
            follows_operand = False

        if token in ("(", "[", "{"):
            in_array.append(token == "[" and not follows_operand)  # After an operand, it opens an index.
        elif token in (")", "]", "}") and len(in_array) > 1:
            in_array.pop()
        follows_operand = is_word or token in (")", "]", "}")


def _range(text: str) -> list[Stated]:
    """The numbers of `first:last` or `first:step:last`. Any other text has none."""
    match = _RANGE.fullmatch(text)
    if not match:
        return []
    first, step, last = (Decimal(part or 1) for part in match.groups())  # In decimals, 3 · 0.1 is 0.3.
    if not step or not 0 <= (last - first) / step < limits.JOINED_SIGNALS:
        return []
    return [_number(str(first + index * step)) for index in range(math.floor((last - first) / step) + 1)]


def _transposed(rows: list[Stated]) -> list[list[Stated]] | None:
    if not all(isinstance(row, list) for row in rows):
        return [[member] for member in rows]
    return [list(column) for column in zip(*rows)] if len(set(map(len, rows))) == 1 else None


def _scalar(text: str) -> float | str:
    """A number, or an expression with MATLAB's powers and vectors written as ours."""
    translated = _with_commas(text)
    if not _REPEATED_POWER.search(text):
        translated = translated.replace("^", "**")
    try:
        parse(translated)
    except DiagramError:
        return text
    return _number(translated)


def _number(text: str) -> float | str:
    try:
        return plain_number(text)
    except DiagramError:
        return text
