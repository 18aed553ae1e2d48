"""The workloads in PathSim."""

from itertools import pairwise

import numpy as np
from pathsim import Connection, Simulation, blocks, solvers
from workloads import SET_POINT, Attempts, Call, exchanger_at_rest, exchanger_rates


def _runner(parts: list, wires: list, output, times: np.ndarray, solver: str, dt: float, **tolerances: float) -> Call:
    scope = blocks.Scope()
    connections = [Connection(*wire) for wire in [*wires, (output, scope)]]
    simulation = Simulation(
        [*parts, scope], connections, dt=dt, Solver=getattr(solvers, solver), log=False, **tolerances
    )

    def run() -> np.ndarray:
        simulation.run(times[-1], reset=True)
        t, (y,) = scope.read()
        return np.interp(times, t, y)

    return run


def deadtime_pid(solver: str, dt: float) -> Call:
    r, d, e, y = blocks.Constant(0.16), blocks.StepSource(1, 200), blocks.Adder("+-"), blocks.Adder()
    pid, plant = (
        blocks.TransferFunctionNumDen([10, 4.06, 0.12], [0.5, 1, 0]),
        blocks.TransferFunctionNumDen([5], [90, 33, 1]),
    )
    path = [r, e, pid, blocks.Clip(-5, 5), plant, blocks.Delay(1), y, blocks.PT1(0.16, 10)]
    load, size, iae = blocks.PT1(1, 30), blocks.Abs(), blocks.Integrator()
    wires = [*pairwise(path), (path[-1], e[1]), (d, load), (load, y[1]), (e, size), (size, iae)]
    return _runner([*path, d, load, size, iae], wires, y, np.linspace(0, 400, 4001), solver, dt)


def pde_loop(solver: str, dt: float) -> Call:
    plant = blocks.ODE(lambda x, u, t: exchanger_rates(x, u[0]), exchanger_at_rest(0.09))
    integral = [0.09]

    def control(w: float, y: float) -> float:
        integral[0] -= 0.0001 * (w - y)
        return min(max(integral[0] - 0.002 * (w - y), 0.02), 0.3)

    w, pi = blocks.Source(lambda t: SET_POINT + 3 * (t > 9.9)), blocks.Wrapper(control, T=1)
    run = _runner(
        [w, pi, plant], [(w, pi[0]), (plant[99], pi[1]), (pi, plant)], plant[99], np.arange(601.0), solver, dt
    )

    def restarted() -> np.ndarray:
        integral[0] = 0.09
        return run()

    return restarted


def chain(solver: str, dt: float) -> Call:
    path = [blocks.Constant(1), *(part for _ in range(500) for part in (blocks.PT1(1, 0.1), blocks.Amplifier(1)))]
    return _runner(path, list(pairwise(path)), path[-1], np.linspace(0, 80, 801), solver, dt)


def van_der_pol(solver: str, rtol: float) -> Call:
    plant = blocks.ODE(
        lambda x, u, t: np.array([x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]]),
        np.array([2.0, 0.0]),
        lambda x, u, t: np.array([[0, 1], [-2000 * x[0] * x[1] - 1, 1000 * (1 - x[0] ** 2)]]),
    )
    return _runner(
        [plant], [], plant[0], np.array([2000.0]), solver, 1e-3, tolerance_lte_rel=rtol, tolerance_lte_abs=rtol / 100
    )


def attempts(workload: str) -> Attempts:
    ladders = {
        "deadtime_pid": (deadtime_pid, "step", ["RK4", "SSPRK22"], [0.1, 0.05, 0.02, 0.01]),
        "pde_loop": (pde_loop, "step", ["RK4"], [0.25, 0.125, 0.0625]),
        "chain": (chain, "step", ["RK4"], [0.1]),
        "van_der_pol": (van_der_pol, "rtol", ["ESDIRK43", "GEAR52A"], [1e-3, 1e-4, 1e-5, 1e-6]),
    }
    make, setting, methods, values = ladders.get(workload, (None, "", [], []))
    yield from ((f"{method}, {setting} {value:g}", make(method, value)) for method in methods for value in values)
