"""The rules of an instant, as docs/internals.md numbers them, on every path that accepts the diagram.

Each case has an input u that is held between the times 0, 1, 2 and so on, and an output y that is read at those times.
The answers are worked by hand.
"""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.support import general_run, wired
from tests.helpers.targets import in_c, in_structured_text, needs_gcc


class Case(NamedTuple):
    rule: int
    name: str
    diagram: bl.Diagram
    u: list[float]
    y: list[float]
    is_continuous: bool  # Export takes no continuous state.

    def __str__(self):
        return f"rule {self.rule}: {self.name}"


CASES = []


def case(rule, u, y, is_continuous=False):
    """Add the function as a case. It is a block's equations in u or, without arguments, it returns a diagram."""

    def add(function):
        if function.__code__.co_argcount:
            block = type(function.__name__, (bl.Block,), {"equations": lambda self, u: function(u)})
            diagram = wired({"u": bl.Inport(), "block": block()}, "u block", outputs={"y": "block"})
        else:
            diagram = function()
        diagram.add("tick", bl.ZeroOrderHold(1))  # It gives exported code the period of its calls.
        diagram.connect("u", "tick")
        diagram.parameters = {"unused": 0}
        CASES.append(Case(rule, function.__name__, diagram, u, y, is_continuous))

    return add


def counter(when):
    count = bl.memory(0)
    count.jump(when=when, to=count + 1)
    return count


def unit_delay(signal, period):
    clock = bl.Sampler(period)
    state = clock.state(0)
    state.next = signal
    return clock.hold(state)


class ClearedTotal(bl.Block):
    def equations(self, reset):
        total = bl.memory(5)
        total.jump(when=reset > 0, to=0)
        return total


class Counter(bl.Block):
    def equations(self, u):
        return counter(u > 0)


class Blip(bl.Block):
    """It rises when its input does, and falls again within that instant."""

    def equations(self, u):
        blip = bl.memory(0)
        blip.jump(when=u > 0, to=1)
        blip.jump(when=blip > 0, to=0)
        return blip


class RunCounter(bl.Block):
    def equations(self):
        clock = bl.Sampler(None)
        count = clock.state(0)
        count.next = count + 1
        return clock.hold(count + 1)


def triggered_copy():
    return bl.Subsystem(wired({"value": bl.Inport()}, outputs={"out": "value"}), trigger="rising")


# Rule 1: the memories catch up with the step.


@case(1, u=[1, 1, 0, 0, 1, 0], y=[0, 1, 2, 2, 4, 5])
def a_tracker_holds_the_value_from_just_before_its_input_falls(u):
    tracked = bl.memory(0)
    tracked.next = bl.where(u > 0, bl.time(), tracked)
    return tracked


@case(1, u=[3, 3, 3, 3], y=[0, 1, 1.5, 1.5])
def a_tracker_holds_the_value_at_the_crossing(u):
    """It follows the time under the mode of the step, although its condition is false at the crossing itself."""
    tracked = bl.memory(0)
    tracked.next = bl.where(2 * bl.time() < u, bl.time(), tracked)
    return bl.Sampler(1).hold(tracked)


@case(1, u=[1, 1, 0, 0], y=[0, 0, 1, 1])
def a_latch_sees_a_threshold_that_is_reached_as_the_input_falls(u):
    latch = bl.memory(0)
    latch.next = bl.where(u * bl.time() >= 2, 1, latch)
    return latch


# Rule 2: timers, inputs and dead times come before the samples.


@case(2, u=[3, 1, 4, 1, 5], y=[3, 3, 4, 4, 5])
def a_sample_sees_the_input_of_its_own_instant(u):
    return bl.Sampler(2).hold(u)


@case(2, u=[3, 1, 4, 1, 5], y=[0, 0, 3, 1, 4])
def a_sample_sees_the_jump_that_leaves_a_dead_time(u):
    return bl.Sampler(1).hold(bl.delayed(u, 2))


# Rule 3: eager memories start before the first samples.


def sampled_follower(u, is_eager):
    follower = bl.memory(-1)
    follower.next = u
    follower.eager = is_eager
    return bl.Sampler(1).hold(follower)


@case(3, u=[3, 1, 4, 1], y=[3, 3, 1, 4])
def an_eager_memory_is_ahead_of_the_first_sample_only(u):
    return sampled_follower(u, is_eager=True)


@case(3, u=[3, 1, 4, 1], y=[-1, 3, 1, 4])
def any_other_memory_follows_the_samples(u):
    return sampled_follower(u, is_eager=False)


# Rule 4: samples are taken in the order of the signals.


@case(4, u=[3, 1, 4, 1, 5, 9, 2], y=[3, 3, 4, 4, 5, 5, 2])
def a_slow_sample_reads_the_fast_one_of_the_same_instant(u):
    slow = bl.Sampler(2)
    return slow.hold(bl.Sampler(1).hold(u))


@case(4, u=[3, 1, 4, 1, 5, 9, 2], y=[3, 3, 4, 4, 5, 5, 2])
def a_fast_sample_reads_the_slow_one_of_the_same_instant(u):
    fast = bl.Sampler(1)
    return fast.hold(bl.Sampler(2).hold(fast.hold(u)))


@case(4, u=[3, 1, 4, 1, 5, 9, 2], y=[3, 3, 4, 4, 5, 105, 102])
def the_order_is_the_same_beside_an_event(u):
    fast = bl.Sampler(1)
    return fast.hold(bl.Sampler(2).hold(fast.hold(u))) + 100 * counter(u > 8)


# Rule 5: all other sampled states move on together.


def state_read_at_another_rate(u):
    fast_state = bl.Sampler(1).state(0)
    fast_state.next = u
    slow = bl.Sampler(2)
    # Reading a fast hold puts the slow task after the fast one.
    return slow.hold(fast_state + 10 * bl.Sampler(1).hold(u))


@case(5, u=[3, 1, 4, 1, 5], y=[30, 30, 41, 41, 51])
def a_later_task_reads_the_old_state_of_an_earlier_one(u):
    return state_read_at_another_rate(u)


@case(5, u=[3, 1, 4, 1, 5], y=[30, 30, 41, 41, 151])
def it_does_so_beside_an_event_too(u):
    return state_read_at_another_rate(u) + 100 * counter(u > 4.5)


@case(5, u=[3, 1, 4, 1, 5], y=[0, 0, 3, 1, 4])
def two_unit_delays_take_two_samples(u):
    return unit_delay(unit_delay(u, 1), 1)


@case(5, u=[0, 1, 0, 0, 1, 0], y=[0, 1, 1, 1, 2, 2])
def an_event_sees_a_state_as_soon_as_it_has_moved(u):
    state = bl.Sampler(1).state(0)
    state.next = u
    return counter(state > 0)


# Rule 6: when an event fires.


@case(6, u=[1, 1, 0, 1, 0, 1], y=[0, 0, 0, 1, 1, 2])
def true_at_the_start_is_no_event_and_neither_is_falling(u):
    return counter(u > 0)


@case(6, u=[0, 0, 1, 1, 0], y=[0, 0, 0, 0, 0])
def an_event_sees_no_glitch_between_two_samples(u):
    """The two holds differ only while one of them has been taken, and the other has not."""
    first = bl.Sampler(1).hold(u)
    second = bl.Sampler(2).hold(first)
    return counter(first > second)


@case(6, u=[0, 1, 1, 0, 1], y=[0, 0, 0, 0, 0])
def true_when_a_subsystem_wakes_is_no_event():
    inside = wired({"value": bl.Inport(), "counter": Counter()}, "value counter", outputs={"out": "counter"})
    blocks = {"u": bl.Inport(), "gated": bl.Subsystem(inside, enable="hold")}
    return wired(blocks, "u gated.value", "u gated.enable", outputs={"y": "gated"})


@case(6, u=[1, 0, 1, 1, 0], y=[2, 2, 2, 2, 2])
def a_transition_that_is_true_is_taken_at_once_and_so_is_the_next():
    states = {
        "first": {"transitions": [{"when": "u > 0", "to": "second"}]},
        "second": {"transitions": [{"when": "u > 0", "to": "third"}]},
        "third": {},
    }
    blocks = {"u": bl.Inport(), "machine": bl.StateMachine(states, initial="first", inputs=["u"])}
    return wired(blocks, "u machine", outputs={"y": "machine.state"})


@case(6, u=[0, 1, 0, 1], y=[0, 2, 2, 4])
def a_trigger_that_fires_twice_at_one_instant_runs_its_subsystem_twice():
    inside = wired({"runs": RunCounter()}, outputs={"out": "runs"})
    blocks = {"u": bl.Inport(), "blip": Blip(), "counter": bl.Subsystem(inside, trigger="either")}
    return wired(blocks, "u blip counter.trigger", outputs={"y": "counter"})


# Rule 7: jumps come before the next sample, unless that is a trigger's.


@case(7, u=[0, 1, 0, 1], y=[0, 1, 1, 2])
def a_periodic_sample_sees_the_jump_of_its_instant(u):
    return bl.Sampler(1).hold(counter(u > 0))


@case(7, u=[0, 0, 0, 1, 1, 0, 0, 1], y=[0, 0, 0, 5, 5, 5, 5, 0])
def a_trigger_reads_the_total_that_its_own_edge_clears():
    blocks = {"u": bl.Inport(), "hold": bl.ZeroOrderHold(1), "total": ClearedTotal(), "reader": triggered_copy()}
    return wired(blocks, "u hold total reader.value", "hold reader.trigger", outputs={"y": "reader"})


# Rule 8: how states jump.


@case(8, u=[0, 1, 0, 1], y=[12, 21, 21, 12])
def two_events_can_swap_their_states(u):
    tens = bl.memory(1)
    ones = bl.memory(2)
    tens.jump(when=u > 0, to=ones)
    ones.jump(when=u > 0, to=tens)
    return 10 * tens + ones


@case(8, u=[0, 1, 0, 2], y=[0, 7, 7, 8])
def the_later_of_two_events_wins(u):
    state = bl.memory(0)
    state.jump(when=u > 0, to=7)
    state.jump(when=u > 1, to=8)
    return state


@case(8, u=[0] * 8, y=[0, 1, 2, 3, 0, 1, 2, 3])
def a_jump_overrules_the_sample_that_caused_it(u):
    """The counter goes on from 0, and not from the 4 that the same sample has computed."""
    clock = bl.Sampler(1)
    count = clock.state(0)
    count.next = count + 1
    shown = clock.hold(count)
    count.jump(when=shown > 2.5, to=u)
    return shown


@case(8, u=[0, 0, 1, 0, 0, 1], y=[0, 1, 0, 1, 2, 0], is_continuous=True)
def a_continuous_state_goes_on_from_where_it_has_jumped_to(u):
    total = bl.state(0)
    total.rate = 1
    total.jump(when=u > 0, to=0)
    return total


# Rule 9: the memories settle.


def chain_of_memories(u):
    for _ in range(4):
        follower = bl.memory(0)
        follower.next = u
        u = follower
    return u


@case(9, u=[3, 1, 4, 1], y=[3, 1, 4, 1])
def a_chain_of_memories_settles_within_the_instant(u):
    return chain_of_memories(u)


@case(9, u=[0, 1, 0, 1], y=[0, 1, 1, 2])
def an_event_sees_the_memories_that_have_settled(u):
    return counter(chain_of_memories(u) > 0)


@case(9, u=[3, 1, 4, 1], y=[3, 1, 4, 1])
def a_memory_sees_a_state_that_has_just_moved_on(u):
    state = bl.Sampler(1).state(0)
    state.next = u
    follower = bl.memory(0)
    follower.next = state
    return follower


# Rule 10: switches are locked, and dead times fed, from the values that the instant ends with.


@case(10, u=[1, -10, -10, 1, 1], y=[0, 1, 0, -1, 0], is_continuous=True)
def a_step_starts_in_the_mode_that_the_memories_have_left(u):
    total = bl.state(0)
    total.rate = bl.where(chain_of_memories(u) + bl.time() > 0, 1, -1)
    return total


@case(10, u=[3, 1, 4, 1, 5], y=[0, 3, 1, 4, 1])
def a_dead_time_takes_in_what_the_memories_have_left(u):
    return bl.delayed(chain_of_memories(u), 1)


def scheduled(case):
    """The diagram with a Schedule in place of its Inport."""
    diagram = case.diagram.copy()
    diagram.replace("u", bl.Schedule(list(range(len(case.u))), case.u))
    diagram.simulation = {"stop": len(case.u) - 1, "dt": 1}
    return diagram


def assert_right(found, case):
    assert_allclose(found, case.y, rtol=0, atol=1e-9)


sampled = [case for case in CASES if not case.is_continuous]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_general_solver(case):
    assert_right(general_run(scheduled(case))["y"], case)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_fused_run(case):
    result = bl.simulate(scheduled(case))
    assert result.stats["fused"]
    assert_right(result["y"], case)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_lanes(case):
    found = bl.sweep(scheduled(case), {"unused": np.arange(64)})
    assert found.in_lanes == 64
    assert_right(found["y"][-1], case)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_session(case):
    session = bl.compile(case.diagram).start()
    readings = []
    for time, u in enumerate(case.u):
        session.advance(time)
        session.set(u=u)
        readings.append(session["y"])
    assert_right(readings, case)


@needs_gcc
@pytest.mark.parametrize("case", sampled, ids=str)
def test_c(case, tmp_path):
    bl.export(case.diagram, tmp_path, to="c", name="ctl")
    found = in_c(tmp_path, len(case.u), {"u": np.array(case.u, dtype=float)})
    assert not found["returned"].any()
    assert_right(found["y"], case)


@pytest.mark.parametrize("case", sampled, ids=str)
def test_structured_text(case, tmp_path):
    bl.export(case.diagram, tmp_path, to="st", name="ctl")
    found = in_structured_text(tmp_path, len(case.u), {"u": np.array(case.u, dtype=float)})
    assert not found["status"].any()
    assert_right(found["y"], case)
