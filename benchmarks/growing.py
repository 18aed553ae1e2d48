"""Diagrams that can be made in any size, and how their cost grows with it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from timing import best_in_turns, ms

import blockloop as bl
from blockloop.compiler.llvm.jit import machine_code

Rows = Iterator[tuple[str, str]]


def rate_limited_loops(count: int, coupling: float) -> bl.Diagram:
    """Continuous PI loops whose valves have a rate limit. Each plant feels the one before it."""
    diagram = bl.Diagram(simulation={"stop": 600, "dt": 1})
    before = diagram.add("r", bl.Schedule([0, 200, 400], [20, 55, 35]))
    for i in range(count):
        blocks = {
            "e": bl.Sum("+-"),
            "pi": bl.PID(1.5, 0.04),
            "valve": bl.RateLimiter(2, 2),
            "load": bl.Sum("++"),
            "y": bl.TransferFunction([1], [30 + i % 7, 1]),
        }
        error, _, _, load, output = names = [diagram.add(f"{name}{i}", block) for name, block in blocks.items()]
        diagram.chain("r", *names, error)
        diagram.chain(before if coupling else "r", diagram.add(f"coupling{i}", bl.Gain(coupling)), load)
        before = output
    diagram.output("y", before)
    return diagram


def ladder(blocks: int, is_linear: bool) -> bl.Diagram:
    """A row of nodes, each of which is at once a weighted sum of its two neighbours. A lag follows the first."""
    diagram = bl.Diagram(simulation={"stop": 10, "dt": 0.1})
    sums = [diagram.add(f"sum{i}", bl.Sum("++")) for i in range(blocks // 2)]
    weight = bl.Gain(0.45) if is_linear else bl.Expression("0.45 * tanh(u)")
    nodes = [diagram.add(f"node{i}", weight) for i in range(blocks // 2)]
    row = [diagram.add("source", bl.Sine()), *nodes, diagram.add("ground", bl.Constant(0))]
    for total, left, node, right in zip(sums, row, nodes, row[2:]):
        diagram.chain(left, total, node)
        diagram.chain(right, total)
    diagram.chain(nodes[0], diagram.add("y", bl.TransferFunction([1], [1, 1])))
    diagram.output("y", "y")
    return diagram


def delayed_loop(dead_time: float, sample_time: float | None) -> bl.Diagram:
    diagram = bl.Diagram()
    blocks = {
        "r": bl.Step(),
        "e": bl.Sum("+-"),
        "pi": bl.PID(0.3, 0.4 / dead_time, sample_time=sample_time),
        "y": bl.TransferFunction([1], [60, 1], delay=dead_time),
    }
    diagram.chain(*map(diagram.add, blocks, blocks.values()), "e")
    return diagram


def _times_of_a_step(make: Callable[[int], bl.Diagram], *sizes: int) -> np.ndarray:
    runs = [bl.compile(make(size)).simulate for size in sizes]
    steps = [run().stats["steps"] for run in runs]
    return np.divide(best_in_turns(runs, rounds=3), steps)


def sliding() -> Rows:
    for kind, coupling in {"that are apart": 0, "in a chain": 0.2}.items():
        small, large = _times_of_a_step(partial(rate_limited_loops, coupling=coupling), 20, 200)
        yield f"A step of 200 rate-limited loops {kind}", f"{ms(large)} ms, {large / small:.1f}× that of 20"


def algebraic() -> Rows:
    def afresh(diagram: bl.Diagram) -> None:
        machine_code.cache_clear()
        bl.simulate(diagram)

    for kind, is_linear in {"linear": True, "nonlinear": False}.items():
        small, large = best_in_turns([partial(afresh, ladder(blocks, is_linear)) for blocks in (120, 1200)], rounds=2)
        yield (
            f"Compiling and running a {kind} algebraic loop of 1,200 blocks",
            f"{large:.2f} s, {large / small:.1f}× that of 120",
        )


def margins() -> Rows:
    loops = [delayed_loop(100, None), delayed_loop(100, 1), delayed_loop(1000, 1)]
    continuous, *sampled = best_in_turns([partial(bl.margins, bl.compile(loop), "pi") for loop in loops])
    for samples, seconds in zip((100, 1000), sampled):
        yield (
            f"The margins of a compiled loop with {samples:,} samples of dead time",
            f"{ms(seconds)} ms, {seconds / continuous:.1f}× those of the continuous loop",
        )
