"""What a fit says when it cannot finish."""

import numpy as np
import pytest
from helpers.fields import survey

import gspsx as gx
from gspsx._likelihood.refinement import scoring


class Indefinite(gx.Kernel):
    """It has all distinct places opposed to one another, which no field can."""

    def correlation(self, h):
        return 1.8 * np.exp(-1e6 * h) - 0.8


@pytest.mark.parametrize("responses", [1, 12])
def test_a_kernel_that_is_no_covariance_is_refused(responses):
    _, data, _ = survey(responses, 40)
    with pytest.raises(gx.ModelError, match="No covariance of this kernel is positive definite"):
        gx.fit(data, kernel=Indefinite(), nugget=False, trend="zero")


def test_an_unfinished_fit_without_a_nugget_suggests_one(monkeypatch):
    monkeypatch.setattr(scoring, "MAX_ITERATIONS", 1)
    _, data, _ = survey(2, 60)
    with pytest.warns(gx.ConvergenceWarning, match="Try a simpler kernel, or nugget=True"):
        gx.fit(data, kernel=gx.Exponential(), nugget=False)
