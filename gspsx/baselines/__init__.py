"""The methods that the paper compares with. Each takes labelled data, and its result has ``predict``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field.model import Field
from gspsx._api.fitting.fit import PAPER_KERNEL, Names, fit_correlation, select_precision
from gspsx._api.fitting.pipeline import require_memory_to_refine
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.options import count
from gspsx._common.typing import Seed
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import as_kernels
from gspsx._covariance.parameters import Parameterisation
from gspsx._covariance.process import Process
from gspsx._gsps.forms import pooled_gamma
from gspsx._gsps.limits import paper_limits
from gspsx._labels.contents import FieldContents, Numerics
from gspsx._labels.convert import Labelled
from gspsx._labels.data.reading import read
from gspsx._labels.standardised import Standardised
from gspsx._likelihood.refinement.scoring import refine
from gspsx.baselines._convolved_field import ConvolvedField, cmgp, fitc, pitc

__all__ = ["ConvolvedField", "SeparateFields", "cmgp", "fitc", "mle", "msps", "pitc"]

_MLE_TOLERANCE = 1e-3  # a climb stops when a step promises less log likelihood than this


@dataclass(frozen=True, eq=False)
class SeparateFields:
    """One field for each response, by name, in ``fields``."""

    fields: Mapping[str, Field]

    def predict(self, targets: Labelled, **options: Any) -> xr.Dataset:
        """Predict each response from its own field. The options are those of :meth:`gspsx.Field.predict`."""
        first, *others = (field.predict(targets, **options) for field in self.fields.values())
        return first.assign({name: result[name].variable for result in others for name in result.data_vars})


def msps(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel = PAPER_KERNEL,
    theta_bounds: tuple[Any, Any] | None = None,
    **stage1: Any,
) -> SeparateFields:
    """Fit each response alone by SPS, which profiles the variance in Stage II.

    Further keywords go to :func:`gspsx.select_precision`.
    """
    survey, model_data = read(data, coords, responses, realization, geographic)
    roles: dict[str, Any] = {
        "realization": survey.realization,
        "geographic": model_data.spec.sphere is not None,
    }
    fields = {}
    for name in survey.responses:
        precision = select_precision(survey.dataset, coords=survey.coords, responses=name, **roles, **stage1)
        model = fit_correlation(precision, kernel, theta_bounds=theta_bounds, profile_variance=True)
        fields[name] = model.condition(survey.dataset, survey.realization)
    return SeparateFields(fields)


def mle(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel = PAPER_KERNEL,
    theta_bounds: tuple[Any, Any] | None = None,
    starts: int = 10,
    rng: Seed = 0,
) -> Field:
    """Fit the paper's model by maximum likelihood, and keep the best of several random starts.

    Each start's ranges are log-uniform between half the spacing of the sites and their extent.
    """
    survey, model_data = read(data, coords, responses, realization, geographic)
    standardised = Standardised(model_data, nugget=False, rescale=True)
    kernels = as_kernels(kernel)
    require_memory_to_refine(len(survey.responses), len(kernels))
    generator = np.random.default_rng(rng)
    space, limits = model_data.space, standardised.limits
    gamma = pooled_gamma(standardised.data.values)
    parameterisation = Parameterisation(kernels, space, paper_limits(limits, theta_bounds, kernels))
    choice = AlgebraChoice()
    choice.check(standardised.data, len(kernels))

    def random_start() -> Covariance:
        shortest, longest = math.log(limits.spacing / 2), math.log(limits.extent)
        ranges = np.exp(generator.uniform(shortest, longest, (len(kernels), space.count)))
        guess = parameterisation.guess(list(ranges), generator.choice(parameterisation.turns))
        return Covariance(space, parameterisation.write(guess), np.array([gamma] * len(kernels)), 0 * gamma)

    best, algebra = None, None
    for _ in range(count(starts, "starts")):
        start = random_start()
        if algebra is None:
            # One algebra serves every start, so it is chosen at unit ranges and not at random ones.
            unit_kernels = parameterisation.write(parameterisation.guess([1.0] * len(kernels)))
            algebra = choice.choose(standardised.data, replace(start, kernels=unit_kernels))
        to_beat = -math.inf if best is None else best.log_likelihood
        refined = refine(algebra, [start], parameterisation, nugget=False, tolerance=_MLE_TOLERANCE, to_beat=to_beat)
        if best is None or refined.log_likelihood > best.log_likelihood:
            best = refined
    assert best is not None
    if best.status != "converged":
        warn(f"The best of the starts did not converge ({best.status}).", ConvergenceWarning)
    model = standardised.standardisation.model(model_data.spec, Process(best.covariance))
    return Field(FieldContents(model, survey, Numerics.of(choice, len(survey.responses))))
