"""The public functions that fit: ``fit``, the paper's ``gsps``, and each of its two stages alone."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field.model import Field, Model, model_of
from gspsx._api.field.stage1 import Stage1
from gspsx._api.fitting.pipeline import fit_field
from gspsx._api.result import contents_of
from gspsx._common.errors import ModelError
from gspsx._common.options import flag
from gspsx._common.progress import showing
from gspsx._common.typing import Seed
from gspsx._covariance.kernels import Kernel, SquaredExponential
from gspsx._covariance.kernels.base import as_kernels
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._covariance.process import Process
from gspsx._gsps.algorithm import stage_one
from gspsx._gsps.forms import Settings
from gspsx._gsps.limits import paper_limits
from gspsx._gsps.stage2 import stage_two
from gspsx._io.stacks import offered_in
from gspsx._labels.contents import Recipe
from gspsx._labels.convert import Labelled
from gspsx._labels.data.observation.families import Counting, Family, Sizes
from gspsx._labels.data.observation.quality import Censored, Errors
from gspsx._labels.data.reading import read
from gspsx._labels.standardised import Standardised
from gspsx._labels.targets.stacks import with_layers

Names = str | Sequence[str] | None
Transform = str | float | Mapping[str, str | float | None] | None
PAPER_KERNEL = SquaredExponential(anisotropy="axes")

# Stage I's duality gap a variable. A gap of 1e-2 already gives Stage II's theta, so a solve that only seeds the
# refinement can stop sooner than one that gives the final estimate.
_SEED_TOL = 1e-4
_FINAL_TOL = 1e-6


def fit(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel | Sequence[Kernel] | str = "auto",
    nugget: bool = True,
    trend: str | Sequence[str] = "constant",
    shared_trend: bool = False,
    covariates: Any = None,
    learner: Any = None,
    transform: Transform = None,
    family: Family = "gaussian",
    trials: Sizes = None,
    exposure: Sizes = None,
    persistent: bool | str = "auto",
    variance: str = "auto",
    errors: Errors = None,
    censored: Censored = None,
    robust: bool = False,
    alpha: float | None = None,
    form: str = "kronecker",
    blocks: Any = "auto",
    solver: str = "auto",
    refine: bool = True,
    algebra: str = "auto",
    neighbors: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Field:
    """Fit a multivariate field: Stage I, Stage II, then restricted maximum likelihood from there.

    Parameters
    ----------
    data : Dataset, DataArray or DataFrame
        NaN is a missing value, in any pattern. Of chunked data with many realizations, a sample is read.
    coords : sequence of str, optional
        The variables that give position. The responses' other dimensions count realizations. By default
        they are found from CF attributes or usual names.
    responses : sequence of str, optional
        By default every numeric variable over the sites that has no other role.
    realization : str, optional
        The column of a long table that tells independent realizations apart, such as a date.
    geographic : bool, optional
        Whether the coordinates are longitude and latitude. By default attributes, names and values decide.
        False also declares two coordinates of any name to be a flat map, whose axes keep their common scale. Off a
        map, each coordinate is measured by its own span, so its unit does not matter.
    kernel : "auto", Kernel or list of Kernel
        "auto" starts from one exponential, and takes on smoothness, anisotropy or a second structure only where
        that predicts held-out sites better. Responses that it suits badly get kernels of their own. A computer model's
        inputs get a smooth kernel with a range each. A list is one structure a kernel. A kernel's given values are held
        fixed.
    nugget : bool
        Whether to estimate a full nugget matrix.
    trend : {"zero", "constant", "linear"} or list of str
        A list names numeric or categorical covariates, to which an intercept is added.
    shared_trend : bool
        Whether all realizations have the same trend coefficients.
    covariates : str, Dataset, DataArray, path, or a list of these, optional
        Variables to learn a trend from, as far as they help at held-out sites: see :meth:`Field.importance`. They may
        be numbers or classes, fixed or changing with the realization, collinear, many, and have gaps.
        A name is that of a variable of the data. The others are stacks of grids, in memory or in a GeoTIFF or NetCDF
        file: each layer is taken in each site's cell and on each realization's date, and the stack serves as targets.
    learner : scikit-learn regressor, optional
        To use in place of our linear, bent and tree learners. It sees standardised numbers and indicators of classes.
    transform : "none", "log", "sqrt", "boxcox", "normal", a Box-Cox power, or a mapping of these by response, optional
        "normal" is normal scores. Except under the log, a zero stands for any latent value at or below zero, so
        predictions are never negative and have a mass at zero. By default a noise-free output of a computer model is
        taken in logs where that predicts better, and its results keep their form. "none" forbids that.
    family : {"gaussian", "poisson", "binomial", "classes"}, or a mapping of these by response
        How a response is observed. For counts, results are of the rate per unit of exposure, or of the probability, and
        ``r`` is its mean. The nugget takes overdispersion. For classes, ``r`` is the likeliest, and ``r_probability``
        lies along ``r_class``.
    trials : float, str, or a mapping of these by response, optional
        What each binomial count is out of: a number, or the name of a variable. Without it, values are 0 or 1.
    exposure : float, str, or a mapping of these by response, optional
        Likewise, the effort or the population behind each Poisson count. Without it, that is 1.
    persistent : {"auto", True, False}
        Whether to fit a field that every realization shares, such as each station's own offset. It needs sites
        that recur. "auto" includes it when the data show it.
    variance : {"auto", "local", "constant"}
        Whether standard deviations follow how rough the data are nearby, and in each realization. "auto" lets
        them when that scores held-out sites better. Both it and "local" also widen them on few values, for the error
        of the fitted covariance. "constant" gives the plain kriging variance. No choice moves a mean on the
        model's scale.
    errors : float, str, or a mapping of these by response, optional
        The standard deviation of each value's error, in the data's units: a number, or the name of a variable.
        Predictions are of the value without that error.
    censored : str, or a mapping of these by response, optional
        The name of a variable that is True or -1 where the truth lies below the value, 1 where it lies above, and
        False or 0 where the value is exact. One called ``r_censored`` is found unasked.
    robust : bool
        Whether each value that its neighbours contradict gets a wide error of its own. See :attr:`Field.outliers`.
    alpha : float, optional
        Stage I's penalty, for standardised responses and distances over the largest. By default
        0.1 sqrt(log(np) / N).
    form : {"kronecker", "full"}
        Stage I's program: n x n, or the paper's np x np.
    blocks : "auto", None, RandomBlocks, SpatialBlocks or a label for each site
        Stage I's blocks. "auto" solves only a few when they just seed the refinement.
    solver : "auto", "activeset", "admm" or a CVXPY solver's name
    refine : bool
        Whether to go on from Stage II by likelihood. Without that, "auto" adds no persistent field and no scale.
    algebra : {"auto", "exact", "vecchia"}
        "auto" turns to the nearest-neighbour approximation when exact algebra would be slow.
    neighbors : int, optional
        The approximation's neighbours for each response. Giving it selects the approximation.
    progress : bool, optional
        By default bars appear on long work in a terminal or a notebook.
    rng : int or numpy.random.Generator
        Draws Stage I's blocks.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr, gspsx as gx
    >>> sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (60, 2)), columns=["x", "y"])
    >>> table = sites.assign(height=np.sin(sites.x / 2) + sites.y / 5)
    >>> maps = gx.fit(table).predict(xr.Dataset(coords={"y": [5.0], "x": [2.0, 3.0]}))
    >>> maps.height.values.round(2)
    array([[1.84, 2.  ]])
    """
    kernels = None if isinstance(kernel, str) and kernel == "auto" else as_kernels(kernel)
    nugget, refine = flag(nugget, "nugget"), flag(refine, "refine")
    choice = AlgebraChoice(algebra, neighbors)
    tol = _SEED_TOL if refine else _FINAL_TOL
    settings = Settings.checked(form, alpha, (0, math.inf), solver, paper=False, tol=tol)
    offered, stacks = offered_in(covariates)
    if stacks:
        data, layers = with_layers(data, stacks, coords, responses, realization, geographic)
        offered = tuple(dict.fromkeys([*offered, *layers]))
    recipe = Recipe(
        kernels,
        nugget,
        settings,
        blocks,
        choice,
        refine,
        _persistent(persistent, refine),
        _local_variance(variance, refine),
        learner=_checked_learner(learner, offered),
    )
    with showing(progress):
        quality: dict[str, Any] = {"errors": errors, "censored": censored, "robust": robust}
        quality["counting"] = Counting(family, trials, exposure)
        trends: dict[str, Any] = {"trend": trend, "shared_trend": shared_trend, "covariates": offered}
        # An isotropic or a rotated kernel that the user gives is so in the coordinates' own units.
        unit_free = kernels is None or all(each.anisotropy == "axes" for each in kernels)
        options: dict[str, Any] = {"transform": transform, "sampled": True, "unit_free": unit_free, **trends, **quality}
        try_logs = transform is None and kernels is None and refine and not offered
        survey, model_data = read(data, coords, responses, realization, geographic, try_logs=try_logs, **options)
        return fit_field(survey, model_data, recipe, rng)


def _checked_learner(learner: Any, covariates: Sequence[str]) -> Any:
    """Return a copy of the user's regressor, which has not been fitted."""
    if learner is None:
        return None
    from sklearn.base import clone, is_classifier

    if not covariates:
        raise ModelError("learner= learns a trend from covariates. Name them with covariates=.")
    methods = ("fit", "predict", "get_params")
    if isinstance(learner, type) or not all(hasattr(learner, name) for name in methods) or is_classifier(learner):
        raise ModelError(f"learner must be a scikit-learn regressor, such as Ridge(), not {learner!r}.")
    return clone(learner)


def _persistent(persistent: object, refine: bool) -> bool | None:
    """Return whether to fit a persistent field, or ``None`` to let the data decide."""
    if isinstance(persistent, str) and persistent == "auto":
        return None if refine else False
    if not isinstance(persistent, bool | np.bool_):
        raise ModelError(f"persistent must be 'auto', True or False, not {persistent!r}.")
    if persistent and not refine:
        raise ModelError("A persistent field is fitted by likelihood, so persistent=True needs refine=True.")
    return bool(persistent)


def _local_variance(variance: object, refine: bool) -> bool | None:
    """Return whether the scale varies, or ``None`` to let the data decide."""
    if not isinstance(variance, str) or variance not in ("auto", "local", "constant"):
        raise ModelError(f"variance must be 'auto', 'local' or 'constant', not {variance!r}.")
    if variance == "auto":
        return None if refine else False
    return variance == "local"


def gsps(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel | Sequence[Kernel] = PAPER_KERNEL,
    theta_bounds: tuple[Any, Any] | None = None,
    alpha: float | None = None,
    bounds: tuple[float, float] = (0, math.inf),
    form: str = "full",
    blocks: Any = "auto",
    solver: str = "auto",
    algebra: str = "auto",
    neighbors: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Field:
    """Fit by the paper's Algorithm 1: zero mean, the data's own units, no nugget and no refinement.

    The parameters that are not listed here are those of :func:`fit`.

    Parameters
    ----------
    theta_bounds : (lower, upper), optional
        The box for theta = 1 / range^2; each side is a number, or one for each coordinate.
    alpha : float, optional
        The penalty, in the data's units. By default 0.01 sqrt(log(np) / N).
    bounds : (float, float)
        The spectral bounds a and b on the precision matrix.
    blocks : "auto", None, RandomBlocks, SpatialBlocks or a label for each site
        "auto" is one block up to np = 2000, and random blocks above. Every block is used.
    """
    kernels, choice = as_kernels(kernel), AlgebraChoice(algebra, neighbors)
    settings = Settings.checked(form, alpha, bounds, solver, paper=True)
    with showing(progress):
        survey, model_data = read(data, coords, responses, realization, geographic)
        recipe = Recipe(kernels, False, settings, blocks, choice, refine=False, paper=True, theta_bounds=theta_bounds)
        return fit_field(survey, model_data, recipe, rng)


def select_precision(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    alpha: float | None = None,
    bounds: tuple[float, float] = (0, math.inf),
    form: str = "full",
    blocks: Any = "auto",
    solver: str = "auto",
    tol: float = 1e-6,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Stage1:
    """Run Stage I alone: minimise ``<S, P> - log det P + alpha <G kron 11', |P|>`` over a I <= P <= b I.

    ``tol`` is the duality gap a variable at which our back ends stop. The other parameters and their defaults
    are those of :func:`gsps`. Records at a repeated site are averaged.
    """
    settings = Settings.checked(form, alpha, bounds, solver, paper=True, tol=tol)
    with showing(progress):
        _, model_data = read(data, coords, responses, realization, geographic)
        standardised = Standardised(model_data, nugget=True, rescale=False)
        block_sites = standardised.blocks(blocks, form, False, np.random.default_rng(rng))
        solution = stage_one(standardised.sites, standardised.by_site, block_sites, settings)
        return Stage1(standardised.labelled(solution))


def fit_correlation(
    stage1: Stage1,
    kernel: Kernel | Sequence[Kernel] = PAPER_KERNEL,
    *,
    theta_bounds: tuple[Any, Any] | None = None,
    profile_variance: bool = False,
    nugget: bool = False,
) -> Model:
    """Run Stage II alone: minimise ``sum_ij |rho_ij(theta) Gamma-hat - C-hat^ij|^2``.

    Parameters
    ----------
    stage1 : Stage1
    kernel : Kernel or list of Kernel
        Several structures split Gamma-hat between them by least squares.
    theta_bounds : (lower, upper), optional
        As in :func:`gsps`.
    profile_variance : bool
        For one response, the original SPS: the variance is its least-squares value at every theta.
    nugget : bool
        Whether a share of Gamma-hat may be a nugget.
    """
    if not isinstance(stage1, Stage1):
        raise ModelError(f"stage1 must be the result of gx.select_precision, not {type(stage1).__name__}.")
    contents = contents_of(stage1)
    # The kernel and the bounds are in the coordinates' own units, whichever a fit gave to its Stage I.
    solution = replace(contents.solution, points=contents.solution.points * contents.space.divisors)
    space, spec = replace(contents.space, units=()), replace(contents.spec, units=(), of_inputs=False)
    kernels = as_kernels(kernel)
    if flag(profile_variance, "profile_variance") and len(solution.gamma) > 1:
        raise ModelError("profile_variance=True is SPS, which takes one response. Select one with responses=.")
    limits = paper_limits(RangeLimits.of(solution.points, space), theta_bounds, kernels)
    parameterisation = Parameterisation(kernels, space, limits)
    targets, nugget = solution.targets(), flag(nugget, "nugget")
    covariance = stage_two(targets, solution.gamma, parameterisation, nugget=nugget, profile=profile_variance)
    return model_of(contents.standardisation.model(spec, Process(covariance)))
