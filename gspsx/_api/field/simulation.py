"""Draws of a model that has no data."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._common import memory
from gspsx._common.errors import ModelError
from gspsx._common.options import count
from gspsx._common.typing import Array, Seed
from gspsx._covariance.covariance import square_root
from gspsx._covariance.geometry import canonical, distinct
from gspsx._labels.contents import ModelContents
from gspsx._labels.convert import Labelled
from gspsx._labels.targets.places import Places, shaped
from gspsx._observation.classes import Indicator
from gspsx._observation.counted import Counted


def simulate(model: ModelContents, targets: Labelled, size: int, rng: Seed) -> xr.Dataset:
    """Return independent realizations along ``sample``, in the data's units."""
    spec = model.spec
    if Indicator() in spec.observation.models:
        raise ModelError("A written model learns its classes from data. Condition it, and draw from field.model.")
    places = Places(targets, spec.coords)
    if spec.declared is not None:
        spec.declared.check_coordinates(spec.coords, places.dataset, places.coords, spec.sphere, "the targets")
    generator = np.random.default_rng(rng)
    sizes = {"sample": count(size, "size"), **places.sizes}
    places.check_apart({"sample": size})
    p = len(spec.responses)
    memory.require(4.0 * math.prod(sizes.values()) * p, "This simulation", "Draw fewer samples at a time.")
    values = _draw(model, canonical(places.positions(spec.sphere), spec.sphere), size, generator)
    variables = {}
    for a, (name, observation) in enumerate(zip(spec.responses, spec.observation, strict=True)):
        attrs = {"long_name": name}
        if isinstance(observation, Counted):
            attrs = observation.quantity_attributes(name, None, None)
        variables[name] = shaped(observation.quantity(values[..., a]), sizes, attrs)
    return places.assemble(variables, xr.Coordinates({"sample": np.arange(size)}))


def _draw(model: ModelContents, positions: Array, size: int, generator: np.random.Generator) -> Array:
    """Return draws on the model's scale, (size, targets, p). Targets at one site differ by the nugget alone."""
    first_at_site, site_of_target = distinct(positions)
    process = model.process.within(model.spec.space(positions[first_at_site]))
    covariance, persistent = process.covariance, process.persistent
    points = covariance.space.embed(positions[first_at_site])
    plan = AlgebraChoice().plan(covariance.responses)
    with covariance.factoring():
        values = plan.draw(covariance, points, size, generator)[:, site_of_target]
    values += generator.standard_normal(values.shape) @ square_root(covariance.nugget).T
    if persistent is not None:
        with persistent.factoring():
            smooth = plan.draw(persistent, points, 1, generator)
        site_nugget = generator.standard_normal(smooth.shape) @ square_root(persistent.nugget).T
        values += (smooth + site_nugget)[:, site_of_target]
    return values
