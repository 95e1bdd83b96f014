"""Which algebra is chosen."""

import numpy as np
import pandas as pd
import pytest
from helpers.fields import survey
from helpers.tuning import retune

import gspsx as gx
from gspsx._algebra import choice
from gspsx._algebra.plan import ExactLimits


def sites(n, seed):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, 10, (n, 2)), columns=["x", "y"])


def test_a_fit_approximates_sooner_than_a_prediction():
    model = gx.Model(
        gx.Exponential(range=3.0), [[1, 0.5], [0.5, 1]], nugget=0.1, coords=("x", "y"), responses=["u", "v"]
    )
    data = model.simulate(sites(1100, 0), rng=0)
    data["v"][0, ::9] = np.nan
    field, exact = (gx.fit(data, kernel=gx.Exponential(), algebra=algebra) for algebra in ("auto", "exact"))
    assert "Algebra: exact" in field.summary()
    assert "estimated with this algebra: nearest-neighbour" in field.summary()
    assert 0 <= exact.log_likelihood - field.log_likelihood < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algebra": "dense"}, "algebra must be 'auto', 'exact' or 'vecchia', not 'dense'"),
        ({"neighbors": 0}, "at least 1, not 0"),
        ({"neighbors": 2.5}, "whole number"),
        ({"neighbors": True}, "whole number"),
        ({"algebra": "exact", "neighbors": 5}, "exact algebra has no neighbors"),
    ],
)
def test_options_that_name_no_algebra_are_refused(options, message):
    with pytest.raises(gx.ModelError, match=message):
        gx.fit(sites(10, 0).assign(z=np.arange(10.0)), **options)


def test_a_field_keeps_its_algebra_in_its_folds(monkeypatch):
    """Half of the sites would be within the limit on their own."""
    model = gx.Model(gx.Exponential(range=3.0), 1.0, nugget=0.1, coords=("x", "y"), responses="z")
    data = model.simulate(sites(200, 0), rng=0)
    retune(monkeypatch, ExactLimits, work=150.0**3, conditional_slowness=0.0)
    found, approximate, exact = (
        model.condition(data, algebra=algebra).cross_validate(2).z for algebra in ("auto", "vecchia", "exact")
    )
    assert found.equals(approximate)
    assert not found.equals(exact)


def test_models_of_many_responses_are_compared_on_whole_records_from_some_tiles(monkeypatch):
    model, known, _ = survey(12, 90, gaps=0.0)
    conditioned = model.condition(known)._conditioned
    whole = conditioned.data
    monkeypatch.setattr(choice, "_SEARCH_SITES", len(whole.points) / 3)
    part = choice.AlgebraChoice().sampled(whole, conditioned.covariance).data
    kept = part.observed.any(axis=(0, 2))
    assert kept.mean() == pytest.approx(1 / 3, abs=0.05)
    np.testing.assert_array_equal(part.values[:, kept], whole.values[:, kept])
