"""`blockloop identify` goes from logs to a saved model and a report."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.plants import plant_log
from tests.helpers.support import command

OUTPUT = "<b>T</b>"


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, gain, seed in (("first.csv", 2, 0), ("second.csv", 2, 1), ("other.csv", -2, 2)):
        log = pd.DataFrame(plant_log([gain], [12, 1], 3, seed, size=0.005))
        log.rename(columns={"y": OUTPUT}).to_csv(name, index=False)


def identify(*options):
    return command("identify", "first.csv", "--input", "u", "--output", 2, *options)


def test_the_model_is_printed_validated_saved_and_reported(tmp_path):
    outcome = identify("--validate", "second.csv", "-o", "model.json", "--report", "model.html")
    assert (outcome.status, outcome.err) == (0, "")
    assert "first order with dead time" in outcome.out
    assert "Fit on the validation log" in outcome.out

    result = bl.simulate("model.json", stop=50, dt=1, parameters={"u.default": 41})
    assert_allclose(result["<b>T<_b>"], 72 - 2 * np.exp(-np.maximum(result.t - 3, 0) / 12), atol=0.01)

    page = (tmp_path / "model.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert "ARX of order" in page
    assert "<b>" not in page


def test_a_model_that_fails_on_the_validation_log_gets_a_warning(tmp_path):
    outcome = identify("--structure", "process", "--validate", "other.csv", "--report", "model.html")
    assert outcome.status == 0
    assert "does not predict" in outcome.err
    assert "does not predict" in (tmp_path / "model.html").read_text("utf-8")


@pytest.mark.parametrize("options", [("-o", "first.csv"), ("--validate", "second.csv", "--report", "second.csv")])
def test_no_log_is_overwritten(options, tmp_path):
    before = (tmp_path / options[-1]).read_bytes()
    assert identify(*options).status == 2
    assert (tmp_path / options[-1]).read_bytes() == before
