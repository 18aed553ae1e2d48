"""The event log says why each event came."""

import pytest

import blockloop as bl
from tests.helpers.support import series, wired


def test_a_transition_gives_its_own_condition():
    transitions = [{"when": "t >= 9", "to": "b"}, {"when": "elapsed >= hold", "to": "b"}]
    machine = bl.StateMachine({"a": {"transitions": transitions}, "b": {}}, "a")
    events = bl.simulate(wired({"m": machine}, parameters={"hold": 2}, stop=3)).events
    assert [event.what for event in events] == ["a → b"]
    assert events.reasons == ["elapsed >= hold"]


@pytest.mark.parametrize("initially_on", [False, True])
def test_a_relay_names_the_threshold_that_was_reached(initially_on):
    events = bl.simulate(series(bl.Sine(), bl.Relay(0.5, -0.5, initially_on=initially_on), stop=8)).events
    reasons = {event.what: reason for event, reason in zip(events, events.reasons, strict=True)}
    assert reasons == {"switched on": "in >= on_above", "switched off": "in <= off_below"}


def test_reasons_must_match_the_messages():
    class Terse(bl.Block):
        def equations(self, u):
            bl.log_status(u > 0, ["off", "on"], reasons=["only one"])
            return u

    with pytest.raises(bl.DiagramError, match="one reason for each message"):
        bl.simulate(series(bl.Step(), Terse(), stop=1))
