"""The commands."""

from __future__ import annotations

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import gspsx as gx
from gspsx._cli import arguments, demo, fill
from gspsx._cli.fit import fitted_field
from gspsx._cli.messages import once_for_all_strips, say, with_flags
from gspsx._cli.targets import read_targets
from gspsx._common.errors import listing
from gspsx._io import formats
from gspsx._io.results.write import format_for

# A shell reports 128 plus the signal's number for a program that a signal ended.
_EXIT_INTERRUPTED = 130  # SIGINT
_EXIT_BROKEN_PIPE = 141  # SIGPIPE


def run(flags: Namespace) -> int:
    """Run a command, and return its exit code."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    commands = {
        "fit": _fit,
        "predict": _predict,
        "next": _next_sites,
        "cv": _cross_validate,
        "fill": fill.run,
        "show": _show,
        "demo": _demo,
    }
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            commands[flags.command](flags)
    except KeyboardInterrupt:
        say("error", "Interrupted.")
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        return _EXIT_BROKEN_PIPE
    except Exception as error:  # a command ends in one message, whatever went wrong
        say("error", _describe(error))
        return 1
    return 0


def _describe(error: Exception) -> str:
    """Return an error's message, with its type if it is not one that users are meant to see."""
    if not isinstance(error, gx.DataError | gx.ModelError | gx.SolverError | OSError):
        return f"{type(error).__name__}: {error}"
    if filename := getattr(error, "filename", None):
        return f"{filename}: {getattr(error, 'strerror', '')}."
    return str(error)


def _fit(flags: Namespace) -> None:
    formats.check_output(flags.output, [flags.data, flags.sites, *arguments.stack_files(flags)])
    field = fitted_field(flags, is_told=True)
    field.save(flags.output)
    print(f"{field!r}\nSaved to {flags.output}. 'gspsx show' gives standard errors and the models tried.")


def _predict(flags: Namespace) -> None:
    _check_files_or_grid(flags, flags.targets, "TARGETS")
    formats.check_output(flags.output, [flags.model, *flags.targets])
    format_for(flags.output)
    field = gx.load(flags.model)
    if isinstance(field, gx.Network):
        _predict_from_network(flags, field)
        return
    if not isinstance(field, gx.Field):
        raise gx.DataError(
            f"{flags.model} holds a {type(field).__name__} without data. Save a field, as 'gspsx fit' does."
        )
    targets = _places(flags, flags.targets, field)
    support = flags.support
    if support and len(support) == 1:  # one side serves for every coordinate
        support = support[0]
    prediction = field.predict(
        targets,
        support=support,
        quantiles=flags.quantiles,
        thresholds=flags.thresholds,
        filter_nugget=flags.filter_nugget,
        average=flags.average,
        progress=flags.progress,
    )
    with once_for_all_strips():
        gx.write(prediction, flags.output)
    print(f"Wrote {flags.output}.")


def _predict_from_network(flags: Namespace, network: gx.Network) -> None:
    for_fields = ("support", "filter_nugget", "average")
    if given := [f"--{name.replace('_', '-')}" for name in for_fields if getattr(flags, name)]:
        raise gx.ModelError(f"{flags.model} holds a network, which takes no {' or '.join(given)}.")
    targets = _places(flags, flags.targets, network)
    prediction = network.predict(
        targets, quantiles=flags.quantiles, thresholds=flags.thresholds, progress=flags.progress
    )
    gx.write(prediction, flags.output)
    print(f"Wrote {flags.output}.")


def _next_sites(flags: Namespace) -> None:
    _check_files_or_grid(flags, flags.candidates, "CANDIDATES")
    if flags.output is not None:
        formats.check_output(flags.output, [flags.model, *flags.candidates, *(flags.targets or ())])
        format_for(flags.output)
    field = gx.load(flags.model)
    if not isinstance(field, gx.Field):
        raise gx.DataError(f"{flags.model} holds a {type(field).__name__}. Save a field, as 'gspsx fit' does.")
    targets = flags.targets and read_targets(flags.targets, flags, field)
    chosen = field.next_sites(_places(flags, flags.candidates, field), targets=targets, **arguments.next_options(flags))
    columns = [name for name, variable in chosen.variables.items() if variable.dims == ("site",) and name != "gain"]
    table = pd.DataFrame({name: chosen[name].values for name in [*columns, "gain"]})
    print(table.to_string(index=False, formatters={"gain": "{:.3g}".format}))
    if flags.output is not None:
        gx.write(chosen, flags.output)
        print(f"Wrote {flags.output}.")


def _check_files_or_grid(flags: Namespace, files: list[Path], name: str) -> None:
    if bool(files) == (flags.spacing is not None):
        raise gx.DataError(f"Give either {name} or --spacing.")
    if flags.mask is not None and flags.spacing is None:
        raise gx.DataError(f"--mask trims a grid, so it needs --spacing in place of {name}.")


def _places(flags: Namespace, files: list[Path], field: gx.Field | gx.Network) -> Any:
    """Return the places in some files or, without any, a grid over the field's data with any mask."""
    if files:
        return read_targets(files, flags, field)
    if isinstance(field, gx.Field) and (
        needed := [name for name in field.model.covariates if name not in field.model.coords]
    ):
        raise gx.DataError(
            f"This model needs {listing(needed)} at every target, and --spacing makes a bare grid. In its place give "
            "a GeoTIFF or NetCDF stack with those layers, or a table with those columns."
        )
    mask = flags.mask if flags.mask in (None, "hull") else formats.read_shapes(Path(flags.mask))
    return gx.grid(field, flags.spacing, mask=mask)


def _cross_validate(flags: Namespace) -> None:
    if flags.spatial and flags.folds is None:
        raise gx.ModelError("--spatial needs --folds.")
    if flags.output is not None:
        formats.check_output(flags.output, [flags.data, flags.sites, *arguments.stack_files(flags)])
        format_for(flags.output)
    folds = gx.SpatialBlocks(count=flags.folds) if flags.spatial else flags.folds
    result = fitted_field(flags, is_told=False).cross_validate(
        folds, leave=flags.leave, refit=flags.refit, progress=flags.progress, rng=flags.rng or 0
    )
    scores = ["rmse", "mae", "crps", "coverage", "count"]
    if "brier" in result or any(f"{name}_exposure" in result for name in result.response.values):
        scores += [name for name in ("log_score", "brier") if name in result]
    table = result[scores].to_dataframe()[scores].rename_axis(None)
    print(table.to_string(float_format="{:.4g}".format))
    if "caution" in result.attrs:
        say("note", result.attrs["caution"])
    if flags.output is not None:
        gx.write(result, flags.output)


def _show(flags: Namespace) -> None:
    roles, reading = arguments.show_options(flags), arguments.table_options(flags)
    if formats.is_saved(flags.file):
        if given := [key for key, value in {"sites": flags.sites, **roles, **reading}.items() if value is not None]:
            raise gx.DataError(f"{given[0]}= only applies to data, and {flags.file} is a saved model.")
        saved = gx.load(flags.file)
        print(saved.summary() if isinstance(saved, gx.Field | gx.Network) else saved)
        return
    description = gx.describe(flags.file, flags.sites, **roles, **reading)
    print(replace(description, refusal=None).reworded(with_flags), flush=True)
    if description.refusal is not None:
        raise gx.DataError(description.refusal)


def _demo(flags: Namespace) -> None:
    print(demo.run())
