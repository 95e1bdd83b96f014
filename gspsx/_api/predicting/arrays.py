"""Predictions at points, from arrays to arrays. For a few points, labels would take far longer than kriging does."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.predictor import Predictor
from gspsx._common.progress import showing
from gspsx._common.typing import Array
from gspsx._labels.data.positions import check_latitudes
from gspsx._labels.targets.outputs import in_data_units


def predict(conditioned: Conditioned, positions: Array, covariate: Callable[[str], Array]) -> tuple[Array, Array]:
    """Return the ``r`` and the ``r_std`` of ``Field.predict``, each (N, t, p).

    The positions are finite floats, (t, coordinates). ``covariate`` gives one's raw values by name, (1 or N, t).
    """
    spec = conditioned.spec
    if spec.sphere is not None:
        check_latitudes(positions[:, spec.sphere[1]], spec.coords[spec.sphere[1]], "row {}".format)
    with showing(None):
        mean, variance = Predictor(conditioned).predict_at(positions, covariate)
    estimate, std = np.empty_like(mean), np.empty_like(mean)
    for a, model in enumerate(spec.observation):
        estimate[..., a], _, std[..., a] = in_data_units(mean[..., a], variance[..., a], model)
    return estimate, std
