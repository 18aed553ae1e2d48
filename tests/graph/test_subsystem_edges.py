"""What crosses the edge of a subsystem: its unit of time, and inputs that are left open."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.support import lag, series, told, wired

MACHINE = {
    "a": {"outputs": {"y": "elapsed"}, "transitions": [{"when": "elapsed >= 1.3", "to": "b"}]},
    "b": {"outputs": {"y": "t"}, "transitions": [{"when": "t >= 3.1", "to": "c"}]},
    "c": {"outputs": {"y": -1}},
}


def in_unit(diagram, unit):
    diagram.units["t"] = unit
    return diagram


def around(inner, unit, **options):
    return in_unit(wired({"inner": bl.Subsystem(inner, **options)}), unit)


def timed_blocks():
    """Every way in which a block can know of the time."""
    blocks = {
        "wave": bl.Sine(),
        "pulse": bl.Pulse(0.7, 2, 0.35),
        "plan": bl.Schedule([0, 1.1, 2.3], [0, 2, 1], "linear"),
        "lag": lag(1, delay=0.45),
        "pid": bl.PID(1, 0.5, 0.2, sample_time=0.25),
        "sampled": bl.TransferFunction([1], [2, 1], 0.6, discretized={"sample_time": 0.25}),
        "stepped": bl.ODE({"x": 1}, {"x": "sin(3 * t) - x**3"}, discretized={"sample_time": 0.25}),
        "wait": bl.Expression("0.5 + 0.2 * (t > 2.1)", []),
        "late": bl.VariableDelay(1),
        "timer": bl.Timer(0.3),
        "slow": bl.RateLimiter(0.4, 0.4),
        "itae": bl.ErrorIntegral("itae"),
        "machine": bl.StateMachine(MACHINE, "a"),
    }
    paths = "plan lag pid sampled", "wave late.in", "wait late.delay", "pulse timer", "pulse slow", "wave itae"
    outputs = {name: name for name in blocks} | {"machine": "machine.y"}
    return in_unit(wired(blocks, *paths, outputs=outputs), "min")


@pytest.mark.parametrize(("unit", "minute"), [("s", 60), ("Hours", 1 / 60)])
def test_a_subsystem_in_minutes_does_the_same_in_a_diagram_in_another_unit(unit, minute):
    inner = timed_blocks()
    alone = bl.simulate(inner, stop=5, dt=0.125, rtol=1e-8)
    inside = bl.simulate(around(inner, unit), stop=5 * minute, dt=0.125 * minute, rtol=1e-8)
    for name in inner.outputs:
        assert_allclose(inside[f"inner.{name}"], alone[name], atol=1e-5, err_msg=name)


def tank(unit):
    return in_unit(series(bl.Inport(default=1), lag(1)), unit)


def test_units_of_time_nest():
    """The middle diagram states none, so it is in seconds. The lag of a minute has reached 1 − 1/e after 60 s."""
    middle = wired({"tank": bl.Subsystem(tank("min"))}, outputs={"y": "tank"})
    diagram = around(around(middle, "s"), "ms")
    assert bl.simulate(diagram, stop=60_000)["inner"][-1] == pytest.approx(1 - np.exp(-1), abs=1e-4)


@pytest.mark.parametrize("sample_time", [6, "2 * 3"])
def test_linear_models_and_sample_times_are_in_the_unit_of_the_whole(sample_time):
    diagram = in_unit(series(bl.Step(), bl.Subsystem(tank("min"))), "s")
    assert bl.linearize(diagram, "b0", "b1").poles() == pytest.approx([-1 / 60])
    result = bl.simulate(bl.discretize(diagram, sample_time, method="zoh"), stop=60, dt=3)
    assert_allclose(result["y"], 1 - np.exp(-(result.t // 6) / 10), atol=1e-9)


def test_a_timer_in_an_enabled_subsystem_counts_in_its_own_unit():
    inner = in_unit(series(bl.Constant(1), bl.Timer(1)), "min")
    diagram = in_unit(series(bl.Step(30), bl.Subsystem(inner, enable="hold")), "s")
    assert (90, "b1/b1", "switched on") in told(bl.simulate(diagram, stop=100))


def test_units_that_cannot_be_converted_are_refused():
    with pytest.raises(bl.DiagramError, match="'inner': its time is in 'shifts', which cannot be converted"):
        bl.simulate(around(tank("shifts"), "s"), stop=1)
    with pytest.raises(bl.DiagramError, match="'b1': its time is in 'h', and that of 'b0' in 'min'"):
        bl.simulate(series(bl.Subsystem(tank("min")), bl.Subsystem(tank("h"))), stop=1)
    assert bl.simulate(around(tank("shifts"), "shifts"), stop=1)["inner"][-1] == pytest.approx(0.632, abs=1e-3)


def test_an_inport_that_is_left_open_gives_its_default(tmp_path):
    blocks = {"a": bl.Inport(), "b": bl.Inport(default="2 * k"), "sum": bl.Sum()}
    inner = wired(blocks, "a sum", "b sum", outputs={"y": "sum"}, parameters={"k": 1})
    series(bl.Constant(10), bl.Subsystem(inner, {"k": 3})).save(tmp_path / "open.json")
    assert bl.simulate(tmp_path / "open.json", stop=1)["y"][-1] == 16
    assert bl.simulate(tmp_path / "open.json", stop=1, parameters={"b1/b.default": 1})["y"][-1] == 11


def test_an_inport_that_is_left_open_is_no_input_of_the_whole():
    session = bl.compile(around(tank("s"), "s")).start()
    with pytest.raises(bl.DiagramError, match="inner/b0"):
        session.set(**{"inner/b0": 2})


def test_an_enable_must_still_be_connected():
    with pytest.raises(bl.DiagramError, match="input 'enable' is not connected"):
        bl.simulate(around(tank("s"), "s", enable="hold"), stop=1)


@pytest.mark.parametrize(("inner", "outer", "time_constant"), [("min", "s", 60), ("s", "min", 1 / 60)])
def test_an_explicit_step_is_judged_in_one_unit(inner, outer, time_constant):
    """Near x = 0 the block is a lag, on which a Runge-Kutta step is stable up to 2.785 time constants."""
    block = bl.ODE({"x": 0}, {"x": "u - x - x**3"}, ["u"])
    diagram = around(in_unit(series(bl.Constant(0.01), block), inner), outer)
    result = bl.simulate(bl.discretize(diagram, 2.5 * time_constant), stop=100 * time_constant)
    assert result["inner"][-1] == pytest.approx(0.01, rel=1e-3)
    with pytest.raises(bl.DiagramError, match=f"steps of {3 * time_constant:g} would make it unstable"):
        bl.discretize(diagram, 3 * time_constant)


def test_a_block_that_is_cut_out_for_export_keeps_the_unit_of_the_whole(tmp_path):
    diagram = in_unit(series(bl.Step(), bl.Subsystem(tank("s"))), "min")
    bl.export(diagram, tmp_path, blocks="b1/b1", sample_time=0.5, name="ctl", method="zoh")
    assert "0.5 min" in (tmp_path / "ctl.h").read_text("utf-8")
