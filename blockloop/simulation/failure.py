"""From the scheduler's status to a message that names the block, the cause and the remedy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..compiler.equations import call
from ..compiler.system import owner_at, width_of
from ..expr import nodes
from ..expr.nodes import STATIC, Node, live_args, varying_args, walk
from ..solvers import run as status
from ..solvers.runner import Runner

HUGE = 1e100
_OPERATIONS = {
    "sqrt": "square root of {}",
    "log": "logarithm of {}",
    "div": "{} divided by {}",
    "pow": "{} to the power {}",
}


class Failure(NamedTuple):
    block: str | None
    message: str
    cause: BaseException | None = None


def explain(runner: Runner, outcome: int) -> Failure:
    run, system = runner.run, runner.program.system
    if outcome == status.TOO_MANY_SAMPLES:
        block = system.timers[run.culprit].owner
        return Failure(
            block, f"block {block!r} would fire more than the limit of {limits.SAMPLES:,} times. Lengthen its period."
        )
    if outcome == status.CHECK_FAILED:
        _, message, block = system.checks[run.culprit]
        return Failure(block, f"block {block!r}: {message}")
    if outcome == status.UNSETTLED:
        block = owner_at(system.memories, run.sampled + run.culprit) if system.memories else system.lines[0].owner
        return Failure(
            block, f"block {block!r} switches back and forth at one instant. Put a lag or a delay in its loop."
        )
    if outcome == status.ZENO:
        trigger = run.trigger - len(system.switches)
        block = system.switches[run.trigger].owner if trigger < 0 else system.lines[trigger % run.lines].owner
        return Failure(
            block,
            f"block {block!r} switches ever faster (Zeno behaviour). Add hysteresis, a dead zone or a sample time.",
        )
    run.locks = run.live
    roots = {
        status.IN_OUTPUTS: runner.program.recorded,
        status.IN_SAMPLES: system.updates,
        status.IN_MEMORIES: system.remembered,
    }.get(run.failed_in if outcome == status.NOT_FINITE else -1, [*system.rates, *system.survey[: run.channels]])
    probe = _Probe(runner, roots, sampling=roots is system.updates)
    x = runner.view("point" if roots is runner.program.recorded else "x", run.stride).copy()
    rates = np.zeros_like(x)
    rates[: run.n] = call(run.plain_rates, probe.frame, run.failed_at, x, run.stride)[: run.n]
    if np.abs(x).max() < HUGE:
        # A step that vanished has stopped just short of the trouble, so look a little way ahead.
        for ahead in [0.0, *(run.h * 4.0 ** np.arange(1 if run.fixed_step else 12))]:
            if failure := probe.origin(run.failed_at + ahead, x + ahead * np.nan_to_num(rates)):
                return failure
    return _runaway(runner, outcome, x[: run.n], rates[: run.n])


def _runaway(runner: Runner, outcome: int, x: np.ndarray, rates: np.ndarray) -> Failure:
    run, system = runner.run, runner.program.system
    if not run.n:
        return Failure(None, "a signal has no finite value. Check for a division by zero.")
    first = np.abs(runner.parameters[0, : run.n])
    with np.errstate(all="ignore"):
        worst = int(
            np.argmax(np.abs(x) if np.abs(x).max() >= HUGE else np.abs(rates) / (run.atol + run.rtol * np.abs(x)))
        )
    block = owner_at(system.states, worst)
    if outcome != status.STALLED and (run.fixed_step or abs(x[worst]) > 1e4 * (1 + first[worst])):
        remedy = "Shorten step, use solver auto, or check" if run.fixed_step else "Check"
        return Failure(
            block,
            f"block {block!r} grows without bound (it reached {x[worst]:.3g}). {remedy} the loop's signs and gains.",
        )
    remedy = (
        "Use solver auto, rodas or bdf"
        if not (run.automatic or run.stiff)
        else "Check for a division by zero, or loosen rtol"
    )
    return Failure(
        block,
        f"block {block!r} needs steps too short to reach the stop (state {x[worst]:.3g}, rate {rates[worst]:.3g}). "
        f"{remedy}.",
    )


class _Probe:
    """Evaluates every node under the roots, to find the first that is not finite."""

    def __init__(self, runner: Runner, roots: Sequence[Node], sampling: bool) -> None:
        self.roots, self.follow, self.frame = roots, varying_args if sampling else live_args, runner.address
        with runner.program.system.trace.active():
            self.nodes = [node for node in walk(roots, self.follow) if node.op != "address"]
            self.shown = [nodes.view(node, 0, node.size - 1) if node.op == "call" else node for node in self.nodes]
        self.code = runner.program.emit({"probe": self.shown}, ["probe"] * sampling)

    def origin(self, t: float, x: np.ndarray) -> Failure | None:
        flat = call(self.code.address("probe"), self.frame, t, x, width_of(self.shown))
        values = dict(zip(self.nodes, np.split(flat, np.cumsum([node.size for node in self.shown]))))
        node = next((root for root in self.roots if not np.isfinite(values[root]).all()), None)
        if node is None:
            return None
        while True:
            element = int(np.argmin(np.isfinite(values[node])))
            args = {arg: values[arg][min(element, len(values[arg]) - 1)] for arg in self.follow(node) if arg in values}
            causes = [
                arg
                for arg in self._taken(node, args)
                if not np.isfinite(values[arg] if node.op in ("view", "total") else args[arg]).all()
            ]
            if not causes:
                return _describe(node, values[node], element, [args[arg] for arg in self.follow(node) if arg in args])
            node = causes[0]

    @staticmethod
    def _taken(node: Node, args: dict[Node, float]) -> Sequence[Node]:
        """The arguments that made the value: of a choice, the condition and the branch that was chosen."""
        if node.op in ("select", "corner", "hold") and node.args[0] in args:
            condition = args[node.args[0]]
            return node.args[0], node.args[1 if (condition > 0 if node.op == "corner" else condition != 0) else 2]
        return list(args)


def _describe(node: Node, values: np.ndarray, element: int, args: list[float]) -> Failure:
    block, outcome = node.owner, "NaN" if np.isnan(values[element]) else "an infinite value"
    reason = node.data.failure(values) if node.op == "call" and node.data.failure else None
    if isinstance(reason, BaseException):
        return Failure(block, f"block {block!r}: its function raised {reason!r}. Mend the function.", reason)
    if reason:
        return Failure(block, f"block {block!r}: {reason}")
    if node.level == STATIC:
        return Failure(
            block, f"block {block!r} gave {outcome} from its parameters alone. Check them for a division by zero."
        )
    if max(map(abs, args), default=0) > HUGE:
        return Failure(block, f"block {block!r} grows without bound. Check the loop's signs and gains.")
    numbers = [f"{arg:.3g}" for arg in args[:3]]
    operation = (
        _OPERATIONS[node.op].format(*numbers) if node.op in _OPERATIONS else f"{node.op} of {', '.join(numbers)}"
    )
    return Failure(
        block, f"block {block!r} gave {outcome} ({operation}). Keep its input in range, with max or a Saturation."
    )
