"""Linear models at a corner, and through blocks that have no slope."""

import numpy as np
import pytest

import blockloop as bl
from tests.helpers.support import feedback, lag, wired

# Blocks in series that give the positive part of a signal, or its negative part.
HEATERS = {
    "saturation": [bl.Saturation(0, 100)],
    "where": [bl.Expression("where(u >= 0, u, 0)")],
    "strict where": [bl.Expression("where(u > 0, u, 0)")],
    "abs": [bl.Expression("(u + abs(u)) / 2")],
    "table": [bl.Lookup([0, 100], [0, 100])],
    "offset": [bl.Expression("max(0.1 * u + 0.3, 0.3) * 10 - 3")],
}
COOLERS = {
    "saturation": [bl.Saturation(-100, 0)],
    "reversed": [bl.Gain(-2), bl.Saturation(0, 100), bl.Gain(-0.5)],
    "dead zone": [bl.DeadZone(0, 100)],
    "strict where": [bl.Expression("where(u < 0, u, 0)")],
}


def split_range(controller, heater, cooler, plant):
    heating = {f"heat{i}": block for i, block in enumerate(heater)}
    cooling = {f"cool{i}": block for i, block in enumerate(cooler)}
    blocks = {"r": bl.Step(1), "e": bl.Sum("+-"), "c": controller, **cooling, **heating, "u": bl.Sum(), "plant": plant}
    return wired(blocks, f"r e c {' '.join(heating)} u plant e", f"c {' '.join(cooling)} u")


@pytest.mark.parametrize("cooler", COOLERS)
@pytest.mark.parametrize("heater", HEATERS)
def test_split_range_valves_count_once_at_their_corner(heater, cooler):
    """The two add up to u, so the open loop is 0.6·e^(−2s)/s."""
    loop = split_range(bl.PID(3, 0.3), HEATERS[heater], COOLERS[cooler], lag(10, 2, 2))
    assert bl.margins(loop, "c").gain_margin == pytest.approx(np.pi / 2.4)


BEFORE_A_VALVE = {
    "hold": bl.ZeroOrderHold(1),
    "dead time": bl.Delay(1),
    "unit delay": bl.UnitDelay(1),
    "unit delays": bl.UnitDelay(0.5, samples=20),
    "sampled filter": bl.DiscreteTransferFunction([0.1, 0.2], [1, -0.9, 0.2], 1),
    "discretized lag": bl.TransferFunction([1], [2, 1], 1.5, discretized={"sample_time": 1}),
}


@pytest.mark.parametrize("name", BEFORE_A_VALVE)
def test_a_valve_behind_a_sampled_block_or_a_dead_time_takes_the_same_side(name):
    """The plant has the gain 1, so a controller of the gain 3 leaves a closed loop with the gain 3/4."""
    cooler = [BEFORE_A_VALVE[name], *COOLERS["saturation"]]
    loop = split_range(bl.PID(3, sample_time=1), HEATERS["saturation"], cooler, lag(10))
    assert bl.linearize(loop, "r", "plant").dcgain().item() == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("before_heater", "before_cooler"),
    [([], [lag(1)]), ([lag(2)], [lag(1, delay=1)]), ([lag(2, -1), bl.TransferFunction([-1], [1, 1, 1])], [])],
)
def test_valves_behind_lags_take_the_same_side(before_heater, before_cooler):
    """Either way the valves have the steady gain 1."""
    heater = [*before_heater, *HEATERS["saturation"]]
    cooler = [*before_cooler, *COOLERS["saturation"]]
    loop = split_range(bl.Gain(3), heater, cooler, lag(10))
    assert bl.linearize(loop, "r", "plant").dcgain().item() == pytest.approx(0.75)
    assert bl.margins(loop, "c").loop.dcgain().item() == pytest.approx(3)


@pytest.mark.parametrize("limits", [(0, 100), (-100, 0)])
def test_valves_in_series_that_rest_on_their_limits_can_open(limits):
    loop = feedback(bl.PID(3, 0.3), bl.Saturation(*limits), bl.Saturation(*limits), lag(10, 2, 2), reference=bl.Step(1))
    assert bl.margins(loop, "c").gain_margin == pytest.approx(np.pi / 2.4)


@pytest.mark.parametrize("law", ["where(u > mod(t * 1e4, 1), 1, 0)", "sign(u)", "floor(8 * u) / 8"])
def test_margins_name_a_block_without_slope(law):
    controller = bl.PID(1, 100, lower=-5, upper=5, sample_time=1e-4)
    loop = feedback(controller, bl.Expression(law), lag(0.01), reference=bl.Constant(0.3))
    with pytest.raises(bl.DiagramError, match=r"'p0'.* no slope"):
        bl.margins(loop, "c")


ODD_LAWS = [
    "sign(u) * min(abs(u), 1)",
    "sign(u) * (sqrt(1 + 2 * abs(u)) - 1)",
    "sign(u) * sqrt(1 + 2 * abs(u)) - sign(u)",
    "sign(-u) * -abs(2 * u) / 2",
    "sign(u) * clip(abs(u), 0, 1)",
    "where(u >= 0, 1, -1) * min(abs(u), 1)",
    "where(u < 0, -1, 1) * abs(u)",
    "((u > 0) - (u < 0)) * tanh(abs(u))",
    "(u > 0) * u + (u < 0) * u",
    "(u >= 0) * u + (u <= 0) * u",
    "sign(u) * (3 + abs(u))",  # Coulomb and viscous friction
]


@pytest.mark.parametrize("law", ODD_LAWS)
def test_a_sign_takes_the_side_of_the_corner_that_it_scales(law):
    """Each has the slope 1 on both sides of 0."""
    diagram = wired({"u": bl.Constant(0), "law": bl.Expression(law)}, "u law")
    assert bl.linearize(diagram, "u", "law").dcgain().item() == pytest.approx(1)


@pytest.mark.parametrize("sample_time", [None, 1])
def test_an_odd_law_before_valves_in_split_range(sample_time):
    loop = split_range(bl.Expression(ODD_LAWS[0]), HEATERS["saturation"], COOLERS["reversed"], lag(10, 3))
    if sample_time:
        loop = bl.discretize(loop, sample_time, ["c"])
    assert bl.linearize(loop, "r", "plant", point="initial").dcgain().item() == pytest.approx(0.75)


def test_a_loop_that_rests_on_the_corner_of_an_odd_law_is_called_unstable():
    """The open loop is 2·e^(−s)/s, and its integrator brings the error to 0."""
    plant = bl.TransferFunction([2], [1, 0], delay=1)
    margins = bl.margins(feedback(bl.Expression(ODD_LAWS[0]), plant, reference=bl.Constant(0.5)), "c")
    assert not margins.stable
    assert margins.gain_margin == pytest.approx(np.pi / 4)
