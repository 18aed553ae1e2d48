"""Units of time."""

_NAMES = {
    1e-9: ("ns", "nsec", "nanosecond", "nanoseconds"),
    1e-6: ("us", "µs", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"),
    1e-3: ("ms", "msec", "millis", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86400.0: ("d", "day", "days"),
    604800.0: ("week", "weeks"),
}
SECONDS_IN = {name: seconds for seconds, names in _NAMES.items() for name in names}


def seconds_in(label: str | None) -> float | None:
    """The length of a unit that is written in any case, or None if the label is no unit of time."""
    return SECONDS_IN.get((label or "").strip().casefold())


def time_ratio(unit: str, other: str) -> float | None:
    """How many of the other unit one `unit` is, or None if that is not known."""
    if unit == other:
        return 1.0
    seconds = seconds_in(unit)
    other_seconds = seconds_in(other)
    return seconds / other_seconds if seconds and other_seconds else None
