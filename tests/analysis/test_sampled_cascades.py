"""The linear model of a linear sampled diagram is its run, whatever holds, rates and dead times it has."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import expm

import blockloop as bl
from tests.helpers.support import feedback, generators, lag, wired

PERIODS = 14


def random_link(rng, period):
    """Up to two sampled blocks or dead times in series."""
    blocks = []
    for _ in range(rng.integers(3)):
        own = period / rng.choice([1, 1, 2, 4])
        timing = {"sample_time": own, "offset": own * rng.choice([0, 0, 0, 0.25, 0.5])}
        choices = [
            bl.ZeroOrderHold(**timing),
            bl.ZeroOrderHold(period),
            bl.UnitDelay(**timing),
            bl.DiscreteTransferFunction([0.4, 0.2], [1, -0.4], **timing),
            bl.Delay(period * rng.choice([0.25, 1, 2, rng.uniform(0.1, 2)])),
        ]
        blocks.append(choices[rng.integers(len(choices))])
    return blocks


def random_ramped_link(rng, period):
    """A link that may have a rate limiter anywhere in it. Its ramps take about 1e-5 of a period."""
    blocks = random_link(rng, period)
    if rng.random() < 0.4:
        blocks.insert(rng.integers(len(blocks) + 1), bl.RateLimiter(1e5 / period, 1e5 / period))
    return blocks


def random_cascade(rng, random_link=random_link):
    """Two loops, with a random link on every wire. Returns the diagram and its slowest period."""
    period = float(rng.choice([0.1, 1, 2]))
    inner_period = period / rng.choice([1, 1, 2, 4])
    blocks = {
        "r": bl.Step(),
        "e": bl.Sum("+-"),
        "master": bl.PID(rng.uniform(0.2, 1), rng.uniform(0, 0.1) / period, sample_time=period),
        "inner_e": bl.Sum("+-"),
        "slave": bl.PID(rng.uniform(0.2, 2), rng.uniform(0, 0.3) / period, sample_time=inner_period),
        "valve": lag(period * rng.uniform(0.5, 3), delay=period * rng.choice([0, 1, rng.uniform(0, 2)])),
        "plant": lag(period * rng.uniform(3, 10)),
    }
    paths = ["r e", "valve plant"]
    for start, end in map(
        str.split, ["e master", "master inner_e", "inner_e slave", "slave valve", "plant e", "valve inner_e"]
    ):
        link = {f"{start}_{number}": block for number, block in enumerate(random_link(rng, period))}
        blocks |= link
        paths.append(" ".join([start, *link, end]))
    shuffled = {str(name): blocks[name] for name in rng.permutation(list(blocks))}
    outputs = {name: name for name in ("master", "slave", "valve", "plant")}
    return wired(shuffled, *paths, outputs=outputs), period


def step_response(model, count):
    x = np.zeros(len(model.B))
    samples = []
    for _ in range(count):
        samples.append(model.C @ x + model.D[:, 0])
        x = model.A @ x + model.B[:, 0]
    return np.array(samples)


def assert_the_model_is_the_run(diagram, period):
    outputs = list(diagram.outputs)
    model = bl.linearize(diagram, "r", outputs)
    run = bl.simulate(diagram, stop=PERIODS * period, dt=period, rtol=1e-9, atol=1e-11)
    assert model.dt == period
    assert_allclose(step_response(model, PERIODS + 1).T, [run[name] for name in outputs], rtol=1e-6, atol=1e-6)


@settings(max_examples=20)
@given(generators)
def test_the_linear_model_of_a_random_cascade_is_its_run(rng):
    assert_the_model_is_the_run(*random_cascade(rng))


@settings(max_examples=5)
@given(generators)
def test_the_linear_model_of_a_cascade_with_rate_limiters_is_its_run(rng):
    diagram, period = random_cascade(rng, random_ramped_link)
    model = bl.linearize(diagram, "r", list(diagram.outputs))
    run = bl.simulate(diagram, stop=PERIODS * period, dt=period)
    assert_allclose(step_response(model, PERIODS + 1).T, [run[name] for name in diagram.outputs], rtol=1e-3, atol=1e-3)


def test_an_unstable_cascade_with_a_hold_is_called_unstable():
    blocks = {
        "r": bl.Step(),
        "e": bl.Sum("+-"),
        "master": bl.PID(0.3, 0.01, sample_time=1),
        "inner_e": bl.Sum("+-"),
        "slave": bl.PID(4, sample_time=1),
        "valve": lag(2, delay=1),
        "adc": bl.ZeroOrderHold(1),
        "plant": lag(10),
    }
    loop = wired(blocks, "r e master inner_e slave valve plant e", "valve adc inner_e")

    # The states are the valve, the plant, the slave's last output and the master's integral.
    transition = np.zeros((4, 4))
    transition[:2, :3] = expm(np.array([[-0.5, 0, 0.5], [0.1, -0.1, 0], [0, 0, 0]]))[:2]
    transition[2] = [-4, -4 * 0.31, 0, 4]
    transition[3] = [0, -0.01, 0, 1]
    radius = np.abs(np.linalg.eigvals(transition)).max()
    assert radius > 1
    assert np.abs(bl.linearize(loop, "r", "plant").poles()).max() == pytest.approx(radius)
    assert not bl.margins(loop, "master").stable


@pytest.mark.parametrize("at", ["c", "p0", "p1", "p2"])
def test_holds_of_the_same_period_change_no_margin(at):
    """Under the gain k, a held integrator has its pole at 1 − k·T, which is −1 for k = 2/T."""
    hold = bl.ZeroOrderHold(0.5)
    loop = feedback(hold, bl.PID(1, sample_time=0.5), hold, bl.Integrator())
    assert bl.margins(loop, at).gain_margin == pytest.approx(4)


def ramped_cascade(gain, *between):
    link = {f"link{number}": block for number, block in enumerate(between)}
    blocks = {
        "r": bl.Step(),
        "e": bl.Sum("+-"),
        "master": bl.PID(gain, sample_time=1),
        **link,
        "inner_e": bl.Sum("+-"),
        "slave": bl.PID(0.5, 0.5, sample_time=1),
        "flow": lag(0.5),
        "level": bl.TransferFunction([1], [5, 0]),
    }
    return wired(blocks, f"r e master {' '.join(link)} inner_e slave flow level e", "flow inner_e")


def radius_of_ramped_cascade(gain):
    """The states are the flow, the level, the slave's integral, and the master's last output, which the slave reads."""
    error = np.array([-1, 0, 0, 1])
    integral = np.array([0, 0, 1, 0]) + 0.5 * error
    plant = expm(np.array([[-2, 0, 2], [0.2, 0, 0], [0, 0, 0]]))[:2]
    moved = plant @ np.vstack([np.eye(2, 4), 0.5 * error + integral])
    return np.abs(np.linalg.eigvals(np.vstack([moved, integral, [0, -gain, 0, 0]]))).max()


@pytest.mark.parametrize("at", ["e", "master", "link0", "link1", "link2"])
def test_a_sample_reads_a_rate_limiter_before_it_has_moved(at):
    ramp = bl.RateLimiter(1000, 1000)
    margins = bl.margins(ramped_cascade(8, ramp, bl.Gain(1), ramp), at)
    assert not margins.stable
    assert radius_of_ramped_cascade(8 * margins.gain_margin) == pytest.approx(1)


@pytest.mark.parametrize("at", ["e", "p0", "p1", "p2"])
def test_a_rate_limiter_beside_a_continuous_block_changes_no_margin(at):
    """Under the gain k, a held integrator has its pole at 1 − k·T, which is −1 for k = 2/T."""
    ramp = bl.RateLimiter(1, 1)
    loop = feedback(ramp, bl.PID(1, sample_time=0.5), ramp, bl.Integrator())
    assert bl.margins(loop, at).gain_margin == pytest.approx(4)


@pytest.mark.parametrize("at", ["c", "ramp"])
def test_a_rate_limiter_that_both_the_plant_and_a_sample_read(at):
    """With u(k) = −g·(x(k) + u(k − 1)/4) and x(k + 1) = x(k) + u(k), a pole is at −1 for g = 4/3."""
    blocks = {
        "e": bl.Sum("--"),
        "c": bl.PID(1, sample_time=1),
        "ramp": bl.RateLimiter(1, 1),
        "x": bl.Integrator(),
        "share": bl.Gain(0.25),
    }
    assert bl.margins(wired(blocks, "c ramp x e c", "ramp share e"), at).gain_margin == pytest.approx(4 / 3)
