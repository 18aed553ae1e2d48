"""Linking the entries that a run needs. Each is compiled only when some run first needs it."""

from collections.abc import Callable, Sequence
from functools import partial

from ..runtime.entries import Entry
from ..runtime.records import fields_of
from ..runtime.sharing import SharedWork
from . import batch, noise, survey
from .delays import reader
from .instants import bounces, instant
from .run import Run
from .steppers import bdf, explicit, newton_matrix, rodas
from .steppers.stiffness import Method
from .switching import blend, extrema, sliding

# The entries, by the names of their fields in the run. Each is a function of the survey's degree, which some depend on.
# Those that take longest to compile come first, so that two processes which share them end together.
_PARTS: dict[str, Callable[[int], Entry]] = {
    "decide_sliding": lambda _: sliding.decide,
    "inspect": survey.inspect,
    "serve": lambda _: instant.serve,
    "weigh": lambda _: blend.weigh,
    "explicit": lambda _: explicit.attempt,
    "inspect_channels": survey.inspect_channels,
    "move_windows": lambda _: instant.move_windows,
    "follow_lookups": lambda _: instant.follow_lookups,
    "begin": lambda _: batch.begin,
    "first_extremum": lambda _: extrema.first_extremum,
    "recall": reader.recall,
    "blended_survey": lambda _: blend.survey,
    "instant": lambda _: instant.take,
    "review_bounces": lambda _: bounces.review,
    "blended_rates": lambda _: blend.rates,
    "blended_outputs": lambda _: blend.outputs,
    "rodas": lambda _: rodas.attempt,
    "bdf": lambda _: bdf.attempt,
    "largest_eigenvalue": lambda _: newton_matrix.largest_eigenvalue,
    "solve": lambda _: newton_matrix.solve_by_address,
    "search_noise": lambda _: noise.search,
}
_SLIDING = ("decide_sliding", "blended_rates", "blended_survey", "blended_outputs", "weigh")


def addresses(degree: int, names: Sequence[str]) -> list[int]:
    """The addresses of these entries, which are loaded or compiled if need be."""
    return [_PARTS[name](degree).address for name in names]


def link(run: Run, *names: str) -> None:
    """Write each entry's address to the field of its name."""
    for name, address in zip(names, addresses(run.survey.degree, names)):
        holder = next(part for part in (run.parts, run.code, run.frame) if name in fields_of(type(part)))
        setattr(holder, name, address)


def for_instants(run: Run) -> list[str]:
    """The names of the entries that this run's instants need."""
    names = ["begin", "instant", "serve"]
    if run.history.delays:
        names += ["recall", "move_windows"]
    if run.problem.columns.windows:
        names.append("follow_lookups")
    if run.events.count:
        names.append("review_bounces")
    return names


def _for_steps(run: Run) -> list[str]:
    names = ["explicit"] if run.stiffness.first_method == Method.EXPLICIT else []
    if run.history.delays or run.switches.count or run.extrema.count:
        names.append("inspect")
    if run.history.delays:
        names.append("inspect_channels")
    if run.extrema.count:
        names.append("first_extremum")
    if run.combinations.most:
        names += _SLIDING
    return names


def load(degree: int, name: str) -> None:
    """What the second process of `link_usual` does with each entry that it takes on."""
    _PARTS[name](degree).load()


def link_usual(run: Run, link_equations: Callable[[], None]) -> None:
    """Link all entries but the implicit steppers, which a run asks for when it needs one.

    numba compiles on one core. So as soon as anything has to be compiled, another process helps to fill the cache.
    `link_equations` is called meanwhile, since it may have kernels to compile.
    """
    degree = run.survey.degree
    needed = {*for_instants(run), *_for_steps(run)}
    names = [name for name in _PARTS if name in needed]

    with SharedWork(load, degree) as work:
        batch.run_cases.load(on_compile=partial(work.share, names))
        link_equations()
        for number, name in enumerate(names):
            if work.claims(name):
                _PARTS[name](degree).load(on_compile=partial(work.share, names[number + 1 :]))
    link(run, *names)
