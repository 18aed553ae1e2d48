"""Whether the mean of a modulator's pulses can stand for them, as it does in a steady state and in a linear model."""

from collections.abc import Iterator

from ..errors import block_error
from ..expr import operations as ops
from ..expr.derivative import LINEAR
from ..expr.nodes import Node, Store
from ..expr.rewriting import varying_args, walk
from .system import System, parts_of

_PASSING = (*(op for op in LINEAR if op is not ops.HOLD), ops.VIEW)


def check_means(system: System) -> None:
    """Refuse pulses that meet anything but linear equations before a continuous state has smoothed them."""
    if system.modulators:
        for block, modulator in _distorting_blocks(system):
            message = (
                f"acts on the pulses of {modulator!r} in a way that their mean cannot stand for, so there is no steady "
                "state and no linear model. Put its effect into that block's low and high, or take the pulses out."
            )
            raise block_error(block, message, runs_on=True)


def _is_linear_in(node: Node, are_pulsed: list[bool]) -> bool:
    if node.op is ops.MULTIPLY:
        return not all(are_pulsed)
    if node.op is ops.DIVIDE:
        return not are_pulsed[1]
    return not are_pulsed[0] if node.op is ops.SELECT else node.op in _PASSING


def _distorting_blocks(system: System) -> Iterator[tuple[str, str]]:
    """Each block that samples pulses or is not linear in them, with their modulator. A total may do either."""
    discrete = [variable for variable in system.variables if not variable.is_continuous]
    laws = parts_of(variable.law for variable in system.variables if variable.steady or variable.is_hold)
    roots = [*laws, *parts_of(system.outputs.values()), *(delay.source for delay in system.delays)]
    roots += [event.condition for event in system.events]
    ordered = walk(roots, varying_args)

    pulsed = {level: modulator.owner for modulator in system.modulators for level in modulator.levels}
    delayed: dict[Store, str] = {}
    while True:
        for node in ordered:
            sources = [pulsed.get(arg) for arg in varying_args(node)]
            if node.op is ops.DELAYED and node.location.store in delayed:
                pulsed[node] = delayed[node.location.store]
            elif node not in pulsed and (modulator := next(filter(None, sources), None)):
                pulsed[node] = modulator
                if not _is_linear_in(node, [source is not None for source in sources]):
                    yield node.owner, modulator
        reached = {delay.store: pulsed[delay.source] for delay in system.delays if delay.source in pulsed}
        if reached.keys() == delayed.keys():
            break
        delayed = reached
    yield from (
        (state.owner, pulsed[law]) for state in discrete if state.clock for law in state.law.parts if law in pulsed
    )
