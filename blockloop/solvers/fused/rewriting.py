"""Making a whole system again with other equations. The graph must be active."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ...compiler.system import System, after_instant, parts_of, results_of
from ...compiler.variables import Variable
from ...expr.events import StateEvent
from ...expr.nodes import Node
from ...expr.rewriting import live_args, substitute, varying_args, walk
from ...expr.signal import Signal
from .motion import SWITCHES


def watched_besides_rates(system: System) -> list[Node]:
    """The equations that act at once when they change, and not at the next sample."""
    return [
        *system.remembered,
        *(node for delay in system.delays for node in (delay.source, delay.lookup, delay.volume) if node),
        *(extremum.signal for extremum in system.extrema),
        *(event.condition for event in system.events),
    ]


def statuses_of(system: System) -> list[Node]:
    return [log.status for log in system.status_logs]


def read_at_instants(system: System) -> list[Node]:
    """The equations of the samples and of the jumps."""
    return [*system.updates, *(root for event in system.events for root in results_of(event))]


def continuous_equations(system: System) -> list[Node]:
    """All that may be computed between two instants."""
    return [*system.rates, *watched_besides_rates(system), *statuses_of(system), *parts_of(system.outputs.values())]


def substituted(system: System, replaced: dict[Node, Node], locates_outputs: bool) -> System:
    """The system with some nodes replaced. A switch that nothing reads any more goes, and a new one is located."""
    new = with_signals(system, lambda signal: Signal(substitute(signal.parts, replaced), signal.vector))
    watched = [*new.rates, *watched_besides_rates(new), *(parts_of(new.outputs.values()) if locates_outputs else ())]
    switches = [node for node in walk(watched, live_args) if node.op in SWITCHES]

    were_read = set(system.reachable)
    are_read = set(walk(continuous_equations(new), live_args))
    successors = dict(zip(system.switches, substitute(system.switches, replaced)))
    for old, switch in successors.items():
        stands_alone = old.switching.is_landmark or old not in were_read
        if switch.op in SWITCHES and (stands_alone or switch in are_read):
            switches.append(switch)

    thresholds = frozenset(successors[switch] for switch in system.thresholds if switch in successors)
    return with_reachable(replace(new, switches=tuple(dict.fromkeys(switches)), thresholds=thresholds))


def with_reachable(system: System) -> System:
    roots = [*continuous_equations(system), *read_at_instants(system), *system.switches]
    return replace(system, reachable=tuple(walk(roots, varying_args)))


def with_signals(system: System, change: Callable[[Signal], Signal]) -> System:
    """The system with each of its equations changed. Its switches are left as they are."""

    def node(root: Node) -> Node:
        return change(Signal([root])).node

    def event(old: StateEvent) -> StateEvent:
        jumps = [jump._replace(value=change(jump.value)) for jump in old.jumps]
        return replace(old, condition=node(old.condition), choice=node(old.choice), jumps=jumps)

    variables = {variable: replace(variable, law=change(variable.law)) for variable in system.variables}

    def changed(old: Sequence[Variable]) -> tuple[Variable, ...]:
        return tuple(variables[variable] for variable in old)

    states = changed(system.states)
    sampled = changed(system.sampled)
    memories = changed(system.memories)
    tasks = tuple(task._replace(variables=changed(task.variables)) for task in system.schedule.tasks)
    checks = tuple(check._replace(condition=node(check.condition)) for check in system.checks)
    delays = tuple(
        replace(delay, source=node(delay.source), lookup=node(delay.lookup), volume=delay.volume and node(delay.volume))
        for delay in system.delays
    )
    return replace(
        system,
        states=states,
        sampled=sampled,
        memories=memories,
        delays=delays,
        events=tuple(map(event, system.events)),
        schedule=system.schedule._replace(tasks=tasks),
        status_logs=tuple(log._replace(status=node(log.status)) for log in system.status_logs),
        checks=checks,
        extrema=tuple(extremum._replace(signal=node(extremum.signal)) for extremum in system.extrema),
        outputs={name: change(signal) for name, signal in system.outputs.items()},
        rates=tuple(parts_of(state.law for state in states)),
        updates=tuple(parts_of(after_instant(variable) for variable in sampled)),
        remembered=(*parts_of(memory.law for memory in memories), *(check.condition for check in checks)),
    )


def new_memory(owner: str, name: str, value: Node, law: Node | None = None) -> Variable:
    """The memory that the node `value` loads. Without a law, only the engine changes it."""
    signal = Signal([value])
    return Variable(
        owner=owner,
        name=name,
        store=value.location.store,
        value=signal,
        initial=signal,  # A fused run has its own table of first values.
        law=Signal([law or value]),
        scale=signal,
        balance=None,
        start=None,
        guess=None,
        clock=None,
        steady=False,
        eager=False,
        is_hold=False,
        is_profile=False,
        is_timestamp=False,
        is_dead_time=False,
    )
