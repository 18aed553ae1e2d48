"""What is typed into a field. The expected arrays are those that MATLAB makes of the same text."""

import pytest
from hypothesis import given, strategies

from blockloop.editor.entries import text_of, value_of


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" .5", 0.5),
        ("1 2 -3", [1, 2, -3]),
        ("1, 2, 1", [1, 2, 1]),
        ("1,2,1", [1, 2, 1]),
        ("tau, 1", ["tau", 1]),
        ("1 2; 3 4", [[1, 2], [3, 4]]),
        ("[tau 1]", ["tau", 1]),
        ("[tau -1]", ["tau", -1]),
        ("[tau −1]", ["tau", "−1"]),
        ("[tau - 1]", ["tau - 1"]),
        ("[tau-1]", ["tau-1"]),
        ("[(tau -1) +2]", ["(tau -1)", 2]),
        ("[a -b, c]", ["a", "-b", "c"]),
        ("[a * -b 1e-3 -1e+3]", ["a * -b", 0.001, -1000]),
        ("[tau^2 2*zeta*tau 1]", ["tau**2", "2*zeta*tau", 1]),
        ("[max(a, b) v[i -1] (c)]", ["max(a, b)", "v[i -1]", "(c)"]),
        ("[a if b else c  not d]", ["a if b else c  not d"]),
        ("[1 2; 3 4;]", [[1, 2], [3, 4]]),
        ("[0 1\n-k -d]", [[0, 1], ["-k", "-d"]]),
        ("[[1 2]; [a b]]", [[1, 2], ["a", "b"]]),
        ("[[1, a],\n [3, 4]]", [[1, "a"], [3, 4]]),
        ("[0; b]", [[0], ["b"]]),
        ("[0 b]'", [[0], ["b"]]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("[3:-1:1 a]", [3, 2, 1, "a"]),
        ("k * [1 -2]", "k * [1, -2]"),
        ("[max(a, b), 2 * v[0],]", ["max(a, b)", "2 * v[0]"]),
    ],
)
def test_typed_values(text, value):
    assert value_of(text) == value


@pytest.mark.parametrize(
    "text",
    ["1 - 3", "tau -1", "[a] + [b]", "1,5", "1,5 2,5", "1,000,000", "2 tau", "2^3^2", "1e999", "NaN", "0:0:1", "[1 2"],
)
def test_what_is_no_array_or_could_be_misread_stays_as_typed(text):
    assert value_of(text) == text


EXPRESSIONS = strategies.sampled_from([3, "k", "min(a, b) / 2", "a -1", "-a", "dead time", "a;b", "1:3", "2"])
ATOMS = strategies.floats(allow_nan=False, allow_infinity=False) | EXPRESSIONS


@given(strategies.lists(strategies.recursive(ATOMS, lambda inner: strategies.lists(inner, max_size=3), max_leaves=6)))
def test_an_array_is_read_back_as_it_is_shown(value):
    assert value_of(text_of(value)) == value


@given(strategies.text("[]() ,;:'\"^-.1a\n", max_size=12))
def test_any_text_gives_a_value_that_is_shown_as_such(text):
    value = value_of(text)
    assert not isinstance(value, list) or value_of(text_of(value)) == value
