"""A model's outputs beside measured ones."""

import math

import numpy as np
import pytest

from blockloop.analysis.comparison import ComparedOutput, Comparison


def log(measured, predicted):
    return {"y": ComparedOutput(np.arange(len(measured)), np.array(measured), np.array(predicted))}


def test_the_figures_are_over_all_logs_and_leave_out_gaps():
    """y − mean y is (−3, −1, 1, 3), and the residuals are (0, 1, 0, −2). So the norms are √20 and √5."""
    comparison = Comparison([log([1, 3], [1, 2]), log([5, math.nan, 7], [5, 0, 9])])
    assert comparison.fit == {"y": pytest.approx(50)}
    assert comparison.rmse == {"y": pytest.approx(math.sqrt(5 / 4))}
    assert comparison.residuals["y"].tolist() == [0, 1, 0, -2]
    assert comparison.experiments[1].rmse == {"y": pytest.approx(math.sqrt(2))}
    assert repr(comparison) == "<Comparison of 2 logs: y: fit 50.0 %, RMSE 1.118>"


def test_a_diverged_model_and_a_still_measurement_get_no_score():
    assert Comparison([log([1, 2], [1e300, math.nan])]).fit == {"y": -math.inf}
    assert math.isnan(Comparison([log([1, 1], [1, 2])]).fit["y"])


def test_the_plot_has_each_log_with_its_residuals(tmp_path):
    figure = Comparison([log([1, 3], [1, 2]), log([5, 7], [5, 9])]).plot(tmp_path / "fit.png")
    drawn = [[line.get_ydata().tolist() for line in axes.lines] for axes in figure.axes]
    assert drawn == [[[1, 3], [1, 2]], [[0, 1]], [[5, 7], [5, 9]], [[0, -2]]]
