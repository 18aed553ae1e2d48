"""Dead times, as equations declare them."""

from .. import limits
from ..errors import DiagramError
from . import nodes
from . import operations as ops
from .nodes import Kind, Location, Store
from .signal import Operand, Signal, as_signal
from .trace import Line, State, current, like, require, run_time, static_node


def delayed(signal: Operand, delay: Operand, initial: Operand = 0.0) -> Signal:
    """The signal as it was `delay` ago, and `initial` until then."""
    delay = Signal([static_node(delay)])
    if delay == 0:
        return as_signal(signal)
    require(delay > 0, f"the delay is {delay}, but it cannot be negative.")
    if stepper := current().stepper:
        signal = like(initial, signal)
        return stepper.delayed(signal, delay, like(signal, initial))
    return recalled(signal, run_time() - delay, delay, initial, fixed=True)


def recalled(
    signal: Operand, key: Signal, reach: Operand, initial: Operand, gauge: State | None = None, fixed: bool = False
) -> Signal:
    """The signal as it was when the time, or else the gauge, stood at `key`, at most `reach` ago."""
    trace, signal = current(), like(initial, signal)
    if trace.stepper:
        raise DiagramError("a dead time that varies cannot be sampled. Leave it out of `blocks`, or use a Delay.")
    gate, initial = trace.gate, like(signal, initial)
    if len(trace.lines) + signal.size > limits.DEAD_TIMES:
        raise DiagramError(f"there are more than the limit of {limits.DEAD_TIMES:,} dead times. Delay fewer signals.")
    if gate:
        signal = gate.last_while_active(signal, initial)
    if gate and not fixed and gauge is None:
        key = gate.varying_key(key)
    outputs, measure = [], None if gauge is None else gauge.node
    for source, before in zip(signal.elements(), initial.elements()):
        store, first = Store(Kind.LINE), static_node(Signal([before]))
        trace.lines.append(Line(store, source, key.node, static_node(reach), first, fixed, measure, trace.owner))
        outputs.append(nodes.node(ops.DELAYED, (key.node,), Location(store)))
    out = Signal(outputs, signal.vector)
    return gate.out_of_line(out, key, initial, gauge) if gate else out
