"""The spectral algebra, on many responses. Its small cases meet every test against the dense reference."""

import numpy as np
from helpers.fields import survey
from helpers.reference import stacked
from helpers.tuning import retune
from numpy.testing import assert_allclose

from gspsx._algebra.exact import spectral


def test_gaps_that_share_tables_keep_the_means_and_nearly_the_variances(monkeypatch):
    model, known, _ = survey(26, 60, gaps=0.2)
    monkeypatch.setattr("gspsx._algebra.choice.MANY_RESPONSES", 100)
    dense = model.condition(known, algebra="exact")
    expected, expected_checks = dense.predict(known), dense.cross_validate()
    monkeypatch.undo()
    assert_allclose(model.condition(known).cross_validate().rmse, expected_checks.rmse, rtol=1e-8)
    retune(monkeypatch, spectral.SpectralLimits, root_numbers=0)
    found = model.condition(known).predict(known)
    assert_allclose(stacked(found, model.responses), stacked(expected, model.responses), atol=1e-8)
    ours, exact = (stacked(each, model.responses, "_std") for each in (found, expected))
    assert not np.allclose(ours, exact, rtol=1e-6)
    assert_allclose(ours, exact, rtol=0.1, atol=1e-6)
