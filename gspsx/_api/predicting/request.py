"""What a call of ``predict`` or ``sample`` asks for: the places, and which of the realizations."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from gspsx._api.predicting.chunks import is_chunked
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.predictor import Predictor
from gspsx._api.predicting.targets import read_places
from gspsx._common.errors import ModelError, listing
from gspsx._common.options import flag
from gspsx._labels.contents import FieldContents
from gspsx._labels.data.survey import Survey
from gspsx._labels.targets.helper_values import warn_of_helper_values
from gspsx._labels.targets.places import Places
from gspsx._labels.targets.selection import select, spread_over_all


class Request(NamedTuple):
    """Targets that have been checked against the data, with the realizations to compute for them."""

    places: Places
    survey: Survey  # labels the realizations that are computed
    sizes: dict[Hashable, int]  # of the dimensions of what is computed
    predictor: Callable[[], Predictor]  # a function, since lazy data must not be loaded unless they are needed
    kept: dict[Hashable, Any]  # what the result keeps of those realizations, as for ``isel``


def read_request(targets: Any, field: FieldContents, conditioned: Callable[[], Conditioned], average: Any) -> Request:
    """Read the targets, and settle whether only their realizations are computed, or all and then some are kept."""
    survey, spec, average = field.survey, field.model.spec, flag(average, "average")
    places = read_places(targets, field)
    places.check_apart({} if average else survey.realizations)
    warn_of_helper_values(places, survey, spec.sphere)
    selection = select(places, survey)
    kept: dict[Hashable, Any] = {}
    if selection.positions and spec.shared_trend and average:
        raise ModelError(
            f"Under a shared trend, average=True covers all the realizations. Drop {listing(selection.positions)} "
            "from the targets, or predict without averaging."
        )
    chosen = None
    # A shared trend cannot be cut into realizations, and of lazy data Dask computes only the chunks that are kept.
    if spec.shared_trend or (is_chunked(survey.dataset) and not average):
        spread_over_all(places, selection, survey)
        kept |= selection.positions
    elif selection.positions:
        chosen = Predictor(conditioned(), selection.positions)
        survey = chosen.survey

    def predictor() -> Predictor:
        return chosen or Predictor(conditioned())

    if average:
        return Request(places, survey, dict(places.sizes), predictor, {})
    for dim in selection.scalars:
        kept[dim] = kept[dim][0] if dim in kept else 0
    return Request(places, survey, {**survey.realizations, **places.sizes}, predictor, kept)
