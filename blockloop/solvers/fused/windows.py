"""The ends of the window in which a dead time that varies is read, as switches."""

from ...expr import nodes
from ...expr import operations as ops
from ...expr.nodes import Kind, Store, Switching, load, make
from ...expr.trace import DelayLine
from .rewriting import new_memory


class Window:
    """The lookup values of the breakpoints below and above the present one. The graph must be active."""

    def __init__(self, delay: DelayLine) -> None:
        nodes.current().owner = delay.owner
        self.floor = load(Store(Kind.DISCRETE))
        self.ceiling = load(Store(Kind.DISCRETE))
        self.memories = [new_memory(delay.owner, "floor", self.floor), new_memory(delay.owner, "ceiling", self.ceiling)]
        # A step has to end on a breakpoint. Past it, the history is only extrapolated.
        landmark = Switching(is_landmark=True)
        margins = [make(ops.SUBTRACT, delay.lookup, self.floor), make(ops.SUBTRACT, self.ceiling, delay.lookup)]
        self.switches = [nodes.node(ops.SIDE, (margin,), landmark) for margin in margins]
