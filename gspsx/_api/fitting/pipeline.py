"""A whole fit: estimate a model, caution the user, and return the field with its report."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Integral

import numpy as np

from gspsx._algebra.choice import threads_for
from gspsx._api.field import cautions
from gspsx._api.field.estimation import estimate
from gspsx._api.field.model import Field
from gspsx._api.fitting.report import report_on
from gspsx._api.fitting.trend_report import trend_reasons
from gspsx._api.predicting.chunks import is_chunked
from gspsx._common import memory
from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Seed
from gspsx._covariance.process import Process
from gspsx._kriging.memory_fit import fit_memories
from gspsx._labels.contents import FieldContents, Numerics, Recipe
from gspsx._labels.data.dates import dates_of
from gspsx._labels.data.model_data import ModelData
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._likelihood import regularised
from gspsx._observation.classes import class_sets

_COPIES = 4.0  # a rough allowance for the arrays of derivatives that are alive at once


def fit_field(survey: Survey, model_data: ModelData, recipe: Recipe, rng: Seed) -> Field:
    """Return the fitted field. ``survey`` is as lazy as the user's data, and ``model_data`` is in memory."""
    spec = model_data.spec
    model_data.check_estimable()
    structures = 1 if recipe.kernels is None else len(recipe.kernels)
    if recipe.refine and not regularised.suits(model_data.data, structures):
        classes = sum(map(len, class_sets(spec.observation).values()))  # which have no covariances of their own
        require_memory_to_refine(len(spec.responses) - classes, structures + int(recipe.nugget))
    notes = cautions.unidentified(model_data.data, spec.responses, recipe.nugget) + cautions.uncentred(model_data)
    if not recipe.paper:
        notes += cautions.bounds(model_data)
    notes += cautions.directions(model_data) + cautions.few_runs(model_data)
    has_own_variances = bool(model_data.caveats) or model_data.data.variances is not None
    if has_own_variances and not recipe.refine:
        notes.append(
            "Without the refinement, errors, bounds and outliers enter predictions but not the covariance."
            + (" That then takes the counts' own scatter for their rate's." if model_data.caveats.counts else "")
        )
    for note in notes:
        warn(note, DataWarning)

    standardised, stage1, stage2, found, scale, conditioned, gain = estimate(model_data, recipe, rng)
    spec = conditioned.spec
    # A stream's sample has too few dates in a row to show a memory.
    if recipe.refine and survey.stream is None and (dates := dates_of(conditioned.survey)) is not None:
        with threads_for(standardised.data):
            conditioned.set_memories(fit_memories(conditioned.posterior, dates, model_data.caveats.is_exact))

    copies = int(model_data.data.observed.sum() - standardised.data.observed.sum())
    if len(model_data.data.values) < (realizations := math.prod(survey.realizations.values())):
        notes.append(
            f"The fit read {len(model_data.data.values):,} of the {realizations:,} realizations, from all over."
        )
    if copies:
        notes.append(f"{copies} value(s) repeat another at the same site exactly, and count once in the estimate.")
    if recipe.refine:
        with threads_for(standardised.data):
            outliers = cautions.outliers(conditioned)
        for note in outliers:
            warn(note, DataWarning)
        notes += outliers
    for note in cautions.far_tails(conditioned) or cautions.overshoots(conditioned):
        warn(note, DataWarning)
        notes.append(note)

    report = report_on(found, scale, recipe, spec, standardised.standardisation, notes)
    is_lazy = is_chunked(survey.dataset)
    contents = FieldContents(
        model=conditioned.model,
        survey=survey,
        # Chunked data are conditioned on a chunk at a time, so what suited the fit's sample is not decided for them.
        numerics=Numerics.of(recipe.algebra, len(spec.responses)) if is_lazy else conditioned.numerics,
        stage1=None if stage1 is None else standardised.labelled(stage1),
        stage2=None if stage2 is None else standardised.standardisation.model(spec, Process(stage2)),
        report=replace(report, reasons=(*trend_reasons(conditioned, gain), *report.reasons)),
        recipe=_repeatable(recipe, model_data.records, rng),
    )
    # The fit has factored the data already. A field of chunked data must not keep them in memory.
    return Field(contents, None if is_lazy else conditioned)


def require_memory_to_refine(p: int, matrices: int) -> None:
    """Raise unless the likelihood's derivatives fit in memory, for so many p x p matrices between the responses."""
    parameters = matrices * p * (p + 1) // 2
    memory.require(
        _COPIES * parameters * (parameters + p**2),  # their information matrix, and a matrix's slope in each
        f"A fit of {p} responses, with {parameters:,} covariances between them,",
        "gx.fit takes many responses with one kernel. Otherwise name a few with responses=.",
    )


def _repeatable(recipe: Recipe, records: SortedRecords, rng: Seed) -> Recipe:
    """Return the recipe with plain values in place of the caller's objects, which may change or not be saved."""
    blocks, theta_bounds = recipe.blocks, recipe.theta_bounds
    if np.ndim(blocks) > 0:
        blocks = records.labels_of(records.partition(blocks, "blocks"))
    if theta_bounds is not None:
        theta_bounds = tuple(np.array(side, dtype=float) for side in theta_bounds)
    seed = int(rng) if isinstance(rng, Integral) else 0
    return replace(recipe, blocks=blocks, theta_bounds=theta_bounds, seed=seed)
