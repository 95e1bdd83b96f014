"""Pseudo-values and the covariance, found in turn."""

import numpy as np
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
