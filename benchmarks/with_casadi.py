"""The workloads under CasADi's CVODES, which has no dead time."""

import casadi
import numpy as np
from workloads import C1, C2, C3, C4, SET_POINT, SHELL_RATE, TUBE_RATE, Attempts, Call, exchanger_at_rest


def chain(options: dict) -> Call:
    x = casadi.SX.sym("x", 500)
    problem = {"x": x, "ode": 10 * (casadi.vertcat(1, x[:-1]) - x)}
    integrator = casadi.integrator("chain", "cvodes", problem, 0, np.linspace(0, 80, 801), options)
    return lambda: integrator(x0=0)["xf"][-1, :].full()[0]


def van_der_pol(options: dict) -> Call:
    x = casadi.SX.sym("x", 2)
    problem = {"x": x, "ode": casadi.vertcat(x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0])}
    integrator = casadi.integrator("van_der_pol", "cvodes", problem, 0, np.linspace(0, 2000, 201), options)
    return lambda: integrator(x0=[2, 0])["xf"].full()[0, -1]


def pde_loop(options: dict) -> Call:
    """The whole sampled loop is one CasADi function, so no Python runs between the samples."""
    tube, wall, shell, qc = *(casadi.SX.sym(name, 100) for name in "rwc"), casadi.SX.sym("qc")
    rates = casadi.vertcat(
        TUBE_RATE * (casadi.vertcat(373, tube[:-1]) - tube) + C1 * (wall - tube),
        C2 * (tube - wall) + C3 * (shell - wall),
        SHELL_RATE * qc * (casadi.vertcat(shell[1:], 293) - shell) + C4 * (wall - shell),
    )
    plant = casadi.integrator(
        "plant", "cvodes", {"x": casadi.vertcat(tube, wall, shell), "p": qc, "ode": rates}, 0, 1, options
    )
    state, wanted = casadi.MX.sym("state", 301), casadi.MX.sym("wanted")
    integral = state[300] - 0.0001 * (wanted - state[99])
    flow = casadi.fmin(casadi.fmax(integral - 0.002 * (wanted - state[99]), 0.02), 0.3)
    following = casadi.vertcat(plant(x0=state[:300], p=flow)["xf"], integral)
    loop = casadi.Function("sample", [state, wanted], [following, state[99]]).mapaccum(601)
    start, set_points = np.append(exchanger_at_rest(0.09), 0.09), SET_POINT + 3 * (np.arange(601) >= 10)
    return lambda: loop(start, set_points)[1].full()[0]


def attempts(workload: str) -> Attempts:
    makers = {"chain": chain, "van_der_pol": van_der_pol, "pde_loop": pde_loop}
    kinds = {"BDF": {"linear_solver": "qr"}}
    if workload != "van_der_pol":
        kinds["Adams"] = {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
    for kind, options in kinds.items() if workload in makers else ():
        for rtol in (1e-4, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8):
            yield f"{kind}, rtol {rtol:g}", makers[workload]({"reltol": rtol, "abstol": rtol / 100, **options})
