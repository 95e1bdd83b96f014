"""The steps of a fit, from the data on the model's scale to a model. ``pipeline`` reports on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._algebra.choice import threads_for
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import DataError
from gspsx._common.typing import Seed
from gspsx._covariance.parameters import Parameterisation
from gspsx._covariance.process import Process
from gspsx._gsps.algorithm import algorithm_1, stage_one
from gspsx._gsps.limits import paper_limits
from gspsx._gsps.solution import Solution
from gspsx._kriging.scale_choice import ScaleChoice, choose_scale
from gspsx._labels.contents import Numerics, Recipe
from gspsx._labels.data.model_data import ModelData, Specification
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._labels.standardised import Standardised
from gspsx._likelihood.estimate import Estimate, Estimator
from gspsx._likelihood.persistence import LEAST_SITES, recurring_sites


class Estimated(NamedTuple):
    """What the steps of a fit produced."""

    standardised: Standardised
    stage1: Solution
    found: Estimate
    scale: ScaleChoice | None  # None if a scale was not considered
    conditioned: Conditioned  # the data under the final model


def estimate(model_data: ModelData, recipe: Recipe, rng: Seed) -> Estimated:
    """Estimate the covariances, and then choose the scale."""
    standardised = Standardised(model_data, nugget=recipe.nugget, rescale=not recipe.paper)
    with threads_for(standardised.data):
        stage1, found = _covariances(standardised, recipe, rng)
        model = standardised.standardisation.model(model_data.spec, found.process)
        numerics = Numerics.of(recipe.algebra, len(model.spec.responses))
        conditioned = Conditioned(model, model_data.records.survey, numerics, model_data=model_data)
        scale = None
        if recipe.local_variance is not False:
            posterior, positions = conditioned.posterior, model_data.records.positions
            always = recipe.local_variance is True
            scale = choose_scale(posterior.departures, positions, posterior.covariance, recipe.algebra, always)
            conditioned.set_scale(scale.rule)
    return Estimated(standardised, stage1, found, scale, conditioned)


def refit(survey: Survey, spec: Specification, recipe: Recipe) -> Process:
    """Return the process of other data. The transform is kept, so that scores stay on one scale."""
    model_data = ModelData(SortedRecords(survey, spec.sphere), spec)
    return estimate(model_data, recipe, recipe.seed).conditioned.model.process


def _covariances(standardised: Standardised, recipe: Recipe, rng: Seed) -> tuple[Solution, Estimate]:
    """Run Stage I, Stage II and any refinement."""
    space = standardised.model_data.space
    kernels = None if recipe.kernels is None else [space.check(kernel) for kernel in recipe.kernels]
    recipe.algebra.check(standardised.data, 1 if kernels is None else len(kernels))
    if recipe.persistent:
        _check_that_sites_recur(standardised.model_data)
    sites, values = standardised.sites, standardised.by_site
    blocks = standardised.blocks(recipe.blocks, recipe.stage1.form, recipe.refine, np.random.default_rng(rng))

    if recipe.paper:
        assert kernels is not None
        admissible = Parameterisation(kernels, space, paper_limits(standardised.limits, recipe.theta_bounds, kernels))
        stage1, covariance = algorithm_1(sites, values, blocks, recipe.stage1, admissible)
        return stage1, Estimate.unrefined(covariance, admissible)

    stage1 = stage_one(sites, values, blocks, recipe.stage1, seed_only=recipe.refine)
    estimator = Estimator(
        standardised.data,
        space,
        standardised.limits,
        stage1,
        kernels,
        recipe.nugget,
        recipe.algebra,
        standardised.caveats,
    )
    return stage1, estimator.refined(recipe.persistent) if recipe.refine else estimator.unrefined()


def _check_that_sites_recur(model_data: ModelData) -> None:
    recurring = recurring_sites(model_data.data)
    if recurring.min() < LEAST_SITES:
        raise DataError(
            f"persistent=True needs at least {LEAST_SITES} sites that recur in several realizations, and "
            f"{model_data.spec.responses[recurring.argmin()]!r} has {recurring.min()}. Give realization= "
            "if a column tells days or runs apart, or use persistent=False."
        )
