"""What is not a warm run of a workload: starting, compiling, large models and large sweeps."""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import adaptive_loop
import numpy as np
import predictive_loop as column
from growing import algebraic, margins, sliding
from switching import interlock, valves
from timing import best, best_in_turns, ms, once, print_table, python
from workloads import DATA, TOLERANCE, chain

import blockloop as bl
from blockloop.compiler.llvm.jit import machine_code

Rows = Iterator[tuple[str, str]]
CYCLES = 1000
IMPORTS = "import numpy, numba, networkx, pydantic"
STARTED = {"imc_shell_tube/fig1_imc_pid": "runs fused", "adaptive_lq/fig9_cf": "needs the general solver"}


def _compile_times(*sources: bl.Diagram | Path, runs: int = 0) -> list[float]:
    def afresh(source: bl.Diagram | Path) -> None:
        machine_code.cache_clear()
        model = bl.compile(source)
        for _ in range(runs):
            model.simulate()

    return best_in_turns([partial(afresh, source) for source in sources], rounds=4)


def _peak_megabytes(code: str) -> float:
    report = "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    return float(python("-c", f"import sys; sys.path.insert(0, {str(DATA.parent)!r})\n{code}\n{report}")) / 1024


def starting() -> Rows:
    for diagram, kind in STARTED.items():
        arguments = "-m", "blockloop", "run", diagram
        with tempfile.TemporaryDirectory() as empty:
            cold = os.environ | {"NUMBA_CACHE_DIR": empty}
            first, _ = once(
                partial(subprocess.run, [sys.executable, *arguments], env=cold, capture_output=True, check=True)
            )
        ours, imports = best_in_turns([partial(python, *arguments), partial(python, "-c", IMPORTS)])
        yield (
            f"The very first `blockloop run {diagram}`, which {kind}",
            f"{first:.1f} s, {first / ours:.1f}× a later one",
        )
        yield (
            "A later one, as a whole process",
            f"{ours:.2f} s, {ours / imports:.1f}× importing numpy, numba, networkx and pydantic",
        )


def compiling() -> Rows:
    for workload in ("deadtime_pid", "plant_loop", "pde_loop", "van_der_pol"):
        path = DATA / f"{workload}.json"
        (first,), (again,) = _compile_times(path), _compile_times(path, runs=2)
        yield f"Loading, checking and compiling `{workload}`; and with two runs", f"{ms(first)} ms; {ms(again)} ms"
    with tempfile.TemporaryDirectory() as folder:
        paths = {pairs: Path(folder) / f"{pairs}.json" for pairs in (500, 5000)}
        for pairs, path in paths.items():
            chain(pairs).save(path)
        times = _compile_times(*paths.values())
    yield (
        "The same for chains of 1,000 and 10,000 blocks",
        f"{times[0]:.2f} s and {times[1]:.2f} s ({times[1] / times[0]:.1f}×)",
    )


def _in_series(*blocks: bl.Block) -> bl.Diagram:
    diagram = bl.Diagram(simulation={"stop": 10, "dt": 1})
    names = [diagram.add(f"b{index}", block) for index, block in enumerate(blocks)]
    diagram.chain(*names)
    diagram.output("y", f"{names[-1]}.{blocks[-1].output_ports[0]}")
    return diagram


def _lags(count: int) -> bl.Diagram:
    return _in_series(bl.Step(), *[bl.TransferFunction([1], [1, 1])] * count)


def _estimator(size: int) -> bl.Diagram:
    diagram = _in_series(bl.Constant(np.linspace(1, 2, size)), bl.RLS(size, 0.1))
    diagram.chain(diagram.add("measured", bl.Sine()), "b1")
    return diagram


def _vector_loop(width: int) -> bl.Diagram:
    plant = bl.TransferFunction([1], [2, 1], delay=0.3)
    diagram = _in_series(
        bl.Constant(np.linspace(0.5, 1.5, width)), bl.Sum("+-"), bl.PID(2, 1, lower=0, upper=1.2), plant
    )
    diagram.chain("b3", "b1")
    return diagram


def _limits(count: int) -> bl.Diagram:
    return _in_series(bl.Sine(), *[bl.Saturation(-2, 2), bl.Gain(0.999)] * (count // 2), bl.Integrator())


def large_diagrams() -> Rows:
    """Prints a table of its own. The time includes a short first run, which prepares what only the solver needs."""

    def afresh(diagram: bl.Diagram) -> None:
        machine_code.cache_clear()
        bl.simulate(diagram, 1e-3)

    cases = {
        "Lags in a row": (_lags, 10_000),
        "An `RLS` estimator": (_estimator, 100),
        "A vector loop with dead time": (_vector_loop, 200),
        "`Saturation` and `Gain` blocks in a row": (_limits, 10_000),
    }
    diagrams = [make(size) for make, full in cases.values() for size in (full, full // 10)]
    times = best_in_turns([partial(afresh, diagram) for diagram in diagrams], rounds=2)
    rows = [
        [name, f"{size:,}", f"{large:.2g} s", f"{small:.2g} s"]
        for (name, (_, size)), large, small in zip(cases.items(), times[::2], times[1::2])
    ]
    print_table(["Diagram", "Size", "Time", "Time at a tenth of the size"], rows)
    return iter(())


def adaptive() -> Rows:
    model = bl.compile("adaptive_lq/fig9_cf")
    exact = model.simulate(rtol=1e-11, atol=1e-12)["y"]
    theirs = {}
    for method in ("RK23", "RK45"):
        for rtol in (1e-5, 1e-6, 1e-7, 1e-8, 1e-9):
            if np.abs(adaptive_loop.run(rtol, method) - exact).max() < 2e-3:
                theirs[f"{method}, rtol {rtol:g}"] = best(partial(adaptive_loop.run, rtol, method))
                break
    ours, settings = best(model.simulate), min(theirs, key=theirs.get)
    yield (
        "A warm `adaptive_lq/fig9_cf`",
        f"{ms(ours)} ms, {theirs[settings] / ours:.0f}× faster than `solve_ivp` ({settings})",
    )


def predictive() -> Rows:
    loop, times = bl.Diagram(), np.arange(0, column.SAMPLES, column.SWITCH_EVERY)
    limits = {"lower": -column.LIMIT, "upper": column.LIMIT, "max_move": column.MAX_MOVE}
    loop.add("mpc", bl.MPC(column.entries(1), 1, column.HORIZON, column.MOVES, 1, column.MOVE_WEIGHT, **limits))
    loop.add("y", bl.TransferMatrix(column.entries(column.PLANT_GAIN)))
    loop.add("r", bl.Mux())
    for i, values in enumerate(column.SETPOINTS.T, 1):
        loop.chain(loop.add(f"r{i}", bl.Schedule(times, np.resize(values, len(times)))), f"r.in{i}")
    loop.chain("r", "mpc.setpoint")
    loop.chain("mpc", "y", "mpc.measurement")
    loop.output("y", "y")
    ours, exact = partial(bl.compile(loop).simulate, column.SAMPLES - 1, dt=1), column.Loop(1e-10).run()
    allowed = TOLERANCE * np.ptp(exact)
    assert np.abs(ours()["y"] - exact).max() < allowed
    tolerance = next(
        each for each in 10.0 ** -np.arange(3, 10) if np.abs(column.Loop(each).run() - exact).max() < allowed
    )
    mine, theirs = best_in_turns([ours, column.Loop(tolerance).run])
    yield (
        f"{column.SAMPLES:,} samples of MPC with limits on the Wood-Berry column",
        f"{ms(mine)} ms, {theirs / mine:.0f}× faster than numpy with warm-started OSQP (tolerance {tolerance:g})",
    )


def plant(states: int) -> bl.Diagram:
    diagram = bl.load(DATA / "pde_loop.json")
    diagram.replace("hx", diagram.blocks["hx"].replace(cells=states // 3))
    return diagram


def large_plants() -> Rows:
    small, large = _compile_times(plant(300), plant(30_000))
    yield "Compiling `pde_loop` with 30,000 states", f"{ms(large)} ms, {large / small:.1f}× that with 300"
    for solver in ("rodas", "bdf"):
        runs = [partial(bl.compile(plant(states)).simulate, 30, solver=solver) for states in (3000, 30_000)]
        steps = [run().stats["steps"] + run().stats["rejected"] for run in runs]
        small, large = np.divide(best_in_turns(runs, rounds=4), steps)
        peak = _peak_megabytes(f"import scaling; scaling.bl.simulate(scaling.plant(30000), 30, solver={solver!r})")
        yield (
            f"A step of it under `{solver}`",
            f"{ms(large)} ms, {large / small:.1f}× that with 3,000; the process takes {peak:.0f} MB",
        )


def large_sweep() -> Rows:
    path = str(DATA / "deadtime_pid.json")
    code = f"import blockloop as bl; bl.sweep({path!r}, dict(kp=(1, 8)), 'final', samples=10**6)"
    seconds, peak = once(lambda: _peak_megabytes(code))
    yield (
        'A million cases of `deadtime_pid` with `keep="final"`',
        f"{seconds:.0f} s and {peak:.0f} MB, as a whole process",
    )


def session() -> Rows:
    loop = bl.Diagram()
    blocks = (
        bl.Inport(),
        bl.Sum("+-"),
        bl.PID(2, 1, lower=0, upper=2, sample_time=0.1),
        bl.TransferFunction([1], [2, 1], 0.3),
    )
    loop.chain(*map(loop.add, ("r", "e", "pid", "y"), blocks), "e")
    running, counts = bl.compile(loop).start(), itertools.count(1)
    matrix, right = np.eye(3) + 0.1, np.ones(3)

    def cycles() -> None:
        for count in itertools.islice(counts, CYCLES):
            running.set(r=1.0 + count % 100 / 200)
            running["y"]
            running.advance(count * 0.1)

    def solves() -> None:
        for _ in range(CYCLES):
            np.linalg.solve(matrix, right)

    ours, theirs = best_in_turns([cycles, solves])
    yield (
        "A session's cycle of `set`, read and `advance`, on a sampled loop with dead time",
        f"{1e6 * ours / CYCLES:.1f} µs, {ours / theirs:.1f}× `numpy.linalg.solve` on 3 equations",
    )


PARTS = {
    part.__name__: part
    for part in (
        session,
        starting,
        compiling,
        large_diagrams,
        interlock,
        valves,
        sliding,
        algebraic,
        margins,
        adaptive,
        predictive,
        large_plants,
        large_sweep,
    )
}
