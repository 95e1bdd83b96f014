"""scikit-learn's regressors: ours, and the way from any fitted one to plain arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._trend.functions import LEAF, Foreign, Function, Ramps, Trees

_TREES = 300  # of the forests of all the folds together, which a target averages
_LEAST_TREES = 100  # likewise. On more records than the next number, fewer trees are as steady.
_MANY_RECORDS = 5000
_RECORDS_A_LEAF = 3  # at least, and enough to keep a tree within the next number of leaves
_MOST_LEAVES = 3000
_SITES_A_BOOSTED_LEAF = 150
_BOOSTED_LEAVES = 4, 31
_SHORT_BOOSTING, _LONG_BOOSTING = (
    (60, 0.1),
    (80, 0.18),
)  # rounds and their rate. Averaging the folds smooths long steps.
_CHECKED_ROWS = 2000
_SAME = 1e-6  # of the predictions' size: arrays must agree with their regressor so well


def forest(records: int, folds: int) -> Any:
    """Return extra trees, whose random cuts make a smoother map than a random forest's."""
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and few fits need it

    trees = _TREES if records <= _MANY_RECORDS else _LEAST_TREES
    leaf = max(_RECORDS_A_LEAF, records // _MOST_LEAVES)
    return ExtraTreesRegressor(trees // folds, min_samples_leaf=leaf, max_features=0.5)


def booster(records: int) -> Any:
    """Return gradient boosting, with larger trees for more records."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    leaves = int(np.clip(records // _SITES_A_BOOSTED_LEAF, *_BOOSTED_LEAVES))
    rounds, rate = _LONG_BOOSTING if records > _MANY_RECORDS else _SHORT_BOOSTING
    return HistGradientBoostingRegressor(
        learning_rate=rate,
        max_iter=rounds,
        max_leaf_nodes=leaves,
        min_samples_leaf=10,
        max_features=0.5,
        early_stopping=False,
    )


def fitted(regressor: Any, features: Array, values: Array, seed: int, weights: Array | None = None) -> Function:
    """Fit a copy of a regressor, and return it as arrays if those predict what it does, up to a constant."""
    from sklearn.base import clone
    from threadpoolctl import threadpool_limits

    regressor = clone(regressor)
    open_seeds = [
        key for key, value in regressor.get_params().items() if key.endswith("random_state") and value is None
    ]
    regressor.set_params(**dict.fromkeys(open_seeds, seed))
    with threadpool_limits(1, "openmp"):  # the folds run side by side
        _fit(regressor, features, values, weights)
        function, some = _as_arrays(regressor, features.shape[1]), features[:: len(features) // _CHECKED_ROWS + 1]
        some = np.random.default_rng(0).permuted(some, axis=0)  # new rows: deep trees all agree on those that they saw
        expected = Foreign(regressor)(some)
    if function is not None and np.ptp(function(some) - expected) <= _SAME * np.abs(expected).max():
        return function
    return Foreign(regressor)


def _fit(regressor: Any, features: Array, values: Array, weights: Array | None) -> None:
    """Fit a regressor. One that takes no weights sees each record about as often as its weight says."""
    from sklearn.utils.validation import has_fit_parameter

    if weights is None or not np.ptp(weights):
        regressor.fit(features, values)
    elif has_fit_parameter(regressor, "sample_weight"):
        regressor.fit(features, values, sample_weight=weights / weights.mean())
    else:
        drawn = np.searchsorted(np.cumsum(weights), (np.arange(len(weights)) + 0.5) * weights.mean())
        regressor.fit(features[drawn], values[drawn])


class _Tree(NamedTuple):
    columns: Array
    numbers: Array
    left: Array
    right: Array


def _as_arrays(regressor: Any, width: int) -> Function | None:
    if np.size(getattr(regressor, "coef_", ())) == width:
        return Ramps.straight(np.ravel(regressor.coef_).astype(float))
    members = getattr(regressor, "estimators_", [regressor])
    members = members.ravel() if isinstance(members, np.ndarray) else members
    if all(hasattr(member, "tree_") for member in members):
        weight = getattr(regressor, "learning_rate", 1 / len(members))
        return _joined([_from_tree(member.tree_, weight) for member in members])
    # Histogram boosting has no public form of its trees. If this one changes, the check of the arrays shows it.
    if rounds := vars(regressor).get("_predictors"):
        return _joined([_from_nodes(predictor.nodes) for (predictor,) in rounds])
    return None


def _from_tree(tree: Any, weight: float) -> _Tree:
    is_leaf = tree.children_left < 0
    # These trees see their features in single precision, so a cut lies halfway to the next such number above it.
    below = tree.threshold.astype(np.float32)
    below = np.where(below > tree.threshold, np.nextafter(below, np.float32(-np.inf)), below)
    cuts = (below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2
    numbers = np.where(is_leaf, weight * tree.value[:, 0, 0], cuts)
    return _Tree(np.where(is_leaf, LEAF, tree.feature), numbers, tree.children_left, tree.children_right)


def _from_nodes(nodes: Array) -> _Tree:
    is_leaf = nodes["is_leaf"].astype(bool)
    numbers = np.where(is_leaf, nodes["value"], nodes["num_threshold"])
    return _Tree(np.where(is_leaf, LEAF, nodes["feature_idx"]), numbers, nodes["left"], nodes["right"])


def _joined(trees: list[_Tree]) -> Trees:
    sizes = [len(tree.columns) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    columns, numbers, left, right = map(np.concatenate, zip(*trees, strict=True))
    left, right = (np.where(columns == LEAF, 0, side + np.repeat(roots, sizes)) for side in (left, right))
    return Trees(
        roots.astype(np.int32), columns.astype(np.int32), numbers, left.astype(np.int32), right.astype(np.int32)
    )
