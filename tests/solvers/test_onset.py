"""A signal that rests on a threshold and then leaves it must not be seen on the other side, however briefly."""

import numpy as np
import pytest

import blockloop as bl
from tests.helpers.support import general_run, lag, wired


def latch_behind_lags(count, with_dead_time, offset=0):
    """A step of `height` passes lags, and sets a latch if their output ever rises above the offset."""
    blocks = {"r": bl.Step("start", 0, "height")}
    blocks |= {f"lag{i}": bl.TransferFunction([1], [f"tau * {1 + 0.3 * i}", 1]) for i in range(count)}
    blocks["raised"] = bl.Expression(f"u + {offset}")
    if with_dead_time:
        blocks["delay"] = bl.Delay("theta", offset)
    blocks |= {"excess": bl.Expression(f"u - {offset}"), "latch": bl.Latch()}
    parameters = {"start": 1, "height": 1, "tau": 1, "theta": 0.3}
    paths = " ".join(blocks), "never latch.reset"
    diagram = wired(blocks | {"never": bl.Constant(0)}, *paths, outputs={"y": "latch"}, parameters=parameters)
    diagram.simulation = {"stop": 5, "dt": 0.1}
    return bl.Model(diagram)


def falling_steps():
    rng = np.random.default_rng(0)
    for case in range(20):
        start = rng.uniform(0, 1) * (case % 2)
        yield {"start": start, "height": -rng.uniform(0.1, 5), "tau": rng.uniform(0.1, 2), "theta": rng.uniform(0.1, 1)}


@pytest.mark.parametrize(("with_dead_time", "offset"), [(False, 0), (True, 0), (True, 300)])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 8])
def test_a_signal_that_only_falls_sets_no_latch(count, with_dead_time, offset):
    model = latch_behind_lags(count, with_dead_time, offset)
    solvers = ["auto", "rk23", "bdf"]
    if count < 7 or not with_dead_time:  # The manual states this limit.
        solvers.append("rodas")
    for case in falling_steps():
        for solver in solvers:
            assert not model.simulate(parameters=case, solver=solver)["y"].any(), (case, solver)
        session = model.start(0.1, parameters=case)
        session.advance(0.078)
        session.advance(5)
        assert not session.result()["y"].any(), case


@pytest.mark.parametrize("count", [1, 2, 3])
def test_one_that_rises_sets_it_as_soon_as_it_comes_out_of_the_dead_time(count):
    model = latch_behind_lags(count, with_dead_time=True)
    for case in falling_steps():
        (event,) = model.simulate(parameters=case | {"height": -case["height"]}).events
        assert event.time == pytest.approx(case["start"] + case["theta"], abs=1e-6)


@pytest.mark.parametrize("offset", [300, 1e5])
def test_the_rounding_of_a_signal_that_falls_from_an_offset_sets_no_latch(offset):
    """Its derivative is a difference of two large numbers, and at first no larger than their last bits."""
    blocks = {"r": bl.Step("start", 0, "height"), "a": bl.TransferFunction([1], ["tau", 1]), "b": lag(1)}
    blocks |= {"raised": bl.Expression(f"u + {offset}"), "slope": bl.Derivative("theta"), "latch": bl.Latch()}
    cases = list(falling_steps())
    paths = " ".join(blocks), "never latch.reset"
    model = bl.Model(wired(blocks | {"never": bl.Constant(0)}, *paths, outputs={"y": "latch"}, parameters=cases[0]))
    for case in cases:
        assert not model.simulate(5, parameters=case)["y"].any(), case


def test_a_true_dip_still_counts():
    """The height t · (1e-3 − t) is above zero for a millisecond, which is far less than a step."""
    ball = bl.ODE({"height": 0, "speed": 0}, {"height": "speed + 1e-3 * u", "speed": "-2 * u"}, ["u"], {"h": "height"})
    blocks = {"r": bl.Step(1), "ball": ball, "latch": bl.Latch(), "never": bl.Constant(0)}
    diagram = wired(blocks, "r ball latch", "never latch.reset", outputs={"y": "latch"})
    assert bl.simulate(diagram, 5)["y"][-1] == 1


def test_a_comparison_behind_a_dead_time_is_right_on_every_path():
    """Unlike a latch, this alarm has no events, so it can run fused."""

    class Alarm(bl.Block):
        def equations(self, u):
            has_rung = bl.memory(0)
            has_rung.next = np.where(u > 0, 1, has_rung)
            return has_rung.next

    blocks = {"r": bl.Step("start", 0, "height"), "lag": bl.TransferFunction([1], ["tau", 1]), "d": bl.Delay("theta")}
    blocks["alarm"] = Alarm()
    cases = list(falling_steps())
    diagram = wired(blocks, " ".join(blocks), outputs={"y": "alarm"}, parameters=cases[0])
    diagram.simulation = {"stop": 5, "dt": 0.1}
    model = bl.Model(diagram)
    assert not general_run(model)["y"].any()
    assert not any(model.simulate(parameters=case)["y"].any() for case in cases)
    assert not bl.sweep(model, cases * 10, workers=1)["y"].any()


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_the_rounding_of_a_large_offset_makes_no_run_crawl(unit):
    """The deviation moves in stairs that are far higher than atol. The lag's exact answer is known."""
    offset = 1e5 * unit
    blocks = {
        "tank": bl.ODE({"x": offset}, {"x": f"{offset + unit} - x"}),
        "deviation": bl.Expression(f"max(u - {offset}, 0)"),
        "lag": bl.TransferFunction([1], [1, 1]),
        "size": bl.Expression("abs(u)"),
        "delay": bl.Delay(0.5),
    }
    diagram = wired(blocks, " ".join(blocks), outputs={"y": "delay"})
    diagram.simulation = {"stop": 6, "dt": 0.1}
    result = general_run(bl.Model(diagram))
    t = np.maximum(result.t - 0.5, 0)
    assert result["y"] / unit == pytest.approx(1 - (1 + t) * np.exp(-t), abs=1e-5)
    assert result.stats["steps"] < 2000
