"""The workloads under CasADi's CVODES, which has no dead time."""

import casadi
import numpy as np
from workloads import C1, C2, C3, C4, SET_POINT, SHELL_RATE, STIFF, TUBE_RATE, Attempts, Call, exchanger_at_rest

# Skogestad's column A. Its trays are counted from the reboiler up.
TRAYS = 41
FEED_TRAY = 20
REFLUX = 2.70629
BOIL_UP = 3.20629
VOLATILITY = 1.5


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


def column_rates(x: list, holdups: list, feed: casadi.SX, reflux: casadi.SX) -> list:
    """The rates of the compositions, and then of the holdups. Both levels are under P control."""
    vapour = [VOLATILITY * share / (1 + (VOLATILITY - 1) * share) for share in x]
    inner_trays = range(1, TRAYS - 1)
    liquid = {i: REFLUX + (i <= FEED_TRAY) + (holdups[i] - 0.5) / 0.063 for i in inner_trays}  # what leaves each tray
    liquid[TRAYS - 1] = reflux
    bottoms = 0.5 + 10 * (holdups[0] - 0.5)
    distillate = 0.5 + 10 * (holdups[-1] - 0.5)

    filling = [liquid[1] - BOIL_UP - bottoms]
    enriching = [liquid[1] * (x[1] - x[0]) - BOIL_UP * (vapour[0] - x[0])]
    for i in inner_trays:
        fed = feed if i == FEED_TRAY else 0
        filling.append(liquid[i + 1] - liquid[i] + fed)
        enriching.append(liquid[i + 1] * (x[i + 1] - x[i]) + BOIL_UP * (vapour[i - 1] - vapour[i]) + fed * (0.5 - x[i]))
    filling.append(BOIL_UP - reflux - distillate)
    enriching.append(BOIL_UP * (vapour[-2] - x[-1]))
    return [amount / holdup for amount, holdup in zip(enriching, holdups)] + filling


def column(options: dict) -> Call:
    """A PI controller holds the top composition. The solver starts again where the feed steps."""
    states = casadi.SX.sym("states", 2 * TRAYS + 1)
    feed = casadi.SX.sym("feed")
    *plant, integral = casadi.vertsplit(states)
    error = 0.99 - plant[TRAYS - 1]
    rates = column_rates(plant[:TRAYS], plant[TRAYS:], feed, 0.3 * error + integral)
    problem = {"x": states, "p": feed, "ode": casadi.vertcat(*rates, 0.002 * error)}
    half = casadi.integrator("column", "cvodes", problem, 0, np.arange(301.0), {"max_num_steps": 10**6, **options})

    def run() -> np.ndarray:
        first = half(x0=[0.5] * 2 * TRAYS + [REFLUX], p=1)["xf"]
        second = half(x0=first[:, -1], p=1.1)["xf"]
        return np.append(first[0, :-1].full(), second[0, :].full())

    return run


def attempts(workload: str) -> Attempts:
    makers = {"chain": chain, "van_der_pol": van_der_pol, "pde_loop": pde_loop, "column": column}
    kinds = {"BDF": {"linear_solver": "qr"}}
    if workload not in STIFF:
        kinds["Adams"] = {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
    for kind, options in kinds.items() if workload in makers else ():
        for rtol in (1e-4, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8):
            yield f"{kind}, rtol {rtol:g}", makers[workload]({"reltol": rtol, "abstol": rtol / 100, **options})
