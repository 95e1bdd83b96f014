"""Read a saved file of any version: ``migrations`` brings its manifest up to the current ``schema``."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gspsx._algebra.choice import AlgebraChoice
from gspsx._common.errors import DataError, ModelError
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import BUILT_IN, Kernel
from gspsx._covariance.kernels.base import changed
from gspsx._covariance.memory import Memory
from gspsx._covariance.process import Process, ScaleRule
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks
from gspsx._gsps.forms import Settings
from gspsx._gsps.solution import Block, Solution
from gspsx._io.saved import network, schema
from gspsx._io.saved.archive import Archive, restored
from gspsx._io.saved.effects import get_effects
from gspsx._io.saved.migrations import to_current_version
from gspsx._io.saved.numerics import get_numerics, get_rule
from gspsx._io.saved.observation import get_counted, get_observation
from gspsx._io.saved.trend import get_learned, get_slope_law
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
    Standardisation,
)
from gspsx._labels.data.declarations import Declarations
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.observation.quality import Quality
from gspsx._labels.data.stream import Stream
from gspsx._labels.data.survey import Survey
from gspsx._labels.data.trend.covariates import LearnedTrend
from gspsx._labels.networks.rhythm import Rhythm
from gspsx._logdet.record import Check, SolverRecord

_READ_WHOLE = 256_000_000  # bytes. In a larger file, the data of a streamed field stay until they are needed.


def read_saved(path: str | os.PathLike, kernels: Mapping[str, type[Kernel]]) -> Contents:
    """Return what a file holds. ``kernels`` has the classes of a user's own kernels, by name."""
    try:
        with xr.open_dataset(os.path.abspath(os.path.expanduser(path)), engine="netcdf4", decode_cf=False) as raw:
            found, kind = raw.attrs.get(schema.VERSION_ATTRIBUTE), str(raw.attrs.get(schema.KIND_ATTRIBUTE))
            if not isinstance(found, int | np.integer):
                raise DataError(f"{path} was not saved by gspsx. If it holds data, open it with xarray.open_dataset.")
            if found > schema.VERSION:
                raise DataError(
                    f"{path} has format version {found}, and this gspsx reads up to {schema.VERSION}. Upgrade gspsx."
                )
            dataset = xr.decode_cf(raw.load() if raw.nbytes <= _READ_WHOLE else raw, decode_timedelta=False)
            manifest = to_current_version(int(found), kind, json.loads(dataset[schema.MANIFEST].values.item()))
            reader = _Reader(Archive(dataset), kernels)
            readers: dict[str, Callable[[Any], Contents]]
            readers = {"Field": reader.field, "Model": reader.model, "Network": reader.network, "Stage1": reader.stage1}
            return readers[kind](manifest)
    except (DataError, ModelError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is cut off, damaged or not a gspsx file ({type(error).__name__}: {error}).") from error


@dataclass(frozen=True)
class _Reader:
    """Turns the parts of a manifest into contents."""

    archive: Archive
    own_kernels: Mapping[str, type[Kernel]]

    def kernel(self, saved: schema.Kernel) -> Kernel:
        name = saved["family"]
        family = (BUILT_IN if saved["built_in"] else self.own_kernels).get(name)
        if family is None and saved["built_in"]:
            raise DataError(f"The file uses the kernel {name!r}, which this gspsx lacks. Upgrade gspsx.")
        if family is None:
            raise DataError(f"The file uses a kernel of your own, {name!r}. Load it with kernels=[{name}].")
        return changed(object.__new__(family), **restored(saved["values"]))

    def covariance(self, saved: schema.Covariance) -> Covariance:
        kernels = tuple(self.kernel(kernel) for kernel in saved["kernels"])
        gammas, nugget = self.archive.get_array(saved["gammas"]), self.archive.get_array(saved["nugget"])
        return Covariance(Space(()), kernels, gammas, nugget, saved.get("floor_share", 1e-10))

    def specification(self, saved: schema.Specification) -> Specification:
        sphere, centre, trend = saved["sphere"], saved["centre"], saved["trend"]
        declared, learned = saved.get("declared"), saved.get("learned")
        return Specification(
            coords=tuple(saved["coords"]),
            responses=tuple(saved["responses"]),
            sphere=None if sphere is None else (sphere[0], sphere[1]),
            centre=None if centre is None else (centre[0], centre[1]),
            trend=trend if isinstance(trend, str) else tuple(trend),
            shared_trend=saved["shared_trend"],
            observation=get_observation(saved["observation"]),
            declared=None if declared is None else Declarations(declared["attrs"], restored(declared["crs"])),
            learned=None if learned is None else self._learned(learned, len(saved["responses"])),
            slopes=tuple(map(get_slope_law, saved.get("slopes", []))),
            units=tuple(saved.get("units", ())),
            of_inputs=saved.get("of_inputs", False),
        )

    def _learned(self, saved: schema.LearnedTrend, responses: int) -> LearnedTrend:
        return self.archive.once(saved["sites"], lambda: get_learned(self.archive, saved, responses))

    def model(self, saved: schema.Model) -> ModelContents:
        persistent, scale = saved["persistent"], saved["scale"]
        process = Process(
            self.covariance(saved["covariance"]),
            None if persistent is None else self.covariance(persistent),
            None if scale is None else get_rule(ScaleRule, scale),
            np.array(saved["widening"]) if "widening" in saved else None,
            tuple(get_rule(Memory, memory) for memory in saved["memories"]) if "memories" in saved else None,
        )
        return ModelContents.of(self.specification(saved["specification"]), process)

    def stage1(self, saved: schema.Stage1) -> Stage1Contents:
        get_array, spec = self.archive.get_array, self.specification(saved["specification"])
        settings, blocks = _settings(saved["program"]), self._solved_blocks(saved)
        return Stage1Contents(
            Solution(
                get_array(saved["points"]), get_array(saved["values"]), settings, blocks, get_array(saved["gamma"])
            ),
            spec,
            replace(spec.bare_space(), origin=tuple(saved["origin"])),
            Standardisation(np.array(saved["response_order"]), np.array(saved["response_scales"])),
            self.archive.get_dataset(saved["sites"]),
        )

    def _solved_blocks(self, saved: schema.Stage1) -> list[Block]:
        parts = self.archive.get_parts
        sites = parts(saved["block_sites"], [block["sites"] for block in saved["blocks"]])
        variables = parts(saved["block_variables"], [block["variables"] for block in saved["blocks"]])
        lengths = [block["entries"] for block in saved["blocks"]]
        rows, columns, entries = (
            parts(name, lengths) for name in (saved["rows"], saved["columns"], saved["precision"])
        )
        blocks = []
        for i, block in enumerate(saved["blocks"]):
            precision = sparse.csr_array((entries[i], (rows[i], columns[i])), (block["variables"],) * 2)
            blocks.append(Block(sites[i], variables[i], precision, block["alpha"], _solver_record(block)))
        return blocks

    def recipe(self, saved: schema.Recipe) -> Recipe:
        return Recipe(
            kernels=None if saved["kernels"] is None else tuple(self.kernel(kernel) for kernel in saved["kernels"]),
            nugget=saved["nugget"],
            stage1=_settings(saved["program"]),
            blocks=self._blocks_option(saved["blocks"]),
            algebra=AlgebraChoice(saved["algebra"], saved["neighbors"]),
            refine=saved["refine"],
            persistent=saved["persistent"],
            local_variance=saved["local_variance"],
            paper=saved["paper"],
            theta_bounds=restored(saved["theta_bounds"]),
            seed=saved["seed"],
        )

    def _blocks_option(self, saved: schema.BlocksOption) -> Any:
        if saved["labels"] is not None:
            return self.archive.get_array(saved["labels"])
        if saved["scheme"] in ("random", "spatial"):
            scheme = RandomBlocks if saved["scheme"] == "random" else SpatialBlocks
            return scheme(size=saved["size"], count=saved["count"])
        return None if saved["scheme"] == "one" else "auto"

    def field(self, saved: schema.Field) -> FieldContents:
        survey = Survey(
            dataset=self.archive.get_dataset(saved["data"]),
            coords=tuple(saved["coords"]),
            responses=tuple(saved["responses"]),
            covariates=tuple(saved["covariates"]),
            realization=saved["realization"],
            quality=_quality(saved["quality"]),
            stream=None if saved["stream"] is None else _stream(saved["stream"]),
        )
        return FieldContents(
            model=self.model(saved["model"]),
            survey=survey,
            numerics=get_numerics(saved["numerics"]),
            stage1=None if saved["stage1"] is None else self.stage1(saved["stage1"]),
            stage2=None if saved["stage2"] is None else self.model(saved["stage2"]),
            report=None if saved["report"] is None else _report(saved["report"]),
            recipe=None if saved["recipe"] is None else self.recipe(saved["recipe"]),
        )

    def _between_sites(self, saved: schema.BetweenSites) -> BetweenSites:
        return BetweenSites(self.model(saved["model"]), get_numerics(saved["numerics"]))

    def _borrowing(self, saved: schema.Borrowing | None, for_maps: BetweenSites | None) -> Borrowing:
        if saved is None:
            return Borrowing(fields=() if for_maps is None else (for_maps,))
        fields = tuple(map(self._between_sites, saved["fields"]))
        return Borrowing(tuple(saved["covariates"]), np.array(saved["short"], dtype=int), saved["error_ratio"], fields)

    def network(self, saved: schema.Network) -> NetworkContents:
        series, model = (
            network.get_series(self.archive, saved["series"]),
            network.get_model(self.archive, saved["model"]),
        )
        field = None if saved["field"] is None else self._between_sites(saved["field"])
        rhythm, wild = get_rule(Rhythm, saved["rhythm"]), np.array(saved["wild"], dtype=int)
        borrowing = self._borrowing(saved.get("borrowing"), field)
        effects, kinds = get_effects(self.archive, saved["effects"]) if "effects" in saved else (None, {})
        model = replace(model, effects=effects)
        return NetworkContents(series, rhythm, model, wild, borrowing, field, has_field=True, kinds=kinds)


def _quality(saved: schema.Quality) -> Quality:
    counted = {name: get_counted(model) for name, model in saved.get("counted", {}).items()}
    return Quality(saved["errors"], saved["censored"], saved["robust"], counted)


def _stream(saved: schema.Stream) -> Stream:
    return Stream(restored(saved["dim"]), saved["length"], np.array(saved["positions"]))


def _settings(saved: schema.Program) -> Settings:
    return Settings(
        form=saved["form"],
        alpha=saved["alpha"],
        constant=saved["alpha_constant"],
        relative=saved["relative_distances"],
        bounds=(saved["bounds"][0], saved["bounds"][1]),
        solver=saved["solver"],
        tol=saved["tol"],
    )


def _solver_record(saved: schema.SolvedBlock) -> SolverRecord:
    return SolverRecord(
        backend=saved["backend"],
        status=saved["status"],
        iterations=saved["iterations"],
        gap=saved["gap"],
        time=saved["seconds"],
        sparsity=saved["sparsity"],
        history=tuple(Check(int(iteration), seconds, gap) for iteration, seconds, gap in saved["history"]),
    )


def _table(saved: schema.Table | None) -> pd.DataFrame | None:
    if saved is None:
        return None
    return pd.DataFrame(saved["rows"], pd.Index(saved["index"], name=saved["index_name"]), saved["columns"])


def _report(saved: schema.Report) -> Report:
    parameters, candidates = _table(saved["parameters"]), _table(saved["candidates"])
    return Report(parameters, candidates, saved["refinement"], tuple(saved["notes"]), tuple(saved["reasons"]))
