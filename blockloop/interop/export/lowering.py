"""One call of a sampled system, as instructions."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from ...compiler.instant import write_instant
from ...compiler.specialising import EVERY_STORE
from ...expr import operations as ops
from ...expr.nodes import Node, TimeEvent, const, load, make
from ...expr.rewriting import walk
from ...solvers.problem import SAME_TIME
from . import clocking
from .instant import ExportBuilder, push
from .instructions import (
    IS_FINITE,
    TRUE,
    If,
    Instruction,
    Leave,
    Role,
    Slot,
    Term,
    Type,
    apply,
    choice,
    converted,
    expressions_in,
)
from .newton import NewtonWriter
from .pairs import in_pairs, nearest_whole
from .starting import Start
from .status import MEANINGS, CallStatus
from .storage import SlotTable
from .timing import CallPattern
from .trials import FirstInstantTrials
from .values import Assignment, Target, Values
from .writer import Writer, pruned

TESTED_TOGETHER = 4  # So many values are tested for being finite in one condition, which then fits a line.


class Lowered(NamedTuple):
    instructions: list[Instruction]
    statuses: dict[int, str]  # what each code means
    warnings: int  # how many of the blocks' own statuses, from the first on, only warn
    has_pairs: bool  # whether some numbers are pairs of singles


def _tests_finiteness(assumption: Node) -> bool:
    """Whether it is x − x = 0. That can be left out, since all parameters are tested for being finite."""
    return any(
        node.op is ops.SUBTRACT and node.args[0] is node.args[1] for node in walk([assumption], _under_negations)
    )


def _under_negations(node: Node) -> Sequence[Node]:
    """The trace writes "not x" as 1 − x, or as x = 0."""
    is_from_one = node.op is ops.SUBTRACT and node.args[0].equals(1)
    is_zero = node.op is ops.EQUAL and node.args[1].equals(0)
    return node.args if is_from_one or is_zero else ()


class _CallWriter:
    def __init__(self, storage: SlotTable, start: Start, target: Target, titles: Mapping[str, str]) -> None:
        self.storage = storage
        self.start = start
        self.sampled = storage.sampled
        self.out = Writer()
        self.values = Values(self.out, storage, target, titles)
        self.has_started = Slot("started", Type.BOOL, Role.STATE)
        self.calls = clocking.CallCounter()
        self.trials = FirstInstantTrials(self.out, storage, start.settled_memories, self.has_started)
        self.has_no_start = Slot("no start found", Type.BOOL, Role.STATE)
        self.statuses = {int(code): meaning for code, meaning in MEANINGS.items()}

    def write(self) -> list[Instruction]:
        out = self.out
        storage = self.storage
        out.set(storage.status, CallStatus.OK)
        out.heading("An input that is not finite would spoil the states for good.")
        used_inputs = [storage.inputs[name] for name in self.sampled.used_inputs]
        self._require_finite(used_inputs, CallStatus.BAD_INPUT, leaves_call=True)
        place_of_tuning = len(out.instructions)

        now = self.calls.time(self.sampled.period)
        with self.trials.repeated():
            if self.sampled.acts_between_calls:
                self._instants_until(now)
            else:
                self._instant_at(now, is_call=TRUE)
        self._end_call()

        # This runs early but is written last, when all that follows from the parameters is known.
        tuning: list[Instruction] = []
        with out.into(tuning):
            self._take_new_parameters()
        out.instructions[place_of_tuning:place_of_tuning] = tuning
        return self._pruned()

    def _require_finite(self, variables: Sequence[Slot], status: CallStatus, leaves_call: bool = False) -> None:
        def test(values: Sequence[Term]) -> None:
            are_finite = reduce(Term.__and__, [apply(IS_FINITE, value) for value in values])
            with self.out.when(~are_finite):
                self.out.set(self.storage.status, status)
                if leaves_call:
                    self.out.add(Leave.CALL)

        scalars = [variable for variable in variables if variable.size is None]
        for first in range(0, len(scalars), TESTED_TOGETHER):
            test(scalars[first : first + TESTED_TOGETHER])
        for variable in variables:
            if variable.size:
                with self.out.for_elements(variable.size) as index:
                    test([variable[index]])

    def _take_new_parameters(self) -> None:
        out = self.out
        storage = self.storage
        if not storage.parameters:
            return
        out.heading("New parameters come into force, if the blocks accept them.")
        is_same = Slot("same parameters", Type.BOOL)
        is_accepted = Slot("accepted", Type.BOOL)
        self._test_parameters(is_same, self._is_in_force)
        with out.when(~is_same):
            self._test_parameters(is_accepted, lambda asked, index: apply(IS_FINITE, asked[index]))
            with out.when(is_accepted):
                self._add_digits()
            self._check_assumptions(is_accepted)
            with out.when(is_accepted):
                for asked, in_force in storage.parameters.items():
                    with out.for_elements(asked.size) as index:
                        out.set(in_force[index], storage.proposed[asked][index])
                derived = storage.derived.items()
                self.values.assign_static([Assignment(variable, [node], node.owner) for node, variable in derived])
            with out.otherwise():
                out.set(storage.status, CallStatus.BAD_PARAMETER)

    def _is_in_force(self, asked: Slot, index: Term) -> Term:
        return asked[index].equals(converted(self.storage.parameters[asked][index], asked.type))

    def _add_digits(self) -> None:
        """Guess what a parameter that is set in single precision stands for, where more digits are needed.

        As a float, 0.3 is a little more than three periods of 0.1, so a timer would end a whole call late.
        """
        out = self.out
        period = self.sampled.period
        for asked, proposed in self.storage.proposed.items():
            if proposed is asked:
                continue
            with out.for_elements(asked.size) as index:
                calls = out.local("in calls", asked[index] * (1 / period))
                out.set(proposed[index], converted(nearest_whole(self.values.target, calls), proposed.type) * period)
                with out.when(self._is_in_force(asked, index)):
                    out.set(proposed[index], self.storage.parameters[asked][index])
                with out.when(~asked[index].equals(converted(proposed[index], asked.type))):
                    out.set(proposed[index], asked[index])

    def _test_parameters(self, all_pass: Slot, test: Callable[[Slot, Term], Term]) -> None:
        """Set `all_pass` to whether `test(parameter, index)` holds for every element of every parameter."""
        so_far: Term = TRUE
        for asked in self.storage.parameters:
            if asked.size and so_far is TRUE:
                self.out.set(all_pass, TRUE)
                so_far = all_pass
            with self.out.for_elements(asked.size) as index:
                self.out.set(all_pass, so_far & test(asked, index))
            so_far = all_pass

    def _check_assumptions(self, is_accepted: Slot) -> None:
        """They are tested in turn, since a later one may divide by what an earlier one keeps from zero."""
        graph = self.sampled.system.graph
        owners = {node.owner for node in self.sampled.needed}
        written: list[list[Instruction]] = []
        for assumption, must_hold in list(graph.assumptions.items()):
            if (
                assumption.owner not in owners
                or not self.storage.is_tunable(assumption)
                or _tests_finiteness(assumption)
            ):
                continue
            graph.owner = assumption.owner
            passes = assumption if must_hold else make(ops.EQUAL, assumption, const(0))
            test: list[Instruction] = []
            with self.out.into(test):
                self.values.assign_static([Assignment(is_accepted, [passes], assumption.owner)])
            if test not in written:
                written.append(test)
                self.out.add(If(is_accepted, test))

    def _instants_until(self, now: Term) -> None:
        out = self.out
        out.heading("Whatever fell due since the last call is dealt with at its own time, and then this call.")
        now = out.local("now", now)
        with out.loop(clocking.MOST_INSTANTS, name="instant") as count:
            soonest = clocking.next_instant(self.values, now)
            is_call = out.local("is call", ~self.has_started | (soonest >= now * (1 - SAME_TIME)))
            with out.when(~is_call & count.equals(clocking.MOST_INSTANTS - 1)):
                out.set(self.storage.status, CallStatus.UNSETTLED)
                out.set(is_call, TRUE)
            self._instant_at(choice(is_call, now, soonest), is_call)
            with out.when(is_call):
                out.add(Leave.LOOP)

    def _instant_at(self, time: Term, is_call: Term) -> None:
        self.out.set(self.storage.time, time)
        write_instant(ExportBuilder(self.values, self.has_started, partial(self._admit_causes, is_call)))

    def _admit_causes(self, is_call: Term) -> None:
        out = self.out
        storage = self.storage
        out.heading("The inputs, the clocks and the dead times.")
        clocking.clear_hits(self.values)
        with out.when(is_call):
            self._begin_call()
        for timer, clock in storage.clocks.items():
            if isinstance(timer, TimeEvent):
                clocking.follow_time(self.values, timer, clock)
        out.heading("The first call.")
        with out.when(~self.has_started):
            self._begin_run()

    def _begin_call(self) -> None:
        out = self.out
        storage = self.storage
        for name, given in storage.inputs.items():
            with out.for_elements(given.size) as index:
                out.set(storage.seen[name][index], given[index])
        for pattern, clock in storage.clocks.items():
            if isinstance(pattern, CallPattern):
                clocking.tick(self.values, pattern, clock)
        for store, ring in storage.delays.items():
            out.set(storage.stores[store][0], ring[ring.size - 1])

    def _begin_run(self) -> None:
        """Compute the initial values that depend on tunable parameters, or on the first inputs."""
        storage = self.storage
        values = self.values
        found = self.start.numbers
        for state in self.sampled.variables:
            if state.store not in found and any(map(storage.is_tunable, state.initial.parts)):
                values.assign([Assignment(storage.stores[state.store], state.initial.parts, state.owner)])
        for delay in self.sampled.delays:
            if delay.store not in found and storage.is_tunable(delay.initial):
                ring = storage.delays[delay.store]
                content = Assignment(ring.values, [delay.initial] * ring.size, delay.owner)
                output = Assignment(storage.stores[delay.store], [delay.initial], delay.owner)
                values.assign([content, output])
        with self.trials.assuming():
            for state in self.start.followers:
                assert state.guess is not None
                assignment = Assignment(storage.stores[state.store], state.guess.parts, state.owner)
                values.assign([assignment], open_holds=EVERY_STORE)
            if self.start.searched:
                self.out.heading("The search for the steady state that the first inputs lead to.")
                NewtonWriter(values, self.start.searched).write(self.has_no_start)

    def _end_call(self) -> None:
        out = self.out
        storage = self.storage
        outputs = self.sampled.system.outputs
        out.heading("The outputs.")
        delay_inputs = {delay: Slot(f"{delay.owner} in", storage.real) for delay in self.sampled.delays}
        assignments = [Assignment(storage.outputs[name], signal.parts, "") for name, signal in outputs.items()]
        assignments += [Assignment(variable, [delay.source], delay.owner) for delay, variable in delay_inputs.items()]
        self.values.assign(assignments, storage.no_hits)
        self._report()

        out.heading("For the next call.")
        for delay, variable in delay_inputs.items():
            push(out, storage.delays[delay.store], variable)
        self.calls.count(out)
        out.set(self.has_started, TRUE)

        # Ring buffers are left out: what enters one is tested when it leaves.
        used = set(expressions_in(self._pruned()))
        states = [storage.stores[state.store] for state in self.sampled.variables if not state.is_timestamp]
        used_states = [state for state in states if isinstance(state, Slot) and state in used]
        out.heading("Whether all has stayed finite.")
        self._require_finite([*storage.outputs.values(), *used_states], CallStatus.NOT_FINITE)

    def _pruned(self) -> list[Instruction]:
        return pruned(self.out.instructions, [self.storage.status, *self.storage.outputs.values()])

    def _report(self) -> None:
        """Give each of the blocks' warnings and checks a status of its own."""
        out = self.out
        storage = self.storage
        system = self.sampled.system
        out.heading("What the simulator would stop for, or warn of.")
        complaints = [(warning, load(warning.store)) for warning in system.warnings]
        complaints += [(check, make(ops.EQUAL, check.condition, const(0))) for check in system.checks]  # type: ignore[misc]
        codes: dict[str, int] = {}
        for complaint, condition in complaints:
            code = codes.setdefault(f"Block {complaint.owner!r}: {complaint.message}", len(self.statuses) + len(codes))
            applies = Slot(f"{complaint.owner} complains", Type.BOOL)
            self.values.assign([Assignment(applies, [condition], complaint.owner)], storage.no_hits)
            with out.when(applies):
                out.set(storage.status, code)
        if self.start.searched:
            meaning = "No steady state was found for the first inputs. Start again with others."
            with out.when(self.has_no_start):
                out.set(storage.status, codes.setdefault(meaning, len(self.statuses) + len(codes)))
        self.statuses |= {code: meaning for meaning, code in codes.items()}


def lower(storage: SlotTable, start: Start, target: Target, titles: Mapping[str, str]) -> Lowered:
    """The instructions of one call. `titles` has a comment for each block, in the order in which signals flow."""
    call = _CallWriter(storage, start, target, titles)
    warnings = {(warning.owner, warning.message) for warning in storage.sampled.system.warnings}
    instructions = call.write()
    has_pairs = storage.real is Type.SINGLE and any(term.type is Type.DOUBLE for term in expressions_in(instructions))
    if has_pairs:
        instructions = pruned(in_pairs(instructions, target), [storage.status, *storage.outputs.values()])
    return Lowered(instructions, call.statuses, len(warnings), has_pairs)
