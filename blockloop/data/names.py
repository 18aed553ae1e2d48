"""What the name of a column says."""

import re
import unicodedata
from enum import IntEnum

from ..units import seconds_in

_TIME = re.compile(r"time|date|elapsed|sec(ond)?s?$|min(ute)?s$|hours$|zeit|temps$|tiempo")
_ONLY_TIME = re.compile(
    r"(elapsed|sim|simulation|relative|unix)?(time|timestamp)|date(/?time)?|elapsed|sec(ond)?s?|min(ute)?s|hours|millis"
    r"|zeit|temps|tiempo"
)
_MARKED_UNIT = re.compile(r"(?:[(\[](?:in )?|^[^(\[]*(?<![\s/]1)(?<!^1)/)\s*([^()\[\]]*?)\s*[)\]]?$")
# Outside brackets, only a power of ten is a factor. Any other number is more likely to count the columns.
_FACTOR_AND_UNIT = re.compile(r"(.+?)[\s_]+((?:(?:1/)?10+|0[.,]0*1)[\s_]*[^\W\d_]+)")
_TONNAGES = ("t/h", "t/hr", "t/d", "t/day", "t/yr", "t/year")
_WORD_BREAK = re.compile(r"[\s_,.-]+|(?<=[a-z]{2})(?=[A-Z])")


def folded(name: str) -> str:
    """The name without the differences that do not matter: case, spaces, underscores and comment marks."""
    return re.sub(r"[\s_#%]", "", unicodedata.normalize("NFKC", name)).casefold()


def without_unit(name: str) -> str:
    """The folded name, without a unit such as "(min)", "[ms]" or " / h"."""
    stem, slash, unit = name.partition("/")
    if slash and seconds_in(unit):
        name = stem
    return folded(re.sub(r"[(\[（［].*|\s/.*", "", name))


def spells_time(name: str) -> bool:
    """Whether the name is a word for the time. A mere "t" is not, since it may be a temperature."""
    return _TIME.match(without_unit(name)) is not None


def is_time_name(name: str) -> bool:
    """Whether the name, or its last part if it is the field of a structure, can mean the time."""
    field = name.rpartition(".")[2]
    return any(spells_time(part) or without_unit(part) in ("t", "tout") for part in (name, field))


def marked_unit(name: str) -> str | None:
    """What a name has in brackets or behind a slash, whether or not that is a known unit."""
    found = _MARKED_UNIT.search(unicodedata.normalize("NFKC", name).strip())
    return found[1].casefold() if found else None


def _words(name: str) -> list[str]:
    """The words of a name. A unit at its end stays together with its factor."""
    name = unicodedata.normalize("NFKC", name).strip().rstrip(".")
    if seconds_in(name):
        return [name]
    if found := _FACTOR_AND_UNIT.fullmatch(name):
        return [*_WORD_BREAK.split(found[1]), found[2]]
    return _WORD_BREAK.split(name)


def time_unit_in(name: str) -> str | None:
    """The unit of time in a name such as "Time (min)", "t [ms]", "t / h", "time_ms" or "Time in s"."""
    if (unit := marked_unit(name)) is not None:
        return unit if seconds_in(unit) else None
    *words, last = _words(name)
    stem = "".join(word for word in words if word != "in")
    is_unit = seconds_in(last) and (not words or stem == "t" or _TIME.search(folded(stem)))
    return last.casefold() if is_unit else None


class TimeClaim(IntEnum):
    """How surely a name says that its column is the time."""

    NONE = 0
    WEAK = 1  # It has a word for the time in it, as "Timer" or "Cycle time" has.
    LETTER = 2  # It is t or t_s, which now and then is a temperature.
    SURE = 3


def time_claim(name: str) -> TimeClaim:
    if name.strip().casefold() in _TONNAGES:
        return TimeClaim.WEAK
    has_unit = time_unit_in(name) is not None
    stem = without_unit(name)
    if has_unit and stem == folded(name):  # The unit is the name's last word.
        stem = folded("".join(word for word in _words(name)[:-1] if word != "in")) or stem

    if _ONLY_TIME.fullmatch(stem) or (has_unit and without_unit(name) == "t"):
        return TimeClaim.SURE
    if name.strip("#% ") == "t" or (has_unit and stem == "t"):
        return TimeClaim.LETTER
    return TimeClaim.WEAK if spells_time(name) or stem.endswith(("time", "zeit")) else TimeClaim.NONE
