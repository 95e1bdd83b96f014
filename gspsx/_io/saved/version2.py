"""Read a manifest of version 2 as one of version 3. The file's arrays are the same in both.

Version 2 kept a transform as a Box-Cox power or a table of normal scores, where version 3 keeps an observation model.
It saved no rules, and relied on the constants of its release. They are written out here, under version 3's names.
Files of this version exist, so nothing here ever changes.
"""

from __future__ import annotations

import math
from typing import Any

from gspsx._io.saved.archive import restored

Manifest = dict[str, Any]

_NEIGHBOURS = {
    "cell_ratio": 0.6,
    "ordered_share": 0.9,
    "target_factor": 1.5,
    "thinning": 8,
    "screened": 0.6,
    "negligible": 3e-4,
    "few_targets": 500,
    "joint_targets": 150_000,
    "joint_numbers": 30_000_000,
}
_EXACT_LIMITS = {
    "work": 4500.0**3,
    "storage": 4e8,
    "persistent_slots": 3000,
    "drawn_values": 5000,
    "conditional_slowness": 10.0,
    "term_overhead": 6e4,
}
_STACKED_LIMITS = {"slots": 160, "numbers": 4e7}
_SPECTRAL_LIMITS = {"records": 8000.0, "gaps": 12_000.0, "storage": 4e8, "root_numbers": 4e7, "least_root_tables": 128}
_SPECTRAL_FROM = 11  # responses
_ITERATION = {"dense_slots": 1000, "draws": 32, "probes": 8, "tolerance": 1e-8}
_SWEEPS = {"tolerance": 0.004, "most": 200, "first_step": 0.7, "least_step": 0.1, "trend_variance": 4.0}
_DISTRUST = {"least_square": 12.0, "width": 3.0, "admitted": 0.3, "unsettled_share": 0.02}
_QUADRATURE = {
    "nodes_per_length": 8,
    "most_nodes": 1024,
    "least_nodes_a_side": 4,
    "least_pieces": 64,
    "draws": 3000,
    "drawn_at_once": 4_000_000,
}
_SCALE = {
    "largest_square": 50.0,
    "neighbourhood": 48,
    "peaked": 10.0,
    "pool_sizes": [8, 64],
    "least_pools": 8,
    "most_scores_a_site": 4.0,
    "similar": 2.0,
}
_SAMPLE_VALUES, _LEAST_SAMPLED = 250_000, 16  # of a stream: values, and realizations

_VOLATILITY = {"spell_prior": 6.0, "most_say": 12.0, "calmest": 0.02}
_PASSES = {"most": 4, "most_with_bounds": 30, "settled": 0.05, "bounds_settled": 0.02, "step": 0.7, "in_forecasts": 8}
_CALIBRATION_EDGES = [2, 8]


def to_version_3(kind: str, saved: Manifest) -> Manifest:
    """Return the manifest of a "Model", a "Stage1", a "Field" or a "Network"."""
    return {"Model": _model, "Stage1": _specified, "Field": _field, "Network": _network}[kind](saved)


def _measured(power: float | None, normal_scores: Manifest | None = None, floor: float | None = None) -> Manifest:
    limits = {"floor": floor, "ceiling": None, "piles": False, "sure": 1.0}
    if normal_scores is not None:
        return {"transform": "normal scores", "parameters": normal_scores, **limits}
    if power is not None:
        return {"transform": "box-cox", "parameters": {"power": power}, **limits}
    return {"transform": "none", "parameters": {}, **limits}


def _specified(saved: Manifest) -> Manifest:
    """Return a model or a Stage-I result, whose specification holds the transforms."""
    spec = dict(saved["specification"])
    powers, lines = spec.pop("powers"), spec.pop("normal_scores", {})
    spec["observation"] = [_measured(powers.get(name), lines.get(name)) for name in spec["responses"]]
    return saved | {"specification": spec}


def _model(saved: Manifest) -> Manifest:
    return _specified(saved) | {"scale": None if saved["scale"] is None else saved["scale"] | _SCALE}


def _numerics(responses: int, algebra: str = "auto", neighbors: int | None = None, spectral: bool = True) -> Manifest:
    """Return what followed from the user's word on the algebra."""
    default_size = 30 if responses == 1 else min(max(48 // responses, 8), 20)
    return {
        "exact": None if algebra == "auto" and neighbors is None else algebra == "exact",
        "neighbours": _NEIGHBOURS | {"size": neighbors or default_size},
        "exact_limits": _EXACT_LIMITS | {"drawn_values": None} if algebra == "exact" else _EXACT_LIMITS,
        "stacked_limits": _STACKED_LIMITS,
        "spectral_limits": _SPECTRAL_LIMITS if spectral and responses >= _SPECTRAL_FROM else None,
        "iteration": _ITERATION,
        "sweeps": _SWEEPS,
        "distrust": _DISTRUST,
        "quadrature": _QUADRATURE,
    }


def _stream(saved: Manifest) -> Manifest | None:
    """Return the sample that a field drew each time it was loaded. Only a stream's data kept their chunks."""
    variables = {variable["name"]: variable for variable in saved["data"]["variables"]}
    responses = [variables[name] for name in saved["responses"]]
    chunked = next((variable for variable in responses if "chunks" in variable), None)
    if chunked is None:
        return None
    sizes = dict(zip(restored(chunked["dims"]), map(sum, chunked["chunks"]), strict=True))
    site_dims = {dim for name in saved["coords"] for dim in restored(variables[name]["dims"])}
    wide = {dim: sizes[dim] for dim in restored(responses[0]["dims"]) if dim not in site_dims}
    dim = max(wide, key=lambda dim: wide[dim])
    values, realizations = len(responses) * math.prod(sizes.values()), math.prod(wide.values())
    length = wide[dim]
    count = math.ceil(length * max(_SAMPLE_VALUES / values, _LEAST_SAMPLED / realizations))

    golden = (math.sqrt(5) - 1) / 2
    edges = [stretch * length // count for stretch in range(count + 1)]
    positions = [edges[i] + int((edges[i + 1] - edges[i]) * (i * golden % 1)) for i in range(count)]
    return {"dim": dim, "length": length, "positions": positions}


def _field(saved: Manifest) -> Manifest:
    field = dict(saved)
    choice = {"algebra": field.pop("algebra"), "neighbors": field.pop("neighbors")}
    spectral = field.pop("spectral", False)  # a field that was saved before that algebra existed goes on without it
    return field | {
        "model": _model(saved["model"]),
        "stream": _stream(saved),
        "numerics": _numerics(len(saved["responses"]), **choice, spectral=spectral),
        "stage1": None if saved["stage1"] is None else _specified(saved["stage1"]),
        "stage2": None if saved["stage2"] is None else _model(saved["stage2"]),
        "recipe": None if saved["recipe"] is None else saved["recipe"] | choice,
        "quality": saved.get("quality", {"errors": {}, "censored": {}, "robust": False}),
    }


def _network_block(saved: Manifest) -> Manifest:
    volatility = {key: saved[key] for key in ("span", "own_prior", "unit")} | _VOLATILITY
    block = {"series": saved["series"], "entries": saved["entries"], "volatility": volatility, "passes": _PASSES}
    return block | {"shapes": [], "spread_by_slot": None, "fallback": None}


def _between_sites(model: Manifest) -> Manifest:
    return {"model": _model(model), "numerics": _numerics(len(model["specification"]["responses"]))}


def _network(saved: Manifest) -> Manifest:
    model = dict(saved["model"])
    pairs = zip(model.pop("powers"), model.pop("never_negative"), strict=True)
    model["observation"] = [_measured(power, floor=0.0 if never_negative else None) for power, never_negative in pairs]
    model["blocks"] = [_network_block(block) for block in model["blocks"]]
    model["calibration_edges"] = _CALIBRATION_EDGES
    steps, share = model.pop("drift_steps"), model.pop("drift_share")
    model["drift"] = None if steps is None else {"steps": steps, "share": share, "fades": False}
    model |= {
        "wanders": False,
        "level": None,
        "rest": None,
        "wildness": None,
        "calibration_by_series": None,
        "most_doubt": 0.0,
        "plain_rmse": [],
    }
    no_shapes = {"trend": None, "day_slots": 0, "by_weekday": False, "by_season": False, "year_slots": 0}
    return {
        "series": saved["series"],
        "rhythm": {"harmonics": saved["cycles"], **no_shapes},
        "model": model,
        "wild": [],
        "field": None if saved["field"] is None else _between_sites(saved["field"]),
    }
