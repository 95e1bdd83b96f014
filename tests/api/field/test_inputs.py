"""The importance of an emulator's inputs."""

import numpy as np
import pytest

import gspsx as gx
from tests.helpers.emulators import design


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_importance_is_the_root_of_sobols_total_effect(trend):
    """A uniform input has the variance 1/12, a sine 1/2, and the product of two centred inputs 1/144."""
    unit = design(80, "abcd")
    out = 3 * unit.a + np.sin(2 * np.pi * unit.b) + 6 * (unit.a - 0.5) * (unit.c - 0.5)
    runs = unit * [1e3, 1, 1e-3, 5] + [0, 7, 0, -2]
    field = gx.fit(runs.assign(out=out), coords=list("abcd"), trend=trend, variance="constant")
    importance = field.importance().sel(response="out")
    total_effects = {"a": 9 / 12 + 36 / 144, "b": 1 / 2, "c": 36 / 144, "d": 0}
    expected = np.sqrt([total_effects[name] for name in importance.covariate.values])
    np.testing.assert_allclose(importance, expected, rtol=0.15, atol=1e-3)
