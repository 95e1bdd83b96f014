"""The commands."""

from __future__ import annotations

import re
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import gspsx as gx
from gspsx._cli import arguments, demo, fill
from gspsx._cli.targets import read_targets
from gspsx._io import formats
from gspsx._io.results.write import format_for
from gspsx._io.tables.flags import with_boolean_marks
from gspsx._labels.data.basis import covariates_of

_OTHER_KEYWORDS = ("trend", "transform", "refit", "sites", "station", "where", "errors", "censored", "thresholds")
_KEYWORDS = "|".join([*arguments.TABLE_KEYWORDS, *arguments.FIT_KEYWORDS, *arguments.FILL_KEYWORDS, *_OTHER_KEYWORDS])
# A keyword as the library's messages spell it, perhaps with a value: a bool, a quoted word, a list or a tuple.
_KEYWORD_IN_MESSAGE = re.compile(rf"\b(?P<keyword>{_KEYWORDS})=(?P<value>True|False|'[^']*'|\[[^]]*]|\([^)]*\))?")

# A shell reports 128 plus the signal's number for a program that a signal ended.
_EXIT_INTERRUPTED = 130  # SIGINT
_EXIT_BROKEN_PIPE = 141  # SIGPIPE


def run(flags: Namespace) -> int:
    """Run a command, and return its exit code."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    commands = {"fit": _fit, "predict": _predict, "cv": _cross_validate, "fill": fill.run, "show": _show, "demo": _demo}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            commands[flags.command](flags)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        return _EXIT_BROKEN_PIPE
    except Exception as error:  # a command ends in one message, whatever went wrong
        _say("error", _describe(error))
        return 1
    return 0


def _describe(error: Exception) -> str:
    """Return an error's message, with its type if it is not one that users are meant to see."""
    if not isinstance(error, gx.DataError | gx.ModelError | gx.SolverError | OSError):
        return f"{type(error).__name__}: {error}"
    if filename := getattr(error, "filename", None):
        return f"{filename}: {getattr(error, 'strerror', '')}."
    return str(error)


def _say(kind: str, message: object) -> None:
    """Print a message, with keywords spelled as flags."""
    text = _KEYWORD_IN_MESSAGE.sub(_as_flag, str(message))
    print(f"gspsx: {kind}: {text}", file=sys.stderr)


def _as_flag(match: re.Match) -> str:
    """Spell ``nugget=False`` as ``--no-nugget``, and ``missing=[-99, -9]`` as ``--missing -99 -9``."""
    name = match["keyword"].replace("_", "-")
    value = match["value"]
    if value is None or value == "True":
        return f"--{name}"
    if value == "False":
        return f"--no-{name}"
    if value.startswith(("[", "(")):
        value = value[1:-1].replace(", ", " ")
    return f"--{name} {value}".rstrip()


def _fitted_field(flags: Namespace) -> gx.Field:
    """Read the data and fit them. If the flags name every column that is needed, no other is read."""
    options = arguments.fit_options(flags)
    marks = arguments.columns_in(options.get("censored"))
    columns = None
    if flags.coords and flags.responses:
        columns = [*flags.coords, *flags.responses, *covariates_of(options.get("trend", "zero"))]
        columns += [*marks, *arguments.columns_in(options.get("errors"))]
        if flags.realization:
            columns.append(flags.realization)
        columns = list(dict.fromkeys(columns))
    data = formats.read(flags.data, columns, arguments.table_options(flags))
    if isinstance(data, pd.DataFrame):
        data = with_boolean_marks(data, marks)
    return gx.fit(data, **options)


def _fit(flags: Namespace) -> None:
    formats.check_output(flags.output, [flags.data])
    field = _fitted_field(flags)
    field.save(flags.output)
    print(f"{field!r}\nSaved to {flags.output}. 'gspsx show' gives standard errors and the models tried.")


def _predict(flags: Namespace) -> None:
    if (flags.targets is None) == (flags.spacing is None):
        raise gx.DataError("Give either TARGETS or --spacing.")
    if flags.mask is not None and flags.spacing is None:
        raise gx.DataError("--mask trims a grid, so it needs --spacing in place of TARGETS.")
    formats.check_output(flags.output, [flags.model, flags.targets])
    format_for(flags.output)
    field = gx.load(flags.model)
    if isinstance(field, gx.Network):
        _predict_from_network(flags, field)
        return
    if not isinstance(field, gx.Field):
        raise gx.DataError(
            f"{flags.model} holds a {type(field).__name__} without data. Save a field, as 'gspsx fit' does."
        )
    targets = _grid(flags, field) if flags.targets is None else read_targets(flags, field)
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
    gx.write(prediction, flags.output)
    print(f"Wrote {flags.output}.")


def _predict_from_network(flags: Namespace, network: gx.Network) -> None:
    for_fields = ("support", "filter_nugget", "average")
    if given := [f"--{name.replace('_', '-')}" for name in for_fields if getattr(flags, name)]:
        raise gx.ModelError(f"{flags.model} holds a network, which takes no {' or '.join(given)}.")
    targets = _grid(flags, network) if flags.targets is None else read_targets(flags, network)
    prediction = network.predict(
        targets, quantiles=flags.quantiles, thresholds=flags.thresholds, progress=flags.progress
    )
    gx.write(prediction, flags.output)
    print(f"Wrote {flags.output}.")


def _grid(flags: Namespace, field: gx.Field | gx.Network) -> Any:
    """Return a grid over the field's data, with any mask."""
    mask = flags.mask if flags.mask in (None, "hull") else formats.read_shapes(Path(flags.mask))
    return gx.grid(field, flags.spacing, mask=mask)


def _cross_validate(flags: Namespace) -> None:
    if flags.spatial and flags.folds is None:
        raise gx.ModelError("--spatial needs --folds.")
    if flags.output is not None:
        formats.check_output(flags.output, [flags.data])
        format_for(flags.output)
    folds = gx.SpatialBlocks(count=flags.folds) if flags.spatial else flags.folds
    result = _fitted_field(flags).cross_validate(
        folds, leave=flags.leave, refit=flags.refit, progress=flags.progress, rng=flags.rng or 0
    )
    scores = ["rmse", "mae", "crps", "coverage", "count"]
    table = result[scores].to_dataframe()[scores].rename_axis(None)
    print(table.to_string(float_format="{:.4g}".format))
    if "caution" in result.attrs:
        _say("note", result.attrs["caution"])
    if flags.output is not None:
        gx.write(result, flags.output)


def _show(flags: Namespace) -> None:
    saved = gx.load(flags.model)
    print(saved.summary() if isinstance(saved, gx.Field | gx.Network) else saved)


def _demo(flags: Namespace) -> None:
    print(demo.run())
