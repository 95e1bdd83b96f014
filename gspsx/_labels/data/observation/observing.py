"""From a fit's options to each response's observation model, checked against its values, for fields and networks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gspsx._common.errors import DataError, ModelError
from gspsx._common.typing import Array
from gspsx._labels.data.observation.options import by_response
from gspsx._observation.counted import Counted
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModel, ObservationModels
from gspsx._observation.transforms import Identity, Transform, as_transform


class Response(NamedTuple):
    """One response's values, in any shape, with NaN in the gaps."""

    name: str
    values: Array
    sides: Array  # -1 or 1 where the user has marked the value as a bound
    name_first: Callable[[Array], str]  # says where the first of some marked values is

    def model(self, transform: Transform) -> Measured:
        """Return its observation model under a transform, which may still have to learn from the values."""
        known = ~np.isnan(self.values)
        try:
            return Measured(transform.fitted(self.values[known], self.sides[known]))
        except DataError as error:
            raise DataError(f"The response {self.name!r} cannot be transformed. {error} Leave it out.") from None

    def require_exact_values(self) -> None:
        """Raise if every value is a bound, since nothing could then be fitted."""
        known = ~np.isnan(self.values)
        if known.any() and self.sides[known].all():
            where = self.name_first(known)
            raise DataError(f"{self.name!r} is censored in every row, from {where} on. It needs some exact values.")


def as_transforms(transform: Any, responses: Sequence[str]) -> list[Transform | None]:
    """Return what ``transform=`` asks for each response. ``None`` leaves a Box-Cox power to the fit."""
    given = by_response(transform, responses, "transform")
    return [as_transform(given[name]) if name in given else Identity() for name in responses]


def with_counted(
    models: Sequence[Measured], responses: Sequence[str], counted: Mapping[str, Counted]
) -> ObservationModels:
    """Return the responses' models, with those that are counted in place of the measured ones."""
    for name, model in zip(responses, models, strict=True):
        if name in counted and not model.is_linear:
            raise ModelError(f"{name!r} is a count, and so takes no transform. Give transform= by response.")
    return ObservationModels(tuple(counted.get(name, model) for name, model in zip(responses, models, strict=True)))


def check_values(responses: Iterable[Response], models: Iterable[ObservationModel]) -> None:
    """Raise if a response has a value that its model cannot take."""
    for response, model in zip(responses, models, strict=True):
        bad, needs, advice = model.refused(response.values)
        if bad.any():
            raise DataError(
                f"{needs}, and {response.name!r} has {bad.sum()} that are not, first {response.values[bad][0]:g} at "
                f"{response.name_first(bad)}. {advice}"
            )
