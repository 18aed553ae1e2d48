"""Hand-written numba loops for the workloads that switch. `parts` divides their steps, for a reference."""

import numpy as np
from numba import njit

compiled = njit(fastmath=True)
inlined = njit(inline="always")


@inlined
def _pi(error, integral, kp, gain, low, high):
    """A sample of a clamped PI controller. Returns its output, and its next integral."""
    change = gain * error
    demand = kp * error + integral + change
    is_clamped = (demand > high and change > 0) or (demand < low and change < 0)
    return min(max(demand, low), high), integral if is_clamped else integral + change


@inlined
def _motor_rates(current, speed, voltage, torque, per_inertia):
    return (voltage - current - 0.1 * speed) * 500.0, (0.1 * current - 1e-4 * speed - torque) * per_inertia


@inlined
def _motor_step(current, speed, h, voltage, torque, per_inertia):
    a = _motor_rates(current, speed, voltage, torque, per_inertia)
    b = _motor_rates(current + h / 2 * a[0], speed + h / 2 * a[1], voltage, torque, per_inertia)
    c = _motor_rates(current + h / 2 * b[0], speed + h / 2 * b[1], voltage, torque, per_inertia)
    d = _motor_rates(current + h * c[0], speed + h * c[1], voltage, torque, per_inertia)
    return current + h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0]), speed + h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])


@compiled
def pwm_drive(inertia=2e-4, load=0.1, parts=1):
    """One RK4 step for each of the two parts of a period. Returns the speeds, and the last of them."""
    speeds = np.empty(501)
    current = speed = current_integral = speed_integral = wanted_current = 0.0
    for period in range(5000):
        if period % 10 == 0:
            speeds[period // 10] = speed
            wanted_current, speed_integral = _pi(200 - speed, speed_integral, 0.2, 4e-3, -10.0, 10.0)
        duty, current_integral = _pi(wanted_current - current, current_integral, 0.1, 5e-3, 0.02, 0.98)
        torque = load if period >= 2500 else 0.0
        for h, voltage in ((duty * 1e-4 / parts, 48.0), ((1 - duty) * 1e-4 / parts, 0.0)):
            for _ in range(parts):
                current, speed = _motor_step(current, speed, h, voltage, torque, 1 / inertia)
    speeds[500] = speed
    return speeds, speed


HEAT, HOLD, COOL = range(3)


@inlined
def _lag_rates(inner, y, setpoint, u, per_tau):
    return (u - inner) * 0.125, (inner - y) * per_tau, (setpoint - y) ** 2


@inlined
def _lag_step(inner, y, ise, h, setpoint, u, per_tau):
    a = _lag_rates(inner, y, setpoint, u, per_tau)
    b = _lag_rates(inner + h / 2 * a[0], y + h / 2 * a[1], setpoint, u, per_tau)
    c = _lag_rates(inner + h / 2 * b[0], y + h / 2 * b[1], setpoint, u, per_tau)
    d = _lag_rates(inner + h * c[0], y + h * c[1], setpoint, u, per_tau)
    return (
        inner + h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0]),
        y + h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1]),
        ise + h / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2]),
    )


@compiled
def sequence_loop(gain=0.8, tau=40.0, parts=1):
    """One RK4 step a sample. Returns the outputs, and the final ISE."""
    outputs = np.empty(3601)
    delayed = np.zeros(3605)
    inner = y = ise = integral = valve = 0.0
    state = HEAT
    entered = 0
    for k in range(3600):
        outputs[k] = y
        if (state == HEAT and y >= 58) or (state == HOLD and k - entered >= 99.5) or (state == COOL and y <= 23):
            state = (state + 1) % 3
            entered = k
        setpoint = 20.0 if state == COOL else 60.0
        u, integral = _pi(setpoint - y, integral, 2.5, 0.06, 0.0, 100.0)
        valve = min(max(valve, u - 1), u + 1)
        delayed[k + 4] = gain * valve
        for _ in range(parts):
            inner, y, ise = _lag_step(inner, y, ise, 1 / parts, setpoint, delayed[k], 1 / tau)
    outputs[3600] = y
    return outputs, ise


@compiled
def many_loops(count=50, parts=8):
    """Heun's method. A valve's path within a sample is known, so it is stored on the grid of the steps."""
    h = 1 / parts
    outputs = np.empty(601)
    valves = np.zeros((606 * parts + 1, count))
    x = np.zeros(count + 1)  # the set point, and then the plants
    predicted = np.zeros(count + 1)
    integrals = np.zeros(count)
    u = np.zeros(count)
    rates = np.zeros(count)
    rows_late = (2 + np.arange(count) % 4) * parts
    per_tau = 1 / (30 + np.arange(count) % 7)
    for k in range(600):
        outputs[k] = x[count]
        x[0] = predicted[0] = 20.0 if k < 200 else 55.0 if k < 400 else 35.0
        for j in range(count):
            u[j], integrals[j] = _pi(x[0] - x[j + 1], integrals[j], 1.5, 0.04, 0.0, 100.0)
        for row in range((k + 5) * parts, (k + 6) * parts):
            for j in range(count):
                valves[row + 1, j] = valves[row, j] + min(max(u[j] - valves[row, j], -2 * h), 2 * h)
            for j in range(count):
                rates[j] = (valves[row - rows_late[j], j] + 0.2 * x[j] - x[j + 1]) * per_tau[j]
                predicted[j + 1] = x[j + 1] + h * rates[j]
            for j in range(count):
                inflow = valves[row + 1 - rows_late[j], j] + 0.2 * predicted[j]
                x[j + 1] += h / 2 * (rates[j] + (inflow - predicted[j + 1]) * per_tau[j])
    outputs[600] = x[count]
    return outputs


@compiled
def sequence_study(gains, taus):
    return np.array([sequence_loop(gains[case], taus[case])[1] for case in range(len(gains))])


@compiled
def pwm_study(inertias, loads):
    return np.array([pwm_drive(inertias[case], loads[case])[1] for case in range(len(loads))])
