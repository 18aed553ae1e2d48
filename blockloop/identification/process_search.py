"""The search for the structure of one output's process model."""

from functools import partial

import numpy as np

from ..simulation.progress import checkpoint
from .noise import NoiseModel, noise_model_of
from .output_error import OutputFit, OutputRows, Start, project, refine
from .parsimony import is_delay_doubtful, is_idle_integrator, may_start_moving, simplest_fit
from .paths import HeldInput, Path, Shape, reshaped
from .scanning import Guess, Scanner
from .validation import LEAD_IN, SURE, Validation

SHAPES = [  # the simplest first, since each starts from the best so far
    Shape(0),
    Shape(0, has_integrator=True),
    Shape(1),
    Shape(0, has_integrator=True, has_zero=True),
    Shape(1, has_integrator=True),
    Shape(1, has_zero=True),
    Shape(2),
    Shape(1, has_integrator=True, has_zero=True),
    Shape(2, has_zero=True),
]

PROMISING = 1.15  # A shape is tried if the scan leaves at most this many times what its best guess leaves.
ROUGH = 1.0  # While structures are compared, a search ends at this gain, in variances of one residual.
ROUGH_STEPS = 10
DRIFT_SHARE = 0.7  # Drift is assumed only if it explains this share of what is left without it.
DRIFT_HINT = 0.95  # It is looked into only if a ramp leaves less than this share before the lags have followed.
LUCK = 0.75  # By chance, plain least squares may leave this share of the residual that a whitened fit leaves.
SKIPPING_LEAVES = 0.5  # at most, of the residuals' variance
STRONG = 0.4  # what a strong path contributes, as a share of the output's spread
MOST_ROUNDS = 3


class ProcessSearch:
    """Fits one output. It starts with a lag from each input, and then tries other shapes for one path at a time."""

    def __init__(
        self, validation: Validation, held: list[HeldInput], scanners: list[Scanner], output: int, order: int | None
    ) -> None:
        self._validation = validation
        self._held = held
        self._scanners = scanners
        self._output = output
        self._spread = validation.data.spreads[[output]]
        self._shapes = [shape for shape in SHAPES if order is None or shape.lags == order]
        self._is_order_given = order is not None
        self._is_single = len(scanners) == 1
        self._may_start_moving = may_start_moving(validation, output)
        self._rows: dict[Start, OutputRows] = {}
        self.tried: list[OutputFit] = []  # whole models, in which every path was searched

    def run(self) -> OutputFit:
        first = self._first_fit(Start())
        if self._may_start_moving:
            # One input allows a fresh search. Among several, that would fit drift with the many free states.
            free = Start(is_at_rest=False)
            moving = self._first_fit(free) if self._is_single else self._refitted(first.paths, free)
            first = self._simplest([first, moving])
        self.tried.append(first)
        fit = self._with_own_noise(self._with_best_drift(first))
        for _ in range(MOST_ROUNDS):
            before = fit
            for index in self._strongest_first(fit):
                checkpoint()
                fit = self._with_best_shape(fit, index)
            fit = self._with_own_noise(self._with_best_drift(self._with_best_start(fit)))
            if not _has_changed_much(before, fit):
                break

        # What a model of low order cannot follow is no noise, and then plain least squares gives the better free run.
        if fit.rows.start.noise.pole:
            plain = self._refitted(fit.paths, fit.rows.start._replace(noise=NoiseModel()))
            for rival in (first, plain):
                # Interleaved folds share their disturbance, and so favour the fit that has followed it.
                is_lucky = self._validation.is_interleaved and np.std(rival.residuals) > LUCK * np.std(fit.residuals)
                if self._validation.is_better(rival, fit, self._spread, SURE if is_lucky else 1):
                    fit = rival
        fit = self._without_needless_delays(refine(fit))
        self.tried.append(fit)
        return fit

    def _with_own_noise(self, fit: OutputFit) -> OutputFit:
        start = fit.rows.start
        noise = noise_model_of(fit.residuals)
        return (
            fit if noise.rounded() == start.noise.rounded() else self._refitted(fit.paths, start._replace(noise=noise))
        )

    def _simplest(self, fits: list[OutputFit]) -> OutputFit:
        return simplest_fit(fits, self._validation, self._spread)

    def _rows_for(self, start: Start) -> OutputRows:
        if start not in self._rows:
            self._rows[start] = OutputRows(self._validation, self._held, self._output, start)
        return self._rows[start]

    def _refitted(self, paths: dict[int, Path], start: Start) -> OutputFit:
        longest_delay = max((path.theta for path in paths.values()), default=0.0)
        if self._validation.is_interleaved:  # The rows before a single step are all that shows the starting level.
            data = self._validation.data
            longest_delay = min(longest_delay, data.elapsed[data.moves.any(axis=1)].min() / 2)
        start = start._replace(skipped=0.0 if start.is_at_rest else longest_delay, has_late_lead_in=False)
        if self._needs_late_lead_in(paths, start):
            start = start._replace(has_late_lead_in=True)
        return refine(project(self._rows_for(start), paths), ROUGH, ROUGH_STEPS)

    def _needs_late_lead_in(self, paths: dict[int, Path], start: Start) -> bool:
        """Whether a long dead time holds most of the misfit. Otherwise it may be a fluke, and is not worth its rows."""
        if self._validation.is_interleaved or start.skipped < LEAD_IN / 2 * self._validation.data.duration:
            return False
        plain = start._replace(noise=NoiseModel())
        with_them = project(self._rows_for(plain._replace(skipped=0.0)), paths)
        without_them = project(self._rows_for(plain._replace(has_late_lead_in=True)), paths)
        latest = without_them.contribution(max(paths, key=lambda index: paths[index].theta))
        is_strong = np.std(latest) > STRONG * self._spread[0]  # A weak path cannot be what spoils the first rows.
        return bool(is_strong and np.var(without_them.residuals) < SKIPPING_LEAVES * np.var(with_them.residuals))

    def _first_fit(self, start: Start) -> OutputFit:
        """The simplest paths, added in the order in which they explain most."""
        fit = project(self._rows_for(start), {})
        shapes = [shape for shape in self._shapes if not shape.has_zero and (self._is_order_given or shape.lags == 1)]
        if not self._is_single:
            shapes = [shape for shape in shapes if not shape.has_integrator]
        alone = {index: self._best_guess(fit, index, shapes) for index in range(len(self._scanners))}
        for index in sorted(alone, key=lambda index: alone[index].unexplained):
            path = (self._best_guess(fit, index, shapes) if fit.paths else alone[index]).path
            fit = refine(project(fit.rows, fit.paths | {index: path}), ROUGH, most_steps=1)
        return self._refitted(fit.paths, start)

    def _best_guess(self, fit: OutputFit, index: int, shapes: list[Shape]) -> Guess:
        guesses = self._guesses(fit, index)
        return min((guesses[shape] for shape in shapes), key=lambda guess: guess.unexplained)

    def _guesses(self, fit: OutputFit, index: int) -> dict[Shape, Guess]:
        """The scan of what the other paths leave."""
        signal = fit.residuals + fit.contribution(index) if index in fit.paths else fit.residuals
        start = fit.rows.start
        return self._scanners[index].guesses(fit.rows.rows, signal, start.is_at_rest and not start.drifts, start.noise)

    def _strongest_first(self, fit: OutputFit) -> list[int]:
        strengths = {index: np.std(fit.contribution(index)) for index in fit.paths}
        return sorted(range(len(self._scanners)), key=lambda index: -strengths.get(index, 0.0))

    def _with_best_shape(self, fit: OutputFit, index: int) -> OutputFit:
        kept = {other: path for other, path in fit.paths.items() if other != index}
        with_paths = partial(project, fit.rows, kept=kept, kept_columns=fit.linearised(without=index))
        period = fit.rows.data.period
        present = fit.paths.get(index)
        guesses = self._guesses(fit, index)

        trials: dict[Shape, OutputFit] = {}
        for shape in self._shapes if self._is_single else self._promising_shapes(guesses, present):
            known = [present] if present else []
            if trials:
                known.append(min(trials.values(), key=_cost).paths[index])
            starts = [guesses[shape].path, *(start for path in known for start in reshaped(path, shape, period))]
            if shape.has_zero and starts[-1].theta > 2 * period:  # An inverse response passes for dead time.
                starts += [starts[-1]._replace(theta=share * starts[-1].theta) for share in (0.3, 0.6)]
            ranked = sorted((with_paths({index: path}) for path in dict.fromkeys(starts)), key=_cost)
            # A zero and a dead time make a local minimum for each sign of the zero. One input leaves time for both.
            searched = ranked if shape.has_zero and self._is_single else ranked[:1]
            trials[shape] = min((refine(start, ROUGH, ROUGH_STEPS) for start in searched), key=_cost)

        # A richer shape may have found what the simpler ones missed.
        best = min(trials.values(), key=_cost)
        for shape, trial in trials.items():
            for start in reshaped(best.paths[index], shape, period) if trial.size < best.size else ():
                if (again := with_paths({index: start})).cost < PROMISING * trial.cost:
                    trials[shape] = min(trial, refine(again, ROUGH, ROUGH_STEPS), key=_cost)

        rivals = [trial for trial in trials.values() if not is_idle_integrator(trial, index)]
        if self._is_single:
            self.tried += rivals
        else:
            rivals.append(with_paths({}))
        chosen = self._simplest([fit, *rivals])
        return fit if chosen is fit else self._refitted(chosen.all_paths, fit.rows.start)

    def _promising_shapes(self, guesses: dict[Shape, Guess], present: Path | None) -> list[Shape]:
        """The shapes that are worth a search, for one path among several."""
        shapes = self._shapes
        # A weak path would take an integrator to fit a disturbance, so only a lag that never settles becomes one.
        longest = self._validation.data.duration / 2
        never_settles = present and (present.shape.has_integrator or present.slowest > longest)
        if not never_settles and any(shape.lags for shape in shapes):
            shapes = [shape for shape in shapes if not shape.has_integrator]
        least = min(guesses[shape].unexplained for shape in shapes)
        # The bank is coarse, which a zero can make up for. So the shapes without one are always tried.
        return [
            shape
            for shape in shapes
            if guesses[shape].unexplained <= PROMISING * least or not (shape.has_zero or shape.is_direct)
        ]

    def _with_best_start(self, fit: OutputFit) -> OutputFit:
        if not self._may_start_moving:
            return fit
        start = fit.rows.start
        other = self._refitted(fit.paths, start._replace(is_at_rest=not start.is_at_rest))
        if self._is_single and not start.is_at_rest:  # A free start may have stood in for a richer shape.
            other = self._with_best_shape(other, 0)
        return self._simplest([fit, other])

    def _with_best_drift(self, fit: OutputFit) -> OutputFit:
        start = fit.rows.start
        other = project(self._rows_for(start._replace(drifts=not start.drifts)), fit.paths)
        if start.drifts or np.var(other.residuals) < DRIFT_HINT * np.var(fit.residuals):
            other = refine(other, ROUGH, ROUGH_STEPS)
        steady, drifting = (other, fit) if start.drifts else (fit, other)
        is_large = np.var(drifting.residuals) < (1 - DRIFT_SHARE) * np.var(steady.residuals)
        return drifting if is_large and self._validation.is_better(drifting, steady, self._spread) else steady

    def _without_needless_delays(self, fit: OutputFit) -> OutputFit:
        for index in list(fit.paths):
            path = fit.paths[index]
            undelayed = fit.paths | {index: path._replace(theta=0.0, has_delay=False)}
            if path.theta == 0:
                fit = project(fit.rows, undelayed)
            elif not path.shape.is_direct and is_delay_doubtful(fit, index):
                fit = self._simplest([fit, refine(project(fit.rows, undelayed))])
        return fit


def _has_changed_much(before: OutputFit, after: OutputFit) -> bool:
    """Whether the shapes were chosen under assumptions that no longer hold, or against a very different residual."""
    old = before.rows.start
    new = after.rows.start
    if (old.is_at_rest, old.drifts) != (new.is_at_rest, new.drifts) or (old.noise.pole and not new.noise.pole):
        return True
    return not 0.5 * np.var(before.residuals) <= np.var(after.residuals) <= 1.5 * np.var(before.residuals)


def _cost(fit: OutputFit) -> float:
    return fit.cost
