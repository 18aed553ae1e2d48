"""Saving changes no more of a file's text than it must."""

import json

import pytest
from hypothesis import given, strategies

from blockloop.editor.patching import rewritten
from blockloop.graph.reading import comments_in, parse

DATA = {
    "parameters": {"kp": 0.8, "ti": 27},
    "blocks": {"r": {"type": "Step"}, "p": {"type": "TransferFunction", "num": [5], "den": [90, 33, 1]}},
    "connections": [["r", "p"]],
}
TYPED = """// The oven.
{
  "parameters": {
    "kp" : 8e-1,  // from the step test, "roughly"
    /* Minutes, */
    "ti": 27,
  },
  "blocks": {"r": {"type": "Step"},
             "p": {"type": "TransferFunction", "num": [5], "den": [90,33,1]}},
  "connections": [["r", "p"]]  # the only one
}
"""


@pytest.mark.parametrize("indent", [None, 1, 4, "\t"])
def test_a_file_that_a_program_wrote_stays_as_that_program_would_write_it(indent):
    changed = {
        "parameters": {"gain": 0.8, "ti": 30, "td": [1, 2]},
        "blocks": {"p": {"type": "TransferFunction", "num": [1, 5], "den": [33, 1]}, "g": {"type": "Gain"}},
        "connections": [],
        "layout": {"p": {"x": 0, "y": 10}},
    }
    assert rewritten(json.dumps(DATA, indent=indent), changed) == json.dumps(changed, indent=indent)


def test_a_typed_file_keeps_its_comments_and_its_spacing():
    assert rewritten(TYPED, DATA) == TYPED
    assert rewritten(TYPED, DATA | {"parameters": {"kp": 2, "ti": 27}}) == TYPED.replace("8e-1", "2")
    added = rewritten(TYPED, DATA | {"name": "Oven"})
    assert added == TYPED.replace("]]  # the only one", ']],  # the only one\n  "name": "Oven"')
    removed = rewritten(TYPED, DATA | {"parameters": {"kp": 0.8}})
    assert set(comments_in(TYPED)) - set(comments_in(removed)) == {"/* Minutes, */"}


TEXTS = strategies.sampled_from(["a", "b", "//", '"', ",]", "#"])
VALUES = strategies.recursive(
    strategies.sampled_from([1, 1.0, True, None]) | TEXTS,
    lambda inner: strategies.lists(inner, max_size=3) | strategies.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)
OBJECTS = strategies.dictionaries(TEXTS, VALUES, max_size=4)


def untidy(value, generator):
    """The value as JSON, with spaces and comments wherever they may stand."""

    def gap():
        return generator.choice(["", "", " ", "\n  ", " // a, ]\n", "/* },\n */", "# b\n\t"])

    if not isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, dict):
        members = [f"{json.dumps(key)}{gap()}:{gap()}{untidy(member, generator)}" for key, member in value.items()]
    else:
        members = [untidy(member, generator) for member in value]
    inside = ",".join(gap() + member + gap() for member in members) + generator.choice(["", ","] if members else [""])
    return ("{%s}" if isinstance(value, dict) else "[%s]") % (inside + gap())


@given(OBJECTS, OBJECTS, strategies.randoms())
def test_any_text_is_rewritten_to_hold_exactly_the_new_data(old, changes, generator):
    for new in (changes, old | changes):
        assert json.dumps(parse(rewritten(untidy(old, generator), new))) == json.dumps(new)
