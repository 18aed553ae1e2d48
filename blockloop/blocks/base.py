"""The base class of blocks, and the register that finds a block's class by name."""

import copy
import inspect
import sys
import typing
import unicodedata
from collections import ChainMap, Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache, singledispatch
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, NotRequired, Self, TypeVar, dataclass_transform

from typing_extensions import TypedDict

from ..design.sampling import Method
from ..errors import DiagramError, Problem, report, shorten, suggest
from ..expr.signal import Signal, as_signal
from ..expr.trace import current, time
from .parameters import Annotation, Dual, Positive, Stated, strict, symbolic, validated

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

OFFERS_KEPT = 0.5  # seconds
REQUIRED = inspect.Parameter.empty
ENTRY_POINTS = "blockloop.blocks"
COMMON = ("description", "discretized")  # the parameters that every block has

B = TypeVar("B", bound="Block")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])

OWN_PREFIX = "blockloop."  # A file can put it before a type, to mean the built-in block whatever else has that name.
# Users may have given these names to their own blocks before they were ours. Theirs win.
LATER_NAMES = frozenset(
    {
        "Derivative", "ExtendedKalmanFilter", "Latch", "Lookup2D", "MPC", "MatlabFunction", "MinMax", "MultiSwitch",
        "Placeholder", "Selector", "StateMachine", "Stop", "Timer", "TransferMatrix",
    }
)  # fmt: skip

registry: dict[str, type["Block"]] = {}
built_in: dict[str, type["Block"]] = {}


def _per_class(function: F) -> F:
    """functools.cache, with the function's own type."""
    return typing.cast(F, cache(function))


class Field(NamedTuple):
    annotation: Annotation
    default: Stated
    is_keyword: bool = False


class _Keyword(NamedTuple):
    default: Stated


class _Signature:
    """Shows a block's parameters to `help` and to notebooks."""

    def __get__(self, instance: object, owner: type["Block"]) -> inspect.Signature:
        kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        listed: list[inspect.Parameter] = []
        optional = False
        for name, (_, default, by_name) in fields(owner).items():
            by_name = by_name or (optional and default is REQUIRED) or bool(listed and listed[-1].kind is kinds[1])
            listed.append(inspect.Parameter(name, kinds[by_name], default=default))
            optional = optional or default is not REQUIRED
        return inspect.Signature(listed)


def keyword(*, default: T, kw_only: Literal[True]) -> T:
    """A parameter that is given by name only, so that those of subclasses keep their positions.

    Type checkers have to see `kw_only` in each call.
    """
    return typing.cast(T, _Keyword(default))


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("blockloop.")


@strict
class Discretization(TypedDict):
    sample_time: Positive
    method: NotRequired[Method]


@dataclass_transform(field_specifiers=(keyword,))
class _Declared:
    """Editors treat the subclasses as dataclasses, and so complete their parameters."""


class Block(_Declared):
    """Typed parameters, declared as class attributes, and the `equations` that use them.

    The arguments of `equations` are the input ports. It returns one signal, or a tuple or a dictionary of
    the signals that `output_ports` names. With `discretized`, which `discretize` sets, any block is sampled.
    """

    description: str = keyword(default="", kw_only=True)
    discretized: Discretization | None = keyword(default=None, kw_only=True)

    _keywords: ClassVar[frozenset[str]] = frozenset(COMMON)
    _terms_: ClassVar[tuple[str, ...]] = ()  # the signals that its equations `expose`
    _symbol_: ClassVar[str | Sequence[tuple[float, float]]]  # a word, or a line within 14 across and 10 up or down
    _units_: ClassVar[Mapping[str, str]] = {}  # of its parameters
    _example_: ClassVar[Mapping[str, Stated]] = {}  # parameters with which the editor adds it
    __signature__: ClassVar[_Signature] = _Signature()
    equations: ClassVar[Callable[..., Any]]

    def __init_subclass__(cls) -> None:
        for name in dict.fromkeys([*vars(cls), *inspect.get_annotations(cls)]):
            value = vars(cls).get(name)
            if isinstance(value, _Keyword):
                setattr(cls, name, value.default)
                cls._keywords |= {name}
            elif name in inspect.get_annotations(cls) and name != "description":
                # A user's subclass may have had this parameter before its base did. It keeps its position.
                cls._keywords -= {name}
        taken = registry.get(cls.__name__)
        if not cls.__name__.startswith("_") and not (taken and is_built_in(taken) and not _gives_way(taken)):
            registry[cls.__name__] = cls
            if is_built_in(cls):
                built_in[cls.__name__] = cls

    def __init__(self, /, *values: Stated, **named: Stated) -> None:
        declared = fields(type(self))
        if len(values) > sum(not field.is_keyword for field in declared.values()):
            raise DiagramError(f"too many values for {type(self).__name__}{inspect.signature(type(self))}.")
        twice = [name for name, _ in zip(declared, values) if name in named]
        problems = [Problem(f"parameter {name!r} is given twice.", parameter=name) for name in twice]
        stated = {**dict(zip(declared, values)), **named}
        for name, value in stated.items():
            if name not in declared:
                message = f"unknown parameter {shorten(name)}. {suggest(name, declared)}"
                problems.append(Problem(message, parameter=name))
            elif not (value is None and declared[name].default is None):
                try:
                    stated[name] = validated(name, declared[name].annotation, value)
                except DiagramError as error:
                    problems += error.problems
        unset = {name: field.default for name, field in declared.items() if name not in stated}
        missing = [name for name, default in unset.items() if default is REQUIRED]
        problems += [Problem(f"parameter {name!r} is missing. Add it.", parameter=name) for name in missing]
        report(problems)
        vars(self).update({name: copy.copy(value) for name, value in unset.items()}, **stated, _stated=(*stated,))
        self._check_()

    def _check_(self) -> None:
        """Refuse parameters that do not go together, if that needs no numbers."""

    @property
    def input_ports(self) -> tuple[str, ...]:
        names = argument_names(type(self))
        return ("in",) if len(names) == 1 else names

    @property
    def output_ports(self) -> tuple[str, ...]:
        return _returned_names(type(self))

    def replace(self, /, **changes: Stated) -> Self:
        """A copy with some parameters changed."""
        return type(self)(**{**stated_parameters(self), **changes})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A block cannot be changed. Use block.replace({name}=...) to make another.")

    def __eq__(self, other: object) -> bool:
        same = type(other) is type(self)
        return same and all(getattr(self, name) == getattr(other, name) for name in fields(type(self)))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in stated_parameters(self).items())
        return f"{type(self).__name__}({listed})"


Block.description, Block.discretized = "", None  # `__init_subclass__` does this for the others.


def discretization_of(block: Block) -> Discretization | None:
    """A user's block may have a parameter of its own by that name."""
    return block.discretized if fields(type(block))["discretized"].is_keyword else None


@singledispatch
def placed_in(block: Block, folder: Path | None) -> Block:
    """The block as a diagram in this folder keeps it."""
    return block


def _by_position(kind: type) -> list[str]:
    return [name for name in inspect.get_annotations(kind) if name not in getattr(kind, "_keywords", ())]


@_per_class
def fields(kind: type[Block]) -> dict[str, Field]:
    """A block class's parameters, in the order in which they can be given."""
    hints = typing.get_type_hints(kind, include_extras=True)
    placed = [name for base in reversed(kind.__mro__) for name in _by_position(base)]
    hints = {name: hints[name] for name in (*placed, *hints)}
    hints |= {name: hints.pop(name) for name in COMMON if name in kind._keywords}
    declared = {
        name: Field(symbolic(hint), getattr(kind, name, REQUIRED), name in kind._keywords)
        for name, hint in hints.items()
        if not name.startswith("_") and ClassVar not in (hint, typing.get_origin(hint))
    }
    return dict(sorted(declared.items(), key=lambda item: item[1].is_keyword))


def stated_parameters(block: Block) -> dict[str, Stated]:
    """The parameters that were given, in the order in which they were."""
    return {name: getattr(block, name) for name in vars(block)["_stated"]}


@_per_class
def argument_names(kind: type[Block]) -> tuple[str, ...]:
    if not hasattr(kind, "equations"):
        raise DiagramError(f"{kind.__name__} has no `equations` method. Write one.")
    return tuple(inspect.signature(kind.equations).parameters)[1:]


@_per_class
def _returned_names(kind: type[Block]) -> tuple[str, ...]:
    returned = getattr(getattr(kind, "equations", None), "__annotations__", {}).get("return")
    if isinstance(returned, str):
        returned = kind.equations.__globals__.get(returned)
    return tuple(getattr(returned, "_fields", ("out",)))


@lru_cache(maxsize=1)
def _offers(*_: object) -> "EntryPoints":
    """Finding them reads every installed package's files, which is too slow to do for each block."""
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINTS)


def _gives_way(kind: type[Block]) -> bool:
    return is_built_in(kind) and kind.__name__ in LATER_NAMES


def block_class(name: object) -> type[Block]:
    """The class that a file calls by this name, in any case. Installed packages may offer more."""
    if isinstance(name, str):
        if name.startswith(OWN_PREFIX) and (own := built_in.get(name.removeprefix(OWN_PREFIX))):
            return own
        if name in registry and not _gives_way(registry[name]):
            return registry[name]
        wanted = unicodedata.normalize("NFC", name).casefold().replace(" ", "").replace("_", "")
        alike = [kind for known, kind in registry.items() if known.casefold() == wanted]
        for kind in alike:
            if not _gives_way(kind):
                return kind
        for offer in _offers(tuple(sys.path), int(monotonic() / OFFERS_KEPT)):
            if offer.name.casefold() == name.casefold():
                return typing.cast(type[Block], offer.load())
        if alike:
            return alike[0]
    raise DiagramError(
        f"unknown type {shorten(name)}. {suggest(name, registry)} A block of your own must be imported first."
    )


def type_name(kind: type[Block]) -> str:
    """What a file calls the class."""
    name = kind.__name__
    if _gives_way(kind):
        return name if block_class(name) is kind else OWN_PREFIX + name
    known = registry.get(name)
    if known is None or (known.__module__, known.__qualname__) != (kind.__module__, kind.__qualname__):
        raise DiagramError(f"a file could not tell its class by the name {name}. Rename the class.")
    return name


def names_with(signals: Mapping[str, Signal]) -> Mapping[str, Signal]:
    """What an expression inside a block may use: these signals, the diagram's parameters, and `t`."""
    local = {name: as_signal(signal) for name, signal in signals.items()}
    return ChainMap(local, current().scope, {"t": time()})


def distinct(names: Iterable[str], what: str) -> tuple[str, ...]:
    """Names that a block gives to its ports."""
    listed = tuple(names)
    for name, count in Counter(listed).items():
        if count > 1 or not name or "." in name or "/" in name:
            raise DiagramError(f"{what} must have distinct names without '.' or '/', and {name!r} is not one.")
    return listed


def with_values(block: B, values: Mapping[str, Dual]) -> B:
    """A copy of the block whose parameters are these values as they are, symbolic ones included."""
    made = object.__new__(type(block))
    vars(made).update(vars(block), **values)
    return made
