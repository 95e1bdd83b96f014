"""Read a manifest of version 1 as one of version 2. The file's arrays are the same in both.

Version 1 spelled most of its parts with ``archive.plain``. It had no persistent field, no scale, no reasons in its
report, and no recipe. Files of this version exist, so what is read here never changes.
"""

from __future__ import annotations

from typing import Any

from gspsx._io.saved.archive import restored

Manifest = dict[str, Any]


def to_version_2(kind: str, saved: Manifest) -> Manifest:
    """Return the manifest of a "Model", a "Stage1" or a "Field"."""
    return {"Model": _model, "Stage1": _stage1, "Field": _field}[kind](saved)


def _specification(frame: Any) -> Manifest:
    saved = restored(frame)
    return {key: saved[key] for key in ("coords", "responses", "sphere", "centre", "trend", "shared_trend", "powers")}


def _model(saved: Manifest) -> Manifest:
    kernels = [{"family": k["class"], "built_in": k["built_in"], "values": k["values"]} for k in saved["kernels"]]
    return {
        "specification": _specification(saved["frame"]),
        "covariance": {"kernels": kernels, "gammas": saved["gammas"], "nugget": saved["nugget"]},
        "persistent": None,
        "scale": None,
    }


def _block(saved: Manifest, number: int) -> Manifest:
    """Return one block. Each joined array was saved as its name and the length of each block's share."""
    block = saved["blocks"][number]
    record = restored(block["record"])
    return {
        "sites": saved["block_sites"][1][number],
        "variables": saved["block_variables"][1][number],
        "entries": saved["precision"][1][number],
        "alpha": block["alpha"],
        "seconds": record["time"],
        **{key: record[key] for key in ("backend", "status", "iterations", "gap", "sparsity", "history")},
    }


def _stage1(saved: Manifest) -> Manifest:
    units, settings = restored(saved["units"]), restored(saved["settings"])
    return {
        "specification": _specification(saved["frame"]),
        "origin": restored(saved["space"])["origin"],
        "response_order": units["order"].tolist(),
        "response_scales": units["scale"].tolist(),
        "program": {
            "alpha_constant": settings["constant"],
            "relative_distances": settings["relative"],
            **{key: settings[key] for key in ("form", "alpha", "bounds", "solver", "tol")},
        },
        **{key: saved[key] for key in ("sites", "points", "values", "gamma")},
        "blocks": [_block(saved, number) for number in range(len(saved["blocks"]))],
        "block_sites": saved["block_sites"][0],
        "block_variables": saved["block_variables"][0],
        "rows": saved["row"][0],
        "columns": saved["column"][0],
        "precision": saved["precision"][0],
    }


def _table(tight: Manifest | None) -> Manifest | None:
    """Return a table that was saved in pandas' "tight" form."""
    if tight is None:
        return None
    (index_name,) = tight["index_names"]
    return {"index_name": index_name, "index": tight["index"], "columns": tight["columns"], "rows": tight["data"]}


def _report(saved: Manifest) -> Manifest:
    return {
        "parameters": _table(saved["parameters"]),
        "candidates": _table(saved["candidates"]),
        "refinement": saved["refinement"],
        "notes": saved["notes"],
        "reasons": [],
    }


def _field(saved: Manifest) -> Manifest:
    coords, responses, covariates, realization = restored(saved["roles"])
    method = restored(saved["method"])
    return {
        "model": _model(saved["model"]),
        "data": saved["data"],
        "coords": coords,
        "responses": responses,
        "covariates": covariates,
        "realization": realization,
        "algebra": method["algebra"],
        "neighbors": method["neighbors"],
        "stage1": None if saved["stage1"] is None else _stage1(saved["stage1"]),
        "stage2": None if saved["gsps_model"] is None else _model(saved["gsps_model"]),
        "report": None if saved["report"] is None else _report(restored(saved["report"])),
        "recipe": None,
    }
