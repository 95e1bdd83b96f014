"""Stage I along a path of penalties, and the choice among them by cross-validation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field.stage1 import Stage1
from gspsx._api.fitting.fit import PAPER_KERNEL, Names
from gspsx._common.errors import ModelError
from gspsx._common.options import count
from gspsx._common.progress import bar, showing
from gspsx._common.typing import Array, Seed
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import as_kernels
from gspsx._covariance.parameters import Parameterisation
from gspsx._covariance.process import Process
from gspsx._gsps.algorithm import stage_one
from gspsx._gsps.forms import Settings
from gspsx._gsps.limits import paper_limits
from gspsx._gsps.solution import Solution
from gspsx._gsps.stage2 import stage_two
from gspsx._kriging.posterior import Posterior, Targets
from gspsx._labels.convert import Labelled
from gspsx._labels.data.reading import read
from gspsx._labels.standardised import Standardised

_FEWEST_KEPT_SITES = 3  # that the largest fold may leave to fit on


def precision_path(
    data: Labelled,
    alphas: Sequence[float] | None = None,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    bounds: tuple[float, float] = (0, math.inf),
    form: str = "full",
    blocks: Any = "auto",
    solver: str = "auto",
    tol: float = 1e-6,
    progress: bool | None = None,
    rng: Seed = 0,
) -> list[Stage1]:
    """Return :func:`select_precision` at each alpha, in the order given.

    The largest is solved first, and each solution starts the next. By default ``alphas`` is
    c sqrt(log(np) / N) for seven values of c from 1 to 0.001.
    """
    settings = Settings.checked(form, None, bounds, solver, paper=True, tol=tol)
    with showing(progress):
        _, model_data = read(data, coords, responses, realization, geographic)
        standardised = Standardised(model_data, nugget=True, rescale=False)
        values, penalties = standardised.by_site, _penalties(alphas, standardised)
        block_sites = standardised.blocks(blocks, form, False, np.random.default_rng(rng))
        solutions = dict(_path(standardised.sites, values, block_sites, settings, penalties))
    return [Stage1(standardised.labelled(solutions[i])) for i in range(len(penalties))]


def cross_validate_alpha(
    data: Labelled,
    alphas: Sequence[float] | None = None,
    *,
    folds: int = 5,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel = PAPER_KERNEL,
    theta_bounds: tuple[Any, Any] | None = None,
    bounds: tuple[float, float] = (0, math.inf),
    form: str = "full",
    blocks: Any = "auto",
    solver: str = "auto",
    tol: float = 1e-4,
    progress: bool | None = None,
    rng: Seed = 0,
) -> xr.Dataset:
    """Score each alpha by running :func:`gsps` without a random fold of the sites, and predicting that fold.

    Returns
    -------
    xarray.Dataset
        ``mspe`` along ``alpha``, its ``std_error`` over the folds, ``fold_mspe``, and the ``best`` alpha.
    """
    settings = Settings.checked(form, None, bounds, solver, paper=True, tol=tol)
    kernels = as_kernels(kernel)
    _, model_data = read(data, coords, responses, realization, geographic)
    generator = np.random.default_rng(rng)
    standardised = Standardised(model_data, nugget=False, rescale=False)
    values, penalties = standardised.by_site, _penalties(alphas, standardised)
    n = len(standardised.sites)
    if count(folds, "folds", least=2) > n or n - math.ceil(n / folds) < _FEWEST_KEPT_SITES:
        raise ModelError(f"{n} sites are too few for {folds} folds.")
    limits = paper_limits(standardised.limits, theta_bounds, kernels)
    parameterisation = Parameterisation(kernels, model_data.space, limits)
    block_sites = standardised.blocks(blocks, form, False, generator)

    scores = np.empty((len(penalties), folds))
    plan = AlgebraChoice().plan(standardised.data.responses)
    with showing(progress), bar("Cross-validating alpha", scores.size) as advance:
        for fold, held_out in enumerate(np.array_split(generator.permutation(n), folds)):
            kept = np.setdiff1d(np.arange(n), held_out)
            kept_blocks = _blocks_among(kept, block_sites)
            rows = np.flatnonzero(np.isin(standardised.data.site, held_out))
            targets = Targets(model_data.records.positions[rows], standardised.data.design[:, rows], rows)
            for i, solution in _path(standardised.sites[kept], values[:, kept], kept_blocks, settings, penalties):
                covariance = stage_two(
                    solution.targets(), solution.gamma, parameterisation, nugget=False, profile=False
                )
                prediction = Posterior(standardised.data.without(rows), Process(covariance), plan).predict(targets)
                scores[i, fold] = np.nanmean(np.square(prediction.mean - standardised.data.values[:, rows]))
                advance()
    variables = {
        "mspe": ("alpha", scores.mean(axis=1), {"long_name": "mean squared prediction error"}),
        "std_error": ("alpha", scores.std(axis=1, ddof=1) / math.sqrt(folds)),
        "fold_mspe": (("alpha", "fold"), scores),
        "best": penalties[scores.mean(axis=1).argmin()],
    }
    return xr.Dataset(variables, {"alpha": penalties})


def _blocks_among(kept: Array, block_sites: list[Array]) -> list[Array]:
    """Return each block's kept sites, as positions in ``kept``. A block needs two sites to remain."""
    remainders = [np.flatnonzero(np.isin(kept, sites)) for sites in block_sites]
    return [sites for sites in remainders if len(sites) > 1]


def _penalties(alphas: Any, standardised: Standardised) -> Array:
    """Return the given alphas, checked, or the default ones."""
    if alphas is None:
        rate = math.sqrt(math.log(len(standardised.sites) * standardised.data.responses) / len(standardised.by_site))
        return np.geomspace(1, 1e-3, 7) * rate
    try:
        penalties = np.array(alphas, dtype=float)
    except (TypeError, ValueError):
        penalties = np.empty(0)
    if penalties.ndim != 1 or not len(penalties) or not (np.isfinite(penalties) & (penalties >= 0)).all():
        raise ModelError(f"alphas must be a list of finite numbers that are not negative, not {alphas!r}.")
    return penalties


def _path(
    points: Array, values: Array, block_sites: list[Array], settings: Settings, penalties: Array
) -> Iterator[tuple[int, Solution]]:
    """Yield each penalty's position and its solution, from the largest down. Each solution starts the next."""
    solution = None
    for i in np.argsort(penalties)[::-1]:
        solution = stage_one(points, values, block_sites, replace(settings, alpha=float(penalties[i])), solution)
        yield int(i), solution
