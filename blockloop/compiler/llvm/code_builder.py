"""The variables and the control flow of an instant in LLVM IR, which the general solver and fused runs share."""

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager

from ..builder import InstantBuilder
from .language import Cell, Code, Condition, FlagCell, Number, any_of


class CodeBuilder(InstantBuilder[Condition, Number]):
    code: Code

    def truth(self, holds: bool) -> Condition:
        return self.code.truth(holds)

    def flag(self, name: str, value: bool) -> Condition:
        cell = self.code.local()
        cell.put(value)
        return FlagCell(cell)

    def counter(self, name: str, value: int) -> Number:
        cell = self.code.local()
        cell.put(value)
        return cell

    def otherwise(self) -> AbstractContextManager[None]:
        return self.code.otherwise()

    def any_of(self, conditions: Iterable[Condition]) -> Condition:
        return any_of(conditions)

    def set(self, variable: Condition | Number, value: Condition | Number | float) -> None:
        cell = variable.cell if isinstance(variable, FlagCell) else variable
        assert isinstance(cell, Cell)
        cell.set(value.choose(1, 0) if isinstance(value, Condition) else value)

    def when(self, condition: Condition) -> AbstractContextManager[None]:
        return self.code.when(condition.get())

    @contextmanager
    def repeat_while(self, flag: Condition, most: int) -> Iterator[None]:
        count = self.code.local()
        count.put(0)
        with self.code.repeat(lambda: flag & (count < most)):
            yield
            count.add(1)

    def is_finite(self, value: Number) -> Condition:
        return abs(value) < math.inf

    def finite_or(self, value: Number, otherwise: Number) -> Number:
        return self.is_finite(value).choose(value, otherwise)
