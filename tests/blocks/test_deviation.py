import numpy as np
import pytest

import blockloop as bl
from tests.helpers.support import series


def test_step_figures_of_a_deviation_start_from_zero():
    plant = bl.ODE({"x": 300}, {"x": "300 + u - x"}, ["u"])
    figures = bl.step_info(bl.simulate(series(bl.Step(), plant, bl.Deviation()), stop=30))
    assert (figures.rise_time, figures.settling_time) == pytest.approx((np.log(9), np.log(50)), rel=1e-3)
