"""From a diagram to a linear model, by the exact Jacobian."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from ..arguments import names_in
from ..compiler.equations import Equations
from ..compiler.program import Program
from ..compiler.system import parts_of
from ..compiler.variables import Variable
from ..errors import DiagramError, block_error, shorten, warn
from ..expr import operations as ops
from ..expr.nodes import Node, Store
from ..expr.rewriting import varying_args, walk
from ..expr.signal import Signal, apply
from ..expr.trace import like, memory
from ..files import PathLike
from ..graph.diagram import Diagram, Port
from ..graph.flatten import flatten
from ..runtime.process import once
from ..simulation.model import Model, as_model
from ..simulation.settings import overrides_for
from ..simulation.steady import SteadyStates
from ..simulation.variant import Overrides
from ..solvers.standstill import Standstill
from .linear import DENSE_SIZE, LinearModel

Point = Literal["initial", "trim"]
NUDGE = 1e-4  # as a share of a state


def linearize(
    diagram: Model | Diagram | PathLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    point: Point = "initial",
    scenario: str | None = None,
    parameters: Overrides | None = None,
) -> LinearModel:
    """The response of `outputs` to small signals that are added at `inputs`, with every loop closed.

    Both name recorded signals or output ports. `point` is "initial", where a run starts, or "trim", the steady
    state. Dead times stay exact. A sampled block between the two is refused.
    """
    inputs, outputs = names_in("inputs", inputs), names_in("outputs", outputs)
    if not inputs or not outputs:
        raise DiagramError("a linear model needs at least one input and one output. Name them.")
    diagram = as_model(diagram).diagram
    return Linearizer(diagram, inputs, outputs, overrides_for(diagram, scenario, parameters)).at(point)


class _Tap(NamedTuple):
    signal: Signal
    added: Store
    replaces: Store  # whether what is added takes the signal's place


class Linearizer:
    """With `opened`, the input replaces its signal, and the output is that signal: the loop is cut there."""

    def __init__(
        self, diagram: Diagram, inputs: list[str], outputs: list[str], overrides: Overrides, opened: bool = False
    ) -> None:
        flat = flatten(diagram, overrides)
        self.ports, self.opened = [flat.find(name) for name in inputs], opened
        self.taps: dict[Port, _Tap] = {}
        self.at_rest = diagram.simulation.get("start") == "rest"
        self.program = Program(diagram, overrides, self._tap)
        self.steady, system = SteadyStates(self.program), self.program.system
        self.variables: dict[Store, Variable] = {variable.store: variable for variable in system.variables}
        signals = [self.taps[self.ports[0]].signal] if opened else [system.ports[flat.find(name)] for name in outputs]
        with system.graph.active():
            self.signals = [system.closed(signal) for signal in signals]
        self.added = [self.variables[self.taps[port].added] for port in self.ports]
        self.names = _labels(inputs, [added.value for added in self.added]), _labels(outputs, self.signals)
        self._check_path()

    def _tap(self, port: Port, signal: Signal) -> Signal:
        if port not in self.ports:
            return signal
        added, replaces = memory(like(signal, 0)), memory(0)
        for each in (added, replaces):
            each.next = Signal(each.parts, each.vector)
        self.taps[port] = _Tap(signal, added.store, replaces.store)
        return apply(ops.SELECT, replaces, added, signal + added)

    def _check_path(self) -> None:
        """Refuse a sampled block between the inputs and the outputs, and warn of a stand-in there."""
        sources = {line.store: line.source for line in self.program.system.lines}

        def upstream(node: Node) -> Sequence[Node]:
            state = self.variables.get(node.location.store) if node.op is ops.LOAD else None
            if state is not None:
                return () if state.clock and not state.clock.repeats else state.law.parts
            if node.op is ops.HOLD:
                return node.args[2:]
            return (sources[node.location.store],) if node.op is ops.DELAYED else varying_args(node)

        graph = nx.DiGraph()
        reached = walk(parts_of(self.signals), upstream)
        graph.add_edges_from((parent, node) for node in reached for parent in upstream(node))
        stores = {added.store for added in self.added}
        graph.add_edges_from(
            ("inputs", node) for node in reached if node.op is ops.LOAD and node.location.store in stores
        )
        path = nx.descendants(graph, "inputs") if "inputs" in graph else set()
        for node in (node for node in reached if node in path):
            if node.op is ops.HOLD:
                remedy = "Use its continuous form, with a Delay of half the sample time."
                raise block_error(node.owner, f"is sampled, and a linear model is continuous. {remedy}", runs_on=True)
            if node.note:
                warn(f"block {node.owner!r}: {node.note}.")

    def operating_point(self, point: Point, values: np.ndarray) -> tuple[Standstill, np.ndarray]:
        steady, system = self.steady, self.program.system
        if point not in ("initial", "trim"):
            raise DiagramError(f'point must be "initial" or "trim", not {shorten(point)}.')
        if point == "trim" or self.at_rest:
            frame, vector = steady.rest(values, before=point != "trim")
        else:
            frame, vector = steady.initial_point(values)
            steady.update(frame, vector, [*system.sampled, *system.memories])
        frame.hits[:] = 0
        if self.opened:
            added, replaces = self.added[0], self.variables[self.taps[self.ports[0]].replaces]
            vector[steady.positions([added])] = self.equations(frame, 0.0, vector)[steady.layout.states :][: added.size]
            vector[steady.positions([replaces])] = 1
        return frame, vector

    @once
    def equations(self) -> Equations:
        """The rates, the outputs, what enters each dead time, and each one's key."""
        system = self.program.system
        lines = [*(line.source for line in system.lines), *(line.key for line in system.lines)]
        return self.steady.equations(lambda: [*system.rates, *parts_of(self.signals), *lines])

    def at(self, point: Point, values: np.ndarray | None = None) -> LinearModel:
        from scipy import sparse
        from scipy.sparse.csgraph import breadth_first_order

        layout, steady = self.program.layout, self.steady
        values = self.program.parameters if values is None else values
        frame, vector = self.operating_point(point, values)
        jacobian, level = self.equations.sparse_jacobian(frame, 0.0, vector), self.equations(frame, 0.0, vector)
        n, p, lines = layout.states, len(self.names[1]), layout.lines
        inputs, m = steady.positions(self.added), len(self.names[0])
        # One square matrix over the states, the dead times, the outputs and the inputs.
        rows = sparse.vstack(
            [jacobian[:n], jacobian[n + p : n + p + lines], jacobian[n : n + p], sparse.csr_array((m, steady.size))],
            format="csc",
        )
        links = sparse.hstack(
            [rows[:, :n], rows[:, layout.lines_start :], sparse.csr_array((rows.shape[0], p)), rows[:, inputs]],
            format="csr",
        )
        links.eliminate_zeros()
        ys, us = n + lines + np.arange(p), n + lines + p + np.arange(m)
        seen, driven = (
            np.concatenate([breadth_first_order(graph, int(end), return_predecessors=False) for end in ends])
            for graph, ends in ((links, ys), (links.T.tocsr(), us))
        )
        kept = np.intersect1d(seen, driven)
        xs, ws = kept[kept < n], kept[(kept >= n) & (kept < n + lines)]
        if not np.isfinite(links[kept][:, kept].data).all():
            row = next(i for i in kept if not np.isfinite(links[[i]][:, kept].data).all())
            where = f"block {layout.owner_at(row)!r}" if row < n else "a signal"
            raise DiagramError(
                f'{where} has no finite slope at this point. Choose other initial values, or point="trim".'
            )
        delays = np.array([self._delay(i - n, level, values) for i in ws], dtype=float)
        into, out_of = np.concatenate([us, ws]), np.concatenate([ys, ws])
        a = links[xs][:, xs]
        b, c, d = (links[i][:, j].toarray() for i, j in ((xs, into), (out_of, xs), (out_of, into)))
        return LinearModel(a.toarray() if len(xs) <= DENSE_SIZE else a.tocsc(), b, c, d, delays, *self.names)

    def is_curved(self, values: np.ndarray) -> bool:
        """Whether the states move at the start, and the slopes change as they do."""
        frame, vector = self.operating_point("initial", values)
        states = self.program.layout.states
        rates, moved = self.equations(frame, 0.0, vector)[:states], vector.copy()
        moved[:states] += NUDGE * np.sign(rates) * np.maximum(np.abs(vector[:states]), NUDGE)
        here, there = (self.equations.sparse_jacobian(frame, 0.0, each).data for each in (vector, moved))
        return not np.allclose(here, there, rtol=1e-9, atol=0)

    def _delay(self, index: int, level: np.ndarray, values: np.ndarray) -> float:
        """A line's dead time at the point: how far its key lies back, at the rate at which its gauge runs."""
        line, layout = self.program.system.lines[index], self.program.layout
        if line.gauge is None:
            return max(-float(level[len(level) - layout.lines + index]), 0.0)
        flow = level[layout.position(line.gauge)]
        if not flow > 0:
            message = "has no flow at this point, so its dead time is infinite. Give it one."
            raise block_error(line.owner, message, runs_on=True)
        return float(values[self.program.regions.reaches][index] / flow)


def _labels(names: list[str], signals: Sequence[Signal]) -> list[str]:
    return [
        f"{name}[{i}]" if signal.vector else name for name, signal in zip(names, signals) for i in range(signal.size)
    ]
