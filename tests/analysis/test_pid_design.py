"""`design.pid` and `tune_pid`, against their papers' examples and the margins of the tuned diagram."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.cli import main
from tests.helpers.pid_census import shortfall


def lags(*times):
    return reduce(np.convolve, [[time, 1] for time in times])


def standard(design):
    return design.kp, design.kp / design.ki, design.kd / design.kp


def loop(controller, *plants):
    diagram = bl.Diagram()
    diagram.add("r", bl.Constant(4))
    diagram.add("pid", controller)
    names = [diagram.add(f"plant{number}", plant) for number, plant in enumerate(plants)]
    diagram.chain("pid", *names)
    if isinstance(controller, bl.PID2):
        diagram.connect("r", "pid.setpoint")
        diagram.connect(names[-1], "pid.measurement")
        return diagram
    diagram.add("e", bl.Sum("+-"))
    for source, target in [("r", "e.in1"), (names[-1], "e.in2"), ("e", "pid")]:
        diagram.connect(source, target)
    return diagram


def cascade():
    diagram = loop(bl.PID(0.1, 0.01), bl.Gain(1), bl.TransferFunction([1], [10, 1], 1))
    diagram.disconnect("pid", "plant0")
    diagram.add("flow error", bl.Sum("+-"))
    diagram.add("slave", bl.PID(0.5, 0.5))
    diagram.add("valve", bl.TransferFunction([2], [1, 1], 0.2))
    diagram.connect("pid", "flow error.in1")
    diagram.connect("valve", "flow error.in2")
    diagram.chain("flow error", "slave", "valve", "plant0")
    return diagram


# The examples of Åström, Panagopoulos and Hägglund (1998), to the digits that they print.
@pytest.mark.parametrize(
    ("num", "den", "delay", "limit", "kp", "ti"),
    [
        ([1], lags(1, 1, 1), 0, 1.4, 0.633, 1.95),
        ([1], lags(1, 1, 1), 0, 2.0, 1.22, 1.78),
        ([1], lags(1, 0.2, 0.04, 0.008), 0, 1.4, 1.93, 0.745),
        ([1], lags(1, 1, 1), 15, 1.4, 0.164, 6.16),
        ([1], [1, 2, 1, 0], 0, 1.4, 0.167, 14.0),
        ([-2, 1], lags(1, 1, 1), 0, 1.4, 0.179, 1.78),
        ([9], [1, 3, 11, 9], 0, 1.4, 0.313, 0.373),
    ],
)
def test_robust_pi_of_the_paper(num, den, delay, limit, kp, ti):
    design = bl.design.pid(bl.TransferFunction(num, den, delay), max_sensitivity=limit)
    assert_allclose(standard(design), [kp, ti, 0], rtol=4e-3)


@pytest.mark.parametrize("seed", range(1000, 1007))
def test_robust_pi_is_that_of_a_brute_force_search(seed):
    short, excess = shortfall(seed)
    assert abs(short) < 0.01
    assert excess < 1e-3


@pytest.mark.parametrize(
    ("plant", "options", "expected"),
    [
        # Two of Skogestad's examples. His PID is in series form, here with Kc = 17.9, τI = 0.224 and τD = 0.22.
        (([1], lags(1, 0.2)), {"rule": "simc"}, (5.5, 0.8, 0)),
        (([1], lags(1, 0.2, 0.04, 0.008)), {"rule": "simc"}, (1.1 / 0.296, 1.1, 0)),
        (
            ([1], lags(1, 0.2, 0.04, 0.008)),
            {"rule": "simc", "derivative": True},
            (0.444 / 0.224 / 0.056, 0.444, 0.224 * 0.22 / 0.444),
        ),
        (([-2], [1, 0], 1), {"rule": "simc"}, (-0.25, 8, 0)),
        (([2], lags(10), 1), {"rule": "simc", "closed_loop_time": 4}, (1, 10, 0)),
        (([2], lags(10), 1), {"rule": "lambda", "closed_loop_time": 3}, (1.25, 10, 0)),
        (([2], lags(10), 2), {"rule": "lambda", "closed_loop_time": 3, "derivative": True}, (11 / 8, 11, 10 / 11)),
        (([2], [1, 0], 1), {"rule": "lambda"}, (7 / 32, 7, 0)),
        # The balanced process of Åström and Hägglund, for which L = 1.42 and T = 2.9.
        (([1], lags(1, 1, 1, 1)), {"rule": "amigo"}, (0.414, 2.66, 0)),
        (([1], lags(1, 1, 1, 1)), {"rule": "amigo", "derivative": True}, (1.12, 2.40, 0.619)),
        (([2], [1, 0], 0.5), {"rule": "amigo"}, (0.35, 6.7, 0)),
        (([1], lags(1), 1), {"rule": "amigo"}, (0.25, 1, 0)),
    ],
)
def test_rules(plant, options, expected):
    tolerance = 0.01 if options["rule"] == "amigo" else 1e-6
    assert_allclose(standard(bl.design.pid(bl.TransferFunction(*plant), **options)), expected, rtol=tolerance)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (([1], [10, -1], 0.1), {"rule": "simc"}, 'unstable.*"robust"'),
        (([1], [1, 0.2, 1], 0.1), {"rule": "amigo"}, 'overshoots.*"robust"'),
        (([1], [1, 1]), {}, 'no optimum.*"simc"'),
        (([1], [1, 1]), {"rule": "simc"}, "Give closed_loop_time"),
        (([1], [1, 0, 0], 1), {}, "derivative=True"),
        (([1], [1, 1], 1), {"rule": "sinc"}, "simc"),
        (([1], [1, 1], 1), {"max_sensitivity": 1}, "must lie between"),
        (([1], [1, 1], 1), {"closed_loop_time": 1}, "takes no closed_loop_time"),
    ],
)
def test_what_cannot_be_served_is_refused(plant, options, message):
    with pytest.raises(bl.DiagramError, match=message):
        bl.design.pid(bl.TransferFunction(*plant), **options)


def test_a_system_of_python_control_is_a_model():
    control = pytest.importorskip("control")
    design = bl.design.pid(control.tf([1], lags(1, 1, 1)))
    assert design.ki == pytest.approx(0.325, abs=5e-4)
    assert design.block(upper=2) == bl.PID(design.kp, design.ki, upper=2)
    assert bl.design.pid(control.tf([0.1], [1, -0.9, 0], 2)).block().sample_time == 2


LAG = bl.TransferFunction([-3], lags(5, 1), 1.3)
SAMPLED = bl.DiscreteTransferFunction([0.2], [1, -0.9, 0, 0], 0.5)


@pytest.mark.parametrize("derivative", [False, True])
@pytest.mark.parametrize(
    ("controller", "plant"),
    [
        (bl.PID(1, upper=100), LAG),
        (bl.PID(1, sample_time=0.5), LAG),
        (bl.PID(1, 1, discretized={"sample_time": 0.5}), LAG),
        (bl.PID(1, 1, discretized={"sample_time": 0.5, "method": "zoh"}), LAG),
        (bl.PID(1, 1, discretized={"sample_time": 0.05, "method": "euler"}), LAG),
        (bl.PID2(1, 1, b=0.5, c=0), LAG),
        (bl.PID(1), SAMPLED),
        (bl.PID(1, sample_time=0.5), SAMPLED),
        (bl.PID(1, sample_time=1.5), SAMPLED),
    ],
)
def test_tuned_diagram_has_the_peak_sensitivity(controller, plant, derivative):
    diagram = loop(controller, plant)
    design = bl.tune_pid(diagram, "pid", derivative=derivative, max_sensitivity=1.6, point="initial")
    diagram.replace("pid", design.block())
    found = bl.margins(diagram, "pid", point="initial")
    assert found.stable
    assert found.peak_sensitivity == pytest.approx(1.6, rel=1e-4)
    assert (type(diagram.blocks["pid"]), diagram.blocks["pid"].upper) == (type(controller), controller.upper)


@pytest.mark.parametrize("name", ["pid", "slave"])
def test_each_controller_of_a_cascade_sees_the_other_loop_closed(name):
    diagram = cascade()
    diagram.replace(name, bl.tune_pid(diagram, name).block())
    assert bl.margins(diagram, name).peak_sensitivity == pytest.approx(1.4, rel=1e-4)


def test_a_rule_tunes_a_cascade_from_the_inside_out():
    diagram = cascade()
    inner = bl.tune_pid(diagram, "slave", rule="simc")
    assert_allclose(standard(inner), [1 / (2 * 0.4), 1, 0])
    diagram.replace("slave", inner.block())
    # Skogestad takes the closed inner loop as a dead time of 0.4, which gives 3.57 and 10.
    assert_allclose(standard(bl.tune_pid(diagram, "pid", rule="simc")), [3.57, 10, 0], rtol=0.05)


def test_plant_is_taken_at_rest_and_sampling_adds_half_a_period():
    plant = bl.ODE({"x": 1}, {"x": "u**2 - x"}, ["u"])  # At rest u = 2, so its gain is 4.
    diagram = loop(bl.PID(0.1, 0.1, initial=1, sample_time=0.2), plant, bl.Delay(0.4))
    assert_allclose(standard(bl.tune_pid(diagram, "pid", rule="simc")), [0.25, 1, 0], rtol=1e-6)
    with pytest.raises(bl.DiagramError, match="no PID block 'plant0'"):
        bl.tune_pid(diagram, "plant0")


def test_gains_are_in_the_time_unit_of_the_controllers_subsystem():
    inner = loop(bl.PID(1, 1), bl.TransferFunction([1], lags(1, 1, 1)))
    inner.units = {"t": "min"}
    inner.output("y", "plant0")
    diagram = bl.Diagram(units={"t": "s"})
    diagram.add("unit", bl.Subsystem(inner))
    assert bl.tune_pid(diagram, "unit/pid").ki == pytest.approx(0.325, abs=5e-4)


def test_command_prints_the_gains_and_saves_the_diagram(tmp_path, capsys):
    loop(bl.PID(1, lower=-50), bl.TransferFunction([1], lags(1, 1, 1))).save(tmp_path / "loop.json")
    main(["tune-pid", str(tmp_path / "loop.json"), "pid", "-o", str(tmp_path / "tuned.json")])
    assert "0.325" in capsys.readouterr().out
    tuned = bl.load(tmp_path / "tuned.json").blocks["pid"]
    assert (tuned.lower, round(tuned.ki, 3)) == (-50, 0.325)


@pytest.mark.parametrize("sample_time", [None, 0.5])
@pytest.mark.parametrize("order", [1, -1])
def test_a_controller_that_acts_between_the_samples_of_its_loop_is_refused(sample_time, order):
    """Designed as if its output were held, it would make this loop unstable."""
    plants = [bl.TransferFunction([2], [1, 1]), bl.ZeroOrderHold(5)][::order]
    with pytest.raises(bl.DiagramError, match="Give it that block's sample time, 5"):
        bl.tune_pid(loop(bl.PID(0.1, 0.01, sample_time=sample_time), *plants), "pid", max_sensitivity=2)

    diagram = loop(bl.PID(0.1, 0.01, sample_time=5), *plants)
    diagram.replace("pid", bl.tune_pid(diagram, "pid", max_sensitivity=2).block())
    assert bl.margins(diagram, "pid").peak_sensitivity == pytest.approx(2, rel=1e-3)


def test_a_slower_master_is_held_while_its_slave_is_tuned():
    diagram = cascade()
    diagram.replace("pid", bl.PID(0.1, 0.01, sample_time=2))
    diagram.replace("slave", bl.PID(0.1, 0.1, sample_time=0.1))
    assert standard(bl.tune_pid(diagram, "slave")) == standard(bl.tune_pid(diagram, "slave", open=["pid"]))
