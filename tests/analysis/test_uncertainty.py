"""Standard errors, on regressions whose true covariance is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import blockloop as bl
from blockloop.analysis.uncertainty import ParameterEstimate, SignalResiduals, covariance_of


def coloured(generator, count, pole):
    """Noise of the variance 1, whose correlation after k rows is pole ** k."""
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], generator.standard_normal(count + 1000))[1000:]


def regressors(count):
    t = np.linspace(0, 1, count)
    return np.column_stack([np.ones(count), 1 - np.exp(-6 * t), np.sin(40 * t)])


def regress(jacobian, *noises):
    """The estimate's error and its covariance, for signals of one experiment that all have this Jacobian."""
    error = np.linalg.lstsq(jacobian, np.mean(noises, axis=0))[0]
    t = np.arange(float(len(jacobian)))
    return error, covariance_of([[SignalResiduals(t, noise - jacobian @ error, jacobian) for noise in noises]])


@pytest.mark.parametrize(("pole", "white"), [(0, 0), (0.9, 0), (0.97, 0), (0.9, 1)])
def test_the_truth_lies_within_two_standard_errors(pole, white):
    generator = np.random.default_rng(1)
    jacobian = regressors(600)
    hits = []
    for _ in range(200):
        error, covariance = regress(jacobian, coloured(generator, 600, pole) + white * generator.standard_normal(600))
        hits.append(np.abs(error) < 2 * np.sqrt(np.diag(covariance)))
    assert 0.9 <= np.mean(hits) <= 0.99


@pytest.mark.parametrize("pole", [0, 0.7, -0.5])
def test_a_long_log_gives_the_exact_sandwich(pole):
    generator = np.random.default_rng(2)
    jacobian = regressors(2000)
    inverse = np.linalg.pinv(jacobian)
    exact = inverse @ toeplitz(pole ** np.arange(2000)) @ inverse.T
    found = np.mean([regress(jacobian, coloured(generator, 2000, pole))[1] for _ in range(20)], axis=0)
    assert_allclose(np.diag(found), np.diag(exact), rtol=0.15)


@pytest.mark.parametrize("lag", [0, 4])
def test_a_second_sensor_of_the_same_disturbance_tells_nothing_new(lag):
    noise = coloured(np.random.default_rng(3), 4000 + lag, 0.8)
    jacobian = regressors(4000)
    _, one = regress(jacobian, noise[:4000])
    _, two = regress(jacobian, noise[:4000], noise[lag:])
    assert_allclose(np.diag(two), np.diag(one), rtol=0.3)


def test_a_repeated_experiment_halves_the_variance():
    jacobian = regressors(3000)
    log = [SignalResiduals(np.arange(3000.0), coloured(np.random.default_rng(4), 3000, 0.5), jacobian)]
    assert_allclose(np.diag(covariance_of([log, log])), np.diag(covariance_of([log])) / 2, rtol=0.03)


def test_parameters_that_act_alike_or_not_at_all_have_no_finite_variance():
    constant, rise, _ = regressors(100).T
    _, covariance = regress(np.column_stack([constant, rise, 3 * rise, 0 * rise]), np.sin(np.arange(100.0) ** 2))
    assert np.isinf(np.diag(covariance)).tolist() == [False, True, True, True]
    with pytest.raises(bl.DataError, match="does not settle 'b', 'c', 'd'"):
        ParameterEstimate(dict.fromkeys("abcd", 1.0), covariance).sample(5)


def test_an_exact_fit_has_no_uncertainty():
    assert not regress(regressors(50), np.zeros(50))[1].any()


def test_samples_have_the_covariance_and_keep_to_the_bounds():
    covariance = np.array([[1e-12, 0.9], [0.9, 1e12]])
    drawn = ParameterEstimate({"a": 0.0, "b": 5.0}, covariance).sample(20_000, seed=0)
    assert_allclose(np.cov([list(case.values()) for case in drawn], rowvar=False), covariance, rtol=0.05)

    positive = ParameterEstimate({"a": 0.0}, np.eye(1), bounds={"a": (0, np.inf)})
    values = [case["a"] for case in positive.sample(20_000, seed=0)]
    assert min(values) >= 0
    assert np.mean(values) == pytest.approx(np.sqrt(2 / np.pi), rel=0.03)  # that of the half-normal distribution
    assert positive.sample(3, seed=7) == positive.sample(3, seed=7)
