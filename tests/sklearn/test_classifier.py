"""The scikit-learn classifier."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils.estimator_checks import estimator_checks_generator

import gspsx as gx
from gspsx.sklearn import CokrigingClassifier

CLASSIFIER = CokrigingClassifier(gx.Exponential(range=3.0))  # a given range spares the checks' fits their search
CHECKS = [check for _, check in estimator_checks_generator(CLASSIFIER)]


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")  # the checks' data are noise
@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.func.__name__)
def test_scikit_learns_own_checks(check):
    check(clone(CLASSIFIER))


def test_it_gives_the_probabilities_of_a_field_of_classes():
    rng = np.random.default_rng(0)
    X, targets = (pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"]) for n in (40, 9))
    soil = np.array(["sand", "clay", "peat"])[np.digitize(X.x + rng.normal(0, 1.5, 40), [3, 7])]
    classifier = clone(CLASSIFIER).fit(X, soil)
    expected = gx.fit(X.assign(soil=soil), responses="soil", family="classes", kernel=CLASSIFIER.kernel).predict(
        targets
    )
    assert_array_equal(classifier.classes_, expected.soil_class)
    assert_allclose(classifier.predict_proba(targets), expected.soil_probability, atol=1e-6)
    assert_array_equal(classifier.predict(targets), expected.soil)
