"""Why a log cannot give a model, and why a model that it gives should be doubted."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..errors import DataError
from .estimate import Estimate, listed
from .measurements import Measurements
from .output_error import OutputFit
from .process import ProcessEstimate
from .process_search import DRIFT_SHARE
from .validation import ALWAYS_SEEN, Validation, autoregression, solve_normal

LEAST_ROWS = 10  # for each input
SAME = 1e-8  # An input whose own share of its variance is less than this is a sum of the others.
NEARLY_SAME = 0.02
POOR_FIT = 25  # in per cent
GOOD_FIT = 70
SURE_FIT = 85
SURE_RESPONSE = 25  # as twice the logarithm of a ratio of likelihoods
SETTLING = 2.5  # in time constants. By then a lag has covered 92 % of its way.
MINOR = 0.2  # A path or a drift that moves an output less than this share of its spread is not worth a warning.
ROWS_PER_OUTLIER = 50
LONG_START = 0.4  # as a share of the log: how long an initial state may take to fade
FEEDBACK_LAGS = 4  # of the outputs
INPUT_LAGS = 24  # at most. With too few, the outputs would help merely by remembering older inputs.
FEEDBACK_ROWS = 60  # at least, in which the input moves
MOST_FEEDBACK_ROWS = 5_000
SETPOINT_SHARE = 0.03  # of the rows. A change of the set point moves the input as no past signal can explain.
FEEDBACK_SHARE = 0.03  # of an input's unexplained moves that the outputs' past must explain, beyond chance
INSTANT_SHARE = 0.98  # the same for their present values, with which a plant may also respond to the input


def _quoted(names: list[str]) -> str:
    return listed([repr(name) for name in names])


def refuse_useless_data(data: Measurements) -> None:
    for name, count in Counter([*data.inputs, *data.outputs]).items():
        if count > 1:
            raise DataError(f"column {name!r} is given twice. Name each column once, as an input or as an output.")

    needed = LEAST_ROWS * len(data.inputs) + 2 * (len(data.logs) - 1)
    for name, y, spread in zip(data.outputs, data.y.T, data.spreads):
        if (count := np.sum(~np.isnan(y))) < needed:
            raise DataError(f"output {name!r} has {count} values, but a model needs {needed}. Use a longer log.")
        if spread <= 1e-14 * np.nanmax(np.abs(y)):
            raise DataError(f"output {name!r} never moves, so it shows no response. Check the sensor, or step harder.")

    is_followed = data.elapsed < data.durations[data.log_of_row]
    for name, moves in zip(data.inputs, data.moves.T):
        if not moves[is_followed].any():
            raise DataError(
                f"input {name!r} never moves, so its effect cannot be seen. "
                "Leave it out, or use a log that begins before it is stepped."
            )

    if together := _moving_together(data, SAME):
        raise DataError(
            f"inputs {_quoted(together)} move together, so their effects cannot be told apart. "
            "Leave one out, or move them at different times."
        )


def refuse_outputs_of_one_fold(validation: Validation) -> None:
    """No fold would be left to predict the one that holds such an output."""
    for name, y in zip(validation.data.outputs, validation.data.y.T):
        if len(set(validation.folds[~np.isnan(y)].tolist()) - {ALWAYS_SEEN}) < 2:
            raise DataError(
                f"output {name!r} was measured in too short a part of the log to be validated. Identify it by itself."
            )


def _moving_together(data: Measurements, least_share: float) -> list[str]:
    """The inputs whose levels and moves the other inputs explain but for this share."""
    levels = np.vstack([data.u[rows] - data.u[rows].mean(axis=0) for rows in data.logs])
    is_explained = np.ones(len(data.inputs), dtype=bool)
    for signals, share in ((levels, least_share), (data.moves, 25 * least_share)):  # Moves are richer in noise.
        scaled = signals / np.linalg.norm(signals, axis=0)
        own_shares = 1 / np.diag(solve_normal(scaled.T @ scaled, np.eye(len(data.inputs))))
        is_explained &= own_shares < share
    return [name for name, flag in zip(data.inputs, is_explained) if flag]


def doubts_of_data(data: Measurements) -> Iterator[str]:
    if together := _moving_together(data, NEARLY_SAME):
        yield (
            f"inputs {_quoted(together)} move almost together, so the model may give one's effect to another. "
            "Leave one out, or move them at different times."
        )
    if fed_back := [name for index, name in enumerate(data.inputs) if _follows_outputs(data, index)]:
        yield (
            f"the loop seems to have been closed, since the measurements foretell the moves of {_quoted(fed_back)}. "
            "The model may then be biased, or be the controller's inverse. "
            "Test in manual, or move the set point far beyond the noise."
        )


def _follows_outputs(data: Measurements, index: int) -> bool:
    """Whether the outputs help to predict the input's moves, beyond what the inputs' own past does."""
    is_complete = ~np.isnan(data.y).any(axis=1)
    complete = np.flatnonzero(is_complete)
    lags = int(np.clip(np.count_nonzero(data.moves[:, index]) // (10 * len(data.inputs)), FEEDBACK_LAGS, INPUT_LAGS))
    rows = np.arange(lags, len(complete))
    logs = data.log_of_row[complete]
    u = data.u[complete] / data.u.std(axis=0)
    rows = rows[(u[rows, index] != u[rows - 1, index]) & (logs[rows] == logs[rows - lags])]
    rows = rows[:: len(rows) // MOST_FEEDBACK_ROWS + 1]
    if len(rows) < FEEDBACK_ROWS + 3 * FEEDBACK_LAGS * (len(data.inputs) + len(data.outputs)):
        return False

    y = data.y[complete] / data.spreads
    past = rows[:, None] - np.arange(1, lags + 1)
    of_inputs = lags * len(data.inputs)
    of_past = of_inputs + FEEDBACK_LAGS * len(data.outputs)
    moves = u[rows, index] - u[rows - 1, index]
    columns = np.column_stack(
        [u[past].reshape(len(rows), -1), y[past[:, :FEEDBACK_LAGS]].reshape(len(rows), -1), y[rows], moves]
    )

    def unexplained(table: np.ndarray, count: int) -> np.ndarray:
        table = table - table.mean(axis=0)
        known = table[:, :count]
        return np.asarray(table[:, -1] - known @ solve_normal(known.T @ known, known.T @ table[:, -1]))

    sizes = np.abs(unexplained(columns, columns.shape[1] - 1))
    usual = columns[sizes <= np.quantile(sizes, 1 - SETPOINT_SHARE)]
    counts = (of_inputs, of_past, columns.shape[1] - 1)
    by_inputs, by_past, by_present = (np.sum(unexplained(usual, count) ** 2) for count in counts)
    if by_inputs <= NEARLY_SAME * np.sum(usual[:, -1] ** 2):  # A sine or a ramp follows from its own past.
        return False
    chance = 4 * (of_past - of_inputs + 4) / len(usual)
    return bool(by_past < (1 - FEEDBACK_SHARE - chance) * by_inputs or by_present < (1 - INSTANT_SHARE) * by_past)


def doubts_of_model(validation: Validation, chosen: Estimate, estimates: list[Estimate]) -> Iterator[str]:
    data = validation.data
    process = estimates[0] if isinstance(estimates[0], ProcessEstimate) else None
    scores = validation.scores(chosen.errors, data.spreads)
    if len(data.logs) > 1:
        yield from _levels_that_disagree(chosen, scores)
    if not validation.is_interleaved:
        # A model that follows only the trend of a log scores well, but has shown nothing.
        scores = np.where(scores < GOOD_FIT, np.minimum(scores, validation.local_scores(chosen.errors)), scores)

    for output, name in enumerate(data.outputs):
        drift = _drift(chosen, process, output)
        if drift:
            yield (
                f"{name!r} drifts by {drift:.3g} over the log, which the inputs do not explain. "
                "Add the cause as an input, or test while the plant is steady."
            )
        if scores[output] < POOR_FIT:
            yield (
                f"the model does not predict {name!r}: on rows that the estimate had not seen, its fit falls to "
                f"{scores[output]:.0f} %. {_cause_of_misfit(chosen, output)}"
            )
        elif validation.is_interleaved and scores[output] < SURE_FIT and _may_be_wander(chosen, output):
            yield (
                f"the model does not predict {name!r} better than a wandering disturbance would, which one step cannot "
                "tell from a response. Step the input several times, or further."
            )
        elif not drift and (lengths := _response_and_log(chosen, process, output)):
            yield (
                f"the log is shorter than the response of {name!r}, which {lengths}. "
                "So its gain is a guess. Log until it has settled."
            )
        elif process and chosen is process and _is_ruled_by_start(process.fits[output]):
            yield (
                f"much of what {name!r} does is put down to its state at the start, which can hide a slow response. "
                "So a gain may be wrong by more than its standard error. Begin the log at rest, before the inputs move."
            )


def _levels_that_disagree(chosen: Estimate, scores: np.ndarray) -> Iterator[str]:
    """Each log was fitted with an offset of its own, but the model has only one."""
    data = chosen.data
    errors = data.y - chosen.predict(data)
    for name, own, spread, score in zip(data.outputs, errors.T, data.spreads, scores):
        if 100 * (1 - np.sqrt(np.nanmean(own**2)) / spread) < score - POOR_FIT:
            difference = np.ptp([np.nanmedian(own[rows]) for rows in data.logs])
            yield (
                f"the logs disagree by {difference:.3g} on the level of {name!r}, and the model rests between them. "
                "Its dynamics are not affected. For the level, add the cause as an input."
            )


def _drift(chosen: Estimate, process: ProcessEstimate | None, output: int) -> float:
    """How far the output moves of itself in a log, if that matters."""
    data = chosen.data
    fit = process.fits[output] if process else None
    if process and fit and fit.rows.start.drifts and np.nanvar(fit.errors) < np.nanvar(chosen.errors[:, output]):
        changes = process.drift(output) * data.durations
    else:
        changes = np.zeros(len(data.logs))
        for log, rows in enumerate(data.logs):
            errors = chosen.errors[rows, output]
            is_known = ~np.isnan(errors)
            shares = data.elapsed[rows][is_known] / data.durations[log]
            if len(shares) >= LEAST_ROWS and np.ptp(errors[is_known]):
                is_trend = np.corrcoef(shares, errors[is_known])[0, 1] ** 2 > DRIFT_SHARE
                changes[log] = is_trend * np.polyfit(shares, errors[is_known], 1)[0]
    largest = float(changes[np.argmax(np.abs(changes))])
    return largest if abs(largest) / math.sqrt(12) > MINOR * data.spreads[output] else 0.0


def _may_be_wander(chosen: Estimate, output: int) -> bool:
    """Whether the output is about as likely to be coloured noise alone as it is with the model's response."""
    errors = chosen.errors[:, output]
    is_known = ~np.isnan(errors)
    innovation_variances = []
    for signal in (chosen.data.y[is_known, output], errors[is_known]):
        centred = signal - signal.mean()
        innovation_variances.append(np.var(np.convolve(centred, autoregression(centred)[0], "valid")))
    without_model, with_model = innovation_variances
    return bool(without_model < with_model * math.exp(SURE_RESPONSE / is_known.sum()))


def _is_ruled_by_start(fit: OutputFit) -> bool:
    """Whether the initial state moves the output about as much as the inputs do, and for much of the log."""
    data = fit.rows.data
    if len(data.inputs) == 1:  # The initial state then has the lags that the input shows, and no others.
        return False
    free = np.zeros(len(fit.residuals))
    for index, path in fit.paths.items():
        if not path.shape.has_integrator and SETTLING * path.slowest > LONG_START * data.duration:
            states = slice(fit.places[index].start + len(path.shape.powers), fit.places[index].stop)
            free += fit.coefficients[states] @ fit.columns[states]
    return bool(np.std(free) > MINOR * np.std(fit.rows.y))


def _cause_of_misfit(chosen: Estimate, output: int) -> str:
    errors = chosen.errors[:, output]
    worst = chosen.data.t[np.nanargmax(np.abs(errors))]
    errors = errors[~np.isnan(errors)]
    squares = np.sort(errors**2)
    if squares[: len(squares) - len(squares) // ROWS_PER_OUTLIER].sum() < squares.sum() / 2:
        return f"A few values cause most of the error, above all that at t = {worst:.10g}. Delete any faulty ones."
    means = [np.mean(stretch) for stretch in np.array_split(errors, min(8, len(errors)))]
    if np.mean(np.square(means)) > 0.3 * np.mean(errors**2):
        return "Its mean drifts. Add the cause as an input, or test while the plant is steady."
    return "Move the inputs further beyond the noise, or add the input that is missing."


def _response_and_log(chosen: Estimate, process: ProcessEstimate | None, output: int) -> str:
    """Words for a response that outlasts what the log shows of it, if there is one."""
    data = chosen.data
    remaining = data.durations[data.log_of_row] - data.elapsed
    if process is None or chosen is not process:
        model = chosen.linear_model()
        shown = remaining[data.moves.any(axis=1)].max()
        # A sampled model's step response lacks C·Aᵏ·(I − A)⁻¹·B of its final value after k samples.
        final_states = np.linalg.solve(np.eye(len(model.A)) - model.A, model.B * data.u.std(axis=0))
        lacking = model.C[output] @ np.linalg.matrix_power(model.A, int(shown / (model.dt or shown))) @ final_states
        size = max(np.abs(model.C[output] @ final_states).max(), data.spreads[output])
        is_unsettled = np.abs(lacking).max() > math.exp(-SETTLING) * size
        return f"has not settled {shown:.3g} after the first move" if is_unsettled else ""

    fit = process.fits[output]
    for index, path in fit.paths.items():
        has_moved = data.moves[:, index] != 0
        shown = remaining[has_moved].max()
        if np.std(fit.contribution(index)) < MINOR * data.spreads[output]:
            continue
        name = data.inputs[index]
        if path.shape.has_integrator and has_moved.sum() == 1:
            return "still ramps at the end. It is taken for an integrator, but a long lag would look the same"
        if not path.shape.has_integrator and (needed := path.theta + SETTLING * path.slowest) > shown:
            return f"takes about {needed:.3g}, while the log ends {shown:.3g} after {name!r} first moves"
    return ""
