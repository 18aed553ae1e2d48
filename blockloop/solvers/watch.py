"""The watch for a run that gets nowhere, or whose signals are too small for its tolerance."""

from ..native import inner
from .run import (
    DONE,
    RUNNING,
    STALLED,
    ZENO,
    Run,
)

WATCH_STEPS, WATCH_EVENTS = 1_000_000, 50_000
SMALL = 1e5  # A state below this many times atol has less than a tenth of the accuracy that rtol asks for.


@inner
def keep_watch(run: Run, crossed: bool) -> int:
    """End a run whose steps or whose switching would never reach the stop."""
    run.failed_at = run.t
    for i in range(run.n if run.greatest < SMALL * run.atol else 0):
        run.greatest = max(run.greatest, abs(run.x[i]))
    if run.repeats > 0 and run.steps > run.step_limit:
        return STALLED
    if crossed:
        run.events += 1
        if run.events % WATCH_EVENTS == 0:
            span = run.t - run.events_mark
            run.quickenings = run.quickenings + 1 if span < 0.995 * run.events_span else 0
            run.events_mark, run.events_span = run.t, span
            if span < 1e-4 * (run.stop - run.t) or (run.quickenings >= 5 and span < 1e-2 * (run.stop - run.t)):
                return ZENO
    if run.steps % WATCH_STEPS == 0 and run.fixed_step == 0:
        if run.t - run.steps_mark < 1e-4 * (run.stop - run.t):
            return STALLED
        run.steps_mark = run.t
    return RUNNING


@inner
def wants_repeat(run: Run, status: int) -> bool:
    """If all signals stayed near atol, nothing checked the error. Should they be mere rounding noise, go back."""
    if run.repeats > 0 and status != DONE:
        run.repeats, run.atol = -1, run.given_atol
        return True
    for channel in range(run.channels):
        run.greatest = max(run.greatest, run.peaks[channel])
    if status != DONE or not (run.adapts_atol and 0 <= run.repeats < 2 and 1e-250 < run.greatest < SMALL * run.atol):
        return False
    run.repeats, run.atol, run.step_limit = run.repeats + 1, 1e-7 * run.greatest, 100 * run.steps + 100_000
    return True
