"""A PID's gains in the ISA form, kc · (1 + 1/(ti·s) + td·s).

The file holds kp, ki and kd. Gains that are entered in this form are written as `kc / ti` and `kc * td`, so the times
are read back exactly as they were typed.
"""

import re
from typing import NamedTuple

from ..blocks.parameters import NonNegative, Number, Positive, Stated, plain_number, validated
from ..errors import DiagramError, shorten
from ..expr.parser import parse
from ..library.pid import GAINS
from .entries import text_of, value_of
from .expressions import Slot
from .levels import DiagramLevel
from .statements import acting_slot, acting_value, chosen_overrides

DIGITS = 10  # of a time that is worked out from two numbers
_ONE_WORD = re.compile(r"-?[\w.]+|-?[0-9.]+e[-+][0-9]+")


class Terms(NamedTuple):
    """A time that is None is left out."""

    kc: float | str
    ti: float | str | None
    td: float | str | None


def _operand(value: float | str) -> str:
    text = text_of(value)
    return text if _ONE_WORD.fullmatch(text) else f"({text})"


def _written_time(gain: float | str, kc: float | str, operator: str) -> float | str | None:
    """The time in a gain that is written as kc, this operator, and one operand."""
    for first in (_operand(kc), f"({kc})"):
        match = re.fullmatch(rf"{re.escape(first)}\s*{re.escape(operator)}\s*(.+)", str(gain))
        if match and _ONE_WORD.fullmatch(match[1]):
            return plain_number(match[1])
        if match and match[1].startswith("(") and match[1].endswith(")") and _is_expression(match[1][1:-1]):
            return plain_number(match[1][1:-1])
    return None


def _is_expression(text: str) -> bool:
    try:
        return bool(parse(text))
    except DiagramError:
        return False


def _ratio(above: float | str, below: float | str) -> float | str:
    if isinstance(above, str) or isinstance(below, str):
        return f"{_operand(above)} / {_operand(below)}"
    return plain_number(f"{above / below:.{DIGITS}g}")


def _gains(level: DiagramLevel, block: str) -> list[float | str]:
    return [plain_number(acting_value(level, ["blocks", block, gain]) or 0) for gain in GAINS]


def terms_of(level: DiagramLevel, block: str) -> Terms | None:
    """The controller in the ISA form. It has none with a mistake, or with an integral or a derivative gain alone."""
    if acting_value(level, ["blocks", block, "scheduled"]):
        return None
    try:
        kp, ki, kd = _gains(level, block)
        ti = _written_time(ki, kp, "/")
        td = _written_time(kd, kp, "*")
        if kp == 0 and ((ki != 0 and ti is None) or (kd != 0 and td is None)):
            return None
        if ti is None and ki != 0:
            ti = _ratio(kp, ki)
        if td is None and kd != 0:
            td = _ratio(kd, kp)
    except DiagramError:
        return None
    return Terms(kp, ti, td)


def is_written_in_standard_form(level: DiagramLevel, block: str) -> bool:
    """For a controller that has `terms_of`."""
    kp, ki, kd = _gains(level, block)
    return _written_time(ki, kp, "/") is not None or _written_time(kd, kp, "*") is not None


def _entered(term: str, text: str) -> Stated:
    value = value_of(text)
    if term == "kc":
        return validated(term, Number, value)
    if value == "" or (term, value) in (("ti", "inf"), ("td", 0)):
        return None
    return validated(term, Positive if term == "ti" else NonNegative, value)


def enter_term(level: DiagramLevel, block: str, term: str, text: str) -> None:
    """Change one term, and keep the other two."""
    earlier = terms_of(level, block)
    if earlier is None or term not in Terms._fields:
        raise DiagramError(f"block {shorten(block)} has no {shorten(term)} now. Enter its gains in the parallel form.")
    kc, ti, td = earlier._replace(**{term: _entered(term, text)})
    gains = {
        "kp": kc,
        "ki": 0 if ti is None else f"{_operand(kc)} / {_operand(ti)}",
        "kd": 0 if td is None else f"{_operand(kc)} * {_operand(td)}",
    }
    changed = {"kc": GAINS, "ti": ["ki"], "td": ["kd"]}[term]

    # If the scenario sets one gain, it gets all that change. Otherwise half a controller would reach the diagram.
    overrides = chosen_overrides(level)
    names = {gain: f"{level.path_of(block)}.{gain}" for gain in GAINS}
    is_overridden = any(name in overrides for name in names.values())
    for gain in changed:
        path = ["blocks", block, gain]
        if gains[gain] != (acting_value(level, path) or 0) or gain == "kp":
            slot = Slot(overrides, names[gain]) if is_overridden else acting_slot(level, path)
            slot.put(gains[gain])
