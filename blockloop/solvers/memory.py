"""The arrays of a run: allocated here, used by the machine code."""

from functools import cache
from typing import Any

import numpy as np

from ..compiler.frame import SEED_START
from ..compiler.program import Program
from ..compiler.sparsity import Pattern
from ..compiler.system import width_of
from ..native import PACK
from . import history, methods
from .bdf import DIFFERENCE_ROWS
from .newton_matrix import ROWS
from .run import MAX_DEGREE, RunBuffer

FIRST_CAPACITY = 256
MAX_SLIDES = 100
DENSE_SIZE = 24


def whole_packs(count: int) -> int:
    return max(-(-count // PACK), 1) * PACK


def aligned(count: int, value: float = 0.0) -> np.ndarray:
    """An array that starts on a pack's boundary and has a pack to spare at its end."""
    room = np.zeros(count + 2 * PACK) if value == 0 else np.full(count + 2 * PACK, value)
    start = -(room.ctypes.data // 8) % PACK
    return room[start : start + count + PACK]


class Memory:
    """A run's structure, and the arrays that it points to."""

    def __init__(self, program: Program, lanes: int, degree: int) -> None:
        self.program, self.run = program, RunBuffer(lanes=lanes, degree=degree)
        self.arrays: dict[str, np.ndarray] = {}
        system, run = program.system, self.run
        run.n, run.stride, run.width = system.size * lanes, whole_packs(system.size * lanes), program.width
        run.sampled = width_of(system.updates) * lanes
        run.memories = system.discrete_size * lanes - run.sampled
        run.eager = sum(state.size for state in system.memories if state.eager)
        run.checks, run.switches = len(system.checks) * lanes, len(system.switches) * lanes
        run.first_turn = run.switches - len(system.turns) * lanes
        run.timers, run.lines, run.guess_count = len(system.timers), len(system.lines), system.guesses
        self._frame()
        self._steps()
        self._survey()
        self._history()
        self._sliding()
        longest = max(run.sampled, run.memories + run.checks, run.width * lanes, run.row_size, MAX_DEGREE + 1)
        self.floats(scratch=longest, before_start=run.width * lanes)

    def give(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            self.arrays[name] = np.ascontiguousarray(array)
            setattr(self.run, name, self.arrays[name].ctypes.data)

    def floats(self, **counts: int) -> None:
        self.give(**{name: aligned(count) for name, count in counts.items()})

    def integers(self, **values: Any) -> None:
        self.give(**{name: np.array(each, dtype=np.int64) for name, each in values.items()})

    def view(self, name: str, count: int) -> np.ndarray:
        """The array that a pointer now leads to: the state vectors change places."""
        address = getattr(self.run, name)
        return next(array for array in self.arrays.values() if array.ctypes.data == address)[:count]

    def _frame(self) -> None:
        run, program = self.run, self.program
        self.floats(parameters=len(program.parameters) * run.lanes, discrete=run.sampled + run.memories)
        self.floats(
            counts=run.timers,
            hits=run.timers,
            alarms=run.timers,
            seeds=SEED_START + run.stride,
            guesses=run.guess_count,
        )
        self.give(kernels=program.kernel_table)
        windows = ("first_states", "first_discrete", "befores", "scales", "offsets", "periods", "reaches")
        for name, start in zip(windows, program.regions):
            setattr(run, name, run.parameters + 8 * start * run.lanes)
        tables = [timer.table for timer in program.system.timers]
        self.integers(table_starts=[program.statics.places[table] if table else 0 for table in tables])
        self.integers(table_sizes=[table.size if table else 0 for table in tables])

    def _steps(self) -> None:
        run, stride = self.run, self.run.stride
        self.floats(x=stride, x_new=stride, point=stride, caps=stride, expansion=MAX_DEGREE * stride)
        self.floats(stages=(16 if run.degree > 5 else 7) * stride)
        watched = np.unique(self.program.watched_states * run.lanes // PACK) * PACK
        self.integers(watched=watched, every_pack=np.arange(0, stride, PACK))
        run.watched_count = len(watched)

    def _survey(self) -> None:
        run, system = self.run, self.program.system
        run.channels, run.windows = (run.lines + system.gauges) * run.lanes, system.windows
        run.margins = run.switches + 2 * run.windows
        run.row_size = whole_packs(run.channels + run.margins + run.switches)
        nodes, to_chebyshev, to_powers = methods.survey_tables(run.degree)
        self.give(nodes=nodes, to_chebyshev=to_chebyshev, to_powers=to_powers, live=aligned(run.switches, np.nan))
        rows = (run.degree + 2) * run.row_size
        self.floats(samples=rows, chebyshev=rows, powers=rows, modes=run.switches, hints=run.switches)
        self.floats(bounds=3 * PACK)

    def _history(self) -> None:
        run, lines = self.run, self.program.system.lines
        run.piece_size = history.HEADER + history.PER_LINE * run.lines + (run.degree + 1) * run.channels
        run.capacity = FIRST_CAPACITY
        self.floats(history=run.capacity * run.piece_size, floor_levels=run.lines, pending=run.lines)
        self.floats(peaks=run.channels, left_limits=run.channels)
        kinds = [history.FIXED if line.fixed else history.GAUGED if line.gauge else history.VARIABLE for line in lines]
        self.integers(line_kinds=kinds, cursors=kinds, floors=kinds, ceilings=kinds)
        self.give(jump_orders=self.program.jump_orders)

    def grow_history(self) -> None:
        """Double the ring. A piece's place is its number modulo the capacity, so two copies put each in its place."""
        size = self.run.capacity * self.run.piece_size
        self.give(history=np.concatenate([self.arrays["history"][:size], self.arrays["history"]]))
        self.run.capacity *= 2

    def _sliding(self) -> None:
        run, sliding = self.run, self.program.sliding
        most = run.max_slides = min(sum(sliding), MAX_SLIDES)
        self.integers(can_slide=np.repeat(sliding, run.lanes), leaders=np.zeros(run.switches), masters=np.zeros(most))
        self.floats(above=run.switches, below=run.switches, bands=run.switches)
        if most:
            self.floats(patterns=(most + 1) * run.switches, gap_slopes=(most + 1) * run.switches, shares=most)
            self.floats(
                fields=(most + 1) * run.stride, slide_work=max(most * (most + 1), 2 * run.width, 3 * run.row_size)
            )

    def add_explicit(self, name: str) -> None:
        run, method = self.run, methods.runge_kutta(name)
        run.stage_count, run.solution_row, run.order = len(method.basis), method.solution, method.order
        run.explicit_degree, run.estimates, run.error_order = (
            len(method.basis[0]),
            len(method.errors),
            method.error_order,
        )
        self.give(**_explicit_tables(name))

    def add_implicit(self) -> None:
        run, pattern = self.run, self.program.pattern
        run.colours, run.timed = len(pattern.colour_starts) - 1, self.program.depends_on_time
        self.integers(colour_starts=pattern.colour_starts, entry_rows=pattern.rows, entry_columns=pattern.columns)
        structure = _sparse_structure(pattern, run.n) if run.n > DENSE_SIZE else {}
        run.sparse = bool(structure) and 2 * len(structure["factor_columns"]) < run.n**2
        if run.sparse:
            run.factor_count = len(structure["factor_columns"])
            self.integers(**structure)
        else:
            run.factor_count = run.n**2
            self.integers(entry_slots=pattern.rows * run.n + pattern.columns, diagonals=np.arange(run.n) * (run.n + 1))
        self.floats(jacobian=len(pattern.rows), factors=run.factor_count, pivots=run.n, vectors=ROWS * run.stride)
        self.floats(differences=DIFFERENCE_ROWS * run.stride)
        tables, basis = methods.rosenbrock()
        self.give(rosenbrock=tables, implicit_basis=basis, multistep_basis=methods.backward_basis())


@cache
def _explicit_tables(name: str) -> dict[str, np.ndarray]:
    method = methods.runge_kutta(name)
    tableau = methods.padded(method.rows, len(method.basis))
    return {
        "tableau": tableau,
        "abscissae": tableau.sum(axis=1),
        "error_weights": methods.padded(method.errors, len(method.basis)),
        "explicit_basis": methods.padded(method.basis, MAX_DEGREE),
    }


def _sparse_structure(pattern: Pattern, n: int) -> dict[str, np.ndarray]:
    """An order of the states that keeps the factors narrow, and the factors' pattern in it, by rows.

    Reverse Cuthill-McKee finds the band. States that touch many others, as a controller's do, go last.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    links = sparse.csr_array((np.ones(len(pattern.rows)), (pattern.rows, pattern.columns)), shape=(n, n))
    links = sparse.csr_array(links + links.T)
    degrees = np.diff(links.indptr)
    crowded = degrees > max(10 * np.median(degrees), 20)
    plain = np.flatnonzero(~crowded)
    band = reverse_cuthill_mckee(sparse.csr_matrix(links[plain][:, plain]), symmetric_mode=True)
    ordering = np.concatenate([plain[band], np.flatnonzero(crowded)])
    links = links[ordering][:, ordering]
    # In the factors of a barely dominant M-matrix nothing cancels or underflows, so they show all the fill.
    probe = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1e-9) - links)
    factors = splu(probe, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    ordering = ordering[np.argsort(factors.perm_c)]
    filled = sparse.csr_array(abs(factors.L) + abs(factors.U))
    filled.sort_indices()
    rank = np.argsort(ordering)
    keys = np.repeat(np.arange(n), np.diff(filled.indptr)) * n + filled.indices
    return {
        "ordering": ordering,
        "row_starts": filled.indptr,
        "factor_columns": filled.indices,
        "diagonals": np.searchsorted(keys, np.arange(n) * (n + 1)),
        "entry_slots": np.searchsorted(keys, rank[pattern.rows] * n + rank[pattern.columns]),
    }
