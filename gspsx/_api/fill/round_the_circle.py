"""Fill directions by any method, as their sines and cosines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import xarray as xr

from gspsx._api.fill.by_field import ByField
from gspsx._api.fill.by_network import ByNetwork
from gspsx._api.fill.gappy import Estimate, Estimates, Gappy, ever
from gspsx._api.fill.in_space_and_time import InSpaceAndTime
from gspsx._labels.cf.directions import Direction, component_names, past_directions, with_components
from gspsx._labels.data.observation.options import by_response

_FOR_PLAIN_NUMBERS = ("transform", "errors", "censored", "limits")  # these options mean nothing on a circle


@dataclass(frozen=True)
class RoundTheCircle:
    """Let a method estimate the components, and join them."""

    method: ByNetwork | ByField | InSpaceAndTime  # chosen for what :func:`as_components` returns
    directions: tuple[Direction, ...]

    @property
    def name(self) -> str:
        """The method's name, and which responses it takes round the circle."""
        return f"{self.method.name}, round the circle for {', '.join(repr(each.name) for each in self.directions)}"

    def estimate(self, dataset: xr.Dataset, where: xr.Variable | None) -> Estimates:
        """Return the method's estimates, with each direction in place of its components."""
        estimates = self.method.estimate(with_components(dataset, self.directions), _for_all(where, dataset))
        for direction in self.directions:
            sine, cosine = (estimates.pop(name) for name in direction.components)
            std = direction.std(sine.mean, cosine.mean, sine.std, cosine.std)
            estimates[direction.name] = Estimate(direction.angle(sine.mean, cosine.mean), std)
        return estimates


def as_components(gappy: Gappy, responses: Sequence[str], directions: tuple[Direction, ...]) -> Gappy:
    """Return the task in which the directions' components are responses."""
    if not directions:
        return gappy
    limits = by_response(gappy.options.get("limits"), responses, "limits")  # a pair is no value for each of two
    given = {
        key: past_directions(value, responses, directions) if key in _FOR_PLAIN_NUMBERS else value
        for key, value in (dict(gappy.options.given) | {"limits": limits}).items()
    }
    options = replace(gappy.options, given=given | {"responses": component_names(responses, directions)})
    return Gappy(with_components(gappy.dataset, directions), _for_all(gappy.where, gappy.dataset), options)


def _for_all(where: xr.Variable | None, dataset: xr.Dataset) -> xr.Variable | None:
    """Return a mask that is the same for all the responses, since their number changes."""
    return None if where is None else ever(where, dataset.dims)
