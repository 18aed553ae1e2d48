"""Of several steady states, the one that is meant is the one that the diagram goes to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import blockloop as bl
from tests.helpers.support import wired


def controlled(setpoint, controller, plant, **options):
    blocks = {"r": bl.Constant(setpoint), "c": controller, "p": plant}
    return wired(blocks, "r c.setpoint", "c p c.measurement", **options)


def unstable_plant_under_mpc(level):
    controller = bl.MPC({"A": [[0.05]], "B": [[0.1]], "C": [[1]]}, 1, 20, initial=50, lower=0, upper=100)
    plant = bl.ODE({"T": level}, {"T": f"(u - 50) / 10 + 0.05 * (T - {level})"}, inputs=["u"])
    return controlled(level, controller, plant)


def reactor(concentration, temperature):
    rates = {"C": "1 - C - k * C", "T": "350 - T + 209.2 * k * C + 2.092 * (u - T)"}
    states = {"C": concentration, "T": temperature}
    return bl.ODE(states, rates, inputs=["u"], let={"k": "7.2e10 * exp(-8750 / T)"}, outputs={"T": "T"})


def chemostat(seed):
    rates = {"S": "u * (10 - S) - 2 * mu * X", "X": "(mu - u) * X"}
    return bl.ODE({"S": 10, "X": seed}, rates, inputs=["u"], let={"mu": "0.5 * S / (2 + S)"}, outputs={"X": "X"})


LOOPS = {
    "mpc": (unstable_plant_under_mpc(350), 350),
    "reactor": (controlled(350, bl.PID2(8, 4, initial=300, lower=285, upper=303), reactor(0.52, 349)), 350),
    "chemostat": (controlled(3, bl.PID2(-0.1, -0.02, lower=0, upper=1, initial=0.1), chemostat(0.1)), 3),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_that_goes_to_its_set_point_rests_there(name):
    loop, setpoint = LOOPS[name]
    assert bl.trim(loop)["p"] == pytest.approx(setpoint)
    assert bl.simulate(loop, stop=1, start="rest")["p"][0] == pytest.approx(setpoint)
    assert bl.margins(loop, "c").stable


def test_an_offset_moves_no_margin():
    about_zero, offset = (bl.margins(unstable_plant_under_mpc(level), "c") for level in (0, 20))
    assert offset.gain_margin == pytest.approx(about_zero.gain_margin, rel=1e-4)


@pytest.mark.parametrize("seed", [1e-6, 0.1])
def test_a_seeded_culture_grows(seed):
    """At rest mu = u, so S = 4/3 and X = (10 − S)/2."""
    assert bl.trim(wired({"u": bl.Constant(0.2), "p": chemostat(seed)}, "u p"))["p"] == pytest.approx(13 / 3)


@pytest.mark.parametrize("offset", [0, 1000])
def test_each_start_rests_in_its_own_basin(offset):
    """x' = sin(x) goes to the nearest odd multiple of π."""
    plant = bl.ODE({"x": f"{offset} + x0"}, {"x": f"sin(x - {offset})"})
    model = bl.compile(wired({"p": plant}, parameters={"x0": 1}))
    starts = np.array([-5, -1.5, -0.6, 0.5, 1.2, 1.35, 1.6, 1.9, 3, 4.6, 7.9])
    expected = offset + np.pi * (2 * np.floor(starts / (2 * np.pi)) + 1)
    assert_allclose([bl.trim(model, parameters={"x0": x0})["p"] for x0 in starts], expected)
    assert_allclose(bl.sweep(model, {"x0": starts}, stop=1e-3, start="rest", keep="final")["p"], expected)


def test_a_mass_that_swings_over_a_hill_rests_beyond_it():
    wells = bl.ODE({"x": 1.7, "v": 0}, {"x": "v", "v": "x - x**3 - 0.4 * v"})
    end = solve_ivp(lambda t, s: [s[1], s[0] - s[0] ** 3 - 0.4 * s[1]], (0, 100), [1.7, 0], rtol=1e-8).y[:, -1]
    assert end[0] < 0
    assert_allclose(bl.trim(wired({"p": wells})).states["p"], end, atol=1e-4)


def test_an_output_is_held_from_a_start_far_from_rest():
    loop = controlled("wanted", bl.PID2(-0.1, -0.02, lower=0, upper=1, initial=0.1), chemostat(0.1))
    loop.parameters["wanted"] = 2
    assert bl.trim(loop, {"p": 3}, ["wanted"]).parameters["wanted"] == pytest.approx(3)


def test_a_close_guess_gives_an_unstable_rest():
    pendulum = bl.ODE({"angle": 3.1, "speed": 0}, {"angle": "speed", "speed": "-sin(angle) - speed"})
    assert_allclose(bl.trim(wired({"p": pendulum})).states["p"], [np.pi, 0], atol=1e-9)


def test_a_loop_that_runs_into_its_limit_is_called_unstable():
    """With the wrong sign, the open loop is −2/(s + 1)."""
    plant = bl.ODE({"x": 0.5}, {"x": "u - x"}, inputs=["u"])
    loop = controlled(0.1, bl.PID2(-2, lower=-1, upper=1), plant)
    assert bl.trim(loop)["p"] == pytest.approx(1)
    margins = bl.margins(loop, "c")
    assert not margins.stable
    assert margins.gain_margin == pytest.approx(0.5)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_tanks_that_start_empty_fill(count):
    tanks = {f"h{i}": bl.ODE({"h": 0}, {"h": "(u - sqrt(h)) / 5"}, ["u"], {"q": "sqrt(h)"}) for i in range(count)}
    steady = bl.trim(wired({"u": bl.Constant(3), **tanks}, " ".join(["u", *tanks])))
    assert_allclose(np.ravel(list(steady.states.values())), 9)


def test_the_margins_of_a_tank_that_starts_empty():
    """At h = 4 the tank is 4/(20·s + 1), so the open loop is 0.2·e^(−s)/s."""
    tank = bl.ODE({"h": 0}, {"h": "(u - sqrt(h)) / 5"}, inputs=["u"])
    blocks = {"r": bl.Constant(4), "c": bl.PID2(1, 0.05), "pipe": bl.Delay(1), "p": tank}
    loop = wired(blocks, "r c.setpoint", "c pipe p c.measurement")
    assert bl.margins(loop, "c").gain_margin == pytest.approx(np.pi / 0.4)
