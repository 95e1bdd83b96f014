"""Write and read the responses' observation models."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from gspsx._io.saved import schema
from gspsx._observation.classes import Indicator
from gspsx._observation.counted import Counted
from gspsx._observation.counts import FAMILIES
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModel, ObservationModels
from gspsx._observation.transforms import KINDS


def put_observation(observation: ObservationModels) -> list[schema.Measured | schema.Counted]:
    """Return each response's model as plain values."""
    return [_put(model) for model in observation]


def get_observation(saved: list[schema.Measured | schema.Counted]) -> ObservationModels:
    """Invert :func:`put_observation`."""
    return ObservationModels(tuple(_get(each) for each in saved))


def put_counted(model: Counted) -> schema.Counted:
    """Return a counted response's model as plain values."""
    if isinstance(model, Indicator):
        return {"family": model.family, "size": None, "response": model.response, "label": model.label}
    return {"family": model.family, "size": model.size}


def get_counted(saved: schema.Counted) -> Counted:
    """Invert :func:`put_counted`."""
    if saved["family"] == Indicator.family:
        return Indicator(response=saved["response"], label=saved["label"])
    return FAMILIES[saved["family"]](saved["size"])


def _put(model: ObservationModel) -> schema.Measured | schema.Counted:
    if isinstance(model, Counted):
        return put_counted(model)
    assert isinstance(model, Measured)
    return {
        "transform": next(name for name, kind in KINDS.items() if type(model.transform) is kind),
        "parameters": asdict(model.transform),
        "floor": model.floor if math.isfinite(model.floor) else None,
        "ceiling": model.ceiling if math.isfinite(model.ceiling) else None,
        "piles": model.piles,
        "sure": model.sure,
    }


def _get(saved: Any) -> ObservationModel:
    if "family" in saved:
        return get_counted(saved)
    parameters = {key: tuple(value) if isinstance(value, list) else value for key, value in saved["parameters"].items()}
    floor = -math.inf if saved["floor"] is None else saved["floor"]
    ceiling = math.inf if saved["ceiling"] is None else saved["ceiling"]
    return Measured(KINDS[saved["transform"]](**parameters), floor, ceiling, saved["piles"], saved["sure"])
