"""Write and read a trend that was learned from covariates, and the laws of slopes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._io.saved import schema
from gspsx._io.saved.archive import Archive
from gspsx._io.saved.numerics import get_rule, put_rule
from gspsx._labels.data.trend.basis import SlopeLaw
from gspsx._labels.data.trend.covariates import Classes, LearnedTrend, Number
from gspsx._trend.functions import LEAF, Function, Ramps, Trees
from gspsx._trend.stack import Learner, Stack


def put_slope_law(law: SlopeLaw) -> schema.SlopeLaw:
    """Return a law as plain values."""
    return {
        "terms": list(law.terms),
        "mean": law.mean.tolist(),
        "covariance": law.covariance.tolist(),
        "least_scatter": None if law.least_scatter is None else law.least_scatter.tolist(),
    }


def get_slope_law(saved: schema.SlopeLaw) -> SlopeLaw:
    """Invert :func:`put_slope_law`."""
    least = None if saved["least_scatter"] is None else np.array(saved["least_scatter"])
    return SlopeLaw(tuple(saved["terms"]), np.array(saved["mean"]), np.array(saved["covariance"]), least)


def put_learned(archive: Archive, trend: LearnedTrend, role: str) -> schema.LearnedTrend:
    """Store a learned trend. The fits of all its learners are joined, so that it takes few variables."""
    stacks = [[_put_learner(learner) for learner in stack.learners] for stack in trend.stacks]
    fits = [fit for stack in trend.stacks for learner in stack.learners for fit in learner.fits]
    ramps, trees = [fit for fit in fits if isinstance(fit, Ramps)], [fit for fit in fits if isinstance(fit, Trees)]

    def put(name: str, values: Array, dims: Sequence[str], meaning: str) -> schema.ArrayName:
        own_dims = tuple(f"{role}_learned_{dim}" for dim in dims)
        return archive.put_array(f"{role}_learned_{name}", values, own_dims, meaning, compress=True)

    def joined(name: str, parts: list[Array], dim: str, meaning: str) -> schema.ArrayName | None:
        return put(name, np.concatenate(parts), [dim], f"{meaning}, of each fit in turn") if parts else None

    return {
        "covariates": [put_kind(name, kind) for name, kind in trend.kinds.items()],
        "stacks": stacks,
        "sites": put("sites", trend.sites, ["site", "axis"], "the positions that the learners saw"),
        "folds": put("folds", trend.folds, ["site"], "the fold of each site"),
        "gaps": {name: moments.tolist() for name, moments in trend.gaps.items()},
        "changing": list(trend.changing),
        "axes": dict(trend.axes),
        "ramp_columns": joined("ramp_columns", [fit.columns for fit in ramps], "ramp", "the ramps' columns"),
        "ramp_lows": joined("ramp_lows", [fit.lows for fit in ramps], "ramp", "the ramps' lower knots"),
        "ramp_highs": joined("ramp_highs", [fit.highs for fit in ramps], "ramp", "the ramps' upper knots"),
        "ramp_slopes": joined("ramp_slopes", [fit.slopes for fit in ramps], "ramp", "the ramps' slopes"),
        "roots": joined("roots", [fit.roots for fit in trees], "tree", "the trees' first nodes"),
        "node_columns": joined("node_columns", [fit.columns for fit in trees], "node", "the nodes' columns"),
        "node_numbers": joined("node_numbers", [fit.numbers for fit in trees], "node", "the cuts and the leaves"),
        "left_steps": joined("left_steps", [_steps(fit, fit.left) for fit in trees], "node", "the steps to the left"),
        "right_steps": joined("right_steps", [_steps(fit, fit.right) for fit in trees], "node", "those to the right"),
    }


def put_kind(name: str, kind: Number | Classes) -> schema.Covariate:
    """Return what a covariate is, as plain values."""
    if isinstance(kind, Number):
        return {"name": name, "kind": "number", "rule": put_rule(kind)}
    return {"name": name, "kind": "classes", "rule": put_rule(kind) | {"shares": kind.shares.tolist()}}


def _put_learner(learner: Learner) -> schema.Learner:
    return {
        "name": learner.name,
        "weight": learner.weight,
        "columns": learner.columns.tolist(),
        "levels": learner.levels.tolist(),
        "fits": [_put_fit(fit, learner.name) for fit in learner.fits],
    }


def _put_fit(fit: Function, name: str) -> schema.Fit:
    if isinstance(fit, Ramps):
        return {"ramps": len(fit.columns), "trees": 0, "nodes": 0}
    if isinstance(fit, Trees):
        return {"ramps": 0, "trees": len(fit.roots), "nodes": len(fit.columns)}
    raise ModelError(
        f"A trend that was learned by {name} cannot be saved. A file holds plain arrays and no code, and only linear "
        "models, trees, forests and gradient boosting have that form. Fit with one of those or without learner=, or "
        "use pickle, which is not promised to outlive a release."
    )


def _steps(trees: Trees, children: Array) -> Array:
    """Return how many nodes further on each child lies. These small numbers compress far better than its position."""
    return np.where(trees.columns == LEAF, 0, children - np.arange(len(children))).astype(np.int32)


def get_learned(archive: Archive, saved: schema.LearnedTrend, responses: int) -> LearnedTrend:
    """Invert :func:`put_learned`. Compiled code checks no index, so this raises a ``ValueError`` for a bad one."""
    fits = _get_fits(archive, saved)
    trend = LearnedTrend(
        kinds={each["name"]: get_kind(each) for each in saved["covariates"]},
        stacks=tuple(Stack(tuple(_get_learner(each, fits) for each in stack)) for stack in saved["stacks"]),
        sites=archive.get_array(saved["sites"]),
        folds=archive.get_array(saved["folds"]),
        gaps={name: np.array(moments) for name, moments in saved["gaps"].items()},
        changing=tuple(saved["changing"]),
        axes=saved["axes"],
    )
    _require(len(trend.stacks) in (0, responses), "the learned trend lacks a response")
    _require({*trend.gaps, *trend.changing, *trend.axes} <= set(trend.kinds), "a covariate is unknown")
    _require(len(trend.folds) == len(trend.sites), "a site lacks its fold")
    for learner in (learner for stack in trend.stacks for learner in stack.learners):
        _require(_are_below(learner.columns, len(trend.owners)), "a learner sees a feature that does not exist")
        _require(_are_below(trend.folds, len(learner.fits)), "a learner lacks the fit for a fold")
    return trend


def get_kind(saved: schema.Covariate) -> Number | Classes:
    """Invert :func:`put_kind`."""
    if saved["kind"] == "number":
        return get_rule(Number, saved["rule"])
    return get_rule(Classes, saved["rule"] | {"shares": np.array(saved["rule"]["shares"], dtype=float)})


def _get_learner(saved: schema.Learner, every_fit: Iterator[Ramps | Trees]) -> Learner:
    columns, fits = np.array(saved["columns"], dtype=int), tuple(next(every_fit) for _ in saved["fits"])
    for fit in fits:
        seen = fit.columns[fit.columns != LEAF] if isinstance(fit, Trees) else fit.columns
        _require(_are_below(seen, len(columns)), "a fit reads a column that its learner lacks")
    _require(len(saved["levels"]) == len(fits), "a fit lacks its level")
    return Learner(saved["name"], columns, fits, np.array(saved["levels"]), saved["weight"])


def _get_fits(archive: Archive, saved: schema.LearnedTrend) -> Iterator[Ramps | Trees]:
    """Return the fits of all the learners in turn."""
    fits = [fit for stack in saved["stacks"] for learner in stack for fit in learner["fits"]]

    def parts(names: list[schema.ArrayName | None], lengths: list[int]) -> Iterator[tuple[Array, ...]]:
        """Return each fit's share of some joined arrays."""
        arrays = [np.zeros(0) if name is None else archive.get_array(name) for name in names]
        is_whole = min(lengths, default=0) >= 0 and all(array.shape == (sum(lengths),) for array in arrays)
        _require(is_whole, "the learners' arrays have the wrong length")
        return zip(*(np.split(array, np.cumsum(lengths)[:-1]) for array in arrays), strict=True)

    of_ramps = [saved["ramp_columns"], saved["ramp_lows"], saved["ramp_highs"], saved["ramp_slopes"]]
    of_nodes = [saved["node_columns"], saved["node_numbers"], saved["left_steps"], saved["right_steps"]]
    ramps, nodes = parts(of_ramps, [fit["ramps"] for fit in fits]), parts(of_nodes, [fit["nodes"] for fit in fits])
    roots = parts([saved["roots"]], [fit["trees"] for fit in fits])
    for fit, own_ramps, own_roots, own_nodes in zip(fits, ramps, roots, nodes, strict=True):
        yield _get_trees(*own_roots, *own_nodes) if fit["trees"] else Ramps(*own_ramps)


def _get_trees(roots: Array, columns: Array, numbers: Array, left_steps: Array, right_steps: Array) -> Trees:
    is_leaf, children = columns == LEAF, []
    _require(_are_below(roots, len(columns)), "a tree starts at a node that does not exist")
    for steps in (left_steps, right_steps):
        _require(bool((is_leaf | (steps > 0)).all()), "a tree's branch leads back, and so may never end")
        child = np.where(is_leaf, 0, np.arange(len(steps)) + steps)
        _require(_are_below(child, len(columns)), "a tree's branch leads to a node that does not exist")
        children.append(child.astype(np.int32))
    return Trees(roots, columns, numbers, *children)


def _are_below(indices: Array, count: int) -> bool:
    """Return whether all are whole numbers from 0 to ``count - 1``."""
    return indices.dtype.kind == "i" and bool(((indices >= 0) & (indices < count)).all())


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
