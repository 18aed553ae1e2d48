"""A signal that only creeps up to a threshold, as a lag does to its final value, has not crossed it.

The solver's errors and rounding would carry it across sooner or later, and a latch would trip. So when a function
that has all but come to rest first touches zero, its threshold is shifted away by a little more than those errors.
Emitted code adds that shift to the function, so an instant sees the same side as the steps do. The shift is dropped
once the function has moved well away.

Nor has a signal crossed that sets out from the threshold, as a chain of lags does from zero. It starts as a high power
of the time, and a step's interpolant may first dip to the wrong side. So the threshold is shifted behind it.
"""

import math

from ...runtime.native import inner
from ...runtime.records import Floats
from ..rows import RowSource, measure
from ..tolerance import FLOOR_SHARE, RISE_SHARE
from . import switches as switching
from .switches import ATOLS, BAND_SHARE, ROUNDING, sign

# The shift is at most so many bands. Within that, it is the greatest of these fractions and those of `switches.py`.
BANDS = 10.0
SWING_SHARE = 0.03  # of rtol times the function's swing
SIZE_SHARE = 1e-11  # of the size of its terms
THRESHOLD_SHARE = 1e-3  # It is also at most this fraction of a threshold that is not zero, which a decay is to pass.
LEAST_SHIFT = 4 * ROUNDING  # of that size too, even if the function has no band
# A function creeps if, at its present speed, all the time so far would not have moved it by this fraction of its swing.
SLOW = 1e-2
SWING_OF_SIZE = 1e-6  # One that has never moved counts as having a swing of this fraction of the size of its terms.
NEAR = 1e3  # It must also have stayed within this many shifts of zero during the step.
BENT = 0.01  # Nor would its present curvature have bent it by this fraction of its swing.
ROUNDED_BAND = 1e-3  # While its states rest, this fraction of a function's band is several times its rounding.
HALVINGS = 20  # A dip at the start of a step is sought at a half of the step, at a quarter, and so on.


@inner
def shift_if_creeping(row_source: RowSource, margins: Floats, j: int, degree: int) -> None:
    """Shift the threshold of switch j if its function creeps. `margins` is its column of the survey."""
    switches = row_source.switches
    dynamics = row_source.dynamics
    state = row_source.state
    tolerance = row_source.problem.tolerance
    columns = row_source.problem.columns
    mode = switches.modes[j]
    is_shifted = mode * switches.shifts[j] > 0
    slides = not math.isnan(dynamics.relaxed_modes[j])
    if switches.can_creep[j] == 0 or abs(mode) != 1 or is_shifted or slides:
        return

    size = abs(margins[columns.margins])
    swing = switches.swings[j]
    change = abs(margins[degree * columns.size] - margins[0])
    is_slow = change * state.t_new <= SLOW * (swing + SWING_OF_SIZE * size) * state.h
    if not (is_slow and size < math.inf):
        return

    switching.measure_bands(switches, state.t, state.x, dynamics.locked_modes, True)
    band = switches.bands[j]
    noise = max(SWING_SHARE * tolerance.rtol * swing, SIZE_SHARE * size, BAND_SHARE * band, ATOLS * tolerance.atol)
    limit = THRESHOLD_SHARE * abs(switching.threshold(switches, j)) or math.inf
    amount = min(noise, BANDS * band, limit) + LEAST_SHIFT * size
    for node in range(degree + 1):
        if not -amount < margins[node * columns.size] < NEAR * amount:
            return

    early_change = margins[columns.size] - margins[0]
    late_change = margins[degree * columns.size] - margins[(degree - 1) * columns.size]
    if -late_change > amount:  # It is still on its way through.
        return

    # A function that passes an extremum is slow too. A bend that is less than the noise says nothing.
    bend = abs(late_change - early_change)
    if bend > amount and bend * state.t_new**2 > BENT * swing * state.h**2:
        return

    gain = amount - mode * switches.shifts[j]
    switching.set_shift(switches, j, mode * amount)
    for node in range(degree + 1):
        margins[node * columns.size] += gain


@inner
def _error_of_start(row_source: RowSource, j: int) -> float:
    """How wrong function j may be in the step that was tried, if its states have only just begun to move."""
    switches = row_source.switches
    state = row_source.state
    tolerance = row_source.problem.tolerance
    switching.measure_bands(switches, state.t_new, state.x_new, row_source.dynamics.locked_modes, True)
    band = switches.bands[j] + tolerance.least_floor
    return BANDS * (band + min(RISE_SHARE / FLOOR_SHARE * band, tolerance.atol))


@inner
def _function_at(row_source: RowSource, j: int, theta: float, row: Floats) -> float:
    measure(row_source, theta, row)
    return row[row_source.problem.columns.channels + j]


@inner
def _has_left_zero(row_source: RowSource, trigger: int) -> bool:
    switches = row_source.switches
    is_threshold = 0 <= trigger < switches.count and switches.can_creep[trigger] != 0
    return is_threshold and switches.modes[trigger] == 0 and not row_source.dynamics.is_blended


@inner
def waits_for_side(row_source: RowSource, j: int, fraction: float, is_rosenbrock: bool, row: Floats) -> bool:
    """Whether the trigger j has first left zero by too little to tell its side. It is then crossed only further out.

    A difference of large terms flickers by their rounding, and a Rosenbrock method can end a whole step on the wrong
    side. The crossing lies at this fraction of the step. `row` is work space.
    """
    switches = row_source.switches
    state = row_source.state
    if not _has_left_zero(row_source, j) or switches.hysteresis[j] > 0:
        return False

    least_error = BANDS * row_source.problem.tolerance.least_floor
    switching.measure_bands(switches, state.t, state.x, row_source.dynamics.locked_modes, True)
    noise = ROUNDED_BAND * switches.bands[j]
    if switches.bands[j] > least_error and noise > switches.swings[j]:
        is_unclear = abs(_function_at(row_source, j, fraction, row)) < noise
    else:
        noise = least_error
        is_unclear = is_rosenbrock and abs(_function_at(row_source, j, 1.0, row)) < noise
    if is_unclear:
        switching.widen_hysteresis(switches, j, -noise / 2)
    return is_unclear


@inner
def shift_behind(row_source: RowSource, j: int, fraction: float, row: Floats) -> None:
    """Shift the threshold of the trigger j if it has left zero, at this fraction of the step, by a false dip.

    `row` is work space.
    """
    if not _has_left_zero(row_source, j):
        return
    side = sign(_function_at(row_source, j, 1.0, row))
    if not side * _function_at(row_source, j, fraction, row) < 0:
        return

    error = _error_of_start(row_source, j)
    for halvings in range(1, HALVINGS):
        if side * _function_at(row_source, j, 0.5**halvings, row) < -error:
            return
    switching.set_shift(row_source.switches, j, side * error)
