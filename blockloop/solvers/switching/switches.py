"""The switches. From one instant to the next, each is locked in a mode: the sign of its zero-crossing function.

Each function has a band around zero, which is how far the states' tolerance can move it. Where the states only grow, as
two angles do whose difference it is, that band outgrows the function's own swing. So its noise band is the band, but at
most rtol times that swing.

A switch that is crossed again before its function has left the noise band is crossed by noise, or chatters. It then
gets hysteresis: the next crossing must go that much further. The hysteresis grows with each such crossing, but never
beyond the noise band.

A switch's margin is mode · function + hysteresis. It is positive until the switch is crossed.
"""

import math

from ...compiler.program import Program
from ...runtime.arena import Arena
from ...runtime.frame import Frame
from ...runtime.native import copy, fill, inlined, inner, shift
from ...runtime.packs import PACK, Wide, greater, if_greater, if_nan, load_pack, positions, store_pack
from ...runtime.records import Floats, Given, Integers, R, Record, Ref, record
from ..delays.windows import FAR
from ..problem import Columns, Functions, Setup

ROUNDING = 4e-15  # A function has crossed once it is past zero by this fraction of the size of its terms.
FIRST_HYSTERESIS = 1e-6  # as a fraction of the band: too little to move a true crossing that looked like noise
HYSTERESIS_GROWTH = 10.0  # Quicker growth ends the noise sooner, but leaves more hysteresis than is needed.
FAR_OUTSIDE = 100.0  # in bands. If the band has grown by more since it was measured, noise can pass for a crossing.
CLEAR = 2.0  # A function has left its band once its margin is this many bands.
# A function that has never swung further than its noise still needs a noise band. These are its least widths.
BAND_SHARE = 1e-4  # of the band
ATOLS = 10.0  # times atol
SHORTENS_STEP = 0.3  # A roughness above this keeps the next step from growing.
SHIFTS_AWAY = 1e4  # The shift of a threshold is dropped once the margin is this many times as large.


@record
class Switches(Record):
    problem: Ref[Setup]
    frame: Ref[Frame]
    code: Ref[Functions]
    count: Given[int]
    least_ripple: float  # the least Chebyshev tail that has lately shortened a step
    modes: Floats
    free: Floats  # all NaN: the modes that leave every switch free
    previous: Floats  # the modes before they were last locked
    tie_breaks: Floats  # the mode that each switch takes if its function is exactly zero
    hysteresis: Floats
    bands: Floats  # as last measured: those of the switches, and then those of the signals watched for extrema
    swings: Floats  # likewise: the greatest size of each function at the end of a step, or variation within one
    shifts: Floats  # what emitted code adds to each function: see `creeping.py`
    can_creep: Integers  # whether each has such a shift
    landmarks: Integers  # whether each only marks the centre of a bump: see `compiler/watching.py`
    measured: Floats  # what `measure_bands` last found: the bands, and then each switch's threshold


def allocate(arena: Arena[R], switches: Switches, problem: Setup, program: Program) -> None:
    columns = problem.columns
    layout = program.layout
    switches.count = count = columns.switches
    arena.give(switches, modes=count, previous=count, tie_breaks=count, hysteresis=count, bands=count + columns.extrema)
    arena.give_lasting(switches, free=[math.nan] * count, measured=2 * count + columns.extrema)
    arena.give_lasting(
        switches,
        swings=count + columns.extrema,
        can_creep=[switch in layout.shifts for switch in layout.switch_numbers],
        landmarks=[switch.switching.is_landmark for switch in layout.switch_numbers],
    )
    arena.share(switches, "shifts", problem.tolerance, "shared", layout.tolerances.shifts)


@inner
def reset(switches: Switches) -> None:
    switches.least_ripple = math.inf
    for j in range(switches.count):
        switches.modes[j] = 0.0
        switches.tie_breaks[j] = 0.0
        switches.hysteresis[j] = 0.0
        switches.shifts[j] = 0.0
    fill(switches.bands, 0.0, switches.count + switches.problem.columns.extrema)
    fill(switches.swings, 0.0, switches.count + switches.problem.columns.extrema)


@inner
def is_landmark(switches: Switches, trigger: int) -> bool:
    return 0 <= trigger < switches.count and switches.landmarks[trigger] != 0


@inner
def set_shift(switches: Switches, j: int, amount: float) -> None:
    switches.shifts[j] = amount


@inner
def note_swing(switches: Switches, j: int, swing: float) -> None:
    switches.swings[j] = max(switches.swings[j], swing)


@inner
def note_ripple(switches: Switches, tail: float, roughness: float) -> None:
    """Take note of a function's Chebyshev tail, and of the roughness that this amounts to."""
    if roughness > SHORTENS_STEP:
        switches.least_ripple = min(switches.least_ripple, tail)


@inner
def forget_ripples(switches: Switches) -> None:
    switches.least_ripple = math.inf


@inner
def follow(switches: Switches, last_row: Floats, was_cut: bool) -> None:
    """After a step, update the swings, and drop the shifts of the functions that have moved well away."""
    margins = shift(last_row, switches.problem.columns.channels)
    for j in range(0, switches.count, PACK):
        # The last pack may reach past the switches. What lies there must stay as it is.
        margin = if_greater(switches.count - j, positions(), load_pack(margins, j), 0.0)
        store_pack(switches.swings, j, greater(load_pack(switches.swings, j), abs(margin)))
        if not was_cut:
            amount = load_pack(switches.shifts, j)
            store_pack(switches.shifts, j, if_greater(margin, SHIFTS_AWAY * abs(amount), 0.0, amount))


@inner
def _widest_noise(switches: Switches, j: int) -> float:
    tolerance = switches.problem.tolerance
    return max(tolerance.rtol * switches.swings[j], BAND_SHARE * switches.bands[j], ATOLS * tolerance.atol)


@inner
def noise_band(switches: Switches, j: int) -> float:
    return min(switches.bands[j], _widest_noise(switches, j))


@inner
def sign(value: float) -> float:
    """Return 1, −1 or 0. A NaN stays NaN."""
    if value > 0:
        return 1.0
    if value < 0:
        return -1.0
    return value


@inner
def note_sides(switches: Switches, zero_crossings: Floats) -> None:
    """Remember each function's side, before the memories catch up with their inputs."""
    copy(zero_crossings, switches.tie_breaks, switches.count)


@inner
def keep_tie_breaks(switches: Switches, zero_crossings: Floats) -> None:
    """Once the memories have caught up, let each function that they brought to zero keep its former side."""
    for j in range(switches.count):
        switches.tie_breaks[j] = sign(switches.tie_breaks[j]) if zero_crossings[j] == 0 else 0.0


@inner
def forget_tie_breaks(switches: Switches) -> None:
    fill(switches.tie_breaks, 0.0, switches.count)


@inner
def set_tie_break(switches: Switches, j: int, mode: float) -> None:
    switches.tie_breaks[j] = mode


@inner
def lock(switches: Switches, zero_crossings: Floats) -> bool:
    """Lock each switch in the mode that its zero-crossing function gives.

    Returns whether a tie-break decided some mode. If so, the functions that depend on that switch are out of date.
    """
    used_tie_break = False
    for j in range(switches.count):
        zero_crossing = zero_crossings[j]
        switches.previous[j] = switches.modes[j]
        if zero_crossing == 0:
            switches.modes[j] = switches.tie_breaks[j]
            used_tie_break |= switches.tie_breaks[j] != 0
        else:
            switches.modes[j] = sign(zero_crossing)
            switches.tie_breaks[j] = 0.0
    return used_tie_break


@inner
def clear_hysteresis(switches: Switches, j: int) -> None:
    switches.hysteresis[j] = 0.0


@inner
def clear_spare_hysteresis(switches: Switches, zero_crossings: Floats) -> None:
    """Clear the hysteresis of the switches that have left their noise bands."""
    for j in range(switches.count):
        if abs(zero_crossings[j]) > CLEAR * noise_band(switches, j):
            switches.hysteresis[j] = 0.0


@inner
def adopt(switches: Switches, modes: Floats) -> None:
    """Replace the modes that `lock` has just chosen."""
    copy(modes, switches.modes, switches.count)


@inner
def has_flipped(switches: Switches, j: int) -> bool:
    mode = switches.modes[j]
    return mode != switches.previous[j] and not math.isnan(mode)


@inner
def measure_bands(switches: Switches, t: float, x: Floats, modes: Floats, keeps_wider: bool) -> None:
    """Update `bands`. With `keeps_wider`, a band can only grow."""
    measured = switches.measured
    bands = switches.bands
    switches.code.bands(switches.frame, t, x, modes, measured)
    for j in range(switches.count + switches.problem.columns.extrema):
        band = measured[j] if measured[j] < math.inf else 0.0
        bands[j] = max(band, bands[j]) if keeps_wider else band


@inner
def threshold(switches: Switches, j: int) -> float:
    """The value with which switch j compares its signal, as `measure_bands` found it. It is 0 if both sides move."""
    return switches.measured[switches.count + switches.problem.columns.extrema + j]


@inner
def is_far(switches: Switches, j: int, margin: float) -> bool:
    """Whether a margin is so far outside the last band that was measured that there is no need to measure again."""
    return margin > FAR_OUTSIDE * max(switches.bands[j], _widest_noise(switches, j))


@inner
def note_crossing(switches: Switches, j: int, excursion: float) -> bool:
    """Adjust the hysteresis of switch j, which has just been crossed. Returns whether it had stayed within its band.

    `excursion` is the greatest value that the margin had in the last step.
    """
    band = noise_band(switches, j)
    if excursion < CLEAR * band:
        grown = max(HYSTERESIS_GROWTH * switches.hysteresis[j], FIRST_HYSTERESIS * band)
        switches.hysteresis[j] = min(grown, band)
    else:
        switches.hysteresis[j] = 0.0
    return excursion < CLEAR * switches.bands[j]


@inner
def widen_hysteresis(switches: Switches, j: int, margin: float) -> None:
    """Give a switch whose tie-break contradicts its function enough hysteresis to start with a positive margin."""
    switches.hysteresis[j] = max(switches.hysteresis[j], -2 * margin)


@inlined
def margin_of(mode: Wide, zero_crossing: Wide, size: Wide, hysteresis: Wide) -> Wide:
    """The margin of one switch, or of a pack of them. `size` is that of the terms of the zero-crossing function."""
    margin = if_greater(abs(mode), 0.0, mode * zero_crossing, 0.0 - abs(zero_crossing))
    margin += hysteresis + ROUNDING * if_greater(abs(size), FAR, FAR, abs(size))
    # In a branch that is not taken, a function can be NaN, and then so is its mode. That is no crossing while it lasts.
    margin_without_mode = if_nan(zero_crossing, 1.0, mode)
    return if_nan(mode, margin_without_mode, if_greater(margin, FAR, FAR, margin))


@inlined
def zero_crossings_to_margins(switches: Switches, columns: Columns, row: Floats) -> None:
    """Replace the zero-crossing functions in a row of the survey by their margins."""
    zero_crossings = shift(row, columns.channels)
    count = switches.count
    for j in range(0, count, PACK):
        zero_crossing = load_pack(zero_crossings, j)
        size = load_pack(zero_crossings, columns.margins + j)
        margin = margin_of(load_pack(switches.modes, j), zero_crossing, size, load_pack(switches.hysteresis, j))
        # The last pack may reach into the next columns, which must stay as they are.
        store_pack(zero_crossings, j, if_greater(count - j, positions(), margin, zero_crossing))
