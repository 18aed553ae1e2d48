"""All that a run knows, in one structure that Python and machine code share.

Nothing lives on the machine code's stack between calls, so a run can pause at any step and resume exactly.
"""

import ctypes
from typing import Annotated, Any, TypeAlias

from numba import types
from numba.extending import intrinsic

from ..compiler.frame import BUFFERS
from ..native import FLOATS, INTEGERS, call_address
from .structure import structure

Floats: TypeAlias = Annotated[Any, FLOATS]
Integers: TypeAlias = Annotated[Any, INTEGERS]
Address: TypeAlias = int

# What the scheduler reports. From NOT_FINITE on, the case has failed.
RUNNING, DONE, PAUSED, NEEDS_HISTORY, NEEDS_IMPLICIT, NEEDS_MULTISTEP, NEEDS_ONE_LANE = range(7)
NOT_FINITE, STEP_VANISHED, STALLED, ZENO, UNSETTLED, CHECK_FAILED, TOO_MANY_SAMPLES = range(10, 17)
# How an attempt follows the last one: after a break, from the same point, or from the end of an accepted step.
RESTART, RETRY, ONWARD = range(3)
# Which function gave a value that is not finite.
IN_RATES, IN_OUTPUTS, IN_SAMPLES, IN_SURVEY, IN_MEMORIES = range(5)

SAME_TIME = 1e-13  # Times that differ by less than this fraction are one instant.
MAX_DEGREE = 8  # of an interpolant


class Run:
    # The frame of emitted code.
    parameters: Floats
    discrete: Floats
    counts: Floats
    hits: Floats
    locks: Floats
    seeds: Floats
    guesses: Floats
    kernels: Integers
    recall: Address

    # Emitted functions. While something slides, the first three point to blends of the `plain_` ones.
    rates: Address
    survey: Address
    outputs: Address
    plain_rates: Address
    plain_survey: Address
    plain_outputs: Address
    fire: Address
    remember: Address
    slopes: Address
    tangent: Address

    # Parts of the scheduler that are compiled only if they are used.
    explicit: Address
    implicit: Address
    multistep: Address
    relax: Address
    inspect: Address
    settle: Address
    decide_slides: Address
    blended_rates: Address
    blended_survey: Address
    blended_outputs: Address

    # Sizes. Those of states, discrete values, switches and checks count every lane.
    lanes: int
    n: int
    stride: int  # n, rounded up to whole packs
    sampled: int
    memories: int
    eager: int
    checks: int
    timers: int
    lines: int
    switches: int
    first_turn: int  # the switches from here on watch for maxima and minima
    width: int
    guess_count: int

    # Settings.
    stop: float
    dt: float
    rtol: float
    atol: float
    given_atol: float
    adapts_atol: int  # whether a run whose every state is lost in atol is repeated with a smaller one
    fixed_step: float  # 0 for an adaptive solver
    order: int
    automatic: int
    starts_stiff: int

    # Windows on the parameters.
    first_states: Floats
    first_discrete: Floats
    befores: Floats
    scales: Floats
    offsets: Floats
    periods: Floats
    reaches: Floats
    table_starts: Integers
    table_sizes: Integers

    # The cases of a sweep: each writes `patch_count` parameters.
    case: int
    cases: int
    patch_count: int
    patch_places: Integers
    patches: Floats
    outcomes: Integers
    records: Floats  # (cases, points, width)
    before_start: Floats  # the outputs before the first instant
    points: int
    uneven: int  # whether `times` lists the points
    times: Floats
    recorded: int
    budget: int

    # Where the run stands.
    started: int
    at_instant: int
    t: float
    next_instant: float
    x: Floats
    x_new: Floats
    point: Floats  # the states at some time within the step
    caps: Floats
    scratch: Floats
    alarms: Floats  # each timer's next time

    # The step being tried.
    h: float
    t_new: float
    proposal: float
    course: int
    refusals: int  # in a row
    error: float  # as a multiple of the tolerance
    growth: float
    last_log_error: float
    culprit: int
    failed_in: int
    failed_at: float

    # Its interpolant: x + weight · Σ stages[j] · basis[j](θ), expanded for the packs that are watched.
    stages: Floats
    basis: Floats
    basis_rows: int
    basis_degree: int
    weight: float
    expansion: Floats
    watched: Integers
    watched_count: int
    every_pack: Integers
    needed: Integers  # the watched packs, or every one while something slides
    needed_count: int

    # The explicit method.
    tableau: Floats
    abscissae: Floats
    error_weights: Floats
    explicit_basis: Floats
    stage_count: int
    solution_row: int
    explicit_degree: int
    estimates: int
    error_order: int

    # Telling stiff from not.
    stiff: int
    suspicion: int
    patience: int
    trial_steps: int
    trial_start: float

    # The Jacobian, by colour, and the factors of the Newton matrix.
    colours: int
    colour_starts: Integers
    entry_rows: Integers
    entry_columns: Integers
    entry_slots: Integers
    jacobian: Floats
    timed: int
    sparse: int
    factors: Floats
    factor_count: int
    pivots: Floats
    ordering: Integers
    row_starts: Integers
    diagonals: Integers
    factor_columns: Integers
    vectors: Floats
    rosenbrock: Floats
    implicit_basis: Floats

    # The multistep method.
    differences: Floats
    multistep_basis: Floats
    multistep_order: int
    next_order: int
    equal_steps: int
    spacing: float
    factored_for: float
    jacobian_is_new: int

    # The survey of a step: a row for each node. The emitted function writes the dead times' inputs, their
    # gauges, the switches' gaps, the keys twice, and the gaps' sizes. Gaps and keys then become margins, which
    # are positive until something switches. Gauges and keys are there only if some dead time needs them.
    degree: int
    nodes: Floats
    to_chebyshev: Floats
    to_powers: Floats
    samples: Floats  # degree + 1 rows, and one for probing
    chebyshev: Floats
    powers: Floats
    bounds: Floats  # three packs, for the margins that are being screened
    row_size: int
    channels: int  # inputs and gauges
    windows: int
    margins: int
    crossing: float  # the fraction of the step at which something switches; above 1 for none
    trigger: int
    roughness: float  # of the survey, as a multiple of what is allowed
    overlapped: int
    change: float
    overlap_pause: int

    # Switches.
    modes: Floats
    live: Floats  # all NaN
    hints: Floats
    can_slide: Integers

    # The dead times' history: a ring of pieces, from `oldest` to the `newest`, which is still open.
    history: Floats
    piece_size: int
    capacity: int
    oldest: int
    newest: int
    shortest: float
    line_kinds: Integers
    cursors: Integers
    floors: Integers
    ceilings: Integers
    floor_levels: Floats
    peaks: Floats
    left_limits: Floats
    jump_orders: Floats
    pending: Floats  # for each line, the order of the jump that enters it at this instant

    # Sliding.
    slides: int
    max_slides: int
    masters: Integers
    leaders: Integers
    above: Floats
    below: Floats
    bands: Floats
    patterns: Floats
    fields: Floats
    gap_slopes: Floats
    shares: Floats
    slide_work: Floats
    drifted: int

    # Statistics, and the watch for runs that get nowhere.
    steps: int
    rejected: int
    evaluations: int
    jacobians: int
    factorisations: int
    events: int
    instants: int
    stiff_steps: int
    sliding_steps: int
    method_changes: int
    steps_mark: float
    events_mark: float
    events_span: float
    quickenings: int
    repeats: int  # of this case; negative once repeating has failed
    step_limit: int  # of a repeat
    greatest: float  # of all states so far; followed only while it is small
    last_change: float
    unstable_checks: int  # in a row, of a fixed step
    unstable_at: float
    hasty_events: int  # in a row, each at the very start of its step


class RunBuffer(ctypes.Structure):
    """A run as Python sees it: pointers are plain addresses."""

    _fields_ = [
        (name, ctypes.c_double if kind is float else ctypes.c_int64) for name, kind in Run.__annotations__.items()
    ]


assert tuple(Run.__annotations__)[: len(BUFFERS)] == BUFFERS
PART = types.int64(types.int64)  # takes the run's address, and returns a status
_RUN = structure(
    {
        name: {int: types.int64, float: types.float64}.get(kind) or kind.__metadata__[0]
        for name, kind in Run.__annotations__.items()
    }
)


@intrinsic
def run_at(typing: Any, address: Any) -> Any:
    return _RUN(types.int64), lambda context, builder, _, a: builder.inttoptr(a[0], context.get_value_type(_RUN))


@intrinsic
def call_part(typing: Any, address: Any, run: Any) -> Any:
    return types.int64(types.int64, _RUN), lambda _, builder, __, a: call_address(builder, a[0].type, a)
