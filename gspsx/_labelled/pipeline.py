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

from gspsx._base import tasks
from gspsx._base.errors import DataError, DataWarning, ModelError, listing, warn
from gspsx._base.kernels import Kernel
from gspsx._base.typing import Array, Seed
from gspsx._labelled.boundary.basis import as_trend, covariates_of
from gspsx._labelled.boundary.convert import Labelled
from gspsx._labelled.boundary.discover import find_sphere
from gspsx._labelled.boundary.records import Records
from gspsx._labelled.boundary.source import Source
from gspsx._labelled.conditioned import Conditioned
from gspsx._labelled.field import Field
from gspsx._labelled.lazy import is_chunked
from gspsx._labelled.model import Model, flag
from gspsx._labelled.prepared import Frame, Prepared, as_powers
from gspsx._labelled.report import report_on
from gspsx._labelled.stage1 import Stage1, Units, site_table
from gspsx._numerics import transforms
from gspsx._numerics.algebra.choice import Method
from gspsx._numerics.estimate import Estimate, Estimator
from gspsx._numerics.kriging.scale_choice import ScaleChoice, choose_scale
from gspsx._numerics.likelihood.boxcox import estimate_power
from gspsx._numerics.likelihood.outliers import find_outliers
from gspsx._numerics.likelihood.persistence import LEAST_SITES, recurring_sites
from gspsx._numerics.observations import Observations
from gspsx._numerics.parameters import Limits
from gspsx._numerics.process import Process
from gspsx._numerics.stage1 import forms
from gspsx._numerics.stage1.blocks import RandomBlocks, SpatialBlocks, paper_blocks, seed_blocks
from gspsx._numerics.stage1.program import checked_bounds
from gspsx._numerics.stage1.sample import merge_sites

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
) -> tuple[Source, Prepared]:
    """Settle the roles, the geography and any Box-Cox powers. The source stays as lazy as it came."""
    trend = as_trend(trend)
    source = Source.of(data, coords, responses, covariates_of(trend), realization)
    loaded = source.loaded()
    sphere = find_sphere(loaded.dataset, source.coords, geographic)
    records = Records(loaded, sphere)
    records.warn_of_codes()
    wanted = as_powers(transform, source.responses)
    powers = {name: power or 0.0 for name, power in wanted.items()}
    frame = Frame(source.coords, source.responses, sphere, None, trend, flag(shared_trend, "shared_trend"), powers)
    prepared = Prepared(records, frame)
    prepared.frame = frame = replace(frame, centre=prepared.space.centre)
    if None not in wanted.values():
        return source, prepared
    prepared.check_estimable()
    raw, space = replace(prepared.data, values=records.values), prepared.space
    limits = Limits.of(raw.points[raw.site_rows], space)
    for name in (name for name, power in wanted.items() if power is None):
        powers[name] = estimate_power(raw, source.responses.index(name), space, limits)
    return source, Prepared(records, replace(frame, powers=powers))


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


def paper_limits(limits: Limits, theta_bounds: Any, kernels: Sequence[Kernel]) -> Limits:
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

    def __init__(self, prepared: Prepared, *, nugget: bool, standardise: bool) -> None:
        prepared.check_estimable()
        self.prepared, self.nugget, names = prepared, nugget, prepared.frame.responses
        # If every repeat of a response is an exact copy, the likelihood rises without end as its nugget vanishes.
        data = prepared.without_repeats(np.full(len(names), True), strict=not nugget)
        self.units = Units(np.argsort(names), data.spreads if standardise else np.ones(len(names)))
        residuals = np.where(data.observed, data.detrended.residuals, np.nan)
        self.data = replace(data, values=self.units.into(residuals))
        self.sites = data.points[data.site_rows]
        self.limits = Limits.of(self.sites, prepared.space)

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
        prepared = self.prepared
        return Stage1(solution, prepared.frame, prepared.space, self.units, site_table(prepared.records))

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
        sets = self.prepared.records.partition(blocks, "blocks")
        alone = [sites[0] for sites in sets if len(sites) < 2]
        if alone:
            where = self.prepared.records.name(0, self.data.site_rows[alone[0]])
            raise DataError(f"A block needs at least 2 sites, and {len(alone)} hold(s) only one, first {where}.")
        return sets

    def estimate(self, recipe: Recipe, method: Method, rng: Seed) -> tuple[Stage1, Estimate]:
        """Run Stage I, Stage II and any refinement."""
        space = self.prepared.space
        kernels = None if recipe.kernels is None else [space.check(kernel) for kernel in recipe.kernels]
        method.check(self.data, 1 if kernels is None else len(kernels))
        if recipe.persistent:
            self._check_recurring()
        stage1 = self.stage1(recipe.stage1, recipe.blocks, recipe.refine, rng)
        limits = paper_limits(self.limits, recipe.theta_bounds, kernels or ()) if recipe.paper else self.limits
        estimator = Estimator(self.data, space, limits, stage1._solution, kernels, self.nugget, method)
        return stage1, estimator.refined(recipe.persistent) if recipe.refine else estimator.unrefined()

    def _check_recurring(self) -> None:
        recurring = recurring_sites(self.prepared.data)
        if recurring.min() < LEAST_SITES:
            raise DataError(
                f"persistent=True needs at least {LEAST_SITES} sites that recur in several realizations, and "
                f"{self.prepared.frame.responses[recurring.argmin()]!r} has {recurring.min()}. Give realization= "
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

    def field(self, source: Source, prepared: Prepared, method: Method, rng: Seed) -> Field:
        """Run all the stages, and report on them."""
        run, frame = Run(prepared, nugget=self.nugget, standardise=not self.paper), prepared.frame
        notes = _unidentified(prepared.data, frame.responses, self.nugget) + _uncentred(prepared)
        for note in notes:
            warn(note, DataWarning)
        with run.threads():
            stage1, found = run.estimate(self, method, rng)
            model = run.units.model(frame, found.process)
            conditioned = Conditioned(model, prepared.records.source, method, prepared=prepared)
            model, scale = self._with_scale(model, conditioned)
            outliers = _outliers(conditioned) if self.refine else []
        for note in outliers:
            warn(note, DataWarning)
        if copies := int(prepared.data.observed.sum() - run.data.observed.sum()):
            notes.append(f"{copies} value(s) repeat another at the same site exactly, and count once in the estimate.")
        report = report_on(found, scale, self, model, run.units, [*notes, *outliers])
        stage2 = run.units.model(frame, Process(found.stage2))
        field = Field(model, source, method, stage1, stage2, report, self._repeatable(run, rng))
        if self.refine and not is_chunked(source.dataset):
            field._conditioned = conditioned.with_scale(model)
        return field

    def refit(self, source: Source, frame: Frame, method: Method) -> Model:
        """Return the model of other data. The transform is kept, so that scores stay on one scale."""
        prepared = Prepared(Records(source, frame.sphere), frame)
        run = Run(prepared, nugget=self.nugget, standardise=not self.paper)
        model = run.units.model(frame, run.estimate(self, method, self.seed)[1].process)
        return self._with_scale(model, Conditioned(model, source, method, prepared=prepared))[0]

    def _with_scale(self, model: Model, conditioned: Conditioned) -> tuple[Model, ScaleChoice | None]:
        if self.local_variance is False:
            return model, None
        posterior, positions = conditioned.posterior, conditioned.records.positions
        always = self.local_variance is True
        choice = choose_scale(posterior.departures, positions, posterior.covariance, conditioned.method, always)
        return Model._of(model._frame, replace(model._process, scale=choice.rule)), choice

    def _repeatable(self, run: Run, rng: Seed) -> Recipe:
        """Return the recipe with plain values in place of the caller's objects, which may change or not be saved."""
        blocks, theta_bounds, records = self.blocks, self.theta_bounds, run.prepared.records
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
        name, index = conditioned.frame.responses[a], (realization, row, a)
        expected = transforms.backward(
            posterior.data.values[index] - held_out.errors[index], conditioned.frame.powers.get(name)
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


def _uncentred(prepared: Prepared) -> list[str]:
    """Say which responses are plainly at odds with a zero mean."""
    values, frame = prepared.data.values, prepared.frame
    far = np.abs(np.nanmean(values, axis=(0, 1))) > 4 * np.nanstd(values, axis=(0, 1))
    names = [name for name, flagged in zip(frame.responses, far, strict=True) if flagged and frame.trend == "zero"]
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
