"""From a diagram to a linear model, by the exact Jacobian."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import networkx as nx
import numpy as np

from ..compiler.equations import Frame
from ..compiler.program import Program
from ..compiler.system import parts_of
from ..errors import DiagramError, shorten, warn
from ..expr.nodes import Node, varying_args, walk
from ..expr.signal import Signal, apply
from ..expr.trace import State, like, memory
from ..files import PathLike
from ..graph.diagram import Diagram, Port
from ..graph.flatten import flatten
from ..simulation.model import Model, as_model
from ..simulation.settings import overrides_for
from ..simulation.steady import SteadyStates
from .linear import DENSE_SIZE, LinearModel

Point = Literal["initial", "trim"]


def linearize(
    diagram: Model | Diagram | PathLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    point: Point = "initial",
    scenario: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> LinearModel:
    """The response of `outputs` to small signals that are added at `inputs`, with every loop closed.

    Both name recorded signals or output ports. `point` is "initial", where a run starts, or "trim", the steady
    state. Dead times stay exact. A sampled block between the two is refused.
    """
    inputs, outputs = ([each] if isinstance(each, str) else list(each) for each in (inputs, outputs))
    if not inputs or not outputs:
        raise DiagramError("a linear model needs at least one input and one output. Name them.")
    model = as_model(diagram)
    return Linearizer(model, inputs, outputs, overrides_for(model.diagram, scenario, parameters)).at(point)


class Linearizer:
    """With `opened`, the input replaces its signal, and the output is that signal: the loop is cut there."""

    def __init__(
        self, model: Model, inputs: list[str], outputs: list[str], overrides: Mapping[str, Any], opened: bool = False
    ) -> None:
        flat = flatten(model.diagram, overrides)
        self.ports, self.opened = [flat.find(name) for name in inputs], opened
        self.taps: dict[Port, tuple[Signal, State, State]] = {}  # the signal, what is added, and whether it replaces
        self.at_rest = model.diagram.simulation.get("start") == "rest"
        self.program = Program(model.diagram, overrides, self._tap)
        self.steady, system = SteadyStates(self.program), self.program.system
        with system.trace.active():
            signals = (
                [self.taps[self.ports[0]][0]]
                if opened
                else [system.tracing.signals[flat.find(name)] for name in outputs]
            )
            self.signals = [system.closed(signal) for signal in signals]
        self.added = [self.taps[port][1] for port in self.ports]
        self.names = _labels(inputs, self.added), _labels(outputs, self.signals)
        self._check_path()

    def _tap(self, port: Port, signal: Signal) -> Signal:
        if port not in self.ports:
            return signal
        added, replaces = memory(like(signal, 0)), memory(0)
        for each in (added, replaces):
            each.next = Signal(each.parts, each.vector)
        self.taps[port] = signal, added, replaces
        return apply("select", replaces, added, signal + added)

    def _check_path(self) -> None:
        """Refuse a sampled block between the inputs and the outputs, and warn of a stand-in there."""
        states = {state.store: state for state in self.program.system.trace.states}

        def upstream(node: Node) -> Sequence[Node]:
            state = states.get(node.data[0]) if node.op == "load" else None
            if state is not None:
                once = state.clock and state.clock.period.value == np.inf
                return () if once else (state.rate if state.store.kind == "state" else state.next).parts
            if node.op == "hold":
                return node.args[2:]
            return (node.data.source,) if node.op == "delayed" else varying_args(node)

        graph = nx.DiGraph()
        reached = walk(parts_of(self.signals), upstream)
        graph.add_edges_from((parent, node) for node in reached for parent in upstream(node))
        stores = {added.store for added in self.added}
        graph.add_edges_from(("inputs", node) for node in reached if node.op == "load" and node.data[0] in stores)
        path = nx.descendants(graph, "inputs") if "inputs" in graph else set()
        for node in (node for node in reached if node in path):
            if node.op == "hold":
                raise DiagramError(
                    f"block {node.owner!r} is sampled, and a linear model is continuous. "
                    "Use its continuous form, with a Delay of half the sample time."
                )
            if node.op == "port" and node.data:
                warn(f"block {node.owner!r}: {node.data}.")

    def operating_point(self, point: Point, values: np.ndarray) -> tuple[Frame, np.ndarray]:
        steady, system = self.steady, self.program.system
        if point not in ("initial", "trim"):
            raise DiagramError(f'point must be "initial" or "trim", not {shorten(point)}.')
        if point == "trim" or self.at_rest:
            frame, vector = steady.rest(values, before=point != "trim")
        else:
            frame, vector = steady.initial_point(values)
            steady.update(frame, vector, system.sampled)
            steady.update(frame, vector, system.memories)
        frame.hits[:] = 0
        if self.opened:
            _, added, replaces = self.taps[self.ports[0]]
            vector[steady.positions([added])] = self.equations(frame, 0.0, vector)[system.size :][: added.size]
            vector[steady.positions([replaces])] = 1
        return frame, vector

    @cached_property
    def equations(self) -> Any:
        """The rates, the outputs, what enters each dead time, and each one's key."""
        system = self.program.system
        lines = [*(line.source for line in system.lines), *(line.key for line in system.lines)]
        return self.steady.equations(lambda: [*system.rates, *parts_of(self.signals), *lines])

    def at(self, point: Point, values: np.ndarray | None = None) -> LinearModel:
        from scipy import sparse
        from scipy.sparse.csgraph import breadth_first_order

        system, steady = self.program.system, self.steady
        values = self.program.parameters if values is None else values
        frame, vector = self.operating_point(point, values)
        jacobian, level = self.equations.jacobian(frame, 0.0, vector, sparse=True), self.equations(frame, 0.0, vector)
        n, p, lines = system.size, len(self.names[1]), len(system.lines)
        inputs, m = steady.positions(self.added), len(self.names[0])
        # One square matrix over the states, the dead times, the outputs and the inputs.
        rows = sparse.vstack(
            [jacobian[:n], jacobian[n + p : n + p + lines], jacobian[n : n + p], sparse.csr_array((m, steady.size))],
            format="csc",
        )
        links = sparse.hstack(
            [rows[:, :n], rows[:, steady.lines_start :], sparse.csr_array((rows.shape[0], p)), rows[:, inputs]],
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
            where = f"block {steady.owner(row)!r}" if row < n else "a signal"
            raise DiagramError(
                f'{where} has no finite slope at this point. Choose other initial values, or point="trim".'
            )
        delays = np.array([self._delay(system.lines[i - n], level, values) for i in ws], dtype=float)
        into, out_of = np.concatenate([us, ws]), np.concatenate([ys, ws])
        a = links[xs][:, xs]
        b, c, d = (links[i][:, j].toarray() for i, j in ((xs, into), (out_of, xs), (out_of, into)))
        return LinearModel(a.toarray() if len(xs) <= DENSE_SIZE else a.tocsc(), b, c, d, delays, *self.names)

    def _delay(self, line: Any, level: np.ndarray, values: np.ndarray) -> float:
        """A line's dead time at the point: how far its key lies back, at the rate at which its gauge runs."""
        if line.gauge is None:
            return max(-float(level[len(level) - len(self.program.system.lines) + line.index]), 0.0)
        flow = level[line.gauge.data[0].start + line.gauge.data[1]]
        if not flow > 0:
            raise DiagramError(
                f"block {line.owner!r} has no flow at this point, so its dead time is infinite. Give it one."
            )
        return float(values[self.program.regions.reaches + line.index] / flow)


def _labels(names: list[str], signals: Sequence[Signal]) -> list[str]:
    return [
        f"{name}[{i}]" if signal.vector else name for name, signal in zip(names, signals) for i in range(signal.size)
    ]
