"""One numba RK4 loop for each workload, with everything inlined and the step chosen by hand."""

from functools import partial

import numpy as np
import switching_by_hand as switching
from numba import njit
from workloads import (
    C1,
    C2,
    C3,
    C4,
    GAINS,
    SET_POINT,
    SHELL_RATE,
    STUDIES,
    SWEPT,
    TUBE_RATE,
    Attempts,
    Call,
    exchanger_at_rest,
)

compiled = njit(fastmath=True)
inlined = njit(fastmath=True, inline="always")


@inlined
def _loop_rates(x, delayed, load, kp):
    integral, lagged, plant, slope, disturbance, sensor, _ = x
    e = 0.16 - sensor
    u = min(max(kp * e + integral + 16 * (e - lagged), -5.0), 5.0)
    bend = (5 * u - plant - 33 * slope) / 90
    return (
        0.12 * e,
        2 * (e - lagged),
        slope,
        bend,
        (load - disturbance) / 30,
        (0.16 * (delayed + disturbance) - sensor) / 10,
        abs(e),
    )


@inlined
def _moved(x, h, k):
    return (
        x[0] + h * k[0],
        x[1] + h * k[1],
        x[2] + h * k[2],
        x[3] + h * k[3],
        x[4] + h * k[4],
        x[5] + h * k[5],
        x[6] + h * k[6],
    )


@compiled
def deadtime_pid(kp):
    h, x = 0.1, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    past, y, iae = np.zeros(4011), np.zeros(4001), np.zeros(4001)
    for i in range(4000):
        load, middle = 1.0 * (i >= 2000), (past[i] + past[i + 1]) / 2
        a = _loop_rates(x, past[i], load, kp)
        b = _loop_rates(_moved(x, h / 2, a), middle, load, kp)
        c = _loop_rates(_moved(x, h / 2, b), middle, load, kp)
        d = _loop_rates(_moved(x, h, c), past[i + 1], load, kp)
        x = _moved(_moved(_moved(_moved(x, h / 6, a), h / 3, b), h / 3, c), h / 6, d)
        past[i + 11], y[i + 1], iae[i + 1] = x[2], past[i + 1] + x[4], x[6]
    return y, iae


@compiled
def sweep(gains):
    return np.array([deadtime_pid(kp)[1][-1] for kp in gains])


@inlined
def _plant_rates(y, slope, push, r, a0, a1):
    return slope, push - a0 * y - a1 * slope, abs(r - y)


@inlined
def _plant_step(y, slope, iae, h, push, r, a0, a1):
    a = _plant_rates(y, slope, push, r, a0, a1)
    b = _plant_rates(y + h / 2 * a[0], slope + h / 2 * a[1], push, r, a0, a1)
    c = _plant_rates(y + h / 2 * b[0], slope + h / 2 * b[1], push, r, a0, a1)
    d = _plant_rates(y + h * c[0], slope + h * c[1], push, r, a0, a1)
    return (
        y + h / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0]),
        slope + h / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1]),
        iae + h / 6 * (a[2] + 2 * (b[2] + c[2]) + d[2]),
    )


def _plant_loop(steps):
    """With so many steps on each side of the time at which the delayed valve moves."""

    @compiled
    def plant_loop(gain, tau, theta):
        whole, part = int(theta), theta - int(theta)
        b, a0, a1 = gain / (8 * tau), 1 / (8 * tau), (8 + tau) / (8 * tau)
        valve, ys, iaes = np.zeros(902 + whole), np.empty(901), np.empty(901)
        y = slope = iae = integral = 0.0
        for k in range(901):
            r = 20.0 if k < 300 else 55.0 if k < 600 else 35.0
            ys[k], iaes[k], e = y, iae, r - y
            demand = 2.56 * e + integral
            u = min(max(demand, 0.0), 100.0)
            if (demand - u) * e <= 0:
                integral += 0.06 * e
            valve[k + whole + 1] = u / 2 if u < 30 else 15 + (u - 30) * (35 / 30) if u < 60 else 50 + (u - 60) * 1.25
            for _ in range(steps):
                y, slope, iae = _plant_step(y, slope, iae, part / steps, b * valve[k], r, a0, a1)
            for _ in range(steps):
                y, slope, iae = _plant_step(y, slope, iae, (1 - part) / steps, b * valve[k + 1], r, a0, a1)
        return ys, iaes

    @compiled
    def study(gains, taus, thetas):
        return np.array([plant_loop(gains[i], taus[i], thetas[i])[1][-1] for i in range(len(gains))])

    return plant_loop, study


plant_loop, plant_study = _plant_loop(1)
FINE = 20  # times the steps, for the reference of a study
_, fine_plant_study = _plant_loop(FINE)


def study(workload: str, is_fine: bool = False) -> Call:
    diagram = STUDIES[workload].diagram
    drawn = STUDIES[workload].drawn()
    if diagram == "plant_loop":
        gains, taus, *thetas = drawn
        run = fine_plant_study if is_fine else plant_study
        return partial(run, gains, taus, thetas[0] if thetas else np.full(len(gains), 4.3))
    if is_fine:
        return lambda: np.array([getattr(switching, diagram)(*case, FINE)[1] for case in zip(*drawn)])
    return partial(switching.sequence_study if diagram == "sequence_loop" else switching.pwm_study, *drawn)


def _rk4(rates):
    """A step of x in place, for rates(x, input, out)."""

    @inlined
    def step(x, u, h, a, b, c, d, point):
        rates(x, u, a)
        for i in range(len(x)):
            point[i] = x[i] + h / 2 * a[i]
        rates(point, u, b)
        for i in range(len(x)):
            point[i] = x[i] + h / 2 * b[i]
        rates(point, u, c)
        for i in range(len(x)):
            point[i] = x[i] + h * c[i]
        rates(point, u, d)
        for i in range(len(x)):
            x[i] += h / 6 * (a[i] + 2 * (b[i] + c[i]) + d[i])

    return step


@_rk4
@inlined
def _exchanger_step(x, qc, out):
    out[0] = TUBE_RATE * (373 - x[0]) + C1 * (x[100] - x[0])
    for i in range(1, 100):
        out[i] = TUBE_RATE * (x[i - 1] - x[i]) + C1 * (x[100 + i] - x[i])
    for i in range(100, 200):
        out[i] = C2 * (x[i - 100] - x[i]) + C3 * (x[i + 100] - x[i])
    for i in range(200, 299):
        out[i] = SHELL_RATE * qc * (x[i + 1] - x[i]) + C4 * (x[i - 100] - x[i])
    out[299] = SHELL_RATE * qc * (293 - x[299]) + C4 * (x[199] - x[299])


@compiled
def pde_loop(start):
    x, y, integral = start.copy(), np.empty(601), 0.09
    a, b, c, d, point = np.empty(300), np.empty(300), np.empty(300), np.empty(300), np.empty(300)
    for k in range(601):
        y[k], e = x[99], SET_POINT + 3 * (k >= 10) - x[99]
        integral -= 0.0001 * e
        for _ in range(4):
            _exchanger_step(x, min(max(integral - 0.002 * e, 0.02), 0.3), 0.25, a, b, c, d, point)
    return y


@_rk4
@inlined
def _chain_step(x, u, out):
    out[0] = 10 * (u - x[0])
    for i in range(499):
        out[i + 1] = 10 * (x[i] - x[i + 1])


@compiled
def chain():
    x, y = np.zeros(500), np.zeros(801)
    a, b, c, d, point = np.empty(500), np.empty(500), np.empty(500), np.empty(500), np.empty(500)
    for k in range(800):
        _chain_step(x, 1.0, 0.1, a, b, c, d, point)
        y[k + 1] = x[-1]
    return y


def attempts(workload: str) -> Attempts:
    start = exchanger_at_rest(0.09)
    ways = {
        "deadtime_pid": ("RK4, step 0.1", lambda: deadtime_pid(4.0)[0]),
        "plant_loop": ("RK4, two steps a sample", lambda: plant_loop(0.8, 40.0, 4.3)[0]),
        "sequence_loop": ("RK4, one step a sample", lambda: switching.sequence_loop()[0]),
        "pwm_drive": ("RK4, two steps a period", lambda: switching.pwm_drive()[0]),
        "many_loops": ("Heun, step 0.125", switching.many_loops),
        **{name: ("as for a single run, one core", study(name)) for name in STUDIES},
        "pde_loop": ("RK4, step 0.25", lambda: pde_loop(start)),
        "chain": ("RK4, step 0.1", chain),
        "sweep": ("RK4, step 0.1, one core", lambda: sweep(GAINS)[: len(SWEPT) : 100]),
    }
    if workload in ways:
        yield ways[workload]
