"""The part of a traced system that its outputs need, checked to be one that periodic calls can compute."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from ...compiler.program import Program
from ...compiler.system import parts_of
from ...errors import Problem, advice, report
from ...expr import operations as ops
from ...expr.derivative import differentiate
from ...expr.nodes import CONTINUOUS, Kind, Node, Store, TimeEvent, const, load
from ...expr.rewriting import live_args, reached, substitute, varying_args, walk
from ...solvers.problem import SAME_TIME
from . import timing, tunable

FEWEST_DUTIES = 10  # The calls in a period of a modulator. It can give only so many duties.


def _sample_it() -> str:
    return advice(
        "Give --sample-time to sample it, or leave it out with --block.",
        in_editor="Fill in Sample time to sample it, or select only the blocks to export.",
    )


def stores_in(roots: Iterable[Node]) -> set[Store]:
    """What the roots read between samples, when a hold gives its stored value."""
    return {node.location.store for node in walk(roots, live_args) if node.op in (ops.LOAD, ops.DELAYED)}


class SampledSystem:
    """The states, delays, events and timers that are to be exported, and the period of the calls.

    Making one raises a `DiagramError` for what cannot be exported. The graph must be active while it is made and used.
    """

    def __init__(self, program: Program, sample_time: float | None) -> None:
        system = program.system
        self.system = system
        self._sources = self._sources_of_stores()
        self._results = [
            *parts_of(system.outputs.values()),
            *(check.condition for check in system.checks),
            *(load(warning.store) for warning in system.warnings),
        ]
        self._inputs = {part: name for name, signal in system.inputs.items() for part in signal.parts}
        self.needed = reached(self._results, self._causes)
        self.stores = {node.location.store for node in self.needed if node.op in (ops.LOAD, ops.DELAYED)}
        self.variables = [state for state in system.variables if state.store in self.stores]
        self.delays = [delay for delay in system.delays if delay.store in self.stores]
        self.events = [
            event
            for event in system.events
            if not self.stores.isdisjoint([event.hit, event.count, *(jump.store for jump in event.jumps)])
        ]
        self.timers = [timer for timer in system.timers if not self.stores.isdisjoint([timer.hit, timer.count])]
        report(self._obstacles())
        self.period = timing.period_of(program, sample_time)
        self.patterns = {timer: timing.call_pattern_of(timer, self.period) for timer in self.timers}
        report(self._coarse_modulators())
        report(self._obstacles_between_calls())
        self.parameters = tunable.choose(system, self.needed, self._fixed_nodes())

    def _sources_of_stores(self) -> dict[Store, list[Node]]:
        """What each store's values are computed from."""
        system = self.system
        sources: dict[Store, list[Node]] = defaultdict(list)
        for state in system.variables:
            sources[state.store] += parts_of([state.law, state.initial, state.guess, state.start])
            if state.clock:
                sources[state.store].append(load(state.clock.hit))
        for delay in system.delays:
            sources[delay.store] += [delay.source, delay.initial]
        for event in system.events:
            sources[event.hit] = sources[event.count] = [event.condition]
            for jump in event.jumps:
                sources[jump.store] += [event.condition, *jump.value.parts]
        return sources

    def _causes(self, node: Node) -> Sequence[Node]:
        if node.op in (ops.LOAD, ops.DELAYED):
            return self._sources[node.location.store]
        return () if node in self._inputs else node.args

    def _fixed_nodes(self) -> list[Node]:
        """What the exported code cannot change: the timers' times, the dead times and the seeds of noise."""
        times = [node for timer in self.timers for node in (timer.offset, timer.period, timer.table) if node]
        seeds = [node.args[0] for node in self.needed if node.op is ops.RANDOM]
        return [*times, *(delay.max_delay for delay in self.delays), *seeds]

    def _obstacles(self) -> Iterable[Problem]:
        for state in self.variables:
            if state.is_continuous:
                yield Problem.of_block(state.owner, f"it has a continuous state. {_sample_it()}")
        for delay in self.delays:
            if not delay.fixed:
                yield Problem.of_block(delay.owner, "a dead time that varies cannot be exported. Use a Delay.")
        for event in self.system.events:
            if event.stops:
                yield Problem.of_block(event.owner, "exported code has no run to stop. Make its input an output.")
        for call in sorted((node for node in self.needed if node.op is ops.CALL), key=lambda node: node.serial):
            if call.kernel.slow:
                yield Problem.of_block(call.owner, "it calls Python. Write it as an Expression, or as a block.")
            elif call.kernel.source is None:
                by_hold = advice("give --method zoh", in_editor="set the method under its blocks' discretized to zoh")
                remedy = f"Put a UnitDelay in the loop or, if sampling has closed it, {by_hold}"
                yield Problem.of_block(call.owner, f"it lies on an algebraic loop that is not linear. {remedy}.")

    def _coarse_modulators(self) -> Iterable[Problem]:
        for modulator in self.system.modulators:
            longest = modulator.clock.period.value / FEWEST_DUTIES
            if self.period > longest * (1 + SAME_TIME) and not self.needed.isdisjoint(modulator.levels):
                call_more_often = advice("Give --sample-time", in_editor="Fill in a Sample time of")
                message = (
                    f"its edges fall between the calls, one every {self.period:g}. {call_more_often} {longest:g} "
                    "or less, or export only the blocks before it, and give the duty to a hardware modulator."
                )
                yield Problem.of_block(modulator.owner, message)

    @cached_property
    def _watched(self) -> list[Node]:
        """What acts at once when it changes, and not at the next sample."""
        laws = parts_of(state.law for state in self.variables if not state.clock)
        return [*laws, *(event.condition for event in self.events)]

    @cached_property
    def switches(self) -> dict[Node, Node]:
        """The switches that time alone moves, such as a Timer's, each with its zero-crossing function's slope."""
        sides = [node for node in walk(self._watched, live_args) if node.op is ops.SIDE]
        return {side: slope for side, slope in zip(sides, self._slopes([side.args[0] for side in sides])) if slope}

    def _slopes(self, roots: Sequence[Node]) -> list[Node | None]:
        """The derivatives by time, with the states and the delays' outputs held. None stands for 0."""
        steady = substitute(roots, {node: load(node.location.store) for node in self.needed if node.op is ops.DELAYED})
        return differentiate(steady, lambda node: const(1) if node.loads(Kind.TIME) else None)

    @cached_property
    def timers_between_calls(self) -> list[TimeEvent]:
        """The timers that fire between calls, and whose effect cannot wait for the next call."""
        watched = stores_in(self._watched) | {state.clock.hit for state in self.variables if state.clock}
        off_grid = [timer for timer in self.timers if self.patterns[timer] is None]
        return [timer for timer in off_grid if timer.hit in watched or timer.count in watched]

    @property
    def acts_between_calls(self) -> bool:
        return bool(self.switches or self.timers_between_calls)

    def _obstacles_between_calls(self) -> Iterable[Problem]:
        owners = {state.owner for state in self.variables}
        extrema = [extremum for extremum in self.system.extrema if extremum.owner in owners]
        slopes: list[tuple[str, Node | None]] = [(side.owner, slope) for side, slope in self.switches.items()]
        slopes += [(extremum.owner, self._slopes([extremum.signal])[0]) for extremum in extrema]
        for owner, slope in slopes:
            if slope and slope.variability is CONTINUOUS:
                message = "it acts on a signal that curves between the calls. Put a ZeroOrderHold before it."
                yield Problem.of_block(owner, message)
        watched = stores_in(self._watched)
        for delay in self.delays:
            is_whole = timing.in_calls(delay.max_delay.value, self.period) is not None
            is_fed_between = self._changes_between_calls(delay.source)
            if (is_fed_between and not is_whole) or (delay.store in watched and (is_fed_between or not is_whole)):
                yield Problem.of_block(
                    delay.owner, f"its dead time passes on changes between the calls. {_sample_it()}"
                )

    def _changes_between_calls(self, root: Node) -> bool:
        """Whether the time, or something off the grid of the calls, reaches the node without being sampled."""
        sampled = {state.store for state in self.variables if timing.periodic_clock_of(state)}
        sampled -= {jump.store for event in self.events for jump in event.jumps}
        moving = {self.system.graph.time}
        moving |= {store for timer in self.timers if not self.patterns[timer] for store in (timer.hit, timer.count)}
        moving |= {delay.store for delay in self.delays if timing.in_calls(delay.max_delay.value, self.period) is None}
        found = reached(stores_in([root]), lambda store: () if store in sampled else stores_in(self._sources[store]))
        return not found.isdisjoint(moving)

    @cached_property
    def has_memory_of_time(self) -> bool:
        """Whether a memory follows the time, and so has to catch up with it before a call changes anything."""
        return self.system.graph.time in stores_in(parts_of(state.law for state in self.variables if not state.clock))

    @cached_property
    def used_inputs(self) -> list[str]:
        return [name for name, signal in self.system.inputs.items() if not self.needed.isdisjoint(signal.parts)]

    def reads_tunable(self, roots: Sequence[Node]) -> bool:
        """Whether a parameter that can be changed between calls is under the roots."""
        return not self._tunable_nodes.isdisjoint(walk(roots))

    @cached_property
    def _tunable_nodes(self) -> set[Node]:
        return {node for parameter in self.parameters.tunable for node in parameter.nodes}

    def reads_inputs(self, roots: Sequence[Node]) -> bool:
        """Whether an input reaches the roots within one instant: through holds and memories, but no other states."""
        passing = {state.store for state in self.variables if not state.clock}

        def below(node: Node) -> Sequence[Node]:
            is_memory = node.op is ops.LOAD and node.location.store in passing
            return self._sources[node.location.store] if is_memory else varying_args(node)

        return not reached(roots, below).isdisjoint(self._inputs)
