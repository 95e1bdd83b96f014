"""The way without labels gives what ``Field.predict`` gives."""

import numpy as np
import pytest
from helpers.cases import ALGEBRAS, CASES, WITH_ERRORS, errors_in, options_for
from numpy.testing import assert_allclose

from gspsx._api.field.model import data_in_memory
from gspsx._api.predicting import arrays

EVERY_CASE = CASES | WITH_ERRORS


def assert_agrees(field, targets):
    expected, responses = field.predict(targets), field.model.responses
    for rows in (slice(None), slice(0, 1), slice(9, 10)):  # all the targets, a site of the data, and a new place
        some = targets[rows]
        positions = some[list(field.model.coords)].to_numpy()
        found = arrays.predict(data_in_memory(field), positions, lambda name, some=some: some[name].to_numpy()[None])
        for values, suffix in zip(found, ("", "_std"), strict=True):
            labelled = np.stack([expected[name + suffix].values[:, rows] for name in responses], axis=-1)
            assert_allclose(values, labelled, rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("name", EVERY_CASE)
def test_every_case(name):
    model, data, targets = EVERY_CASE[name].build()
    assert_agrees(model.condition(data, "day", errors=errors_in(data) or None), targets)


@pytest.mark.parametrize("algebra", ALGEBRAS)
def test_every_algebra(algebra, monkeypatch):
    model, data, targets = CASES["general Matern"].build()
    assert_agrees(model.condition(data, "day", **options_for(algebra, monkeypatch)), targets)
