"""A linear model's parts, step response, zeros, reduction and block, and loops that `linearize` opens."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.lti.model import linear_model_of
from blockloop.lti.transfer import transfer_model

OMEGA = np.geomspace(0.01, 10, 13)
S = 1j * OMEGA


def path(num, den, delay=0.0):
    return linear_model_of({(0, 0): transfer_model(num, den, delay)}, ["u"], ["y"])


def column():
    paths = {
        (0, 0): transfer_model([12.8], [16.7, 1], 1),
        (0, 1): transfer_model([-18.9], [21, 1], 3),
        (1, 0): transfer_model([6.6], [10.9, 1], 7),
        (1, 1): transfer_model([-19.4], [14.4, 1], 3),
    }
    return linear_model_of(paths, ["reflux", "steam"], ["top", "bottom"])


def loop(plant, **settings):
    diagram = bl.Diagram()
    diagram.add("r", bl.Constant(4))
    diagram.add("e", bl.Sum("+-"))
    diagram.add("pid", bl.PID(0.5, 0.2, **settings))
    diagram.add("y", plant)
    for source, target in [("r", "e.in1"), ("y", "e.in2"), ("e", "pid"), ("pid", "y")]:
        diagram.connect(source, target)
    return diagram


def test_a_path_keeps_only_its_own_state_and_dead_time():
    part = column()["bottom", "reflux"]
    assert (part.A.shape, part.delays.tolist(), part.inputs, part.outputs) == ((1, 1), [7], ["reflux"], ["bottom"])
    assert_allclose(part.frequency_response(OMEGA)[0, 0], 6.6 * np.exp(-7 * S) / (10.9 * S + 1))
    assert_allclose(column()[:, -1].dcgain(), [[-18.9], [-19.4]])
    with pytest.raises(bl.DiagramError, match=r"no output 'botom'.*bottom"):
        column()["botom", 0]


def test_each_pair_has_its_step_response_with_exact_dead_time():
    result = column().step()
    assert len(result.names) == 4
    exact = 6.6 * (1 - np.exp(-np.maximum(result.t - 7, 0) / 10.9))
    assert_allclose(result["bottom from reflux"], exact, atol=1e-6)
    assert result["top from steam"][-1] == pytest.approx(-18.9, rel=1e-3)


def test_step_response_of_a_dead_time_alone():
    result = path([2], [1], 1.001).step(stop=3)
    assert_allclose(result["y"], np.where(result.t > 1.001, 2, 0))


def test_sampled_model_steps_and_runs_as_a_block():
    model = bl.LinearModel(*np.array([[[0.5]], [[1]], [[1]], [[3]]]), np.zeros(0), ["u"], ["y"], dt=2)
    exact = 3 + 2 * (1 - 0.5 ** np.arange(6))
    assert_allclose(model.step(10)["y"], exact)
    diagram = bl.Diagram()
    diagram.add("u", bl.Constant(1))
    diagram.add("y", model.block())
    diagram.connect("u", "y")
    diagram.output("out", "y")
    assert_allclose(bl.simulate(diagram, stop=10, dt=2)["out"], exact)


def test_block_of_a_delayed_loop_is_that_loop_again(tmp_path):
    model = bl.linearize(loop(bl.TransferFunction([1], [2, 1], 1)), ["r"], ["y"])
    loop(model.block()).save(tmp_path / "loop.json")
    assert not bl.algebraic_loops(tmp_path / "loop.json")
    again = bl.linearize(tmp_path / "loop.json", ["pid"], ["y"], open=["pid"])
    opened = (0.5 + 0.2 / S) * np.exp(-S) / (2 * S + 1)
    assert_allclose(again.frequency_response(OMEGA)[0, 0], opened / (1 + opened))


@pytest.mark.parametrize("seed", range(20))
def test_zeros_are_the_numerators_roots_in_any_units(seed):
    random = np.random.default_rng(seed)
    speed, gain = 10 ** random.uniform(-4, 4, 2)
    zeros = np.sort(speed * random.uniform(-3, 3, random.integers(0, 4)))
    poles = -speed * 10 ** random.uniform(-1, 1, len(zeros) + random.integers(0, 5) + 1)
    model = path(gain * np.atleast_1d(np.poly(zeros)), np.poly(poles), random.choice([0, 1 / speed]))
    assert_allclose(model.zeros(), zeros, rtol=1e-6)


def test_zero_of_a_matrix_is_that_of_its_determinant():
    gains = {(0, 0): (1, 1), (0, 1): (2, 3), (1, 0): (1, 1), (1, 1): (1, 1)}
    paths = {place: transfer_model([gain], [1, pole]) for place, (gain, pole) in gains.items()}
    assert linear_model_of(paths, ["a", "b"], ["c", "d"]).zeros()[-1] == pytest.approx(1)  # 1/(s + 1) = 2/(s + 3)
    with pytest.raises(bl.DiagramError, match="pade_order"):
        column().zeros()


def test_reduction_keeps_the_integrator_the_dead_time_and_the_slow_response():
    den = np.poly([0, -1, -2, -30, -40, -50])
    small = path([1e5], den, 2).reduce(4)
    assert (len(small.A), small.delays.tolist()) == (4, [2])
    omega = OMEGA[OMEGA < 2]
    exact = 1e5 * np.exp(-2j * omega) / np.polyval(den, 1j * omega)
    assert_allclose(small.frequency_response(omega)[0, 0], exact, rtol=1e-3)
    assert_allclose(column().reduce(2).dcgain(), [[12.8, -18.9], [6.6, -19.4]])
    with pytest.raises(bl.DiagramError, match="do not decay"):
        small.reduce(0)


@pytest.mark.parametrize("sample_time", [None, 0.5])
def test_an_opened_output_is_held_at_its_operating_value(sample_time):
    diagram = loop(bl.ODE({"x": 1}, {"x": "u**2 - x"}, ["u"]), sample_time=sample_time, initial=1)
    plant = bl.linearize(diagram, ["pid"], ["y"], open=["pid"], point="trim")
    assert_allclose(plant.frequency_response(OMEGA)[0, 0], 4 / (S + 1), rtol=1e-6)  # It rests at u = 2.


def test_an_opening_elsewhere_cuts_the_loop_and_is_read_before_the_cut():
    model = bl.linearize(loop(bl.TransferFunction([1], [1, 1])), ["r"], ["y"], open=["y"])
    assert_allclose(model.frequency_response(OMEGA)[0, 0], (0.5 + 0.2 / S) / (S + 1))
