"""Write and read the responses' observation models."""

from __future__ import annotations

import math
from dataclasses import asdict

from gspsx._io.saved import schema
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModel, ObservationModels
from gspsx._observation.transforms import KINDS


def put_observation(observation: ObservationModels) -> list[schema.Measured]:
    """Return each response's model as plain values."""
    return [_put(model) for model in observation]


def get_observation(saved: list[schema.Measured]) -> ObservationModels:
    """Invert :func:`put_observation`."""
    return ObservationModels(tuple(_get(each) for each in saved))


def _put(model: ObservationModel) -> schema.Measured:
    assert isinstance(model, Measured)
    return {
        "transform": next(name for name, kind in KINDS.items() if type(model.transform) is kind),
        "parameters": asdict(model.transform),
        "floor": model.floor if math.isfinite(model.floor) else None,
        "ceiling": model.ceiling if math.isfinite(model.ceiling) else None,
        "piles": model.piles,
        "sure": model.sure,
    }


def _get(saved: schema.Measured) -> Measured:
    parameters = {key: tuple(value) if isinstance(value, list) else value for key, value in saved["parameters"].items()}
    floor = -math.inf if saved["floor"] is None else saved["floor"]
    ceiling = math.inf if saved["ceiling"] is None else saved["ceiling"]
    return Measured(KINDS[saved["transform"]](**parameters), floor, ceiling, saved["piles"], saved["sure"])
