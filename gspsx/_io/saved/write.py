"""Write a model, a Stage-I result, a field or a network in the current version of the ``schema``."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels import BUILT_IN, Kernel
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks
from gspsx._gsps.forms import Settings
from gspsx._gsps.solution import Block
from gspsx._io.atomic import replacing
from gspsx._io.netcdf import store_netcdf
from gspsx._io.saved import network, schema
from gspsx._io.saved.archive import Archive, plain
from gspsx._io.saved.effects import put_effects
from gspsx._io.saved.numerics import put_numerics, put_rule
from gspsx._io.saved.observation import put_counted, put_observation
from gspsx._io.saved.trend import put_learned, put_slope_law
from gspsx._labels.contents import (
    BetweenSites,
    Borrowing,
    Contents,
    FieldContents,
    ModelContents,
    NetworkContents,
    Recipe,
    Report,
    Stage1Contents,
)
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.stream import Stream

_SQUARE = ("response", "response_2")
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}  # higher levels take longer and gain little


def write_saved(contents: Contents, path: str | os.PathLike) -> None:
    """Write one file, which appears whole or not at all."""
    archive = Archive()
    manifest: Mapping[str, Any]
    if isinstance(contents, FieldContents):
        kind, manifest = "Field", _field(archive, contents)
    elif isinstance(contents, ModelContents):
        kind, manifest = "Model", _model(archive, contents, "model")
    elif isinstance(contents, NetworkContents):
        kind, manifest = "Network", _network(archive, contents)
    else:
        kind, manifest = "Stage1", _stage1(archive, contents)
    attrs = {
        "title": f"A gspsx {kind}",
        schema.VERSION_ATTRIBUTE: schema.VERSION,
        schema.KIND_ATTRIBUTE: kind,
        schema.RELEASE_ATTRIBUTE: version("gspsx"),
    }
    text = json.dumps(manifest, default=plain)  # ``plain`` takes NumPy's scalars
    dataset = xr.Dataset({**archive.variables, schema.MANIFEST: text}, attrs=attrs)
    numeric = [name for name, v in dataset.variables.items() if v.dtype.kind in "fiu" and v.ndim and v.size]
    encoding: dict[Any, dict[str, Any]] = {name: {"fletcher32": True} for name in numeric}
    for name in numeric:
        if name in archive.compressed:
            encoding[name] |= _COMPRESSION
        if chunks := dataset.variables[name].chunks:  # so that writing one never has to read others back
            encoding[name]["chunksizes"] = tuple(map(max, chunks))
    with replacing(path) as draft:
        store_netcdf(dataset, draft, encoding)


def _specification(archive: Archive, spec: Specification, role: str) -> schema.Specification:
    saved: schema.Specification = {
        "coords": list(spec.coords),
        "responses": list(spec.responses),
        "sphere": None if spec.sphere is None else list(spec.sphere),
        "centre": None if spec.centre is None else list(spec.centre),
        "trend": spec.trend if isinstance(spec.trend, str) else list(spec.trend),
        "shared_trend": spec.shared_trend,
        "observation": put_observation(spec.observation),
    }
    if spec.declared is not None:
        saved["declared"] = {"attrs": spec.declared.attrs, "crs": plain(spec.declared.crs)}
    if (learned := spec.learned) is not None:
        saved["learned"] = archive.once(learned, lambda: put_learned(archive, learned, role))
    if spec.units:
        saved["units"] = list(spec.units)
    if spec.of_inputs:
        saved["of_inputs"] = True
    if spec.slopes:
        saved["slopes"] = [put_slope_law(law) for law in spec.slopes]
    return saved


def _kernel(kernel: Kernel) -> schema.Kernel:
    name = type(kernel).__name__
    try:
        values = plain(vars(kernel), strict=True)
    except TypeError as error:
        raise ModelError(f"{name} can be saved only if its attributes are numbers, text or arrays: {error}.") from error
    return {"family": name, "built_in": BUILT_IN.get(name) is type(kernel), "values": values}


def _covariance(archive: Archive, covariance: Covariance, role: str) -> schema.Covariance:
    dims = (f"{role}_structure", *_SQUARE)
    return {
        "kernels": [_kernel(kernel) for kernel in covariance.kernels],
        "gammas": archive.put_array(f"{role}_gamma", covariance.gammas, dims, "Gamma of each structure"),
        "nugget": archive.put_array(f"{role}_nugget", covariance.nugget, _SQUARE, "nugget"),
        "floor_share": covariance.floor_share,
    }


def _model(archive: Archive, model: ModelContents, role: str) -> schema.Model:
    process = model.process
    saved: schema.Model = {
        "specification": _specification(archive, model.spec, role),
        "covariance": _covariance(archive, process.covariance, role),
        "persistent": None,
        "scale": None,
    }
    if process.persistent is not None:
        saved["persistent"] = _covariance(archive, process.persistent, f"{role}_persistent")
    if process.scale is not None:
        saved["scale"] = put_rule(process.scale)
    if process.widening is not None:
        saved["widening"] = process.widening.tolist()
    if process.memories is not None:
        saved["memories"] = [put_rule(memory) for memory in process.memories]
    return saved


def _program(settings: Settings) -> schema.Program:
    return {
        "form": "full" if settings.form == "full" else "kronecker",
        "alpha": settings.alpha,
        "alpha_constant": settings.constant,
        "relative_distances": settings.relative,
        "bounds": list(settings.bounds),
        "solver": settings.solver,
        "tol": settings.tol,
    }


def _block(block: Block) -> schema.SolvedBlock:
    record = block.record
    return {
        "sites": len(block.sites),
        "variables": len(block.variables),
        "entries": block.precision.nnz,
        "alpha": block.alpha,
        "backend": record.backend,
        "status": record.status,
        "iterations": record.iterations,
        "gap": record.gap,
        "seconds": record.time,
        "sparsity": record.sparsity,
        "history": [[check.iteration, check.seconds, check.gap] for check in record.history],
    }


def _stage1(archive: Archive, stage1: Stage1Contents) -> schema.Stage1:
    solution, blocks = stage1.solution, stage1.solution.blocks
    matrices = [block.precision.tocoo() for block in blocks]

    def joined(name: str, parts: list[Array], dim: str, meaning: str) -> schema.ArrayName:
        return archive.put_array(f"stage1_{name}", np.concatenate(parts), (dim,), f"{meaning} of each block in turn")

    return {
        "specification": _specification(archive, stage1.spec, "stage1"),
        "origin": list(stage1.space.origin),
        "response_order": stage1.standardisation.order.tolist(),
        "response_scales": stage1.standardisation.scale.tolist(),
        "program": _program(solution.settings),
        "sites": archive.put_dataset(stage1.sites, "stage1_"),
        "points": archive.put_array("stage1_points", solution.points, ("site", "axis"), "the sites about the origin"),
        "values": archive.put_array(
            "stage1_values", solution.values, ("realization", "site", "response"), "scaled values"
        ),
        "gamma": archive.put_array("stage1_gamma", solution.gamma, _SQUARE, "Gamma-hat of the scaled values"),
        "blocks": [_block(block) for block in blocks],
        "block_sites": joined("block_sites", [block.sites for block in blocks], "block_site", "the sites"),
        "block_variables": joined("block_variables", [b.variables for b in blocks], "block_variable", "the variables"),
        "rows": joined("row", [matrix.row for matrix in matrices], "entry", "the rows of the precision's entries"),
        "columns": joined("column", [matrix.col for matrix in matrices], "entry", "their columns"),
        "precision": joined("precision", [matrix.data for matrix in matrices], "entry", "the precision's entries"),
    }


def _table(table: pd.DataFrame | None) -> schema.Table | None:
    if table is None:
        return None
    parts = table.to_dict("split")
    return {"index_name": table.index.name, "index": parts["index"], "columns": parts["columns"], "rows": parts["data"]}


def _report(report: Report) -> schema.Report:
    return {
        "parameters": _table(report.parameters),
        "candidates": _table(report.candidates),
        "refinement": report.refinement,
        "notes": list(report.notes),
        "reasons": list(report.reasons),
    }


def _blocks(archive: Archive, blocks: Any) -> schema.BlocksOption:
    if isinstance(blocks, RandomBlocks):
        return {"scheme": "random", "size": blocks.size, "count": blocks.count, "labels": None}
    if isinstance(blocks, SpatialBlocks):
        return {"scheme": "spatial", "size": blocks.size, "count": blocks.count, "labels": None}
    if isinstance(blocks, np.ndarray):
        labels = archive.put_array("block_labels", blocks, ("data_entry",), "the block of each entry of the data")
        return {"scheme": "labels", "size": None, "count": None, "labels": labels}
    return {"scheme": "one" if blocks is None else "auto", "size": None, "count": None, "labels": None}


def _recipe(archive: Archive, recipe: Recipe) -> schema.Recipe | None:
    if recipe.learner is not None:  # it is code, and the other options without it would repeat another fit
        return None
    return {
        "kernels": None if recipe.kernels is None else [_kernel(kernel) for kernel in recipe.kernels],
        "nugget": recipe.nugget,
        "program": _program(recipe.stage1),
        "blocks": _blocks(archive, recipe.blocks),
        "algebra": recipe.algebra.algebra,
        "neighbors": recipe.algebra.neighbors,
        "refine": recipe.refine,
        "persistent": recipe.persistent,
        "local_variance": recipe.local_variance,
        "paper": recipe.paper,
        "theta_bounds": plain(recipe.theta_bounds),
        "seed": recipe.seed,
    }


def _stream(stream: Stream) -> schema.Stream:
    return {"dim": plain(stream.dim), "length": stream.length, "positions": stream.positions.tolist()}


def _field(archive: Archive, field: FieldContents) -> schema.Field:
    survey, quality = field.survey, field.survey.quality
    return {
        # First, so that the user's variables keep their names. A stream's predictions depend on its chunks.
        "data": archive.put_dataset(survey.dataset, keep_chunks=survey.stream is not None),
        "model": _model(archive, field.model, "model"),
        "coords": list(survey.coords),
        "responses": list(survey.responses),
        "covariates": list(survey.covariates),
        "realization": survey.realization,
        "stream": None if survey.stream is None else _stream(survey.stream),
        "numerics": put_numerics(field.numerics),
        "stage1": None if field.stage1 is None else _stage1(archive, field.stage1),
        "stage2": None if field.stage2 is None else _model(archive, field.stage2, "gsps_model"),
        "report": None if field.report is None else _report(field.report),
        "recipe": None if field.recipe is None else _recipe(archive, field.recipe),
        "quality": {
            "errors": dict(quality.errors),
            "censored": dict(quality.censored),
            "robust": quality.robust,
            "counted": {name: put_counted(model) for name, model in quality.counted.items()},
        },
    }


def _between_sites(archive: Archive, field: BetweenSites, role: str = "model") -> schema.BetweenSites:
    return {"model": _model(archive, field.model, role), "numerics": put_numerics(field.numerics)}


def _borrowing(archive: Archive, borrowing: Borrowing) -> schema.Borrowing:
    assert borrowing.fields is not None
    return {
        "covariates": list(borrowing.covariates),
        "short": borrowing.short.tolist(),
        "error_ratio": borrowing.error_ratio,
        "fields": [_between_sites(archive, field, f"borrowing_{k}") for k, field in enumerate(borrowing.fields)],
    }


def _network(archive: Archive, contents: NetworkContents) -> schema.Network:
    saved: schema.Network = {
        "series": network.put_series(archive, contents.series),
        "rhythm": put_rule(contents.rhythm),
        "wild": contents.wild.tolist(),
        "model": network.put_model(archive, contents.model),
        "field": None if contents.field is None else _between_sites(archive, contents.field),
        "borrowing": _borrowing(archive, contents.borrowing),
    }
    if contents.model.effects is not None:
        saved["effects"] = put_effects(archive, contents.model.effects, contents.kinds)
    return saved
