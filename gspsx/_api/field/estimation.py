"""The steps of a fit, from the data on the model's scale to a model. ``pipeline`` reports on them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gspsx._algebra.choice import threads_for
from gspsx._api.field.trend.gain import Gain, SiteScores
from gspsx._api.field.trend.learning import Lesson, for_recurring_sites, with_stacks
from gspsx._api.field.trend.slope_laws import with_slope_laws
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import DataError, ModelError
from gspsx._common.typing import Array, Seed
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.own_units import in_space_units
from gspsx._covariance.parameters import Parameterisation
from gspsx._gsps.algorithm import algorithm_1, stage_one
from gspsx._gsps.limits import paper_limits
from gspsx._gsps.solution import Solution
from gspsx._kriging.scale_choice import ScaleChoice, choose_scale
from gspsx._labels.contents import ModelContents, Numerics, Recipe
from gspsx._labels.data.model_data import ModelData, Specification
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._labels.data.trend.basis import covariates_of
from gspsx._labels.data.trend.covariates import LearnedTrend
from gspsx._labels.standardised import Standardised
from gspsx._likelihood.classes import fit_with_classes
from gspsx._likelihood.estimate import Estimate, Estimator
from gspsx._likelihood.persistence import LEAST_SITES, recurring_sites
from gspsx._likelihood.sharing import Parts, share
from gspsx._observation.classes import class_sets

_MOST_RELEARNINGS = 2  # of a trend, each under the covariance that the last one left


class Estimated(NamedTuple):
    """What the steps of a fit produced."""

    standardised: Standardised
    stage1: Solution | None  # classes are fitted without these two
    stage2: Covariance | None
    found: Parts
    scale: ScaleChoice | None  # None if a scale was not considered
    conditioned: Conditioned  # the data under the final model
    gain: Gain | None = None  # None if no covariate was worth a fit


def estimate(model_data: ModelData, recipe: Recipe, rng: Seed) -> Estimated:
    """Estimate the covariances, again under a trend that is learned from any covariates, and then choose the scale."""
    estimated = _estimate_field(model_data, recipe, rng)
    if model_data.spec.learned is not None:
        estimated = _with_covariates(estimated, model_data.spec.learned, recipe, rng)
    # A count's own scatter hides how its rate's varies.
    if recipe.local_variance is False or (recipe.local_variance is None and model_data.caveats.counts):
        return estimated
    conditioned = estimated.conditioned
    with threads_for(estimated.standardised.data):
        posterior, positions = conditioned.posterior, conditioned.model_data.positions
        always = recipe.local_variance is True
        scale = choose_scale(posterior.departures, positions, posterior.covariance, recipe.algebra, always)
        conditioned.set_scale(scale.rule, _widening(estimated))
    return estimated._replace(scale=scale)


def _widening(estimated: Estimated) -> Array | None:
    """Return any factors on the standard deviations, in the user's order of the responses."""
    factors = estimated.found.widening()
    return None if factors is None else factors[np.argsort(estimated.standardised.standardisation.order)]


def _estimate_field(model_data: ModelData, recipe: Recipe, rng: Seed) -> Estimated:
    standardised = Standardised(model_data, nugget=recipe.nugget, rescale=not recipe.paper)
    with threads_for(standardised.data):
        stage1, stage2, found = _covariances(standardised, recipe, rng)
        model = standardised.standardisation.model(model_data.spec, found.process)
        numerics = Numerics.of(recipe.algebra, len(model.spec.responses))
        conditioned = Conditioned(model, model_data.records.survey, numerics, model_data=model_data)
        return Estimated(standardised, stage1, stage2, found, None, with_slope_laws(conditioned))


def _with_covariates(plain: Estimated, offered: LearnedTrend, recipe: Recipe, rng: Seed) -> Estimated:
    """Learn a trend and fit the field to what it leaves. Keep the fit without it unless that does worse."""
    records, spec = plain.conditioned.records, plain.conditioned.spec
    lesson = Lesson.of(plain.conditioned, offered.on_rows(records, offered.names))
    with threads_for(lesson.data):
        trend, whitened = with_stacks(offered, lesson, recipe.learner)
        trend = for_recurring_sites(trend, lesson, whitened, covariates_of(spec.trend))
        if not trend.used:
            return plain
        before = SiteScores.of(plain.conditioned, lesson)

    def fitted(trend: LearnedTrend) -> tuple[Estimated, SiteScores]:
        learned = _estimate_field(ModelData(records, replace(spec, learned=trend, slopes=())), recipe, rng)
        with threads_for(lesson.data):
            return learned, SiteScores.of(learned.conditioned, lesson)

    last, (learned, after) = before, fitted(trend)
    for _ in range(_MOST_RELEARNINGS):
        if not after.is_far_better_than(last):
            break
        with threads_for(lesson.data):
            trend, _ = with_stacks(trend, Lesson.of(learned.conditioned, lesson.coded), recipe.learner)
        last, (again, new) = after, fitted(trend)
        if new.is_better_than(after):
            learned, after = again, new
    gain = before.gain_of(after)
    return (learned if gain.evidence.holds else plain)._replace(gain=gain)


def refit(survey: Survey, spec: Specification, recipe: Recipe) -> ModelContents:
    """Return the model of other data. The transform is kept, so that scores stay on one scale."""
    spec = replace(spec, learned=spec.learned and LearnedTrend(spec.learned.kinds), slopes=())
    return estimate(ModelData(SortedRecords(survey, spec.sphere), spec), recipe, recipe.seed).conditioned.model


def relearn(survey: Survey, model: ModelContents, numerics: Numerics, learner: Any) -> ModelContents:
    """Return a model with its learners fitted and weighed again on other data, and the rest as it is."""
    conditioned, trend = Conditioned(model, survey, numerics, strict=False), model.spec.learned
    assert trend is not None
    trend, _ = with_stacks(trend, Lesson.of(conditioned, trend.on_rows(conditioned.records, trend.names)), learner)
    return replace(model, spec=replace(model.spec, learned=trend))


def _covariances(
    standardised: Standardised, recipe: Recipe, rng: Seed
) -> tuple[Solution | None, Covariance | None, Parts]:
    """Run Stage I, Stage II and any refinement."""
    space = standardised.model_data.space
    kernels = None
    if recipe.kernels is not None:
        kernels = [in_space_units(space.check(kernel), space) for kernel in recipe.kernels]
    if recipe.persistent:
        _check_that_sites_recur(standardised.model_data)
    if class_sets(standardised.model_data.spec.observation):
        if not recipe.refine:
            raise ModelError("Classes are fitted by likelihood, so family='classes' needs refine=True.")
        return None, None, fit_with_classes(_estimator(standardised, recipe, kernels, None), recipe.persistent)
    recipe.algebra.check(standardised.data, 1 if kernels is None else len(kernels))
    sites, values = standardised.sites, standardised.by_site
    blocks = standardised.blocks(recipe.blocks, recipe.stage1.form, recipe.refine, np.random.default_rng(rng))

    if recipe.paper:
        assert kernels is not None
        admissible = Parameterisation(kernels, space, paper_limits(standardised.limits, recipe.theta_bounds, kernels))
        stage1, covariance = algorithm_1(sites, values, blocks, recipe.stage1, admissible)
        return stage1, covariance, Parts.whole(Estimate.unrefined(covariance, admissible))

    stage1 = stage_one(sites, values, blocks, recipe.stage1, seed_only=recipe.refine)
    estimator = _estimator(standardised, recipe, kernels, stage1)
    if not recipe.refine:
        found = estimator.unrefined()
        return stage1, found.own.covariance, Parts.whole(found)
    together, parts = share(estimator, recipe.persistent)
    if together is None:
        return stage1, None, parts
    stage2 = estimator.stage_two(together.own.refined.parameterisation.untied(), rough=True)
    return stage1, stage2, parts


def _estimator(
    standardised: Standardised, recipe: Recipe, kernels: list[Kernel] | None, stage1: Solution | None
) -> Estimator:
    counts = standardised.caveats.counts
    return Estimator(
        standardised.data,
        standardised.model_data.space,
        standardised.limits,
        stage1,
        kernels,
        recipe.nugget and standardised.caveats.can_show_nugget,
        recipe.algebra,
        standardised.caveats,
        standardised.model_data.spec.of_inputs and counts is None,
    )


def _check_that_sites_recur(model_data: ModelData) -> None:
    recurring = recurring_sites(model_data.data)
    if recurring.min() < LEAST_SITES:
        raise DataError(
            f"persistent=True needs at least {LEAST_SITES} sites that recur in several realizations, and "
            f"{model_data.spec.responses[recurring.argmin()]!r} has {recurring.min()}. Give realization= "
            "if a column tells days or runs apart, or use persistent=False."
        )
