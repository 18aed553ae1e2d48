"""The search for the structure of one output's process model."""

import numpy as np

from ..simulation.progress import checkpoint
from .noise import NoiseModel, noise_model_of
from .output_error import OutputFit, OutputRows, Start, project, refine
from .paths import HeldInput, Path, Shape
from .scanning import Guess, Scanner
from .validation import LEAST_GAIN, SURE, Validation, solve_normal, variance_of_product

GAIN = Shape(0)
LAG = Shape(1)
LEAD_LAG = Shape(1, has_zero=True)
SECOND_ORDER = Shape(2)
SECOND_ORDER_ZERO = Shape(2, has_zero=True)
INTEGRATOR = Shape(0, has_integrator=True)
INTEGRATOR_ZERO = Shape(0, has_integrator=True, has_zero=True)
INTEGRATOR_LAG = Shape(1, has_integrator=True)
INTEGRATOR_LAG_ZERO = Shape(1, has_integrator=True, has_zero=True)
SHAPES = [
    GAIN,
    INTEGRATOR,
    LAG,
    INTEGRATOR_ZERO,
    INTEGRATOR_LAG,
    LEAD_LAG,
    SECOND_ORDER,
    INTEGRATOR_LAG_ZERO,
    SECOND_ORDER_ZERO,
]

PROMISING = 1.15  # A shape is tried if the scan leaves at most this many times what its best guess leaves.
ROUGH = 1.0  # While structures are compared, a search ends at this gain, in variances of one residual.
ROUGH_STEPS = 10
DRIFT_SHARE = 0.5  # Drift is assumed only if it explains this share of what is left without it.
MOST_ROUNDS = 3
SEARCH_ALLOWANCE = 3  # The best of many shapes and dead times gains this much more by chance, in variances.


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
        self._rows: dict[Start, OutputRows] = {}
        self.tried: list[OutputFit] = []  # whole models, in which every path was searched

    def run(self) -> OutputFit:
        fit = self._simplest([self._first_fit(Start()), self._first_fit(Start(is_at_rest=False))])
        self.tried.append(fit)
        fit = self._with_own_noise(self._with_best_drift(fit))
        for _ in range(MOST_ROUNDS):
            before = fit
            for index in self._strongest_first(fit):
                checkpoint()
                fit = self._with_best_shape(fit, index)
            start = fit.rows.start
            fit = self._with_own_noise(self._with_best_drift(self._with_best_start(fit)))
            if fit.rows.start[:2] == start[:2] and not self._has_changed_much(before, fit):
                break
        fit = self._without_needless_delays(refine(fit))
        if fit.rows.start.noise.pole:
            plain = refine(self._refitted(fit.paths, fit.rows.start._replace(noise=NoiseModel())))
            if self._validation.is_better(plain, fit, self._spread, SURE):
                fit = plain
        self.tried.append(fit)
        return fit

    def _with_own_noise(self, fit: OutputFit) -> OutputFit:
        noise = noise_model_of(fit.residuals)
        return fit if noise == fit.rows.start.noise else self._refitted(fit.paths, fit.rows.start._replace(noise=noise))

    def _has_changed_much(self, before: OutputFit, after: OutputFit) -> bool:
        """Whether the paths were chosen against a residual that has since shrunk, and could now show more."""
        return bool(np.var(after.residuals) < np.var(before.residuals) / 2) or (
            bool(before.rows.start.noise.pole) and not after.rows.start.noise.pole
        )

    def _simplest(self, fits: list[OutputFit]) -> OutputFit:
        """Each further parameter must earn its place."""
        holder, *challengers = sorted(fits, key=lambda fit: (fit.size, fit.cost / len(fit.innovations)))
        for challenger in challengers:
            if (
                _is_significant(challenger, holder)
                and self._validation.gain(challenger, holder, self._spread) > LEAST_GAIN
            ):
                holder = challenger
        return holder

    def _rows_for(self, start: Start) -> OutputRows:
        if start not in self._rows:
            self._rows[start] = OutputRows(self._validation, self._held, self._output, start)
        return self._rows[start]

    def _refitted(self, paths: dict[int, Path], start: Start) -> OutputFit:
        longest_delay = max((path.theta for path in paths.values()), default=0.0)
        start = start._replace(skipped=0.0 if start.is_at_rest else longest_delay)
        return refine(project(self._rows_for(start), paths), ROUGH, ROUGH_STEPS)

    def _first_fit(self, start: Start) -> OutputFit:
        """The simplest paths, added in the order in which they explain most."""
        fit = project(self._rows_for(start), {})
        shapes = [shape for shape in self._shapes if not shape.has_zero and (self._is_order_given or shape.lags == 1)]
        waiting = list(range(len(self._scanners)))
        if len(waiting) > 1:
            waiting.sort(key=lambda index: self._best_guess(fit, index, shapes).unexplained)
        for index in waiting:
            path = self._best_guess(fit, index, shapes).path
            fit = refine(project(fit.rows, fit.paths | {index: path}), ROUGH, most_steps=2)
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
        kept_columns = fit.linearised(without=index)
        guesses = self._guesses(fit, index)
        least = min(guess.unexplained for guess in guesses.values())
        known = [fit.paths[index]] if index in fit.paths else []

        trials: list[OutputFit] = []
        for shape in self._shapes:
            is_promising = guesses[shape].unexplained <= PROMISING * least
            if not (is_promising or self._is_order_given or not kept):
                continue
            nearest = [min(trials, key=lambda trial: trial.cost).paths[index]] if trials else []
            starts = [guesses[shape].path]
            starts += [start for path in known + nearest for start in _reshaped(path, shape, fit.rows.data.period)]
            if shape.has_zero:  # An inverse response passes for dead time.
                starts += [start._replace(theta=share * start.theta) for start in starts[-1:] for share in (0.3, 0.6)]
            projected = [project(fit.rows, {index: path}, kept, kept_columns) for path in dict.fromkeys(starts)]
            trials.append(refine(min(projected, key=lambda trial: trial.cost), ROUGH, ROUGH_STEPS))

        # A richer shape may have found what the simpler ones missed.
        best = min(trials, key=lambda trial: trial.cost)
        for shape in self._shapes:
            starts = _reshaped(best.paths[index], shape, fit.rows.data.period)
            if starts and starts[0].size < best.paths[index].size:
                trial = project(fit.rows, {index: starts[0]}, kept, kept_columns)
                if trial.cost < PROMISING * min(
                    (other.cost for other in trials if other.paths[index].shape == shape), default=best.cost
                ):
                    trials.append(refine(trial, ROUGH, ROUGH_STEPS))

        if not kept:
            self.tried += trials
        if len(self._scanners) > 1:
            trials.append(project(fit.rows, {}, kept, kept_columns))
        chosen = self._simplest([fit, *trials])
        return fit if chosen is fit else self._refitted(chosen.all_paths, fit.rows.start)

    def _with_best_start(self, fit: OutputFit) -> OutputFit:
        start = fit.rows.start
        other = self._refitted(fit.paths, start._replace(is_at_rest=not start.is_at_rest))
        if len(self._scanners) == 1 and not start.is_at_rest:  # A free start may have stood in for a richer shape.
            other = self._with_best_shape(other, 0)
        return self._simplest([fit, other])

    def _with_best_drift(self, fit: OutputFit) -> OutputFit:
        start = fit.rows.start
        other = project(self._rows_for(start._replace(drifts=not start.drifts)), fit.paths)
        other = refine(other, ROUGH, ROUGH_STEPS if start.drifts else 3)
        steady, drifting = (other, fit) if start.drifts else (fit, other)
        is_large = np.var(drifting.residuals) < (1 - DRIFT_SHARE) * np.var(steady.residuals)
        return drifting if is_large and self._validation.is_better(drifting, steady, self._spread) else steady

    def _without_needless_delays(self, fit: OutputFit) -> OutputFit:
        for index in list(fit.paths):
            path = fit.paths[index]
            if path.theta > 0 and (path.shape.is_direct or not self._is_delay_doubtful(fit, index)):
                continue
            trial = refine(project(fit.rows, fit.paths | {index: path._replace(theta=0.0, has_delay=False)}))
            fit = trial if path.theta == 0 else self._simplest([fit, trial])
        return fit

    def _is_delay_doubtful(self, fit: OutputFit, index: int) -> bool:
        """Whether the dead time is within three standard errors of 0."""
        ends = dict(zip(fit.slopes, len(fit.columns) + np.cumsum([len(slopes) for slopes in fit.slopes.values()])))
        slope = fit.white_jacobian[ends[index] - 1]
        others = np.delete(fit.white_jacobian, ends[index] - 1, axis=0)
        own = slope - solve_normal(others @ others.T, others @ slope) @ others
        return bool((fit.paths[index].theta * (own @ own)) ** 2 < 9 * variance_of_product(fit.innovations, own))


def _is_significant(challenger: OutputFit, holder: OutputFit) -> bool:
    """Whether the challenger explains more than its further parameters would of noise, by Schwarz's criterion."""
    new = challenger.innovations
    old = holder.innovations
    if challenger.rows is not holder.rows:
        new = challenger.rows.among_all(new)
        old = holder.rows.among_all(old)
        in_either = ~np.isnan(np.fmin(new, old))
        # A row that one fit has skipped costs it what its other rows do.
        new, old = (np.nan_to_num(part[in_either], nan=np.nanstd(part)) for part in (new, old))
    gain = old @ old - new @ new
    if gain <= 0:
        return False
    difference = old - new
    variance = max(variance_of_product(new, difference) / (difference @ difference), np.mean(new**2))
    return bool(gain > variance * ((challenger.size - holder.size) * np.log(len(new)) + SEARCH_ALLOWANCE))


def _reshaped(path: Path, shape: Shape, period: float) -> list[Path]:
    """Paths of another shape that respond much as this one does."""
    lags = [abs(tau) for tau in path.time_constants]
    theta = path.theta
    if path.shape.has_integrator != shape.has_integrator:
        if not shape.has_integrator:
            return []
        lags = lags[1:]  # The slowest lag becomes the integrator.
    if shape.is_direct:
        return []
    if path.shape.is_direct:  # A jump after whole rows may be a quick rise within the row before.
        theta = max(theta - period / 2, 0.0)
        path = path._replace(theta=theta)
    if len(lags) == shape.lags == path.shape.lags:
        return [path._replace(shape=shape)]

    if len(lags) > shape.lags:
        theta += sum(lags[shape.lags :])
    elif len(lags) + 1 == shape.lags:  # The new lag takes over some of the dead time.
        lags.append(max(theta / 2, period / 2))
        theta /= 2
    elif len(lags) < shape.lags:
        return []
    if shape.lags < 2:
        return [Path(shape, lags[0] if shape.lags else 1.0, 1.0, theta)]
    tau = float(np.sqrt(lags[0] * lags[1]))
    return [Path(shape, tau, (lags[0] + lags[1]) / (2 * tau), theta)]
