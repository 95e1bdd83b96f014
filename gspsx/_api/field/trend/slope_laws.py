"""The laws by which one realization's slopes lean on those of the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.typing import Array
from gspsx._labels.data.trend.basis import SlopeLaw, covariates_of, scatter_of
from gspsx._trend.slopes import law_of_slopes

# A realization determines its own slopes if its covariates scatter at least this share as much as they do in the usual
# one. With less, a slope's error at an ordinary target is over four times the usual.
_LEAST_SCATTER = 0.05


def with_slope_laws(conditioned: Conditioned) -> Conditioned:
    """Return the data under a model that knows how its slopes vary between the realizations, where that is needed."""
    spec, basis = conditioned.spec, conditioned.model_data.basis
    if spec.shared_trend or len(conditioned.data.values) < 2:
        return conditioned
    laws = []
    if covariates_of(spec.trend) and basis.given_terms > 1 and (law := _for_given_terms(conditioned)):
        laws.append(law)
    if len(changing := np.arange(basis.given_terms, len(basis.names))):
        law = _law(conditioned, changing)
        laws.append(law._replace(mean=np.zeros_like(law.mean)))  # the learned trend has the usual slope
    if not laws:
        return conditioned
    model = replace(conditioned.model, spec=replace(spec, slopes=tuple(laws)))
    return Conditioned(model, conditioned.survey, conditioned.numerics)


def _for_given_terms(conditioned: Conditioned) -> SlopeLaw | None:
    """Return the law of the slopes of ``trend=``, unless every realization determines its own."""
    model_data, basis = conditioned.model_data, conditioned.model_data.basis
    terms, has_values = np.arange(1, basis.given_terms), model_data.data.observed.any(axis=1)
    scatter = scatter_of(basis.design[..., terms], model_data.is_exact)[has_values]
    least = _LEAST_SCATTER * scatter.mean(axis=0)
    if (np.linalg.eigvalsh(scatter - least) > 0).all():
        return None
    return _law(conditioned, terms)._replace(least_scatter=least * np.outer(basis.scale[terms], basis.scale[terms]))


def _law(conditioned: Conditioned, terms: Array) -> SlopeLaw:
    basis = conditioned.model_data.basis
    mean, covariance = law_of_slopes(conditioned.posterior.departures, conditioned.covariance, terms)
    scale = basis.scale[terms]
    return SlopeLaw(tuple(basis.names[term] for term in terms), mean / scale, covariance / np.outer(scale, scale))
