"""The times at which a formula of the time does something brief, such as a narrow bump or a short pulse.

The solver need not notice one that feeds no state, and any grid of recorded times may miss it.
"""

import numpy as np

from ..compiler.watching import landmarks
from ..expr import operations as ops
from ..expr.nodes import Kind, Node
from ..expr.numeric import values_of
from ..expr.operations import Value
from ..expr.rewriting import live_args, walk
from .variant import Case

HALVINGS = 40  # of an interval in which a function changes its sign
MOST_MOMENTS = 100


def brief_moments(case: Case, grid: np.ndarray) -> np.ndarray:
    """The first such times within a rising grid. Each is also given as it leaves each dead time."""
    program = case.variant.program
    system = program.system
    signals = [*program.recorded, *system.rates, *(delay.source for delay in system.delays)]
    with system.graph.active():
        nodes = walk([*signals, *landmarks(signals, system.states, system.root_bands)], live_args)
        counts = {node.location.store for node in nodes if node.loads(Kind.COUNT)}
        offsets = [timer.offset for timer in system.graph.timers.values() if timer.count in counts]

    def evaluated(function: Node, t: np.ndarray) -> Value:
        def given(node: Node) -> Value | None:
            if node.size == 1 and node in program.statics.places:
                return float(case.parameters[program.statics.places[node]])
            return t if node.loads(Kind.TIME) else None

        return values_of([function], given)[0]

    def zeros(function: Node) -> np.ndarray:
        signs = np.sign(np.broadcast_to(evaluated(function, grid), grid.shape))
        changes = np.flatnonzero(np.abs(np.diff(signs)) > 0)[:MOST_MOMENTS]
        low = grid[changes]
        high = grid[changes + 1]
        for _ in range(HALVINGS if len(changes) else 0):
            middle = (low + high) / 2
            is_before = np.sign(evaluated(function, middle)) == signs[changes]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        return high

    found = [np.array([evaluated(offset, grid) for offset in offsets])]
    found += [zeros(node.args[0]) for node in _switches_of_time(nodes)]
    lags = np.unique(np.append(0, case.parameters[program.regions.max_delays]))
    moments = np.unique(np.add.outer(np.unique(np.concatenate(found)), lags))
    return moments[(grid[0] < moments) & (moments < grid[-1])][:MOST_MOMENTS]


def _switches_of_time(ordered: list[Node]) -> list[Node]:
    """The switches that depend on the time and on parameters alone."""
    dynamic: set[Node] = set()
    for node in ordered:
        is_source = node.op is ops.DELAYED or (node.op is ops.LOAD and not node.loads(Kind.TIME))
        if is_source or not dynamic.isdisjoint(live_args(node)):
            dynamic.add(node)
    return [node for node in ordered if node.op is ops.SIDE and node not in dynamic]
