"""The one pipeline: labelled data, Stage I, Stage II, the refinement, a field."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.observations import Observations
from gspsx._api.conditioned import Conditioned
from gspsx._api.field import Field
from gspsx._api.lazy import is_chunked
from gspsx._api.model import Model, flag
from gspsx._api.report import report_on
from gspsx._api.stage1 import Stage1, Standardisation, site_table
from gspsx._common import tasks
from gspsx._common.errors import DataError, DataWarning, ModelError, listing, warn
from gspsx._common.typing import Array, Seed
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.parameters import RangeLimits
from gspsx._covariance.process import Process
from gspsx._gsps import stage1 as forms
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks, paper_blocks, seed_blocks
from gspsx._gsps.sample import merge_sites
from gspsx._kriging.scale_choice import ScaleChoice, choose_scale
from gspsx._labels.basis import as_trend, covariates_of
from gspsx._labels.convert import Labelled
from gspsx._labels.discover import find_sphere
from gspsx._labels.model_data import ModelData, Specification, as_powers
from gspsx._labels.records import SortedRecords
from gspsx._labels.survey import Survey
from gspsx._likelihood import transforms
from gspsx._likelihood.boxcox import estimate_power
from gspsx._likelihood.estimate import Estimate, Estimator
from gspsx._likelihood.outliers import find_outliers
from gspsx._likelihood.persistence import LEAST_SITES, recurring_sites
from gspsx._logdet.program import checked_bounds

_OUTLIERS_NAMED = 3  # in a warning


def read(
    data: Labelled,
    coords: Any,
    responses: Any,
    realization: str | None,
    geographic: bool | None,
    trend: Any = "zero",
    shared_trend: bool = False,
    transform: Any = None,
) -> tuple[Survey, ModelData]:
    """Settle the roles, the geography and any Box-Cox powers. The source stays as lazy as it came."""
    trend = as_trend(trend)
    survey = Survey.of(data, coords, responses, covariates_of(trend), realization)
    loaded = survey.loaded()
    sphere = find_sphere(loaded.dataset, survey.coords, geographic)
    records = SortedRecords(loaded, sphere)
    records.warn_of_codes()
    wanted = as_powers(transform, survey.responses)
    powers = {name: power or 0.0 for name, power in wanted.items()}
    spec = Specification(
        survey.coords, survey.responses, sphere, None, trend, flag(shared_trend, "shared_trend"), powers
    )
    model_data = ModelData(records, spec)
    model_data.spec = spec = replace(spec, centre=model_data.space.centre)
    if None not in wanted.values():
        return survey, model_data
    model_data.check_estimable()
    raw, space = replace(model_data.data, values=records.values), model_data.space
    limits = RangeLimits.of(raw.points[raw.site_rows], space)
    for name in (name for name, power in wanted.items() if power is None):
        powers[name] = estimate_power(raw, survey.responses.index(name), space, limits)
    return survey, ModelData(records, replace(spec, powers=powers))


def stage1_settings(
    form: str, alpha: Any, bounds: Any, solver: str, *, paper: bool, tol: float = 1e-6
) -> forms.Settings:
    """Return Stage I's checked options, with the paper's scaling of the penalty or a unit-free one."""
    if form not in ("full", "kronecker"):
        raise ModelError(f"form must be 'full' or 'kronecker', not {form!r}.")
    if alpha is not None and not (isinstance(alpha, Real) and 0 <= float(alpha) < math.inf):
        raise ModelError(f"alpha must be a finite number that is not negative, not {alpha!r}.")
    forms.check_solver(solver)
    alpha = None if alpha is None else float(alpha)
    return forms.Settings(form, alpha, 0.01 if paper else 0.1, not paper, checked_bounds(bounds), solver, tol)


def paper_limits(limits: RangeLimits, theta_bounds: Any, kernels: Sequence[Kernel]) -> RangeLimits:
    """Return limits that let theta come as near to zero as matters, inside the user's box."""
    limits = replace(limits, longest=1e4 * limits.extent, longest_by_axis=1e4 * limits.extent)
    if theta_bounds is None:
        return limits
    sizes = {1 if kernel.anisotropy == "isotropic" else len(limits.sides) for kernel in kernels}
    try:
        lower, upper = (np.broadcast_to(np.array(side, dtype=float), min(sizes)) for side in theta_bounds)
    except (TypeError, ValueError) as error:
        raise ModelError("theta_bounds must be (lower, upper), each a number or one for each range.") from error
    if not ((lower >= 0) & (lower <= upper) & (upper > 0) & np.isfinite(lower)).all():
        raise ModelError(f"theta_bounds needs 0 <= lower <= upper and upper > 0, not {theta_bounds!r}.")
    shortest, longest = (np.where((t > 0) & np.isfinite(t), t, np.nan) ** -0.5 for t in (upper, lower))
    return replace(limits, ranges=(shortest, longest))


class Run:
    """One pass through the pipeline."""

    def __init__(self, model_data: ModelData, *, nugget: bool, standardise: bool) -> None:
        model_data.check_estimable()
        self.model_data, self.nugget, names = model_data, nugget, model_data.spec.responses
        # If every repeat of a response is an exact copy, the likelihood rises without end as its nugget vanishes.
        data = model_data.without_repeats(np.full(len(names), True), strict=not nugget)
        self.units = Standardisation(np.argsort(names), data.spreads if standardise else np.ones(len(names)))
        residuals = np.where(data.observed, data.detrended.residuals, np.nan)
        self.data = replace(data, values=self.units.into(residuals))
        self.sites = data.points[data.site_rows]
        self.limits = RangeLimits.of(self.sites, model_data.space)

    def threads(self) -> AbstractContextManager:
        """Hold BLAS to one thread on small data, where more only wait for one another."""
        return tasks.single_threaded_blas() if self.data.masks[0].size < 800 else nullcontext()

    def stage1(self, settings: forms.Settings, blocks: Any, seed_only: bool, rng: Seed) -> Stage1:
        """Solve Stage I."""
        values = self.merged()
        sets = self.blocks(blocks, values, settings.form, seed_only, np.random.default_rng(rng))
        return self.labelled(forms.select(self.sites, values, sets, settings, seed_only=seed_only))

    def merged(self) -> Array:
        """Return Stage I's values: one record a site, and no empty realization."""
        values = merge_sites(self.data.values, self.data.site_rows)
        return values[~np.isnan(values).all(axis=(1, 2))]

    def labelled(self, solution: forms.Solution) -> Stage1:
        """Return a solution with its labels."""
        model_data = self.model_data
        return Stage1(solution, model_data.spec, model_data.space, self.units, site_table(model_data.records))

    def blocks(self, blocks: Any, values: Array, form: str, seed_only: bool, rng: np.random.Generator) -> list[Array]:
        """Return the sites of each block."""
        if blocks is None:
            return [np.arange(len(self.sites))]
        if isinstance(blocks, str) and blocks == "auto":
            p = values.shape[2]
            if seed_only:
                return seed_blocks(self.sites, np.isfinite(values).sum(axis=0) > 0, p if form == "full" else 1, rng)
            return paper_blocks(self.sites, p, rng)
        if isinstance(blocks, RandomBlocks | SpatialBlocks):
            return blocks._split(self.sites, rng)
        if np.ndim(blocks) == 0:
            raise ModelError(
                "blocks must be 'auto', None, gx.RandomBlocks(...), gx.SpatialBlocks(...) or a label for each "
                f"site, not {blocks!r}."
            )
        sets = self.model_data.records.partition(blocks, "blocks")
        alone = [sites[0] for sites in sets if len(sites) < 2]
        if alone:
            where = self.model_data.records.name(0, self.data.site_rows[alone[0]])
            raise DataError(f"A block needs at least 2 sites, and {len(alone)} hold(s) only one, first {where}.")
        return sets

    def estimate(self, recipe: Recipe, method: AlgebraChoice, rng: Seed) -> tuple[Stage1, Estimate]:
        """Run Stage I, Stage II and any refinement."""
        space = self.model_data.space
        kernels = None if recipe.kernels is None else [space.check(kernel) for kernel in recipe.kernels]
        method.check(self.data, 1 if kernels is None else len(kernels))
        if recipe.persistent:
            self._check_recurring()
        stage1 = self.stage1(recipe.stage1, recipe.blocks, recipe.refine, rng)
        limits = paper_limits(self.limits, recipe.theta_bounds, kernels or ()) if recipe.paper else self.limits
        estimator = Estimator(self.data, space, limits, stage1._solution, kernels, self.nugget, method)
        return stage1, estimator.refined(recipe.persistent) if recipe.refine else estimator.unrefined()

    def _check_recurring(self) -> None:
        recurring = recurring_sites(self.model_data.data)
        if recurring.min() < LEAST_SITES:
            raise DataError(
                f"persistent=True needs at least {LEAST_SITES} sites that recur in several realizations, and "
                f"{self.model_data.spec.responses[recurring.argmin()]!r} has {recurring.min()}. Give realization= "
                "if a column tells days or runs apart, or use persistent=False."
            )


@dataclass(frozen=True, eq=False)
class Recipe:
    """The options of a fit that its model does not show, so that the fit can be repeated on other data."""

    kernels: tuple[Kernel, ...] | None  # None chooses them
    nugget: bool
    stage1: forms.Settings
    blocks: Any
    refine: bool
    persistent: bool | None = False  # None lets the data decide
    local_variance: bool | None = False
    paper: bool = False  # the data's own units, and the paper's bounds on theta
    theta_bounds: Any = None
    seed: int = 0

    def field(self, survey: Survey, model_data: ModelData, method: AlgebraChoice, rng: Seed) -> Field:
        """Run all the stages, and report on them."""
        run, spec = Run(model_data, nugget=self.nugget, standardise=not self.paper), model_data.spec
        notes = _unidentified(model_data.data, spec.responses, self.nugget) + _uncentred(model_data)
        for note in notes:
            warn(note, DataWarning)
        with run.threads():
            stage1, found = run.estimate(self, method, rng)
            model = run.units.model(spec, found.process)
            conditioned = Conditioned(model, model_data.records.survey, method, model_data=model_data)
            model, scale = self._with_scale(model, conditioned)
            outliers = _outliers(conditioned) if self.refine else []
        for note in outliers:
            warn(note, DataWarning)
        if copies := int(model_data.data.observed.sum() - run.data.observed.sum()):
            notes.append(f"{copies} value(s) repeat another at the same site exactly, and count once in the estimate.")
        report = report_on(found, scale, self, model, run.units, [*notes, *outliers])
        stage2 = run.units.model(spec, Process(found.stage2))
        field = Field(model, survey, method, stage1, stage2, report, self._repeatable(run, rng))
        if self.refine and not is_chunked(survey.dataset):
            field._conditioned = conditioned.with_scale(model)
        return field

    def refit(self, survey: Survey, spec: Specification, method: AlgebraChoice) -> Model:
        """Return the model of other data. The transform is kept, so that scores stay on one scale."""
        model_data = ModelData(SortedRecords(survey, spec.sphere), spec)
        run = Run(model_data, nugget=self.nugget, standardise=not self.paper)
        model = run.units.model(spec, run.estimate(self, method, self.seed)[1].process)
        return self._with_scale(model, Conditioned(model, survey, method, model_data=model_data))[0]

    def _with_scale(self, model: Model, conditioned: Conditioned) -> tuple[Model, ScaleChoice | None]:
        if self.local_variance is False:
            return model, None
        posterior, positions = conditioned.posterior, conditioned.records.positions
        always = self.local_variance is True
        found = choose_scale(posterior.departures, positions, posterior.covariance, conditioned.method, always)
        return Model._of(model._frame, replace(model._process, scale=choice.rule)), choice

    def _repeatable(self, run: Run, rng: Seed) -> Recipe:
        """Return the recipe with plain values in place of the caller's objects, which may change or not be saved."""
        blocks, theta_bounds, records = self.blocks, self.theta_bounds, run.model_data.records
        if np.ndim(blocks) > 0:
            blocks = records.labels_of(records.partition(blocks, "blocks"))
        if theta_bounds is not None:
            theta_bounds = tuple(np.array(side, dtype=float) for side in theta_bounds)
        return replace(
            self, blocks=blocks, theta_bounds=theta_bounds, seed=int(rng) if isinstance(rng, Integral) else 0
        )


def _outliers(conditioned: Conditioned) -> list[str]:
    """Name the values that their neighbours flatly contradict."""
    posterior, records = conditioned.posterior, conditioned.records
    held_out = posterior.neighbour_errors
    found = find_outliers(posterior.data, held_out)
    if not len(found):
        return []
    named = []
    for realization, row, a in found[:_OUTLIERS_NAMED]:
        name, index = conditioned.spec.responses[a], (realization, row, a)
        expected = transforms.backward(
            posterior.data.values[index] - held_out.errors[index], conditioned.spec.powers.get(name)
        )
        named.append(
            f"{name!r} is {records.values[index]:.6g} at {records.name(realization, row)}, "
            f"where its neighbours suggest {expected:.4g}"
        )
    more = f"; and {len(found) - len(named)} more" if len(found) > len(named) else ""
    return [
        f"{len(found)} value(s) look like outliers: {'; '.join(named)}{more}. They are kept, so they pull the map "
        "and widen its intervals. Set a mistaken value to NaN; skewed data may need a transform."
    ]


def _uncentred(model_data: ModelData) -> list[str]:
    """Say which responses are plainly at odds with a zero mean."""
    values, spec = model_data.data.values, model_data.spec
    far = np.abs(np.nanmean(values, axis=(0, 1))) > 4 * np.nanstd(values, axis=(0, 1))
    names = [name for name, flagged in zip(spec.responses, far, strict=True) if flagged and spec.trend == "zero"]
    advice = "Subtract the mean, or use gx.fit with its constant trend."
    return [f"The model's mean is zero, and that of {listing(names)} is far from it. {advice}"] * bool(names)


def _unidentified(data: Observations, names: Sequence[str], nugget: bool) -> list[str]:
    """Say which cross-covariances the pattern of gaps leaves open."""
    notes = []
    for a, b in itertools.combinations(range(len(names)), 2):
        first, second, pair = data.masks[..., a], data.masks[..., b], f"{names[a]!r} and {names[b]!r}"
        if not (first.any(axis=1) & second.any(axis=1)).any():
            notes.append(f"{pair} are never in one realization, so the data cannot identify their cross-covariance.")
        elif nugget and not (first & second).any():
            notes.append(
                f"{pair} never share a record, so the data cannot identify their nugget's cross-covariance. "
                "Their structures' cross-covariance rests on nearby sites alone."
            )
    return notes
