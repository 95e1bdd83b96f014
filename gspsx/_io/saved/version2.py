"""Read a manifest of version 2 as one of version 3. The file's arrays are the same in both.

Version 2 kept a transform as a Box-Cox power or a table of normal scores, where version 3 keeps an observation model.
Files of this version exist, so what is read here never changes.
"""

from __future__ import annotations

from typing import Any

Manifest = dict[str, Any]


def to_version_3(kind: str, saved: Manifest) -> Manifest:
    """Return the manifest of a "Model", a "Stage1", a "Field" or a "Network"."""
    return {"Model": _specified, "Stage1": _specified, "Field": _field, "Network": _network}[kind](saved)


def _measured(power: float | None, normal_scores: Manifest | None = None, floor: float | None = None) -> Manifest:
    if normal_scores is not None:
        return {"transform": "normal scores", "parameters": normal_scores, "floor": floor}
    if power is not None:
        return {"transform": "box-cox", "parameters": {"power": power}, "floor": floor}
    return {"transform": "none", "parameters": {}, "floor": floor}


def _specified(saved: Manifest) -> Manifest:
    """Return a model or a Stage-I result, whose specification holds the transforms."""
    spec = dict(saved["specification"])
    powers, lines = spec.pop("powers"), spec.pop("normal_scores", {})
    spec["observation"] = [_measured(powers.get(name), lines.get(name)) for name in spec["responses"]]
    return saved | {"specification": spec}


def _field(saved: Manifest) -> Manifest:
    return saved | {key: _specified(saved[key]) for key in ("model", "stage1", "stage2") if saved[key] is not None}


def _network(saved: Manifest) -> Manifest:
    model = dict(saved["model"])
    pairs = zip(model.pop("powers"), model.pop("never_negative"), strict=True)
    model["observation"] = [_measured(power, floor=0.0 if never_negative else None) for power, never_negative in pairs]
    return saved | {"model": model, "field": None if saved["field"] is None else _specified(saved["field"])}
