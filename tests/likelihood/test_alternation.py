"""Pseudo-values and the covariance, found in turn."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers.fields import survey

import gspsx as gx
from gspsx._likelihood import alternation


def test_a_spike_on_a_day_that_the_rounds_skip_does_not_reach_the_fit(monkeypatch):
    monkeypatch.setattr(alternation, "pick_realizations", lambda data: np.arange(0, len(data.values), 2))
    _, clean, _ = survey(1, 30, days=10)
    spiked = clean.copy(deep=True)
    spiked["e00"][{"day": 3, "site": 7}] += 100
    options = {"kernel": gx.Exponential(), "variance": "constant", "persistent": False, "robust": True}
    expected, found = (gx.fit(data, **options).model for data in (clean, spiked))
    assert float(found.gamma.sum() + found.nugget.sum()) == pytest.approx(
        float(expected.gamma.sum() + expected.nugget.sum()), rel=0.2
    )


def test_counts_that_run_out_of_rounds_draw_a_warning(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, (2, 150))
    table = pd.DataFrame({"x": x, "y": y, "cases": rng.poisson(np.exp(2 * np.sin(x) * np.cos(y) - 1))})
    options = {"coords": ["x", "y"], "family": "poisson", "kernel": gx.Exponential()}
    with warnings.catch_warnings():
        warnings.simplefilter("error", gx.ConvergenceWarning)
        gx.fit(table, **options)
    monkeypatch.setattr(alternation, "_MOST_COUNT_ROUNDS", 1)
    with pytest.warns(gx.ConvergenceWarning, match="still gained likelihood"):
        gx.fit(table, **options)


@pytest.mark.filterwarnings("error::gspsx.ConvergenceWarning")
def test_many_counts_that_have_settled_draw_no_warning():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 10, (2, 50))
    latent = np.sin(x / 1.5) * np.cos(y / 1.5)
    counts = {f"c{number}": rng.poisson(np.exp(rng.normal() * latent)) for number in range(14)}
    field = gx.fit(
        pd.DataFrame({"x": x, "y": y} | counts), coords=["x", "y"], family="poisson", kernel=gx.Exponential()
    )
    assert (np.diag(field.model.gamma) < 5).all()
