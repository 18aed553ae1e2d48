"""Many surfaces that slide at once, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.support import general_run


def combinations_at_the_end(diagram, stop):
    """How many evaluations of the equations one of the blended rates takes."""
    session = bl.compile(diagram).start()
    session.advance(stop)
    return session._runner.arena.root.combinations.total


def relay_chain(count, relay, coupling):
    """Integrators that relays drive to 1. Each also feels the one before it."""
    diagram = bl.Diagram()
    before = diagram.add("r", bl.Constant(1))
    for i in range(count):
        blocks = {"e": bl.Sum("+-"), "u": relay, "load": bl.Sum("++"), "y": bl.Integrator(i / count)}
        error, output, load, level = names = [diagram.add(f"{name}{i}", block) for name, block in blocks.items()]
        diagram.chain("r", *names, error)
        diagram.chain(before, diagram.add(f"k{i}", bl.Gain(coupling * (1 + i) / count)), load)
        diagram.output(output, output)
        diagram.output(level, level)
        before = level
    return diagram


@pytest.mark.parametrize("relay", [bl.Expression("sign(u)"), bl.Relay(0, 0, 1, -1)], ids=["sign", "relay"])
def test_relays_that_are_coupled_through_their_plants_each_balance_their_own_load(relay):
    count = 12
    diagram = relay_chain(count, relay, 0.6)
    result = general_run(diagram, stop=2, dt=0.5)
    assert_allclose([result[f"y{i}"][-1] for i in range(count)], 1, atol=1e-6)
    assert_allclose([result[f"u{i}"][-1] for i in range(count)], -0.6 * np.arange(1, count + 1) / count, atol=1e-6)
    assert combinations_at_the_end(diagram, 2) == 2


def test_a_sum_of_chattering_signals_has_the_mean_of_each():
    diagram = relay_chain(4, bl.Expression("sign(u)"), 0.6)
    diagram.add("total", bl.Sum("++"))
    diagram.chain("u0", "total")
    diagram.chain("u3", "total")
    diagram.output("total", "total")
    assert general_run(diagram, stop=2, dt=0.5)["total"][-1] == pytest.approx(-0.6 * (1 + 4) / 4)
    assert combinations_at_the_end(diagram, 2) == 3


@pytest.mark.parametrize("solver", ["rk45", "bdf"])
def test_rate_limiters_in_series_and_apart_follow_a_ramp_at_the_least_of_their_rates(solver):
    diagram = bl.Diagram()
    diagram.add("u", bl.Schedule([0, 1], [0, 3], "linear"))
    rows = [[4, 5, 6], [5], [6, 2, 4], [1.5, 7], [2.5]]
    for i, rates in enumerate(rows):
        names = [diagram.add(f"limit{i}_{j}", bl.RateLimiter(rate, rate)) for j, rate in enumerate(rates)]
        diagram.chain("u", *names)
        diagram.output(f"y{i}", names[-1])
    result = general_run(diagram, stop=3, dt=0.05, solver=solver)
    for i, rates in enumerate(rows):
        assert_allclose(result[f"y{i}"], np.minimum(min(3, *rates) * result.t, 3), atol=1e-5)


@pytest.mark.parametrize("feels", ["x", "v"])
def test_surfaces_of_the_second_order_hold_their_masses_against_their_neighbours(feels):
    """x″ = sign(r − x) − 3x′ + load. Once each follows r = 1 + t/10, the mean of its relay is known."""
    count = 4
    loads = ["0", *(f"0.{i + 2} * {feels}{i}" for i in range(count - 1))]
    rates = {f"x{i}": f"v{i}" for i in range(count)}
    rates |= {f"v{i}": f"2 * sign(r - x{i}) - 3 * v{i} + {load}" for i, load in enumerate(loads)}
    starts = {name: (0.999 if name[0] == "x" else 0.1) for name in rates}
    outputs = {f"u{i}": f"2 * sign(r - x{i})" for i in range(count)}
    diagram = bl.Diagram()
    diagram.add("r", bl.Schedule([0, 20], [1, 3], "linear"))
    diagram.chain("r", diagram.add("masses", bl.ODE(starts, rates, ["r"], outputs)))

    result = general_run(diagram, stop=12, dt=1, rtol=1e-5)

    felt = 2.2 if feels == "x" else 0.1
    means = [result[f"masses.u{i}"][-1] for i in range(count)]
    assert_allclose(means, 0.3 - felt * np.array([0, 0.2, 0.3, 0.4]), atol=1e-3)


def test_more_surfaces_slide_than_one_cluster_has_room_for():
    rates = np.linspace(1, 2, 3).repeat(200)
    diagram = bl.Diagram()
    diagram.add("u", bl.Schedule([0, 1], [0, 1.75], "linear"))
    for i, rate in enumerate(rates):
        diagram.chain("u", diagram.add(f"y{i}", bl.RateLimiter(rate, rate)))
    result = general_run(diagram, stop=2, dt=0.25)
    exact = np.minimum(np.minimum(rates, 1.75)[:, None] * result.t, 1.75)
    assert_allclose([result[f"y{i}"] for i in range(len(rates))], exact, atol=1e-6)
    assert result.stats["steps"] < 200
