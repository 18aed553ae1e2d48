"""Whether bytecode may change an array or a list in place: by an operator such as +=, or through numpy's `out`."""

import dis
import inspect
from collections.abc import Container, Iterator, Mapping
from itertools import pairwise
from types import CodeType, ModuleType
from typing import cast

import numpy as np

_WRITING_KEYWORDS = {"out", "copy", "inplace", "overwrite_input"}
_USUAL_OUT_PLACE = 2  # among the arguments of a function for which numpy gives no signature
_OUTER_NAMES = ("LOAD_GLOBAL", "LOAD_DEREF")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_NEVER_FALLS_THROUGH = ("JUMP_FORWARD", "JUMP_BACKWARD", "RETURN_", "RAISE_", "RERAISE")
_LEAVES_NO_RESULT = ("STORE_", "POP_", "JUMP_", "KW_NAMES", "PUSH_NULL", "NOP", "EXTENDED_ARG", "NOT_TAKEN", "TO_BOOL")


def may_write_in_place(code: CodeType, inputs: Container[str], outer: Mapping[str, object]) -> bool:
    """Whether the code may write to a value that it did not make itself.

    `inputs` are the parameters that get a copy at each call. `outer` has the names of its closure and its module.
    """
    instructions = list(dis.get_instructions(code))
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    shared = {*code.co_freevars, *(name for name in parameters if name not in inputs)}
    for instruction, following in pairwise(instructions):
        is_new = instruction.opname in ("LOAD_CONST", "LOAD_SMALL_INT") or _operator_of(instruction) not in ("", "[]")
        if following.is_jump_target or not is_new:
            shared |= _stored_by(following)

    for instruction, following in pairwise(instructions):
        if _operator_of(instruction).endswith("=") and _stored_by(following) & shared:
            return True
    for constant in code.co_consts:
        if isinstance(constant, tuple) and _WRITING_KEYWORDS.intersection(constant):
            return True
        if isinstance(constant, CodeType) and may_write_in_place(constant, (), outer):
            return True

    # A method is given its own array too, where a module's function is not.
    before = {following.offset: instruction for instruction, following in pairwise(instructions)}
    for callee, count in _calls(instructions, code.co_consts):
        is_method = callee.opname in _ATTRIBUTES and not _loads_module(before[callee.offset], outer)
        if _may_be_given_out(callee, count + is_method, outer):
            return True
    return False


def _loads_module(instruction: dis.Instruction, outer: Mapping[str, object]) -> bool:
    return instruction.opname in _OUTER_NAMES and isinstance(outer.get(instruction.argval), ModuleType)


def _operator_of(instruction: dis.Instruction) -> str:
    return instruction.argrepr if instruction.opname == "BINARY_OP" else ""


def _stored_by(instruction: dis.Instruction) -> set[str]:
    if not instruction.opname.startswith("STORE_"):
        return set()
    return set(instruction.argval) if isinstance(instruction.argval, tuple) else {instruction.argval}


def _calls(instructions: list[dis.Instruction], constants: tuple[object, ...]) -> Iterator[tuple[dis.Instruction, int]]:
    """For each call, the instruction that gave its function, and how many arguments it passes by position."""
    stack: list[dis.Instruction] = []  # for each value, the instruction that gave it
    stacks_at_targets: dict[int, list[dis.Instruction]] = {}
    keyword_count = 0
    for previous, instruction in pairwise(instructions):
        name = instruction.opname
        if previous.opname.startswith(_NEVER_FALLS_THROUGH):
            stack = stacks_at_targets.get(instruction.offset, stack)
        if instruction.opcode in dis.hasjrel:
            stacks_at_targets[instruction.argval] = _after(stack, instruction, jumps=True)

        if name in ("CALL", "CALL_KW"):
            # Below the arguments lie the function and its `self`, in an order that depends on the version of Python.
            count = instruction.argval
            end = len(stack) - count - (name == "CALL_KW")
            if name == "CALL_KW":
                keyword_count = len(previous.argval)
            givers = [giver for giver in stack[end - 2 : end] if giver.opname != "PUSH_NULL"]
            yield givers[-1] if givers else instruction, count - keyword_count
            stack = [*stack[: end - 2], instruction]
            keyword_count = 0
        elif name == "CALL_FUNCTION_EX":
            yield instruction, 0
            stack = _after(stack, instruction)
        elif name == "KW_NAMES":
            keyword_count = len(cast(tuple[str, ...], constants[instruction.arg or 0]))
        elif name != "PRECALL":
            stack = _after(stack, instruction)


def _after(stack: list[dis.Instruction], instruction: dis.Instruction, jumps: bool = False) -> list[dis.Instruction]:
    change = dis.stack_effect(instruction.opcode, instruction.arg, jump=jumps)
    after = [*stack, *[instruction] * change] if change >= 0 else stack[:change]
    if after and not instruction.opname.startswith(_LEAVES_NO_RESULT):
        after[-1] = instruction
    return after


def _may_be_given_out(callee: dis.Instruction, count: int, outer: Mapping[str, object]) -> bool:
    """Whether so many arguments reach as far as the function's `out`. Of a function that is not known, they may."""
    name = callee.argval
    if callee.opname in _OUTER_NAMES:
        function = outer.get(name)
        if name == "map":  # It hands its function one argument from each of its other arguments.
            return count > 2
        if function is None:
            return callee.opname == "LOAD_DEREF" and count > 1
        return isinstance(function, np.ufunc) and count > function.nin
    if callee.opname in _ATTRIBUTES:
        return count > _out_place(name)
    return count > 1 or callee.opname == "CALL_FUNCTION_EX"


def _out_place(name: str) -> float:
    """Where numpy's function of this name takes `out`."""
    function = getattr(np, name, None)
    if isinstance(function, np.ufunc):
        return function.nin
    if name in ("reduce", "accumulate", "reduceat"):
        return _USUAL_OUT_PLACE
    if not callable(function):
        return np.inf
    try:
        parameters = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return _USUAL_OUT_PLACE if "out=" in (function.__doc__ or "").strip().partition("\n")[0] else np.inf
    return parameters.index("out") if "out" in parameters else np.inf
