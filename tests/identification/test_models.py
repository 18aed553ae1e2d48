"""An identified model is the same plant as a linear model, as a block, in a file and in a comparison."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.plants import binary, noise, plant_log, response

FAMILIES = ["process", "arx", "state_space"]
INPUTS = ["flow", "steam.valve"]
OUTPUTS = ["top", "bottom"]
PATHS = [[([2], [8, 1], 1.5), ([-1], [12, 1], 3)], [([0.5], [16, 4, 1], 1), ([3], [5, 1], 2.25)]]
PERIOD = 0.5


def column_log(seed, size=1e-4):
    generator = np.random.default_rng(seed)
    t = PERIOD * np.arange(900)
    inputs = [binary(generator, len(t), hold) for hold in (17, 23)]
    log = {"t": t, "flow": 10 + inputs[0], "steam.valve": 50 + inputs[1]}
    for name, level, paths in zip(OUTPUTS, (80, -5), PATHS):
        log[name] = (
            level + sum(response(*path, t, u) for path, u in zip(paths, inputs)) + noise(generator, len(t), size)
        )
    return log


@pytest.fixture(scope="module", params=FAMILIES)
def found(request):
    return bl.identify(column_log(0), INPUTS, OUTPUTS, request.param)


def test_the_linear_model_has_the_plants_frequency_response(found):
    s = 1j * np.array([0, 0.05, 0.2])
    exact = np.array(
        [[np.polyval(num, s) / np.polyval(den, s) * np.exp(-s * delay) for num, den, delay in row] for row in PATHS]
    )
    if found.model.dt:  # A hold delays by half a period.
        exact *= np.exp(-s * PERIOD / 2)
    assert found.model.dt == (None if found.family == "process" else PERIOD)
    assert (found.model.inputs, found.model.outputs) == (INPUTS, OUTPUTS)
    assert_allclose(found.model.frequency_response(s.imag), exact, atol=0.03)


def test_the_operating_point_is_a_steady_state_of_the_plant(found):
    flow, steam, top, bottom = found.operating_point.values()
    assert top == pytest.approx(80 + 2 * (flow - 10) - (steam - 50), abs=0.01)
    assert bottom == pytest.approx(-5 + 0.5 * (flow - 10) + 3 * (steam - 50), abs=0.01)


def test_the_model_predicts_another_log_that_does_not_start_at_rest(found):
    log = {name: values[300:] for name, values in column_log(1).items()}
    comparison = found.compare(log)
    assert min(comparison.fit.values()) > 98
    assert len(comparison.residuals["top"]) == 600


def test_the_saved_block_rests_at_the_operating_point_and_then_follows_the_plant(found, tmp_path):
    point = found.operating_point
    diagram = bl.Diagram()
    diagram.add("plant", found.block())
    diagram.add("step", bl.Step(time=5, initial=point["steam.valve"], final=point["steam.valve"] + 1))
    diagram.connect("step", "plant.steam_valve")
    for name in OUTPUTS:
        diagram.output(name, f"plant.{name}")
    diagram.save(tmp_path / "loop.json")

    result = bl.simulate(tmp_path / "loop.json", stop=60, dt=PERIOD)
    for name, paths in zip(OUTPUTS, PATHS):
        assert_allclose(result[name], point[name] + response(*paths[1], result.t, 1.0 * (result.t >= 5)), atol=0.03)


def test_every_parameter_has_its_place_in_the_covariance(found):
    assert list(found.standard_errors) == list(found.parameters) == list(found.diagram().parameters)
    assert_allclose(np.sqrt(np.diag(found.covariance)), list(found.standard_errors.values()))


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_go_into_a_sweep_whose_spread_holds_the_true_gain(family):
    log = plant_log([2], [10, 1], 3, size=0.002)
    found = bl.identify(log, "u", "y", family, order=1)
    loop = bl.Diagram("Step", found.parameters)
    loop.add("u", bl.Constant(found.operating_point["u"] + 1))
    loop.add("plant", found.block(linked=True))
    loop.chain("u", "plant")
    loop.output("y", "plant")

    gains = bl.sweep(loop, found.sample(40, seed=1), stop=150, dt=1)["y"][:, -1] - found.operating_point["y"]
    assert 0 < gains.std() < 0.02
    assert gains.mean() == pytest.approx(2, abs=5 * gains.std())


def test_the_candidates_are_whole_models_and_the_choice_is_explained():
    log = plant_log([2], [60, 23, 1], 4)
    found = bl.identify(log, "u", "y")
    assert found.structure == found.candidates[0].structure == "process model: second order with dead time"
    assert {candidate.family for candidate in found.candidates} == set(FAMILIES)
    assert f"{found.score:.1f} %" in found.reason

    by_structure = {candidate.structure: candidate for candidate in found.candidates}
    simpler = by_structure["process model: first order with dead time"]
    assert list(simpler.parameters) == ["K", "tau", "theta"]
    assert simpler.score < found.score
    assert simpler.compare(log).fit["y"] < found.compare().fit["y"]
    assert simpler.block().input_ports == ("u",)
