"""The exact sampled model of a linear system that has continuous states, dead times and clocks.

Between two instants, the continuous states follow the matrix exponential. What lies upstream of a dead time is followed
that much earlier, so in the end only held values are delayed, and each of those needs a row of its past values. One
period of the slowest clock is then one step of the model: that is lifting.

Times and lags in this file are counted in those periods.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, compress, pairwise
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from .. import limits
from ..errors import DiagramError
from .sampling import DIGITS, SLACK, zero_order_hold
from .statespace import Realisation, reached

if TYPE_CHECKING:
    from scipy import sparse

DECAYS = -1e-9  # The real part of a stable pole, times the period, is below this.
JUST_BEFORE = 10 * SLACK  # A held value that is read with this lag is that from before the instant.

# A sum with a term for each lag: a matrix on the states and the held values as they were so long ago.
LaggedTerms: TypeAlias = dict[float, np.ndarray]


class SampleGrid(NamedTuple):
    """When a clock fires, in periods of the model."""

    period: float
    phase: float

    def last_sample(self, time: float) -> int:
        """The number of its last sample up to this time."""
        return math.floor((time - self.phase + SLACK) / self.period)


ONCE_A_PERIOD = SampleGrid(1.0, 0.0)


class NoFiniteForm(Exception):
    """The dead time of this index would need endlessly many states."""

    def __init__(self, delay_index: int) -> None:
        self.delay_index = delay_index


@dataclass(frozen=True)
class HybridSystem:
    """Every matrix has the columns [states; held values; inputs; what leaves the dead times].

    The inputs are held through each period. `grids` says when each held value is sampled, and `update` gives the
    matrix of the held values after some of the grids have fired.

    The last dead times may be `followers`. They have no length, but at an instant they give what entered just before.
    """

    period: float
    rates: np.ndarray
    delay_inputs: np.ndarray
    outputs: np.ndarray
    delays: np.ndarray
    input_count: int
    grids: Sequence[SampleGrid] = ()
    update: Callable[[frozenset[SampleGrid]], np.ndarray] | None = None
    followers: int = 0


class LiftedModel(NamedTuple):
    """`origins` says for each state which column of the hybrid system it follows, and how long ago."""

    sparse_a: "sparse.coo_array"
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    origins: list[tuple[int, float]]

    @property
    def A(self) -> np.ndarray:
        return np.asarray(self.sparse_a.toarray())


def behind_hold(system: Realisation, delays: np.ndarray, period: float) -> HybridSystem:
    """A continuous system behind a zero-order hold. Its last outputs lead through the dead times to its last inputs."""
    a, b, c, d = system
    outputs, delay_inputs = np.vsplit(np.hstack([c, d]), [len(c) - len(delays)])
    return HybridSystem(period, np.hstack([a, b]), delay_inputs, outputs, delays, b.shape[1] - len(delays))


def lift(hybrid: HybridSystem) -> LiftedModel:
    """The model of one period. The outputs are read just after the instant at which the period starts."""
    return _Lifting(hybrid).over_one_period()


class _StateMap:
    """Each state in terms of the states at the period's start, and of the inputs. Those are the columns.

    Most states only move along a row of past values, so each is held as the number of its source. That is a column or,
    beyond the columns, a row that has been computed.
    """

    def __init__(self, size: int, input_count: int) -> None:
        self.width = size + input_count
        self.sources = np.arange(size)
        self._computed: dict[int, np.ndarray] = {}
        self._next_number = self.width

    def assign(self, states: Sequence[int], rows: np.ndarray) -> None:
        for state, row in zip(states, rows):
            self.sources[state] = self._next_number
            self._computed[self._next_number] = row
            self._next_number += 1
        if len(self._computed) > 2 * len(self.sources):
            self._computed = {number: self._computed[number] for number in self.sources[self.sources >= self.width]}

    def rows(self, states: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(states), self.width))
        for row, source in zip(rows, self.sources[states].tolist()):
            if source < self.width:
                row[source] = 1
            else:
                row[:] = self._computed[source]
        return rows

    def after(self, matrix: np.ndarray) -> np.ndarray:
        """matrix @ the states, for a matrix most of whose columns are empty."""
        used = np.flatnonzero(matrix.any(axis=0))
        return np.asarray(matrix[:, used] @ self.rows(used))

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and values of all the states' entries."""
        moved = np.flatnonzero(self.sources < self.width)
        computed = np.flatnonzero(self.sources >= self.width)
        matrix = self.rows(computed)
        rows, columns = np.nonzero(matrix)
        values = np.append(np.ones(len(moved)), matrix[rows, columns])
        return np.append(moved, computed[rows]), np.append(self.sources[moved], columns), values


class _Lifting:
    def __init__(self, hybrid: HybridSystem) -> None:
        self.hybrid = hybrid
        self.n = len(hybrid.rates)
        self.grids = [*hybrid.grids] + [ONCE_A_PERIOD] * hybrid.input_count  # An input is a held value too.
        self.first_delay = self.n + len(self.grids)  # as a column
        self._refuse_delayed_loops()

        self.instants: dict[float, set[SampleGrid]] = defaultdict(set)
        for grid in {ONCE_A_PERIOD, *self.grids}:
            for count in range(round(1 / grid.period)):
                self.instants[_in_period(grid.phase + count * grid.period)].add(grid)

        self.updates: dict[frozenset[SampleGrid], LaggedTerms] = {}
        if hybrid.update:
            for firing in {frozenset(grids) for grids in self.instants.values()}:
                self.updates[firing] = self._terms_at_instant(hybrid.update(firing))

        self.outputs = self._terms_at_instant(hybrid.outputs)
        self.followed = self._states_to_follow([self.outputs, *self.updates.values()])
        self.rates = [self._terms(hybrid.rates[mask], lag) for lag, mask in self.followed.items()]
        self._lay_out()

    def _refuse_delayed_loops(self) -> None:
        """A loop of continuous signals may pass only dead times of zero, and must pass a state."""
        hybrid = self.hybrid
        n = self.n
        if not len(hybrid.delays):
            return

        # The nodes are the states, and then the dead times.
        links = np.delete(np.vstack([hybrid.rates, hybrid.delay_inputs]), np.s_[n : self.first_delay], axis=1)
        graph = nx.DiGraph(np.argwhere(links).tolist())
        for loop in nx.strongly_connected_components(graph):
            nodes = [node for node in loop if node >= n and (len(loop) > 1 or graph.has_edge(node, node))]
            if not nodes:
                continue
            indices = [node - n for node in nodes]
            if hybrid.delays[indices].any() or not nx.is_directed_acyclic_graph(graph.subgraph(nodes)):
                raise NoFiniteForm(max(indices, key=lambda index: hybrid.delays[index]))

    def _terms(self, matrix: np.ndarray, lag: float = 0.0) -> LaggedTerms:
        """Replace what leaves each dead time by what entered it earlier."""
        parts = [(lag, matrix[:, : self.first_delay])]
        for index in np.flatnonzero(matrix[:, self.first_delay :].any(axis=0)):
            entering = np.outer(matrix[:, self.first_delay + index], self.hybrid.delay_inputs[index])
            earlier = round(lag + self.hybrid.delays[index] / self.hybrid.period, DIGITS)
            parts += self._terms(entering, earlier).items()
        return _summed(parts)

    def _terms_at_instant(self, matrix: np.ndarray, lag: float = 0.0) -> LaggedTerms:
        """As `_terms`, but the held values behind a follower are read a moment earlier."""
        hybrid = self.hybrid
        if not hybrid.followers:
            return self._terms(matrix, lag)
        parts = [(lag, matrix[:, : self.first_delay])]
        for index in np.flatnonzero(matrix[:, self.first_delay :].any(axis=0)):
            entering = np.outer(matrix[:, self.first_delay + index], hybrid.delay_inputs[index])
            if index < len(hybrid.delays) - hybrid.followers:
                earlier = round(lag + hybrid.delays[index] / hybrid.period, DIGITS)
                parts += self._terms_at_instant(entering, earlier).items()
                continue
            is_held = np.arange(self.first_delay) >= self.n
            for total_lag, term in self._terms(entering, lag).items():
                parts += [(total_lag, term * ~is_held), (total_lag + JUST_BEFORE, term * is_held)]
        return _summed(parts)

    def _states_to_follow(self, wanted: list[LaggedTerms]) -> dict[float, np.ndarray]:
        """For each lag, a mask of the states that are needed as they were so long ago."""
        hybrid = self.hybrid
        followed: dict[float, np.ndarray] = {}
        while wanted:
            for lag, term in wanted.pop().items():
                known = followed.setdefault(lag, np.zeros(self.n, dtype=bool))
                new = term[:, : self.n].any(axis=0) & ~known
                if new.any():
                    known |= new
                    wanted.append(self._terms(hybrid.rates[new], lag))

        # A state that is followed twice brings a mode that nothing drives. It has to die out.
        twice = np.flatnonzero(np.count_nonzero(list(followed.values()), axis=0) > 1)
        if len(twice):
            poles = np.linalg.eigvals(hybrid.rates[np.ix_(twice, twice)])
            if poles.real.max() * hybrid.period > DECAYS:
                delays_a_state = hybrid.delay_inputs[:, : self.n].any(axis=1)
                raise NoFiniteForm(int(np.argmax(np.where(delays_a_state, hybrid.delays, 0))))
        return followed

    def _lay_out(self) -> None:
        """Order the model's states: the continuous ones, and then each held value with its row of past ones."""
        n = self.n
        longest_lags = np.zeros(len(self.grids))
        for terms in (self.outputs, *self.updates.values(), *self.rates):
            for lag, term in terms.items():
                is_read = term[:, n:].any(axis=0)
                longest_lags = np.maximum(longest_lags, np.where(is_read, lag, 0))
        self.row_lengths = [
            1 + math.ceil((lag - SLACK) / grid.period) if lag else 1 for lag, grid in zip(longest_lags, self.grids)
        ]

        self.origins = [(int(state), lag) for lag, mask in self.followed.items() for state in np.flatnonzero(mask)]
        self.continuous_count = len(self.origins)
        *self.row_starts, self.size = accumulate(self.row_lengths, initial=self.continuous_count)
        if self.size > limits.LINEAR_STATES:
            raise DiagramError(
                f"the sampled model would have more than the limit of {limits.LINEAR_STATES:,} states, for each sample "
                "in a dead time is one. Lengthen the sample time."
            )

        counts = (int(mask.sum()) for mask in self.followed.values())
        self.first_state_at_lag = dict(zip(self.followed, accumulate(counts, initial=0)))
        for held, (length, grid) in enumerate(zip(self.row_lengths, self.grids)):
            self.origins += [(n + held, back * grid.period) for back in range(length)]

    def _as_matrix(self, terms: LaggedTerms, time: float) -> np.ndarray:
        """The terms as one matrix on the model's states, just after this time."""
        rows = len(next(iter(terms.values())))
        matrix = np.zeros((rows, self.size))
        for lag, term in terms.items():
            mask = self.followed[lag]
            first = self.first_state_at_lag[lag]
            matrix[:, first : first + mask.sum()] += term[:, : self.n][:, mask]
            for held in np.flatnonzero(term[:, self.n :].any(axis=0)):
                grid = self.grids[held]
                samples_back = grid.last_sample(time) - grid.last_sample(time - lag)
                matrix[:, self.row_starts[held] + samples_back] += term[:, self.n + held]
        return matrix

    def _sample(self, state_map: _StateMap, time: float) -> None:
        """Shift the rows of the values that are sampled at this time, and put the new values first."""
        firing = frozenset(self.instants[time])
        sources = state_map.sources
        for start, length, grid in zip(self.row_starts, self.row_lengths, self.grids):
            if grid in firing:
                sources[start + 1 : start + length] = sources[start : start + length - 1].copy()

        held_count = len(self.hybrid.grids)
        if time == 0:
            sources[self.row_starts[held_count:]] = np.arange(self.size, state_map.width)
        if held_count:
            state_map.assign(self.row_starts[:held_count], state_map.after(self._as_matrix(self.updates[firing], time)))

    def over_one_period(self) -> LiftedModel:
        size = self.size
        count = self.continuous_count
        period = self.hybrid.period
        a = np.vstack([self._as_matrix(terms, 0.0)[:, :count] for terms in self.rates]) * period

        @cache
        def transition(span: float) -> np.ndarray:
            """e^(A·span), and beside it its integral."""
            return np.hstack(zero_order_hold(a, period * np.eye(count), span))

        state_map = _StateMap(size, self.hybrid.input_count)
        arrivals = {_in_period(time + lag) for time in self.instants for terms in self.rates for lag in terms}
        for time, end in pairwise([*sorted({*self.instants, *arrivals}), 1.0]):
            if time in self.instants:
                self._sample(state_map, time)
            if time == 0:
                outputs = state_map.after(self._as_matrix(self.outputs, time))
            if count:
                by_held_values = np.vstack([self._as_matrix(terms, time) for terms in self.rates])
                by_held_values[:, :count] = 0
                at_start = np.vstack([state_map.rows(np.arange(count)), state_map.after(by_held_values)])
                state_map.assign(range(count), transition(round(end - time, DIGITS)) @ at_start)
        return self._connected_part(state_map, outputs)

    def _connected_part(self, state_map: _StateMap, outputs: np.ndarray) -> LiftedModel:
        """The model of the states that some input reaches, and that reach some output."""
        from scipy import sparse

        size = self.size
        rows, columns, values = state_map.entries()
        is_driven = reached(columns, rows, np.arange(size, state_map.width), state_map.width)
        is_seen = reached(rows, columns, np.flatnonzero(outputs.any(axis=0)), state_map.width)
        is_kept = is_driven & is_seen
        kept = np.flatnonzero(is_kept[:size])
        places = np.cumsum(is_kept) - 1

        in_a = is_kept[rows] & is_kept[columns] & (columns < size)
        a = sparse.coo_array((values[in_a], (places[rows[in_a]], places[columns[in_a]])), shape=(len(kept), len(kept)))
        in_b = is_kept[rows] & (columns >= size)
        b = np.zeros((len(kept), self.hybrid.input_count))
        b[places[rows[in_b]], columns[in_b] - size] = values[in_b]
        origins = [(column, lag * self.hybrid.period) for column, lag in compress(self.origins, is_kept.tolist())]
        return LiftedModel(a, b, outputs[:, kept], outputs[:, size:], origins)


def _summed(parts: Sequence[tuple[float, np.ndarray]]) -> LaggedTerms:
    terms: LaggedTerms = {}
    for lag, term in parts:
        terms[lag] = terms.get(lag, 0) + term
    return terms


def _in_period(time: float) -> float:
    return round(time % 1, DIGITS - 1) % 1
