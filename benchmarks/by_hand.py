"""One numba RK4 loop for each workload, with everything inlined and the step chosen by hand."""

import numpy as np
from numba import njit
from workloads import C1, C2, C3, C4, GAINS, SET_POINT, SHELL_RATE, SWEPT, TUBE_RATE, Attempts, exchanger_at_rest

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
        "pde_loop": ("RK4, step 0.25", lambda: pde_loop(start)),
        "chain": ("RK4, step 0.1", chain),
        "sweep": ("RK4, step 0.1, one core", lambda: sweep(GAINS)[: len(SWEPT) : 100]),
    }
    if workload in ways:
        yield ways[workload]
