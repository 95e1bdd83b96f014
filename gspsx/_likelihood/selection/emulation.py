"""The models that are tried on a computer model's runs: smooth, with a range for each input.

Their likelihood has many peaks. An input that acts only in wiggles has no slope towards its short range, and its effect
passes for noise. So after an ascent each input is tried with a short range, one at a time.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gspsx._algebra.interface import FitAlgebra
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import changed, family_of, reach
from gspsx._covariance.parameters import Parameterisation
from gspsx._likelihood.refinement.scoring import Refined, evaluate
from gspsx._likelihood.selection.candidates import FAMILIES, Candidate

MAP_DIMENSIONS = 2  # with no more inputs than this, noisy values may be a map whose axes have unusual names

# A smooth output's sill can be a million times its variance, so a map's floor would act as noise. This one is still
# far enough above rounding for thousands of runs to factor.
_FLOOR = 1e-12
SWITCHED_OFF = 1e7  # spans. An input with this range changes no correlation by more than a hundredth of the floor.
_LONGEST = 1e5  # spans, for a range that is still free

# A start, as (length, nugget). Lengths are shares of the inputs' diagonal, and nuggets of the variance.
_SHORT_START, _LONG_START = (0.2, 1e-2), (1.5, 1e-3)
_PROBED_RANGES = (0.5, 0.25)  # spans, for up to about two waves and four
_LONGER = (
    4.0  # times the ranges. A peak of short ranges and a small sill often has a twin with long ones and a large sill.
)
_ROUGHER_RATIO = 30.0  # of the longest range that a rougher family starts with, to the shortest
_ROUGHER_NUGGET = 1e-3  # of the variance
_LEAST_RUNS_AN_INPUT = 2  # a line and a bend in each. The usual advice is ten.
_WORTH_AN_INPUT = 1.0  # in log likelihood, which is what Akaike asks of a parameter
_NO_NOISE = 1e-3  # the nugget's share of the variance of the values: 3% of their spread


def first_try(parameterisation: Parameterisation, gamma: Array, nugget: bool) -> Candidate:
    """Return the smoothest family with a range for each input. ``gamma`` is the values' covariance."""
    smooth = _parameterisation(parameterisation, changed(FAMILIES[-1], anisotropy="axes"))
    return Candidate(smooth, [_start(smooth, gamma, nugget, *_SHORT_START)])


def with_one_range(parameterisation: Parameterisation, gamma: Array, nugget: bool) -> Candidate:
    """Return the smoothest family with one range for all the inputs, which may be all that a few runs can tell."""
    smooth = _parameterisation(parameterisation, FAMILIES[-1])
    return Candidate(smooth, [_start(smooth, gamma, nugget, *start) for start in (_SHORT_START, _LONG_START)])


def with_kernel(parameterisation: Parameterisation, kernel: Kernel, gamma: Array, nugget: bool) -> Candidate:
    """Return the model with another response's kernel, which costs these runs no parameter."""
    fixed = _parameterisation(parameterisation, kernel)
    return Candidate(fixed, [_start(fixed, gamma, nugget, *_LONG_START)])


def probes(fit: Refined) -> list[Covariance]:
    """Return a fitted model with each long range made short in turn, and with all its ranges longer and no nugget."""
    covariance, (kernel,) = fit.covariance, fit.covariance.kernels
    ranges = np.array(kernel.range)

    def with_ranges(new: Array) -> Covariance:
        return replace(covariance, kernels=(changed(kernel, range=tuple(new.tolist())),))

    shortened = [
        with_ranges(np.where(np.arange(len(ranges)) == axis, short, ranges))
        for short in _PROBED_RANGES
        for axis in np.flatnonzero(ranges > _LONGER * short)
    ]
    return [*shortened, replace(with_ranges(_LONGER * ranges), nugget=0 * covariance.nugget)]


def rougher(fit: Refined, gamma: Array, nugget: bool) -> list[Candidate]:
    """Return a fitted model with the next rougher family, if there is one."""
    (old,) = fit.covariance.kernels
    if family_of(old) == FAMILIES[0]:
        return []
    family = changed(FAMILIES[FAMILIES.index(family_of(old)) - 1], anisotropy="axes")
    parameterisation = _parameterisation(fit.parameterisation, family)
    ranges = np.array(old.range) * reach(old) / reach(family)
    kernel = _cut(changed(family, range=tuple(ranges.tolist())), _ROUGHER_RATIO * ranges.min())
    return [Candidate(parameterisation, [_covariance(parameterisation, kernel, gamma, nugget * _ROUGHER_NUGGET)])]


def without_idle_inputs(fit: Refined, algebra: FitAlgebra) -> Refined:
    """Switch off each input that the likelihood can do without, the longest range first. One input always stays."""
    (kernel,), (template,) = fit.covariance.kernels, fit.parameterisation.templates
    if has_few_runs(algebra.data, len(kernel.range)):
        return fit
    ranges, fixed = list(kernel.range), list(template.range)
    for axis in np.argsort(ranges)[:0:-1]:
        tried = (*ranges[:axis], SWITCHED_OFF, *ranges[axis + 1 :])
        here = evaluate(algebra, replace(fit.covariance, kernels=(changed(kernel, range=tried),)))
        if not here.log_likelihood > fit.log_likelihood - _WORTH_AN_INPUT:
            break
        ranges[axis] = fixed[axis] = SWITCHED_OFF
        parameterisation = _parameterisation(fit.parameterisation, changed(template, range=tuple(fixed)))
        fit = Refined(here.covariance, parameterisation, here.log_likelihood, fit.status, fit.iterations)
    return fit


def has_few_runs(data: Observations, inputs: int) -> bool:
    """Return whether the runs are too few to tell which inputs matter."""
    return bool(data.observed.any(axis=2).sum() < _LEAST_RUNS_AN_INPUT * inputs)


def is_noise_free(covariance: Covariance, gamma: Array) -> bool:
    """Return whether a model is smooth, and passes through values whose covariance is ``gamma``."""
    is_smooth = all(family_of(kernel) != FAMILIES[0] for kernel in covariance.kernels)
    return is_smooth and bool((covariance.nugget.diagonal() < _NO_NOISE * gamma.diagonal()).all())


def _parameterisation(like: Parameterisation, template: Kernel) -> Parameterisation:
    return Parameterisation([template], like.space, replace(like.limits, longest=_LONGEST, longest_by_axis=_LONGEST))


def _start(parameterisation: Parameterisation, gamma: Array, nugget: bool, length: float, share: float) -> Covariance:
    (kernel,) = parameterisation.write(parameterisation.guess([length * math.sqrt(parameterisation.space.count)]))
    return _covariance(parameterisation, kernel, gamma, nugget * share)


def _covariance(parameterisation: Parameterisation, kernel: Kernel, gamma: Array, nugget_share: float) -> Covariance:
    return Covariance(parameterisation.space, (kernel,), gamma[None], nugget_share * gamma, _FLOOR)


def _cut(kernel: Kernel, longest: float) -> Kernel:
    return changed(kernel, range=tuple(np.minimum(kernel.range, longest).tolist()))
