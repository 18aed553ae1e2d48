"""Steady states: of the blocks that ask to start at one, and of a whole diagram.

Here the states, the discrete values and the dead times' outputs are one vector, the point. They lie in the same
order in the parameter buffer, from which a run starts.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.equations import Equations, Frame
from ..compiler.loops import Body
from ..compiler.program import Program
from ..compiler.system import is_load, owner_at, parts_of, position_of
from ..errors import DiagramError
from ..expr.nodes import STATIC, Node, Store, load, make, substitute, varying_args, walk
from ..expr.signal import Signal
from ..expr.trace import State
from .roots import DENSE_SIZE, NoRoot, find_root

MEMORY_ROUNDS = 6


def _imbalance(state: State) -> Signal:
    return state.balance if state.balance is not None else state.next - state if state.clock else state.rate


class SteadyStates:
    def __init__(self, program: Program) -> None:
        self.program, self.system = program, program.system
        self.lines_start = self.system.size + self.system.discrete_size
        self.size = self.lines_start + len(self.system.lines)
        self._store = Store("state", self.size)
        self._starting = [state for state in self.system.states if state.start is not None]
        self._known: dict[tuple[bool, bytes], np.ndarray] = {}

    def positions(self, states: Sequence[State]) -> np.ndarray:
        starts = [state.store.start + (state.store.kind != "state") * self.system.size for state in states]
        return np.array(
            [i for state, start in zip(states, starts) for i in range(start, start + state.size)], dtype=int
        )

    def owner(self, position: int) -> str:
        system = self.system
        if position >= self.lines_start:
            return system.lines[position - self.lines_start].owner
        if position >= system.size:
            return owner_at([*system.sampled, *system.memories], position - system.size)
        return owner_at(system.states, position)

    def equations(self, make_roots: Callable[[], Sequence[Node]]) -> Equations:
        """The roots as a function of the point."""
        with self.system.trace.active():
            roots = make_roots()
            replaced = {}
            for node in walk(roots, varying_args):
                if is_load(node, "discrete"):
                    replaced[node] = load(self._store, self.system.size + position_of(node), node.size)
                elif node.op == "delayed":
                    replaced[node] = load(self._store, self.lines_start + node.data.index)
                elif isinstance(node.data, Body) and any(each.op == "delayed" for each in walk(node.data.roots)):
                    raise DiagramError(
                        f"block {node.owner!r}: an algebraic loop sets its own dead time, so it cannot be trimmed or "
                        "linearised. Put a lag in it."
                    )
            return Equations(self.program, substitute(roots, replaced), self.size)

    @cached_property
    def outputs(self) -> Equations:
        return self.equations(lambda: self.program.recorded)

    @cached_property
    def _updates(self) -> Equations:
        return self.equations(lambda: [*self.system.updates, *parts_of(state.next for state in self.system.memories)])

    def update(self, frame: Frame, point: np.ndarray, states: Sequence[State], t: float = 0.0) -> bool:
        """Give these sampled states or memories their next values. True if one changed."""
        if not states:
            return False
        positions = self.positions(states)
        old, point[positions] = point[positions], self._updates(frame, t, point)[positions - self.system.size]
        return not np.allclose(old, point[positions], rtol=1e-12, atol=0)

    @cached_property
    def _start_equations(self) -> tuple[Equations, Equations]:
        starts = self.equations(lambda: parts_of(state.start for state in self._starting))
        guesses = self.equations(
            lambda: parts_of(state if state.guess is None else state.guess for state in self._starting)
        )
        return starts, guesses

    def initial_point(self, parameters: np.ndarray) -> tuple[Frame, np.ndarray]:
        """The frame and the point at t = 0, before anything is sampled."""
        frame, point = Frame(self.program, parameters, self.size), parameters[: self.size].copy()
        frame.move_to(0.0)
        if self._starting:
            starts, guesses = self._start_equations
            unknown, eager = self.positions(self._starting), [state for state in self.system.memories if state.eager]
            self.update(frame, point, eager)
            for _ in self._starting:  # One plant's guess may come from another's outlet.
                point[unknown] = np.nan_to_num(guesses(frame, 0.0, point), posinf=0, neginf=0)
            self.solve(
                starts, frame, point, unknown, eager, "its inputs at t = 0. Give it other ones, or an initial state"
            )
            point[self.positions(eager)] = parameters[self.positions(eager)]
        return frame, point

    @cached_property
    def _resting(self) -> list[State]:
        system = self.system
        memories = [state for state in system.memories if state.balance is not None]
        return [state for state in (*system.states, *system.sampled, *memories) if state.steady]

    @cached_property
    def unknown(self) -> np.ndarray:
        """The part of the point that a steady state settles."""
        return np.concatenate([self.positions(self._resting), np.arange(self.lines_start, self.size)])

    @cached_property
    def balances(self) -> Equations:
        def roots() -> list[Node]:
            changes = map(_imbalance, self._resting)
            passing = [
                make("sub", line.source, load(self._store, self.lines_start + line.index)) for line in self.system.lines
            ]
            return [*parts_of(changes), *passing]

        return self.equations(roots)

    def prepare_rest(self, parameters: np.ndarray, before: bool) -> tuple[Frame, np.ndarray]:
        """A frame in which every clock samples, with the sources at t = 0 or just before, and a first guess."""
        frame, point = self.initial_point(parameters)
        self.update(frame, point, [state for state in self.system.memories if state.eager])
        once = np.isinf(parameters[self.program.regions.periods :][: len(frame.hits)])
        if not before:  # What is sampled once keeps the value that a run gives it.
            self.update(
                frame, point, [state for state in self.system.sampled if state.clock and once[state.clock.hit.start]]
            )
        frame.move_to(0.0, before)
        frame.hits[:] = ~once | before
        return frame, point

    @property
    def loose_memories(self) -> list[State]:
        return [state for state in self.system.memories if state.balance is None]

    def rest(self, parameters: np.ndarray, before: bool) -> tuple[Frame, np.ndarray]:
        frame, point = self.prepare_rest(parameters, before)
        remedy = "these inputs. Check for an integrator that nothing balances, and for limits that are too tight"
        self.solve(self.balances, frame, point, self.unknown, self.loose_memories, remedy)
        held = {node.args[2].data[0] for node in self.system.reachable if node.op == "hold"}
        self.update(frame, point, [state for state in self.system.sampled if state.store in held])
        return frame, point

    def solve(
        self,
        equations: Equations,
        frame: Frame,
        point: np.ndarray,
        unknown: np.ndarray,
        memories: Sequence[State],
        remedy: str,
    ) -> None:
        """Move the unknowns of the point to where the equations vanish and the memories stay."""

        def at(values: np.ndarray) -> np.ndarray:
            point[unknown] = values
            return point

        def jacobian(values: np.ndarray) -> Any:
            whole = equations.jacobian(frame, 0.0, at(values), sparse=len(unknown) > DENSE_SIZE)
            return whole[:, unknown]

        for _ in range(MEMORY_ROUNDS):
            try:
                at(find_root(lambda values: equations(frame, 0.0, at(values)), jacobian, point[unknown], len(unknown)))
            except NoRoot as failure:
                raise DiagramError(
                    f"block {self.owner(unknown[failure.equation])!r}: no steady state was found for {remedy}."
                ) from None
            if not self.update(frame, point, memories):
                return
        raise DiagramError(
            f"block {memories[0].key[0]!r} switches back and forth, so there is no steady state. "
            "Start from initial values."
        )

    @cached_property
    def _start_inputs(self) -> np.ndarray:
        roots = [root for equations in self._start_equations for root in equations.roots]
        roots += parts_of(state.next for state in self.system.memories if state.eager)
        places, regions = self.program.statics.places, self.program.regions
        used = walk(
            roots, lambda node: node.data.roots if isinstance(node.data, Body) else () if node in places else node.args
        )
        used += [timer.table for timer in self.system.timers if timer.table]
        spans = [
            range(places[node], places[node] + node.size) for node in used if node.level == STATIC and node in places
        ]
        return np.array(
            [i for span in (range(self.size), range(regions.offsets, regions.reaches), *spans) for i in span]
        )

    def inputs(self, at_rest: bool) -> np.ndarray:
        """The entries of the parameter buffer on which the start of a run depends, if it has to be searched for."""
        if at_rest:
            return np.arange(len(self.program.parameters))
        return self._start_inputs if self._starting else np.arange(0)

    def start(self, parameters: np.ndarray, at_rest: bool) -> None:
        """Write the point from which a run starts into its parameters."""
        if not (at_rest or self._starting):
            return
        key = (at_rest, parameters[self.inputs(at_rest)].tobytes())
        point = self._known.get(key)
        if point is None:
            point = (self.rest(parameters, before=True) if at_rest else self.initial_point(parameters))[1]
            self._known = {**dict(list(self._known.items())[-7:]), key: point}
        parameters[: self.size] = point
