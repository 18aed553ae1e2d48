"""Square roots, and their like, of what the solver knows only to a tolerance.

A root is infinitely steep at zero, which is just where two connected tanks come to rest. No step is short enough there.
So within its argument's band, where the argument is not really known, a root is replaced by an odd cubic that meets it
smoothly. The model is then merely stiff, and no state moves by more than its tolerance. Outside a run the tolerances
are zero, and a root is exact.
"""

from ..expr import operations as ops
from ..expr.nodes import CONTINUOUS, STATIC, Node, current
from ..expr.rewriting import remake
from ..expr.signal import Signal, apply
from .bands import Bands

# A state that has not moved yet has no band. A root needs one from the start, and takes this fraction of atol.
LEAST_ATOLS = 1e-6
_EXPONENTS = {ops.SQRT: 1 / 2, ops.CBRT: 1 / 3}


def is_root(node: Node) -> bool:
    """Whether the node is a root of a continuous signal, or a power that a parameter could make one."""
    if node.op is ops.POWER:
        exponent = node.args[1]
        if exponent.op is ops.CONSTANT:
            return 0 < exponent.value < 1 and node.variability is CONTINUOUS
        return exponent.variability is STATIC and node.variability is CONTINUOUS
    return node.op in _EXPONENTS and node.variability is CONTINUOUS


class Softener:
    """A rule for `rewrite`, which rounds off every root within its argument's band."""

    def __init__(self) -> None:
        self._bands = Bands(LEAST_ATOLS)
        # What replaces a softened root, or a product with one, as a divisor. That stays at the band's edge, and so
        # does not go to zero.
        self._as_divisors: dict[Node, Node] = {}
        self.arguments: list[Node] = []  # of the roots that it has met
        self.bands: set[Node] = set()  # of those arguments

    def __call__(self, node: Node) -> Node:
        current().owner = node.owner
        if is_root(node):
            self.arguments.append(node.args[0])
            return self._softened(node)
        divisors = tuple([self._as_divisors.get(arg, arg) for arg in node.args])
        if node.op is ops.MULTIPLY and divisors != node.args:
            self._as_divisors[node] = remake(node, divisors)
        if node.op is ops.DIVIDE:
            return remake(node, (node.args[0], divisors[1]))
        return node

    def _softened(self, root: Node) -> Node:
        (band,) = self._bands.of(root.args[:1])
        if band.equals(0):
            return root
        self.bands.add(band)

        # Each array here has the root's size, so it can pass for a scalar.
        argument, *other_args = [Signal([arg]) for arg in root.args]
        width = Signal([band])
        is_power = root.op is ops.POWER
        exponent = other_args[0] if is_power else _EXPONENTS[root.op]
        is_inside = apply(ops.GREATER, width, apply(ops.ABS, argument))
        if is_power:  # It is a root only while its exponent lies between 0 and 1.
            is_inside *= apply(ops.GREATER, exponent * (1 - exponent), 0)

        share = argument / width
        cubic = share * ((3 - exponent) - (1 - exponent) * share * share) / 2
        at_edge = apply(root.op, apply(ops.SELECT, is_inside, width, argument), *other_args)
        (softened,) = (at_edge * apply(ops.SELECT, is_inside, cubic, 1)).parts
        self._as_divisors[softened] = at_edge.parts[0]
        return softened
