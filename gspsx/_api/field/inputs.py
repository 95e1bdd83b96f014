"""How much each input of an emulator matters."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.typing import Array
from gspsx._covariance.sets import touched
from gspsx._kriging.posterior import Targets
from gspsx._likelihood.selection.emulation import SWITCHED_OFF

_PAIRS = 1000  # of runs, which give each input's effect to about 5%
_NAMED_INPUTS, _NAMED_RESPONSES = 6, 12  # in a summary


def importance_of_inputs(conditioned: Conditioned) -> xr.DataArray:
    """Return the rise in the root mean square error at held-out runs, if an input were unknown and averaged over."""
    spec, posterior = conditioned.spec, conditioned.posterior
    latent, responses = posterior.data.values + conditioned.model_data.offset, np.arange(len(spec.responses))
    held_out = spec.observation.quantity(responses, latent - posterior.neighbour_errors.errors)
    errors = np.where(conditioned.model_data.is_exact, held_out - conditioned.records.values, np.nan)
    squares = np.nansum(np.square(errors), axis=(0, 1)) / np.maximum(np.isfinite(errors).sum(axis=(0, 1)), 1)
    return xr.DataArray(
        np.sqrt(squares[:, None] + _total_effects(conditioned)) - np.sqrt(squares[:, None]),
        {"response": list(spec.responses), "covariate": list(spec.coords)},
    )


def _total_effects(conditioned: Conditioned) -> Array:
    """Return the variance of each response that is left if all inputs but one are known, (p, inputs).

    That is Sobol's total effect. By Jansen's formula, it is half the mean square of the change in a prediction when a
    run takes that input from another run.
    """
    spec, model_data = conditioned.spec, conditioned.model_data
    rows, others = np.random.default_rng(0).integers(len(model_data.positions), size=(2, _PAIRS))

    def predicted(positions: Array) -> Array:
        design = conditioned.data.design[:, rows]
        if spec.trend == "linear":
            axes = slice(1, len(spec.coords) + 1)  # their columns follow the intercept
            moves = positions - model_data.positions[rows]
            design[..., axes] += moves[:, : len(spec.coords)] / model_data.basis.scale[axes]
        mean = conditioned.posterior.predict(Targets(positions, design), nugget=False).mean
        return spec.observation.quantity(np.arange(len(spec.responses)), mean)

    at_runs, effects = predicted(model_data.positions[rows]), np.zeros((len(spec.responses), len(spec.coords)))
    for axis in range(len(spec.coords)):
        moved = model_data.positions[rows]
        moved[:, axis] = model_data.positions[others, axis]
        effects[:, axis] = np.nanmean(np.square(predicted(moved) - at_runs), axis=(0, 1)) / 2
    return np.where(_switched_off(conditioned) & (spec.trend != "linear"), 0.0, effects)


def _switched_off(conditioned: Conditioned) -> Array:
    """Return which inputs none of a response's kernels heeds, (p, inputs)."""
    covariance, count = conditioned.process.total, len(conditioned.spec.coords)
    is_heeded = np.array([np.broadcast_to(kernel.range, count) < SWITCHED_OFF for kernel in covariance.kernels])
    return ~(touched(covariance).T @ is_heeded)


def input_sentences(conditioned: Conditioned) -> list[str]:
    """Say which inputs matter most to each response, and which are switched off."""
    names, sentences = np.array(conditioned.spec.coords), []
    rises, switched_off = importance_of_inputs(conditioned).values, _switched_off(conditioned)
    for response, rise, is_off in list(zip(conditioned.spec.responses, rises, switched_off, strict=True))[
        :_NAMED_RESPONSES
    ]:
        ranked = [axis for axis in np.argsort(-rise) if not is_off[axis]]
        sentence = f"{response}: " + ", ".join(f"{names[axis]} {rise[axis]:.2g}" for axis in ranked[:_NAMED_INPUTS])
        if len(ranked) > _NAMED_INPUTS:
            sentence += f", and {len(ranked) - _NAMED_INPUTS} more"
        sentences.append(sentence + (f". Switched off: {', '.join(names[is_off])}." if is_off.any() else "."))
    return sentences
