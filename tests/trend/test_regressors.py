"""A fitted regressor becomes arrays only if those predict what it does."""

import numpy as np
import pytest
from sklearn import ensemble
from sklearn.base import clone
from sklearn.linear_model import Lasso, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from gspsx._trend.functions import Foreign, Ramps, Trees
from gspsx._trend.regressors import fitted

FEW = {"n_estimators": 4, "random_state": 0}
TREE, FOREST = DecisionTreeRegressor(random_state=0), ensemble.RandomForestRegressor(**FEW)
FORMS = {
    "random forest": (FOREST, Trees),
    "extra trees": (ensemble.ExtraTreesRegressor(**FEW), Trees),
    "boosting": (ensemble.GradientBoostingRegressor(**FEW), Trees),
    "histogram boosting": (ensemble.HistGradientBoostingRegressor(max_iter=4), Trees),
    "tree": (TREE, Trees),
    "ridge": (Ridge(), Ramps),
    "lasso": (Lasso(0.1), Ramps),
    "neighbours": (KNeighborsRegressor(), Foreign),
    "pipeline": (make_pipeline(StandardScaler(), Ridge()), Foreign),
    "AdaBoost": (ensemble.AdaBoostRegressor(**FEW), Foreign),
    "bagging of some features": (ensemble.BaggingRegressor(max_features=2, **FEW), Foreign),
    "stack of unlike members": (ensemble.StackingRegressor([("a", FOREST), ("b", Ridge())], cv=2), Foreign),
    "weighted vote of trees that agree on the data": (
        ensemble.VotingRegressor([("a", TREE), ("b", ExtraTreeRegressor(random_state=0))], weights=[1, 3]),
        Foreign,
    ),
}


@pytest.mark.parametrize(("regressor", "form"), FORMS.values(), ids=FORMS)
def test_a_fit_predicts_new_rows_as_its_regressor_does_up_to_a_constant(regressor, form):
    rng = np.random.default_rng(0)
    features, new = rng.normal(size=(80, 4)), rng.normal(0, 2, (300, 4))
    values = features[:, 0] + np.abs(features[:, 1]) * features[:, 2]
    function = fitted(regressor, features, values, seed=0)
    assert np.ptp(function(new) - clone(regressor).fit(features, values).predict(new)) < 1e-12
    assert type(function) is form
