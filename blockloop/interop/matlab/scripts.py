"""Parameter scripts. A statement that is not understood makes its variables unknown, and the script goes on."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import NamedTuple

import numpy as np

from ... import limits
from ...errors import advice
from .evaluator import StepBudget
from .interpreter import PASSED_OVER, Interpreter
from .library import FUNCTIONS
from .parser import statements_of
from .syntax import (
    AssignStatement,
    FunctionDefinition,
    IndexOrCall,
    JumpStatement,
    Name,
    Statement,
    SyntaxNodes,
    Unreadable,
    assigned_in,
    functions_in,
    names_in,
)
from .systems import LtiObject
from .values import MatlabError, OverLimit, Undefined, Unknown, Value, tidy

LONGEST_REASON = 300
_MAY_SET_ANYTHING = ("eval", "evalin", "evalc", "feval", "run", "load", "uiopen", "input", "set_param", "assignin")


class _ReachedSim(Exception):
    """The script has come to its first `sim`."""


def stem_of(path: str) -> str:
    return re.sub(r"\.(m|mlx|mat|slx|mdl)$", "", PureWindowsPath(path).name)


def _sim_call_in(statement: Statement) -> IndexOrCall | None:
    for node in statement.descendants():
        if isinstance(node, IndexOrCall) and node.base == Name("sim"):
            return node
    return None


class GivenFile(NamedTuple):
    name: str
    content: str | Mapping[str, Value]  # a script's text, or a .mat file's variables


class Workspace(Interpreter):
    """The base workspace, in which scripts run. `run`, `load` and calls of scripts reach only what is in `files`."""

    def __init__(self, budget: StepBudget, outer: Callable[[str], Value | None] | None = None) -> None:
        self.own_functions: dict[str, FunctionDefinition] = {}
        super().__init__(budget, self.own_functions)
        self.outer = outer or self.outer
        self.files: dict[tuple[str, str], GivenFile] = {}  # by "run" or "load", and the file's stem
        self.pinned: dict[str, Value] = {}  # variables that no statement may change
        self.settings: list[tuple[str, str, Value]] = []  # from `set_param` and `sim`: a path, a key and a value
        self.skipped: dict[str, None] = {}  # a note for each skipped statement that may have set variables
        self._function_files: dict[str, str] = {}  # their texts, by the name of the first function
        self._origins: list[str] = []  # the scripts that are running, from the outermost
        self._inherited: set[str] = set()  # variables from before the present script
        self._nesting = 0  # of the present statement

    def define_functions(self, text: str) -> None:
        statements = statements_of(text)
        for function in functions_in(statements):
            if self.own_functions.get(function.name, function) != function:
                self.budget.remarks[f"Two files have a function {function.name!r}. The later one serves both"] = None
            self.own_functions[function.name] = function
        if statements and isinstance(statements[0], FunctionDefinition):
            self._function_files[statements[0].name] = text

    def with_called_files(self, code: str) -> str:
        """A function's text, followed by the text of each given file that it calls, so that it stands alone."""
        functions = functions_in(statements_of(code))
        for function in functions:  # The list grows, so that indirect calls are followed too.
            for name in sorted(self._function_files.keys() & set(names_in(function))):
                known = {other.name for other in functions}
                if name in known:
                    continue
                text = self._function_files[name]
                added = functions_in(statements_of(text))
                if twice := known & {other.name for other in added}:
                    raise MatlabError(f"it and {name}.m both have a function {min(twice)!r}. Rename one")
                functions += added
                code += f"\n{text}"
        return code

    def read(self, text: str, origin: str) -> None:
        """Runs a script up to its first `sim`. Its `clear all` spares the variables that were there before it."""
        self._inherited = set(self.variables)
        with suppress(_ReachedSim):
            self._read(text, origin)

    def _read(self, text: str, origin: str) -> None:
        if origin in self._origins or len(self._origins) >= limits.MATLAB_DEPTH:
            raise MatlabError(f"{origin} runs itself")
        self.define_functions(text)
        self._origins.append(origin)
        try:
            self.run_all(statements_of(text))
        finally:
            self._origins.pop()

    def attempt(self, statement: Statement) -> bool:
        place = f"{self._origins[-1]}, line {statement.line}"
        self.budget.place = place
        if not self._nesting:
            self.budget.renew()
        self._nesting += 1
        try:
            return self._command(statement) or self.execute(statement)
        except (MatlabError, RecursionError) as error:
            has_jump = any(isinstance(node, JumpStatement) for node in statement.descendants())
            if self._nesting > 1 and (has_jump or isinstance(error, RecursionError | OverLimit)):
                raise  # What follows is in doubt too, so the statement around this one is given up.
            self._give_up(statement, place, error)
            return True
        finally:
            self._nesting -= 1
            self.variables |= self.pinned

    def _give_up(self, statement: Statement, place: str, error: Exception) -> None:
        """Makes the variables that a failed statement assigns unknown, and records why."""
        reason = str(error)
        if isinstance(error, RecursionError):
            reason = f"it nests deeper than the limit of {limits.MATLAB_DEPTH}"
        if isinstance(error, Undefined) and error.why:
            why = error.why  # It used an unknown variable, so the first failure is the one to report.
        else:
            why = f"{place}: {reason}"[:LONGEST_REASON] + self.possible_cause(error)

        self.variables |= dict.fromkeys(assigned_in(statement), Unknown(why))
        if self._may_set_others(statement):
            self.skipped[f"{place} was not followed, and may set variables: {reason}"[:LONGEST_REASON]] = None
        if not isinstance(statement, AssignStatement) and _sim_call_in(statement):
            raise _ReachedSim

    def possible_cause(self, error: Exception) -> str:
        """A name that was never defined may be one that a skipped statement would have set."""
        is_undefined = isinstance(error, Undefined) and not error.why
        return f"; {next(iter(self.skipped))}" if is_undefined and self.skipped else ""

    def _may_set_others(self, statement: Statement) -> bool:
        """Whether a statement may set variables that it does not name, as `load` or the call of a script does."""
        for node in statement.descendants():
            if not isinstance(node, AssignStatement) or node.targets:
                continue
            name = next(iter(names_in(node)), "")
            if name in _MAY_SET_ANYTHING or isinstance(node.value, Unreadable):
                return True
            is_known = name in PASSED_OVER or name in self.variables or name in FUNCTIONS
            if isinstance(node.value, Name) and not is_known:
                return True
        return False

    def declare(self, keyword: str, names: Sequence[str]) -> None:
        """Does nothing, since a script's own variables are the global ones."""

    def _command(self, statement: Statement) -> bool:
        """Carries out a command that only a script can give. Returns False for any other statement."""
        if not isinstance(statement, AssignStatement):
            return False
        if (sim_call := _sim_call_in(statement)) and "sim" not in self.variables:
            self._simulate(sim_call)

        base = statement.value
        nodes: SyntaxNodes = ()
        if isinstance(base, IndexOrCall):
            nodes = base.arguments
            base = base.base
        if statement.targets or not isinstance(base, Name) or base.name in self.variables:
            return False
        if ("run", base.name) in self.files and base.name not in self.functions:
            self._follow("run", [base.name])
        elif base.name in ("run", "load"):
            self._follow(base.name, [self.checked(node)[0] for node in nodes])
        elif base.name in ("clear", "clearvars", "syms", "set_param", "assignin", "set"):
            self._change(base.name, nodes, [value for node in nodes for value in self.checked(node)])
        else:
            return False
        return True

    def _change(self, name: str, nodes: SyntaxNodes, values: list[Value]) -> None:
        """Carries out a command that changes variables or settings without an assignment."""
        words = [value for value in values if isinstance(value, str)]
        if name == "syms":
            unknown = Unknown(f"{self.budget.place}: symbolic variables are not supported")
            self.variables |= dict.fromkeys(words, unknown)
        elif name.startswith("clear"):
            cleared = set(words)
            if not words or words[0] in ("all", "variables", "-all", "-except"):
                cleared = set(self.variables) - {*words[1:], *self._inherited}
            self.variables = {key: value for key, value in self.variables.items() if key not in cleared}
        elif name == "set_param" and words and isinstance(values[0], str):
            self.settings += [(values[0], key, value) for key, value in zip(values[1::2], values[2::2])]
        elif name == "assignin" and len(values) == 3 and words[:1] == ["base"] and isinstance(values[1], str):
            self.variables[values[1]] = values[2]
        elif name == "set" and values and isinstance(values[0], LtiObject) and isinstance(target := nodes[0], Name):
            # The variable stays unknown if the call fails.
            self.variables[target.name] = Unknown(f"{self.budget.place}: that property cannot be set")
            self.variables[target.name] = self.call("set", values, 1)[0]

    def _follow(self, verb: str, words: Sequence[Value]) -> None:
        if not words or not all(isinstance(word, str) for word in words):
            raise MatlabError(f"{verb} needs the name of a file")
        if (verb, stem_of(words[0])) not in self.files:
            remedy = advice("Give that with --workspace too", in_editor="Choose that too under File › Scripts")
            raise MatlabError(f"it asks for the file {words[0]!r}. {remedy}")
        origin, content = self.files[verb, stem_of(words[0])]
        if isinstance(content, str):
            self._read(content, origin)
        else:
            wanted = [word for word in words[1:] if not word.startswith("-")]
            self.variables |= {name: value for name, value in content.items() if name in wanted or not wanted}

    def call(self, name: str, arguments: Sequence[Value], results: int) -> Sequence[Value]:
        word = arguments[0] if arguments and isinstance(arguments[0], str) else None
        if name == "load" and word and ("load", stem_of(word)) in self.files:
            return [self.files["load", stem_of(word)].content]
        return super().call(name, arguments, results)

    def _simulate(self, call: IndexOrCall) -> None:
        """`sim(model, stop)`, `sim(model, [start stop])` and `sim(model, 'StopTime', …)` change the settings."""
        with suppress(MatlabError):
            (model,) = self.checked(call.arguments[0]) if call.arguments else [None]
            first = self.checked(call.arguments[1])[0] if len(call.arguments) > 1 else None
            if isinstance(model, str) and isinstance(first, str):
                values = [self.checked(argument)[0] for argument in call.arguments[1:]]
                self.settings += [(model, key, value) for key, value in zip(values[::2], values[1::2])]
            elif isinstance(model, str) and isinstance(first, np.ndarray) and first.size:
                times = first.ravel()
                self.settings.append((model, "StopTime", tidy(times[-1])))
                if len(times) > 1:
                    self.settings.append((model, "StartTime", tidy(times[0])))
        raise _ReachedSim
