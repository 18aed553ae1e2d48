"""The workloads under solve_ivp, which has no dead time."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from workloads import SET_POINT, Attempts, exchanger_at_rest, exchanger_rates


def pde_loop(start: np.ndarray, **settings) -> np.ndarray:
    x, y, integral = start, np.empty(601), 0.09
    for k in range(601):
        y[k], e = x[99], SET_POINT + 3 * (k >= 10) - x[99]
        integral -= 0.0001 * e
        qc = min(max(integral - 0.002 * e, 0.02), 0.3)
        x = solve_ivp(lambda t, x, qc: exchanger_rates(x, qc), (0, 1), x, args=[qc], first_step=0.34, **settings).y[
            :, -1
        ]
    return y


def chain(**settings) -> np.ndarray:
    def rates(t, x):
        return 10 * (np.append(1, x[:-1]) - x)

    return solve_ivp(rates, (0, 80), np.zeros(500), t_eval=np.linspace(0, 80, 801), **settings).y[-1]


def van_der_pol(**settings) -> np.ndarray:
    def rates(t, x):
        return x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]

    def jacobian(t, x):
        return [[0, 1], [-2000 * x[0] * x[1] - 1, 1000 * (1 - x[0] ** 2)]]

    return solve_ivp(rates, (0, 2000), [2, 0], t_eval=np.linspace(0, 2000, 201), jac=jacobian, **settings).y[0, -1]


def attempts(workload: str) -> Attempts:
    runs = {"pde_loop": partial(pde_loop, exchanger_at_rest(0.09)), "chain": chain, "van_der_pol": van_der_pol}
    for method in (
        () if workload not in runs else ("LSODA", "Radau") if workload == "van_der_pol" else ("RK23", "RK45", "DOP853")
    ):
        for rtol in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
            yield f"{method}, rtol {rtol:g}", partial(runs[workload], method=method, rtol=rtol, atol=rtol / 100)
