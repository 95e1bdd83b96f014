"""The commands."""

from __future__ import annotations

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._cli import arguments, demo
from gspsx._io import formats
from gspsx._labels.basis import covariates_of

_KEYWORDS = "|".join([*arguments.TABLE, *arguments.FIT, "trend", "transform", "refit"])


def run(flags: Namespace) -> int:
    """Run a command, and return its exit code."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    commands = {
        "fit": _fit,
        "predict": _predict,
        "cv": _cross_validate,
        "show": _show,
        "demo": lambda _: print(demo.run()),
    }
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            commands[flags.command](flags)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except BrokenPipeError:
        return 141
    except Exception as error:  # a command ends in one message, whatever went wrong
        expected = isinstance(error, gx.DataError | gx.ModelError | gx.SolverError | OSError)
        filename = getattr(error, "filename", None)
        message = f"{filename}: {getattr(error, 'strerror', '')}." if filename else error
        _say("error", message if expected else f"{type(error).__name__}: {error}")
        return 1
    return 0


def _say(kind: str, message: object) -> None:
    """Print a message, with keywords spelled as flags."""

    def flag(found: re.Match) -> str:
        name, value = found[1].replace("_", "-"), found[2] or ""
        if value in ("True", "False"):
            return f"--{'no-' * (value == 'False')}{name}"
        return f"--{name} {value[1:-1].replace(', ', ' ') if value[:1] in '[(' else value}".rstrip()

    text = re.sub(rf"\b({_KEYWORDS})=(True|False|'[^']*'|\[[^]]*]|\([^)]*\))?", flag, str(message))
    print(f"gspsx: {kind}: {text}", file=sys.stderr)


def _read(flags: Namespace, path: Path, columns: Sequence[str] | None, labels: Sequence[str] = ()) -> Any:
    options = {key: getattr(flags, key) for key in arguments.TABLE}
    return formats.read(path, columns and list(dict.fromkeys(columns)), labels, options)


def _field(flags: Namespace) -> gx.Field:
    options, columns = arguments.fit_options(flags), None
    if flags.coords and flags.responses:
        columns = [
            *flags.coords,
            *flags.responses,
            *covariates_of(options.get("trend", "zero")),
            *filter(None, [flags.realization]),
        ]
    return gx.fit(_read(flags, flags.data, columns), **options)


def _fit(flags: Namespace) -> None:
    formats.check_output(flags.output, [flags.data])
    field = _field(flags)
    field.save(flags.output)
    print(f"{field!r}\nSaved to {flags.output}. 'gspsx show' gives standard errors and the models tried.")


def _predict(flags: Namespace) -> None:
    if (flags.targets is None) == (flags.spacing is None):
        raise gx.DataError("Give either TARGETS or --spacing.")
    formats.check_output(flags.output, [flags.model, flags.targets], formats.WRITERS)
    field = gx.load(flags.model)
    if not isinstance(field, gx.Field):
        raise gx.DataError(
            f"{flags.model} holds a {type(field).__name__} without data. Save a field, as 'gspsx fit' does."
        )
    if flags.targets is None:
        targets = gx.grid(field, flags.spacing)
    else:
        covariates = covariates_of(field.model.trend)
        labels = [name for name in covariates if contents_of(field).survey.dataset[name].dtype.kind in "OU"]
        targets = _read(flags, flags.targets, [*field.model.coords, *covariates], labels)
    options = {key: getattr(flags, key) for key in ("quantiles", "filter_nugget", "average", "progress")}
    support = flags.support[0] if flags.support and len(flags.support) == 1 else flags.support
    formats.write(field.predict(targets, support=support, **options), flags.output)
    print(f"Wrote {flags.output}.")


def _cross_validate(flags: Namespace) -> None:
    if flags.spatial and flags.folds is None:
        raise gx.ModelError("--spatial needs --folds.")
    if flags.output is not None:
        formats.check_output(flags.output, [flags.data], formats.WRITERS)
    folds = gx.SpatialBlocks(count=flags.folds) if flags.spatial else flags.folds
    result = _field(flags).cross_validate(
        folds, leave=flags.leave, refit=flags.refit, progress=flags.progress, rng=flags.rng or 0
    )
    scores = ["rmse", "mae", "crps", "coverage", "count"]
    print(result[scores].to_dataframe()[scores].rename_axis(None).to_string(float_format="{:.4g}".format))
    if "caution" in result.attrs:
        _say("note", result.attrs["caution"])
    if flags.output is not None:
        formats.write(result, flags.output)


def _show(flags: Namespace) -> None:
    saved = gx.load(flags.model)
    print(saved.summary() if isinstance(saved, gx.Field) else saved)
