"""Save and load a model, a field or a Stage-I result. docs/saved-format.md describes the file."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field import Field
from gspsx._api.model import Model
from gspsx._api.pipeline import Recipe
from gspsx._api.stage1 import Stage1, Standardisation
from gspsx._api.summary import Report
from gspsx._common.errors import DataError, ModelError
from gspsx._covariance import kernels as own_kernels
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.process import Process, ScaleRule
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks
from gspsx._gsps.stage1 import Block, Settings, Solution
from gspsx._io.atomic import replacing
from gspsx._io.saved.archive import Archive, plain, restored
from gspsx._labels.model_data import Specification
from gspsx._labels.survey import Survey
from gspsx._logdet.record import Check, SolverRecord

FORMAT_VERSION = 2
_BUILT_IN = ("Exponential", "SquaredExponential", "Matern", "Spherical", "PoweredExponential")
_SQUARE = ("response", "response_2")


def save(thing: Model | Field | Stage1, path: str | os.PathLike) -> None:
    """Write one file, which appears whole or not at all."""
    archive = Archive()
    if isinstance(thing, Field):
        kind, manifest = "Field", _put_field(archive, thing)
    elif isinstance(thing, Model):
        kind, manifest = "Model", _put_model(archive, thing, "model")
    else:
        kind, manifest = "Stage1", _put_stage1(archive, thing)
    attrs = {
        "title": f"A gspsx {kind}",
        "gspsx_format_version": FORMAT_VERSION,
        "gspsx_kind": kind,
        "gspsx_version": version("gspsx"),
    }
    dataset = xr.Dataset({**archive.variables, "gspsx_manifest": json.dumps(manifest)}, attrs=attrs)
    checked = [name for name, v in dataset.variables.items() if v.dtype.kind in "fiu" and v.ndim and v.size]
    with replacing(path) as draft:
        dataset.to_netcdf(draft, engine="netcdf4", encoding={name: {"fletcher32": True} for name in checked})


def load(path: str | os.PathLike, *, kernels: Iterable[type[Kernel]] = ()) -> Any:
    """Return the :class:`Field`, :class:`Model` or :class:`Stage1` that ``save`` wrote.

    No code is read from the file, so ``kernels`` must list the classes of any kernels of your own.
    """
    try:
        with xr.open_dataset(os.path.abspath(os.path.expanduser(path)), engine="netcdf4", decode_cf=False) as raw:
            found, kind = raw.attrs.get("gspsx_format_version"), raw.attrs.get("gspsx_kind")
            if not isinstance(found, int | np.integer):
                raise DataError(f"{path} was not saved by gspsx. If it holds data, open it with xarray.open_dataset.")
            if found > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format version {found}, and this gspsx reads up to {FORMAT_VERSION}. Upgrade gspsx."
                )
            dataset = xr.decode_cf(raw.load(), decode_timedelta=False)
        reader, manifest = _Reader(dataset, kernels), json.loads(dataset["gspsx_manifest"].item())
        return {"Field": reader.field, "Model": reader.model, "Stage1": reader.stage1}[str(kind)](manifest)
    except (DataError, ModelError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is cut off, damaged or not a gspsx file ({type(error).__name__}: {error}).") from error


def _put_kernel(kernel: Kernel) -> dict[str, Any]:
    name = type(kernel).__name__
    try:
        built_in = name in _BUILT_IN and type(kernel) is getattr(own_kernels, name)
        return {"class": name, "built_in": built_in, "values": plain(vars(kernel), strict=True)}
    except TypeError as error:
        raise ModelError(f"{name} can be saved only if its attributes are numbers, text or arrays: {error}.") from error


def _put_covariance(archive: Archive, covariance: Covariance, role: str) -> dict[str, Any]:
    dims = (f"{role}_structure", *_SQUARE)
    return {
        "kernels": list(map(_put_kernel, covariance.kernels)),
        "gammas": archive.put_array(f"{role}_gamma", covariance.gammas, dims, "Gamma of each structure"),
        "nugget": archive.put_array(f"{role}_nugget", covariance.nugget, _SQUARE, "nugget"),
    }


def _put_model(archive: Archive, model: Model, role: str) -> dict[str, Any]:
    process = model._process
    return {
        "frame": plain(asdict(model._frame)),
        **_put_covariance(archive, process.covariance, role),
        "persistent": process.persistent and _put_covariance(archive, process.persistent, f"{role}_persistent"),
        "scale": process.scale and process.scale._asdict(),
    }


def _put_recipe(recipe: Recipe) -> dict[str, Any]:
    blocks = recipe.blocks
    if isinstance(blocks, RandomBlocks | SpatialBlocks):
        blocks = {"spatial": isinstance(blocks, SpatialBlocks), **asdict(blocks)}
    own = plain({**vars(recipe), "kernels": None, "stage1": asdict(recipe.stage1), "blocks": blocks})
    return {"options": own, "kernels": recipe.kernels and list(map(_put_kernel, recipe.kernels))}


def _put_stage1(archive: Archive, stage1: Stage1) -> dict[str, Any]:
    solution, blocks = stage1._solution, stage1._solution.blocks
    entries = [block.precision.tocoo() for block in blocks]
    joined = {
        "block_sites": ("block_site", "the sites of each block in turn", [block.sites for block in blocks]),
        "block_variables": (
            "block_variable",
            "the variables of each block in turn",
            [block.variables for block in blocks],
        ),
        "row": ("entry", "row of an entry of a block's precision", [matrix.row for matrix in entries]),
        "column": ("entry", "column of an entry of a block's precision", [matrix.col for matrix in entries]),
        "precision": (
            "entry",
            "the entries of each block's precision in turn",
            [matrix.data for matrix in entries],
        ),
    }
    whole = {
        "points": (solution.points, ("site", "axis"), "the distinct sites about the origin"),
        "values": (
            solution.values,
            ("realization", "site", "response"),
            "scaled values, responses sorted by name",
        ),
        "gamma": (solution.gamma, _SQUARE, "Gamma-hat of the scaled values"),
    }
    return {
        "frame": plain(asdict(stage1._frame)),
        "space": plain(asdict(stage1._space)),
        "units": plain(asdict(stage1._units)),
        "settings": plain(asdict(solution.settings)),
        "sites": archive.put_dataset(stage1._sites, "stage1_"),
        "blocks": [{"alpha": block.alpha, "record": plain(asdict(block.record))} for block in blocks],
        **{key: archive.put_array(f"stage1_{key}", *own) for key, own in whole.items()},
        **{
            key: [
                archive.put_array(f"stage1_{key}", np.concatenate(parts), (dim,), meaning),
                list(map(len, parts)),
            ]
            for key, (dim, meaning, parts) in joined.items()
        },
    }


def _put_field(archive: Archive, field: Field) -> dict[str, Any]:
    survey, report = field._survey, field._report
    tables = {} if report is None else {key: getattr(report, key) for key in ("parameters", "candidates")}
    return {
        "data": archive.put_dataset(survey.dataset),
        "roles": plain((survey.coords, survey.responses, survey.covariates, survey.realization)),
        "method": plain(asdict(field._choice)),
        "model": _put_model(archive, field.model, "model"),
        "gsps_model": field.gsps_model and _put_model(archive, field.gsps_model, "gsps_model"),
        "stage1": field.stage1 and _put_stage1(archive, field.stage1),
        "recipe": field._recipe and _put_recipe(field._recipe),
        "report": report
        and plain({**asdict(report), **{k: t.to_dict("tight") for k, t in tables.items() if t is not None}}),
    }


class _Reader:
    def __init__(self, dataset: xr.Dataset, kernels: Iterable[type[Kernel]]) -> None:
        self.archive, self.kernels = Archive(dataset), {}
        for own in [kernels] if isinstance(kernels, type) else kernels:
            if not (isinstance(own, type) and issubclass(own, Kernel)):
                raise ModelError(f"kernels must list subclasses of gx.Kernel, not {own!r}.")
            self.kernels[own.__name__] = own

    def kernel(self, saved: dict[str, Any]) -> Kernel:
        name = saved["class"]
        family = getattr(own_kernels, name) if saved["built_in"] and name in _BUILT_IN else self.kernels.get(name)
        if family is None:
            raise DataError(f"The file uses a kernel of your own, {name!r}. Load it with kernels=[{name}].")
        return object.__new__(family)._replace(**restored(saved["values"]))

    def covariance(self, saved: dict[str, Any]) -> Covariance:
        arrays = (self.archive.get_array(saved[key]) for key in ("gammas", "nugget"))
        return Covariance(Space(()), tuple(map(self.kernel, saved["kernels"])), *arrays)

    def model(self, saved: dict[str, Any]) -> Model:
        persistent, scale = saved.get("persistent"), saved.get("scale")
        process = Process(
            self.covariance(saved), persistent and self.covariance(persistent), scale and ScaleRule(**scale)
        )
        return Model._of(Specification(**restored(saved["frame"])), process)

    def recipe(self, saved: dict[str, Any]) -> Recipe:
        options = restored(saved["options"])
        if isinstance(blocks := options["blocks"], dict):
            options["blocks"] = (SpatialBlocks if blocks.pop("spatial") else RandomBlocks)(**blocks)
        options["kernels"] = saved["kernels"] and tuple(map(self.kernel, saved["kernels"]))
        return Recipe(**{**options, "stage1": Settings(**options["stage1"])})

    def stage1(self, saved: dict[str, Any]) -> Stage1:
        def split(key: str) -> list[Any]:
            name, lengths = saved[key]
            return np.split(self.archive.get_array(name), np.cumsum(lengths)[:-1])

        blocks, keys = [], ("block_sites", "block_variables", "row", "column", "precision")
        for own, sites, variables, row, column, entries in zip(saved["blocks"], *map(split, keys), strict=True):
            record = SolverRecord(**restored(own["record"]))
            record = replace(record, history=tuple(Check(*check) for check in record.history))
            precision = sparse.csr_array((entries, (row, column)), (len(variables),) * 2)
            blocks.append(Block(sites, variables, precision, own["alpha"], record))
        points, values, gamma = (self.archive.get_array(saved[key]) for key in ("points", "values", "gamma"))
        return Stage1(
            Solution(points, values, Settings(**restored(saved["settings"])), blocks, gamma),
            Specification(**restored(saved["frame"])),
            Space(**restored(saved["space"])),
            Standardisation(**restored(saved["units"])),
            self.archive.get_dataset(saved["sites"]),
        )

    def field(self, saved: dict[str, Any]) -> Field:
        report = restored(saved["report"])
        for key in ("parameters", "candidates") if report else ():
            report[key] = report[key] and pd.DataFrame.from_dict(report[key], "tight")
        return Field(
            self.model(saved["model"]),
            Survey(self.archive.get_dataset(saved["data"]), *restored(saved["roles"])),
            AlgebraChoice(**restored(saved["method"])),
            saved["stage1"] and self.stage1(saved["stage1"]),
            saved["gsps_model"] and self.model(saved["gsps_model"]),
            report and Report(**report),
            saved.get("recipe") and self.recipe(saved["recipe"]),
        )
