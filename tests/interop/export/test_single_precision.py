"""In single precision, nothing stalls: neither a slow state nor the time."""

import re
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import blockloop as bl
from tests.helpers.plc import Block
from tests.helpers.support import wired
from tests.helpers.targets import STRICT, in_c, in_structured_text, needs_gcc, run_program

pytestmark = needs_gcc

PERIOD = 0.01
POLE = np.exp(-PERIOD / 600)
SECOND_ORDER = signal.butter(2, 1e-5)
FUSED = ["-O2", "-ffp-contract=fast", "-march=native"]  # as gcc compiles for a Cortex-M4 by default


def after(folder, calls, u, before_call="", options=FUSED):
    """The output y at the last of so many calls with a constant input u."""
    (folder / "main.c").write_text(f"""#include <stdio.h>
        #include "ctl.h"
        int main(void) {{
            static ctl_state state; static ctl_inputs in; static ctl_outputs out; long call;
            ctl_init(&state);
            in.u = {u};
            for (call = 0; call < {calls}; call++) {{ {before_call} if (ctl_step(&state, &in, &out)) return 1; }}
            printf("%.9g", (double)out.y);
            return 0;
        }}\n""")
    return float(run_program(folder, "ctl.c", "main.c", options=options).stdout)


def alone(block, **parameters):
    return wired({"u": bl.Inport(), "x": block}, "u x", outputs={"y": "x"}, parameters=parameters)


def exported(diagram, folder, **options):
    bl.export(diagram, folder, name="ctl", sample_time=PERIOD, single=True, **options)
    source = "".join(path.read_text("utf-8") for path in folder.glob("ctl.*"))
    assert not re.search(r"\bdouble\b|LREAL", source)


class Smoother(bl.Block):
    def equations(self, u):
        clock = bl.Sampler(PERIOD)
        mean = clock.state(0)
        mean.next = POLE * mean + (1 - POLE) * u
        return clock.hold(mean)


def from_parts():
    blocks = {"u": bl.Inport(), "a": bl.Gain(1 - POLE), "sum": bl.Sum("++"), "z": bl.UnitDelay(PERIOD)}
    return wired({**blocks, "pole": bl.Gain(POLE)}, "u a sum z pole sum", outputs={"y": "z"})


FILTERS = {
    "lag": alone(bl.TransferFunction([1], [600, 1])),
    "two lags": alone(bl.TransferFunction([1], [90_000, 600, 1])),
    "nonlinear": alone(bl.ODE({"x": 300}, {"x": "(u**2 - x**2) / 360000"}, ["u"])),
    "sampled": alone(bl.DiscreteTransferFunction([1 - POLE], [1, -POLE], PERIOD)),
    "sampled, of second order": alone(bl.DiscreteTransferFunction(*SECOND_ORDER, PERIOD)),
    "state space": alone(bl.DiscreteStateSpace([[POLE]], [[1 - POLE]], [[1]], sample_time=PERIOD)),
    "user's": alone(Smoother()),
    "from parts": from_parts(),
    "rate limiter": alone(bl.RateLimiter(1e-4, 1e-4, 300)),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_slow_filter_reaches_its_input(name, tmp_path):
    exported(FILTERS[name], tmp_path)
    assert after(tmp_path, 2_000_000, 301) == pytest.approx(301, abs=1e-3)


def test_a_slow_filter_does_so_with_a_new_parameter(tmp_path):
    block = bl.DiscreteTransferFunction([f"1 - exp(-{PERIOD} / tau)"], [1, f"-exp(-{PERIOD} / tau)"], PERIOD)
    exported(alone(block, tau=1), tmp_path)
    assert after(tmp_path, 60_001, 301, "state.parameters.tau = 600;") == pytest.approx(
        301 * (1 - np.exp(-1)), abs=1e-3
    )


def test_a_state_that_only_decays_slowly_does_so(tmp_path):
    """As a float, its pole is 1."""
    blocks = {"u": bl.Inport(), "pole": bl.Gain(1 - 1e-8), "z": bl.UnitDelay(PERIOD, 300)}
    exported(wired(blocks, "z pole z", outputs={"y": "z"}), tmp_path)
    assert after(tmp_path, 1_000_000, 0) == pytest.approx(300 * np.exp(-0.01), abs=1e-3)


INTEGRALS = {
    "integrator": bl.Integrator(50, 0, 100),
    "PI": bl.PID(1, 1, lower=0, upper=100, initial=50),
    "clamped PI": bl.PID(1, 1, lower=0, upper=100, initial=50, anti_windup="clamp"),
    "sampled PI": bl.PID(1, 1, lower=0, upper=100, initial=50, sample_time=PERIOD),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_an_integral_takes_in_a_small_error(name, tmp_path):
    exported(alone(INTEGRALS[name]), tmp_path)
    assert after(tmp_path, 1_000_000, 1e-5) == pytest.approx(50.1, abs=1e-4)


def test_an_integral_in_structured_text_takes_in_a_small_error(tmp_path):
    exported(alone(bl.Integrator(50)), tmp_path, to="st", method="zoh")
    found = in_structured_text(tmp_path, 1001, {"u": np.full(1001, 1e-4)})
    assert found["y"][-1] == pytest.approx(50.001, abs=1e-5)


TEN_YEARS = 30 * 2**30  # calls


def ten_years_on(diagram, folder, to, u):
    """The output y from the second call on, which is made to be that many calls late."""
    exported(diagram, folder, to=to)
    if to == "c":
        return in_c(folder, len(u), {"u": u}, "if (call == 1) { state.laps = 30; }")["y"][1:]
    block = Block((folder / "ctl.st").read_text("utf-8"))
    found = []
    for value in u:
        block(u=value)
        block.values["LAPS"] = 30
        found.append(block["y"])
    return np.array(found[1:])


@pytest.mark.parametrize("to", ["c", "st"])
def test_a_sine_keeps_its_phase(to, tmp_path):
    found = ten_years_on(alone(bl.Expression("sin(3.7 * t) + u", ["u"])), tmp_path, to, np.zeros(100))
    assert_allclose(found, np.sin(3.7 * PERIOD * (TEN_YEARS + np.arange(1, 100))), atol=1e-4)


@pytest.mark.parametrize("to", ["c", "st"])
def test_a_timer_ends_on_its_call_each_time(to, tmp_path):
    times = 300 if to == "c" else 3
    u = np.tile([0, 0, 1, 1, 1, 1, 1], times)
    found = ten_years_on(alone(bl.Timer(0.03)), tmp_path, to, u)
    assert list(found) == list(np.tile([0, 0, 0, 0, 0, 1, 1], times)[1:])


@pytest.mark.parametrize("wait", [0.07, 0.1, 0.3, 0.305])
def test_a_new_wait_ends_on_its_call(wait, tmp_path):
    exported(alone(bl.Timer("wait"), wait=1), tmp_path)
    found = in_c(tmp_path, 40, {"u": np.ones(40)}, f"state.parameters.wait = {wait}f;")
    assert np.flatnonzero(found["y"])[0] == np.ceil(round(wait / PERIOD, 6))


def test_the_calls_are_counted_past_the_end_of_a_lap(tmp_path):
    bl.export(alone(bl.Expression("t + u", ["u"])), tmp_path, name="ctl", sample_time=1)
    found = in_c(tmp_path, 5, {"u": np.zeros(5)}, "if (call == 1) { state.calls = 1073741822; }")
    assert list(found["y"][1:]) == [2**30 - 2, 2**30 - 1, 2**30, 2**30 + 1]


@pytest.mark.parametrize(
    ("single", "option", "message"),
    [(False, "-D__DBL_MANT_DIG__=24", "Export with --single"), (True, "-ffast-math", "without fast maths")],
)
def test_a_compiler_that_would_lose_the_digits_is_stopped(single, option, message, tmp_path):
    bl.export(alone(bl.Integrator()), tmp_path, name="ctl", sample_time=PERIOD, single=single)
    built = subprocess.run(["gcc", *STRICT, option, "-c", "ctl.c"], cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode and message in built.stderr


def test_noise_is_the_simulators(tmp_path):
    diagram = wired({"noise": bl.Noise(PERIOD)}, outputs={"y": "noise"})
    exported(diagram, tmp_path)
    assert_allclose(in_c(tmp_path, 50, {})["y"], bl.simulate(diagram, 49 * PERIOD, PERIOD)["y"], atol=1e-4)


@pytest.mark.parametrize("method", ["exponential", "directional"])
def test_an_estimate_with_a_long_memory_follows_a_small_step(method, tmp_path):
    """The gain is 1e-4, so each correction is below the rounding of 300. The step is 20 memories old at the end."""
    blocks = {"u": bl.Inport(), "one": bl.Constant([1]), "rls": bl.RLS(1, PERIOD, 0.9999, method)}
    blocks["level"] = bl.Expression("u[0]")
    exported(
        wired(blocks, "one rls.regressor", "u rls.measurement", "rls.estimate level", outputs={"y": "level"}), tmp_path
    )
    assert after(tmp_path, 300_000, 300, "if (call == 100000) in.u = 300.125f;") == pytest.approx(300.125, abs=1e-4)
