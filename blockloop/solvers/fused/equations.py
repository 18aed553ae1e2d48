"""The equations of a fused run: those of the program, rewritten to use what is known of them before the run."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...compiler.influence import Roles, jump_orders, roles_of
from ...compiler.layout import Layout
from ...compiler.program import Program
from ...compiler.specialising import STAIR
from ...compiler.system import System, parts_of
from ...expr import nodes
from ...expr import operations as ops
from ...expr.derivative import is_flat
from ...expr.nodes import CONTINUOUS, STATIC, Node, Store, Switching, const, make
from ...expr.rewriting import remake, substitute, walk, without_sums
from ...expr.signal import Signal
from .motion import Motion, Motions
from .ramps import Expiry, delayed_ramps, find_ramps, switches_in, without_tolerances
from .rewriting import substituted, with_reachable, with_signals
from .windows import Window


class FusedEquations:
    """They hold for a whole run, in which no parameter changes. The graph must be active while this is made and used.

    Attributes:
        first_places: For each state, memory and dead time, where its first value lies among the program's
            parameters. One that is not listed starts from 0.
        dead_times: For each dead time, where its length lies there.
        expiries: The end of the ramp that each of some status logs follows, by the log's number.
        windows: Of the dead times that vary.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.system: System = program.system
        regions = program.regions
        starts = program.layout.starts
        self.first_places = {state.store: regions.states.start + starts[state.store] for state in self.system.states}
        for variable in (*self.system.sampled, *self.system.memories):
            self.first_places[variable.store] = regions.discrete.start + starts[variable.store]
        self.dead_times: dict[Store, int] = {}
        for number, delay in enumerate(self.system.delays):
            self.first_places[delay.store] = regions.befores.start + number
            self.dead_times[delay.store] = regions.max_delays.start + number
        self.expiries: dict[int, Expiry] = {}
        self.windows: dict[Store, Window] = {}
        self._anchored: set[Store] = set()
        self.ramp_count = 0

        self._write_out_arrays()
        self._solve_floors()
        self._solve_ramps()
        self._add_windows()
        window_ends = {memory.store for window in self.windows.values() for memory in window.memories}
        self.motions = Motions(self.system, anchored=self._anchored, unsteady=window_ends)
        self._multiply_by_reciprocals()
        self.recorded = parts_of(self.system.outputs.values())

    @cached_property
    def layout(self) -> Layout:
        return self.program.layout if self.system is self.program.system else Layout(self.system)

    @cached_property
    def roles(self) -> Roles:
        return self.program.roles if self.system is self.program.system else roles_of(self.system)

    @cached_property
    def jump_orders(self) -> np.ndarray:
        return jump_orders(self.layout, self.roles.slides)

    def _substitute(self, system: System, replaced: dict[Node, Node]) -> None:
        self.system = substituted(system, replaced, self.program.view.locates_outputs)
        for number, expiry in self.expiries.items():
            self.expiries[number] = Expiry(*substitute(expiry, replaced))

    def _write_out_arrays(self) -> None:
        """The trace keeps a wide vector as an array. Here each element is a cell."""
        system = self.system
        signals = [*(variable.law for variable in system.variables), *(jump.value for jump in system.jumps)]
        if all(part.size == 1 for part in parts_of([*signals, *system.outputs.values()])) and not self._sums():
            return
        self.system = with_reachable(with_signals(system, lambda signal: Signal(signal.elements(), signal.vector)))
        if sums := self._sums():
            self._substitute(self.system, dict(zip(sums, without_sums(sums))))

    def _sums(self) -> list[Node]:
        return [node for node in self.system.reachable if node.op is ops.TOTAL and node.variability > STATIC]

    def _solve_floors(self) -> None:
        """The floor of a straight line, as in a carrier's mod(t, period), becomes one switch with many modes."""
        system = self.system
        traced = system.graph.floors
        if not traced:
            return
        closed = system.closed(Signal([*traced, *traced.values()], vector=True)).parts
        reachable = set(system.reachable)
        floors = {
            result: argument
            for result, argument in zip(closed, closed[len(traced) :])
            if result in reachable and result.variability is CONTINUOUS
        }
        motions = Motions(system, floors)
        replaced: dict[Node, Node] = {}
        for result in sorted(filter(motions.is_foreseen, floors), key=lambda node: node.serial):  # Inner ones first.
            (argument,) = substitute([floors[result]], replaced)
            nodes.current().owner = result.owner
            replaced[result] = nodes.node(STAIR, (argument,), Switching(guard=switches_in(result)[-1].switching.guard))
        if replaced:
            self._substitute(system, replaced)

    def _solve_ramps(self) -> None:
        system = self.system
        if not any(switch.switching.is_alone for switch in system.switches):
            return
        found = find_ramps(system, Motions(system))
        ramps = {ramp.switch: ramp for elements in found.values() for ramp in elements}
        if not ramps:
            return
        self.ramp_count = len(ramps)

        logs = list(system.status_logs)
        for number, log in enumerate(logs):
            for switch in ramps.keys() & switches_in(log.status):
                logs[number], self.expiries[number] = ramps[switch].logged(log)

        replaced = {ramp.state: ramp.output for ramp in ramps.values()}
        for state, elements in found.items():
            replaced |= without_tolerances(state.store)
            for element, ramp in enumerate(elements):
                for memory in (ramp.origin, ramp.target):
                    self.first_places[memory.location.store] = self.first_places[state.store] + element
        memories = [memory for ramp in ramps.values() for memory in ramp.memories()]
        self._anchored = {memory.store for memory in memories}
        system = replace(
            system,
            states=tuple(state for state in system.states if state not in found),
            memories=(*system.memories, *memories),
            checks=(*system.checks, *(ramp.check() for ramp in ramps.values())),
            status_logs=tuple(logs),
        )
        self._substitute(system, replaced)
        while self._delay_ramps():  # One dead time may follow another.
            pass

    def _delay_ramps(self) -> bool:
        """Returns whether a dead time was replaced."""
        system = self.system
        motions = Motions(system, anchored=self._anchored)
        with_slopes = {node.location.store for node in system.reachable if node.op is ops.DELAYED_SLOPE}
        delays = []
        memories = []
        replaced: dict[Node, Node] = {}
        for delay in system.delays:
            delayed = None if delay.store in with_slopes else delayed_ramps(delay, motions)
            if delayed is None:
                delays.append(delay)
                continue
            delays += delayed.lines
            memories.append(delayed.initial)
            self.first_places[delayed.initial.store] = self.first_places[delay.store]
            self.dead_times |= {line.store: self.dead_times[delay.store] for line in delayed.lines}
            replaced |= {delayed.old_output: delayed.output, **without_tolerances(delay.store)}
        if memories:
            self._substitute(replace(system, delays=tuple(delays), memories=(*system.memories, *memories)), replaced)
        return bool(memories)

    def _add_windows(self) -> None:
        system = self.system
        self.windows = {delay.store: Window(delay) for delay in system.delays if not delay.fixed}
        if self.windows:
            memories = [memory for window in self.windows.values() for memory in window.memories]
            switches = [switch for window in self.windows.values() for switch in window.switches]
            self.system = replace(
                system, memories=(*system.memories, *memories), switches=(*system.switches, *switches)
            )

    def _multiply_by_reciprocals(self) -> None:
        """A division would hold up each stage of a step, as in (u − x) / tau. The reciprocal is computed only once."""
        system = self.system

        def moving_args(node: Node) -> Sequence[Node]:
            is_smooth = node.op.fold is not None and not is_flat(node) and node.op is not ops.ROUNDED
            return [arg for arg in node.args if is_smooth and self.motions.of(arg) is Motion.CURVED]

        quicker: dict[Node, Node] = {}
        for old in walk([rate for rate in system.rates if self.motions.of(rate) is Motion.CURVED], moving_args):
            args = tuple(quicker.get(arg, arg) if moving_args(old) else arg for arg in old.args)
            if old.op is ops.DIVIDE and args[1].variability is STATIC:
                quicker[old] = make(ops.MULTIPLY, args[0], make(ops.DIVIDE, const(1), args[1]))
            else:
                quicker[old] = remake(old, args)
        rates = tuple(quicker.get(rate, rate) for rate in system.rates)
        if rates != system.rates:
            self.system = replace(system, rates=rates)
