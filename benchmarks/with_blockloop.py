"""The workloads in blockloop."""

from functools import cache
from typing import Any

import numpy as np
from workloads import CASES, DATA, GAINS, STIFF, STUDIES, SWEPT, Attempts, Call, chain

import blockloop as bl


def diagram(workload: str) -> bl.Diagram:
    name = STUDIES[workload].diagram if workload in STUDIES else workload.replace("sweep", "deadtime_pid")
    return chain() if workload == "chain" else bl.load(DATA / f"{name}.json")


@cache
def model(workload: str) -> bl.Model:
    return bl.compile(diagram(workload))


def _call(workload: str, **settings: Any) -> Call:
    compiled = model(workload)
    if workload == "sweep":
        return lambda: bl.sweep(compiled, {"kp": GAINS}, "final", **settings)["iae"][: len(SWEPT) : 100]
    if workload in STUDIES:
        study = STUDIES[workload]
        return lambda: bl.sweep(compiled, study.spreads, "final", samples=study.cases, **settings)[study.signal]
    part = -1 if workload == "van_der_pol" else np.s_[:]
    return lambda: compiled.simulate(**settings)["y"][part]


def default(workload: str) -> Attempts:
    yield "", _call(workload)


def best(workload: str) -> Attempts:
    if workload in CASES:  # Sweeps are timed at the defaults.
        return
    for solver in ("rodas", "bdf") if workload in STIFF else ("rk23", "rk45", "dop853"):
        for rtol in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6):
            atol = rtol / 100
            yield f"{solver}, rtol {rtol:g}, atol {atol:g}", _call(workload, solver=solver, rtol=rtol, atol=atol)
    if workload in STIFF:
        return
    sample_time = 1e-4 if workload == "pwm_drive" else 1
    for solver in ("rk4", "heun"):
        for step in sample_time * np.array([1, 0.5, 1 / 3, 0.25, 0.2, 0.1]):
            yield f"{solver}, step {step:.2g}", _call(workload, solver=solver, step=float(step))
