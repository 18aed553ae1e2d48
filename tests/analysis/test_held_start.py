"""Step figures behind a hold, which is empty until its first sample."""

import math
import pickle

import pytest

import blockloop as bl
from tests.helpers.support import series

OVERSHOOT = 100 * math.exp(-math.pi / math.sqrt(3))  # at a damping of 0.5
SAMPLERS = [
    bl.ZeroOrderHold(0.01),
    bl.PID(2, initial=50, sample_time=0.01),
    bl.DiscreteTransferFunction([3], [1], 0.01),
]


def sampled_temperature(*samplers):
    return series(bl.Step(), bl.TransferFunction([1], [1, 1, 1]), bl.Expression("20 + u"), *samplers, stop=30)


@pytest.mark.parametrize("samplers", [*([sampler] for sampler in SAMPLERS), SAMPLERS])
def test_a_sampled_signal_steps_from_its_level(samplers):
    assert bl.step_info(bl.simulate(sampled_temperature(*samplers))).overshoot == pytest.approx(OVERSHOOT, rel=1e-3)


def test_a_hold_that_starts_later_is_zero_until_then():
    assert bl.simulate(sampled_temperature(bl.ZeroOrderHold(1, offset=0.5))).before_start["y"] == 0


def test_a_sampled_jump_at_the_start_is_still_a_step():
    assert bl.simulate(series(bl.Step(initial=3, final=5), bl.ZeroOrderHold(1)), stop=2).before_start["y"] == 3


def test_the_level_is_saved_and_pickled(tmp_path):
    diagram = sampled_temperature(bl.ZeroOrderHold(0.1))
    bl.simulate(diagram).save(tmp_path / "run.npz")
    assert bl.load_result(tmp_path / "run.npz").before_start["y"] == 20
    assert pickle.loads(pickle.dumps(bl.simulate(diagram))).before_start["y"] == 20


def test_a_sampled_overshoot_fails_its_requirement():
    diagram = sampled_temperature(bl.ZeroOrderHold(0.1))
    diagram.requirements = {"calm": {"measure": "overshoot", "of": "y", "at_most": 10}}
    assert not bl.verify(diagram).passed
