"""The one pipeline: labelled data, Stage I, Stage II, the refinement, a field."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Real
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
from gspsx._labelled.field import Field
from gspsx._labelled.model import flag
from gspsx._labelled.prepared import Frame, Prepared, as_powers
from gspsx._labelled.stage1 import Stage1, Units, site_table
from gspsx._labelled.summary import Report, candidate_table, parameter_table
from gspsx._numerics.algebra.choice import Method
from gspsx._numerics.estimate import estimate
from gspsx._numerics.likelihood.boxcox import estimate_power
from gspsx._numerics.observations import Observations
from gspsx._numerics.parameters import Limits
from gspsx._numerics.stage1 import forms
from gspsx._numerics.stage1.blocks import RandomBlocks, SpatialBlocks, paper_blocks, seed_blocks
from gspsx._numerics.stage1.program import checked_bounds
from gspsx._numerics.stage1.sample import merge_sites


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
        return self.labelled(forms.select(self.sites, values, sets, settings))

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

    def field(
        self,
        source: Source,
        kernels: Sequence[Kernel] | None,
        settings: forms.Settings,
        blocks: Any,
        refine: bool,
        method: Method,
        rng: Seed,
    ) -> Field:
        """Run all the stages."""
        frame, space = self.prepared.frame, self.prepared.space
        kernels = None if kernels is None else [space.check(kernel) for kernel in kernels]
        method.check(self.data, len(kernels or [None]))
        notes = _unidentified(self.prepared.data, frame.responses, self.nugget) + _uncentred(self.prepared)
        for note in notes:
            warn(note, DataWarning)
        stage1 = self.stage1(settings, blocks, refine, rng)
        found = estimate(
            self.data,
            space,
            self.limits,
            stage1._solution,
            kernels,
            nugget=self.nugget,
            refined=refine,
            method=method,
        )
        model, refined, errors = self.units.model(frame, found.covariance), found.refined, found.errors
        for name in (frame.responses[self.units.order[a]] for a in found.redundant):
            notes.append(f"{name!r} is a linear function of other responses, and its parameters follow from theirs.")
        if copies := int(self.prepared.data.observed.sum() - self.data.observed.sum()):
            notes.append(f"{copies} value(s) repeat another at the same site exactly, and count once in the estimate.")
        if found.chart.at_bound(found.chart.read(found.covariance.kernels)).any():
            notes.append("A kernel's parameter is at a bound, so the data do not determine it.")
        if len(found.trials) > 1 and found.searched_on != "exact":
            notes.append(f"The models were compared with this algebra: {found.searched_on}.")
        report = Report(
            None if refined is None or errors is None else parameter_table(refined, errors, model, self.units),
            candidate_table(found.trials) if kernels is None else None,
            "none" if refined is None else f"{refined.status}, {refined.iterations} step(s) on all the data",
            tuple(notes),
        )
        return Field(model, source, method, stage1, self.units.model(frame, found.stage2), report)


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
