"""From a diagram to a linear model, by the exact Jacobian."""

import math
from collections.abc import Sequence
from itertools import compress, pairwise
from numbers import Real
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from ..arguments import expect_counts, names_in
from ..compiler.equations import Equations
from ..compiler.program import Program
from ..compiler.system import after_instant, parts_of
from ..compiler.variables import Variable
from ..errors import DiagramError, block_error, shorten, warn
from ..expr import operations as ops
from ..expr.nodes import Node, Store, Timer
from ..expr.rewriting import varying_args, walk
from ..expr.signal import Signal, apply
from ..expr.trace import like, memory
from ..files import PathLike
from ..graph.diagram import Diagram, Port
from ..graph.flatten import flatten
from ..runtime.process import once
from ..simulation.model import Model, as_model
from ..simulation.points import TAP, HasPoint, OperatingPoint
from ..simulation.settings import overrides_for
from ..simulation.steady import SteadyStates
from ..simulation.variant import Overrides
from ..solvers.standstill import Standstill
from .linear import DENSE_SIZE, LinearModel
from .sampled import Held, SampledLoop

if TYPE_CHECKING:
    from scipy import sparse

Point: TypeAlias = Literal["initial", "trim"] | float | HasPoint
Place: TypeAlias = Literal["initial", "trim"] | OperatingPoint  # a Point that has been looked up
NUDGE = 1e-4  # as a share of a state


def linearize(
    diagram: Model | Diagram | PathLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    point: Point = "initial",
    scenario: str | None = None,
    parameters: Overrides | None = None,
    pade_order: int | None = None,
) -> LinearModel:
    """The response of `outputs` to small signals that are added at `inputs`, with every loop closed.

    Both name recorded signals or output ports. `point` is "initial", where a run starts, "trim", the steady state, the
    result of `trim`, a session, or a time in the run. Dead times stay exact. With a sampled block between the two, the
    model is sampled at the slowest rate: the inputs are held through each period, and the outputs read at its start.
    `pade_order` is for the rare sampled loop that has no exact form.
    """
    inputs, outputs = names_in("inputs", inputs), names_in("outputs", outputs)
    if not inputs or not outputs:
        raise DiagramError("a linear model needs at least one input and one output. Name them.")
    model = as_model(diagram)
    place, overrides = place_of(point, model, overrides_for(model.diagram, scenario, parameters))
    return Linearizer(model.diagram, inputs, outputs, overrides, pade_order=pade_order).at(place)


def place_of(point: Point, model: Model, overrides: Overrides) -> tuple[Place, Overrides]:
    """And the overrides, on top of those that the point has."""
    if isinstance(point, str) and point in ("initial", "trim"):
        return point, overrides
    if isinstance(point, Real) and not isinstance(point, bool) and 0 <= float(point) < math.inf:
        session = model.start(parameters=overrides)
        session.advance(float(point))
        point = session
    if not isinstance(point, HasPoint):
        raise DiagramError(
            f'point must be "initial", "trim", the result of trim, a session or a time, not {shorten(point)}.'
        )
    place = point._operating_point_()
    return place, {**place.overrides, **overrides}


class _Tap(NamedTuple):
    signal: Signal
    added: Store
    replaces: Store  # whether what is added takes the signal's place


class _Spot(NamedTuple):
    """Where the equations are evaluated."""

    frame: Standstill
    t: float
    vector: np.ndarray


class Linearizer:
    """With `opened`, each input replaces its signal, and the outputs are those signals: the loops are cut there."""

    def __init__(
        self,
        diagram: Diagram,
        inputs: list[str],
        outputs: list[str],
        overrides: Overrides,
        opened: bool = False,
        pade_order: int | None = None,
    ) -> None:
        expect_counts(pade_order=pade_order)
        flat = flatten(diagram, overrides)
        self.ports, self.opened, self.pade_order = [flat.find(name) for name in inputs], opened, pade_order
        if opened and len(set(self.ports)) < len(self.ports):
            raise DiagramError(f"{shorten(inputs)} names one signal twice. Open each loop once.")
        self.taps: dict[Port, _Tap] = {}
        self.at_rest = diagram.simulation.get("start") == "rest"
        self.program = Program(diagram, overrides, self._tap)
        self.steady, system = SteadyStates(self.program), self.program.system
        self.variables: dict[Store, Variable] = {variable.store: variable for variable in system.variables}
        for name in (name for name, port in zip(inputs, self.ports) if port not in self.taps):
            raise DiagramError(f"{name!r} lies inside a block, where nothing can be added. Name a block's output.")
        signals = [self.taps[port].signal if opened else system.ports[port] for port in map(flat.find, outputs)]
        with system.graph.active():
            self.signals = [system.closed(signal) for signal in signals]
        self.added = [self.variables[self.taps[port].added] for port in self.ports]
        self.names = _labels(inputs, [added.value for added in self.added]), _labels(outputs, self.signals)
        self.sampled = self._sampled_on_path()

    def _tap(self, port: Port, signal: Signal) -> Signal:
        if port not in self.ports:
            return signal
        added, replaces = memory(like(signal, 0), name=TAP), memory(0, name=TAP)
        for each in (added, replaces):
            each.next = Signal(each.parts, each.vector)
        self.taps[port] = _Tap(signal, added.store, replaces.store)
        return apply(ops.SELECT, replaces, added, signal + added)

    def _sampled_on_path(self) -> list[Variable]:
        """The sampled states between the inputs and the outputs. It warns of a stand-in there."""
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
        for node in (node for node in reached if node in path and node.note):
            warn(f"block {node.owner!r}: {node.note}.")
        read = {node.location.store for node in path if node.op is ops.LOAD}
        sampled = [each for each in self.program.system.sampled if each.store in read]
        for each in (each for each in sampled if not isinstance(each.clock, Timer)):
            message = "runs at a trigger, so it has no linear model. Give it a sample time, or linearise without it."
            raise block_error(each.owner, message, runs_on=True)
        return sampled

    def operating_point(self, point: Place, values: np.ndarray) -> _Spot:
        steady, system, t = self.steady, self.program.system, 0.0
        if isinstance(point, OperatingPoint):
            (frame, vector), t = steady.at_start(values), point.t
            point.write(steady.layout, vector)
            frame.move_to(t)
        elif point == "trim" or self.at_rest:
            frame, vector = steady.rest(values, before=point != "trim")
        else:
            frame, vector = steady.initial_point(values)
            steady.update(frame, vector, [*system.sampled, *system.memories])
        frame.hits[:] = 0
        if self.opened:
            signals = self.equations(frame, t, vector)[steady.layout.states :][: len(self.names[0])]
            vector[steady.positions(self.added)] = signals
            vector[steady.positions([self.variables[self.taps[port].replaces] for port in self.ports])] = 1
        return _Spot(frame, t, vector)

    @once
    def equations(self) -> Equations:
        """The rates, the outputs, what enters each dead time, the sampled states' next values, and each line's key."""
        system = self.program.system

        def roots() -> list[Node]:
            sources, keys = [line.source for line in system.lines], [line.key for line in system.lines]
            return [
                *system.rates,
                *parts_of(self.signals),
                *sources,
                *parts_of(map(after_instant, self.sampled)),
                *keys,
            ]

        return self.steady.equations(roots)

    def _links(self, spot: _Spot, firing: Sequence[int] = ()) -> "sparse.csr_array":
        """One square matrix over the states, the sampled states, the dead times, the outputs and the inputs."""
        from scipy import sparse

        layout, steady, (p, m) = self.program.layout, self.steady, (len(self.names[1]), len(self.names[0]))
        held, n, lines = steady.positions(self.sampled), layout.states, layout.lines
        spot.frame.hits[list(firing)] = 1
        jacobian = self.equations.sparse_jacobian(*spot).tocsr()
        spot.frame.hits[:] = 0
        order = np.r_[:n, n + p + lines : n + p + lines + len(held), n + p : n + p + lines, n : n + p]
        rows = sparse.vstack([jacobian[order], sparse.csr_array((m, steady.size))], format="csc")
        own = rows[:, np.r_[:n, held, layout.lines_start : steady.size]]
        links = sparse.hstack(
            [own, sparse.csr_array((rows.shape[0], p)), rows[:, steady.positions(self.added)]], format="csr"
        )
        links.eliminate_zeros()
        return links

    def at(self, point: Place, values: np.ndarray | None = None) -> LinearModel:
        from scipy.sparse.csgraph import breadth_first_order

        layout, values = self.program.layout, self.program.parameters if values is None else values
        spot = self.operating_point(point, values)
        timers = [layout.starts[each.clock.hit] for each in self.sampled if each.clock for _ in range(each.size)]
        spot.frame.counts[timers] += 1  # A block may treat its very first sample otherwise.
        links = self._links(spot)
        every = abs(links) + abs(self._links(spot, timers)) if timers else links
        edges = np.cumsum([0, layout.states, len(timers), layout.lines, len(self.names[1]), len(self.names[0])])
        ys, us = np.arange(*edges[3:5]), np.arange(*edges[4:6])
        seen, driven = (
            np.concatenate([breadth_first_order(graph, int(end), return_predecessors=False) for end in ends])
            for graph, ends in ((every, ys), (every.T.tocsr(), us))
        )
        kept = np.intersect1d(seen, driven)
        xs, ds, ws = (kept[(kept >= low) & (kept < high)] for low, high in pairwise(edges[:4]))
        positions = np.r_[: layout.states, self.steady.positions(self.sampled)]
        if not np.isfinite(every[kept][:, kept].data).all():
            row = next(i for i in kept if not np.isfinite(every[[i]][:, kept].data).all())
            where = f"block {layout.owner_at(positions[row])!r}" if row < edges[2] else "a signal"
            raise DiagramError(
                f'{where} has no finite slope at this point. Choose other initial values, or point="trim".'
            )
        level = self.equations(*spot)
        delays = np.array([self._delay(i - edges[2], spot.t, level, values) for i in ws], dtype=float)
        names = [layout.name_at(position) for position in positions[np.r_[xs, ds]]]
        if not len(ds):
            into, out_of, a = np.r_[us, ws], np.r_[ys, ws], links[xs][:, xs]
            b, c, d = (links[i][:, j].toarray() for i, j in ((xs, into), (out_of, xs), (out_of, into)))
            return LinearModel(_stored(a), b, c, d, delays, *self.names, state_names=names)
        columns, timers = np.r_[xs, ds, us, ws], [timers[i - edges[1]] for i in ds]
        periods, offsets = values[self.program.regions.periods], values[self.program.regions.offsets]
        loop = SampledLoop(
            rates=links[xs][:, columns].toarray(),
            sources=links[ws][:, columns].toarray(),
            outputs=links[ys][:, columns].toarray(),
            samples=lambda flags: self._links(spot, list(compress(timers, flags)))[ds][:, columns].toarray(),
            held=[Held(layout.owner_at(positions[i]), periods[timer], offsets[timer]) for i, timer in zip(ds, timers)],
            delays=delays,
            line_owners=[self.program.system.lines[i - edges[2]].owner for i in ws],
            inputs=self.names[0],
        )
        return self._sampled_model(loop, [*names, *self.names[0], "Padé"])

    def _sampled_model(self, loop: SampledLoop, names: list[str]) -> LinearModel:
        from scipy import sparse

        a, b, c, d, origins = loop.model(
            loop.start_of_period() if self.opened else loop.slowest.offset, self.pade_order
        )
        states = [f"{names[column]}(t − {lag:.6g})" if lag else names[column] for column, lag in origins]
        return LinearModel(_stored(sparse.csr_array(a)), b, c, d, np.zeros(0), *self.names, float(loop.period), states)

    def is_curved(self, values: np.ndarray) -> bool:
        """Whether the states move at the start, and the slopes change as they do."""
        frame, _, vector = self.operating_point("initial", values)
        states = self.program.layout.states
        rates, moved = self.equations(frame, 0.0, vector)[:states], vector.copy()
        moved[:states] += NUDGE * np.sign(rates) * np.maximum(np.abs(vector[:states]), NUDGE)
        here, there = (self.equations.sparse_jacobian(frame, 0.0, each).data for each in (vector, moved))
        return not np.allclose(here, there, rtol=1e-9, atol=0)

    def _delay(self, index: int, t: float, level: np.ndarray, values: np.ndarray) -> float:
        """A line's dead time at the point: how far its key lies back, at the rate at which its gauge runs."""
        line, layout = self.program.system.lines[index], self.program.layout
        reach = float(values[self.program.regions.reaches][index])
        if line.gauge is None:
            return reach if line.fixed else max(t - float(level[len(level) - layout.lines + index]), 0.0)
        flow = level[layout.position(line.gauge)]
        if not flow > 0:
            message = "has no flow at this point, so its dead time is infinite. Give it one."
            raise block_error(line.owner, message, runs_on=True)
        return float(reach / flow)


def _stored(a: "sparse.csr_array") -> "np.ndarray | sparse.csc_array":
    return a.toarray() if a.shape[0] <= DENSE_SIZE else a.tocsc()


def _labels(names: list[str], signals: Sequence[Signal]) -> list[str]:
    return [
        f"{name}[{i}]" if signal.vector else name for name, signal in zip(names, signals) for i in range(signal.size)
    ]
