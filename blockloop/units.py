"""Units of time."""

import re

_NAMES = {
    1e-15: ("fs", "fsec", "femtosecond", "femtoseconds"),
    1e-12: ("ps", "psec", "picosecond", "picoseconds"),
    1e-9: ("ns", "nsec", "nanosecond", "nanoseconds"),
    1e-6: ("us", "µs", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"),
    1e-3: ("ms", "msec", "millis", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86400.0: ("d", "day", "days"),
    604800.0: ("wk", "week", "weeks"),
    365.25 * 86400.0: ("yr", "yrs", "year", "years"),
}
SECONDS_IN = {name: seconds for seconds, names in _NAMES.items() for name in names}
# A name, with or without a full stop, after a factor such as "10", "x0.1", "1e-3", "10^-3" or "1/100".
_UNIT = re.compile(
    r"(?:[x×*]?\s*(?:10\^(?P<power>[-+]?\d\d?)|(?P<inverse>1/)?(?P<factor>\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?))[\s*_]*)?"
    r"(?P<name>[^\W\d_]+)\.?"
)


def seconds_in(label: str | None) -> float | None:
    """The length of a unit that is written in any case, with or without a factor, or None if it is no unit of time."""
    found = _UNIT.fullmatch((label or "").strip().casefold())
    if not found or found["name"] not in SECONDS_IN:
        return None
    factor = 10.0 ** int(found["power"]) if found["power"] else float((found["factor"] or "1").replace(",", "."))
    if not factor:
        return None
    return SECONDS_IN[found["name"]] * (1 / factor if found["inverse"] else factor)


def time_ratio(unit: str, other: str) -> float | None:
    """How many of the other unit one `unit` is, or None if that is not known."""
    if unit == other:
        return 1.0
    seconds = seconds_in(unit)
    other_seconds = seconds_in(other)
    return seconds / other_seconds if seconds and other_seconds else None
