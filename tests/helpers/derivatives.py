"""Steps in a covariance's free parameters, and the score that an algebra gives for them."""

from dataclasses import replace

import numpy as np

from gspsx._covariance.covariance import symmetric_basis
from gspsx._covariance.kernels.base import changed, shape_of
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._likelihood.refinement import scoring
from gspsx._likelihood.refinement.step import in_free_parameters
from helpers.cases import errors_in


def freed(kernel):
    shape = {shape_of(kernel).name: None} if shape_of(kernel) else {}
    return changed(kernel, range=None, angle=None, **shape)


def setting(case, options, **build):
    model, data, _ = case.build(**build)
    own = model.condition(data, "day", errors=errors_in(data), **options)._conditioned
    covariance, space = own.covariance, own.covariance.space
    parameterisation = Parameterisation(
        map(freed, covariance.kernels), space, RangeLimits.of(own.data.points[own.data.site_rows], space)
    )
    return own.posterior.algebra, covariance, parameterisation


def moved(covariance, parameterisation, step):
    free, basis = len(parameterisation.parameters), symmetric_basis(len(covariance.nugget))
    shifts = np.tensordot(step[free:].reshape(-1, len(basis)), basis, 1)
    kernels = parameterisation.write(parameterisation.read(covariance.kernels) + step[:free])
    return replace(
        covariance,
        kernels=kernels,
        gammas=covariance.gammas + shifts[:-1],
        nugget=covariance.nugget + shifts[-1],
    )


def score_at(algebra, covariance, parameterisation):
    here = scoring.evaluate(algebra, covariance)
    score = here.factor.score(parameterisation.directions(covariance.kernels), here.trend)
    return in_free_parameters(score, covariance, parameterisation, True)
