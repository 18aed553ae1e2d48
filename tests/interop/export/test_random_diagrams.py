"""Exported code and sessions give the numbers of `simulate`."""

import numpy as np
from hypothesis import assume, given, reject, settings

import blockloop as bl
from blockloop.graph.diagram import block_at
from tests.helpers.sampled_diagrams import PERIOD, random_diagram
from tests.helpers.support import generators
from tests.helpers.targets import (
    assert_agree,
    in_c,
    in_session,
    in_structured_text,
    needs_gcc,
    run_program,
    simulated,
    steps,
)

CALLS = 60
MOST_LINES = 350  # of Structured Text, which is slow to parse. Longer code has the same instructions as its C.


def share_of_examples(share):
    return settings(max_examples=max(int(settings().max_examples * share), 1))


def drawn(generator, **limits):
    diagram, width = random_diagram(generator, **limits)
    return diagram, {"u": steps(generator, CALLS), "v": steps(generator, CALLS), "w": steps(generator, CALLS, width)}


@share_of_examples(0.2)
@given(generators)
def test_session(generator):
    diagram, inputs = drawn(generator)
    assert_agree(in_session(diagram, PERIOD, CALLS, inputs), simulated(diagram, PERIOD, CALLS, inputs))


def closes_its_own_loop(block):
    """Tustin's method closes a loop through the limit of an IMC whose dead time is under one sample."""
    setting = block.discretized
    return isinstance(block, bl.IMC) and setting["method"] == "tustin" and block.delay < setting["sample_time"]


def exported(generator, folder, most_blocks=9, **options):
    diagram, inputs = drawn(generator, most_blocks=most_blocks, has_mpc=not options.get("single"))
    try:
        bl.export(diagram, folder, name="ctl", **options)
    except bl.DiagramError as refusal:
        assert all(closes_its_own_loop(block_at(diagram, problem.path)) for problem in refusal.problems), refusal
        reject()
    return inputs, simulated(diagram, PERIOD, CALLS, inputs)


@needs_gcc
@share_of_examples(0.35)
@given(generators)
def test_c(tmp_path, generator):
    inputs, expected = exported(generator, tmp_path)
    assert_agree(in_c(tmp_path, CALLS, inputs), expected)
    assert run_program(tmp_path, "ctl.c", "ctl_check.c", options=["-O2"]).returncode == 0


@needs_gcc
@share_of_examples(0.2)
@given(generators)
def test_c_in_single_precision(tmp_path, generator):
    inputs, expected = exported(generator, tmp_path, single=True)
    assert_agree(in_c(tmp_path, CALLS, inputs), expected, tolerance=100 * np.finfo(np.float32).eps)


@share_of_examples(0.1)
@given(generators)
def test_structured_text(tmp_path, generator):
    inputs, expected = exported(generator, tmp_path, most_blocks=5, to="st")
    assume((tmp_path / "ctl.st").read_text("utf-8").count("\n") <= MOST_LINES)
    assert_agree(in_structured_text(tmp_path, CALLS, inputs), expected)
