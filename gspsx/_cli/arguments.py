"""The command line's flags, which are named after the keywords."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

import gspsx as gx
from gspsx._covariance.kernels import BUILT_IN
from gspsx._covariance.kernels.base import shape_of

KERNELS = {name.lower(): family for name, family in BUILT_IN.items()}
TABLE = (
    "text",
    "missing",
    "below_limit",
    "decimal",
    "dayfirst",
    "delimiter",
    "encoding",
    "header_row",
    "sheet",
)
FIT: tuple[str, ...] = (
    "coords",
    "responses",
    "realization",
    "geographic",
    "nugget",
    "shared_trend",
    "persistent",
    "variance",
    "alpha",
    "form",
    "solver",
)
FIT += ("refine", "algebra", "neighbors", "progress", "rng")
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    main = _Parser(prog="gspsx", description="Fit multivariate Gaussian random fields, and co-krige with them.")
    main.add_argument("--version", action="version", version=f"gspsx {gx.__version__}")
    commands = main.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    fit = command("fit", "fit a field to a table or a NetCDF file, and save it")
    fit.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL")
    _fit_flags(fit)

    predict = command("predict", "predict from a saved field, at targets or on a grid")
    predict.add_argument("model", type=Path, metavar="MODEL")
    predict.add_argument("targets", type=Path, nargs="?", metavar="TARGETS", help="a table or a NetCDF file")
    predict.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="ends in .csv, .tsv or .nc")
    predict.add_argument("--spacing", type=float, nargs="+", help="of a grid over the data, in place of TARGETS")
    predict.add_argument("--quantiles", type=float, nargs="+", metavar="Q", help="such as 0.05 0.95")
    predict.add_argument("--filter-nugget", action="store_true", help="predict the smooth field")
    predict.add_argument("--average", action="store_true", help="predict the mean over the realizations")
    predict.add_argument("--support", type=float, nargs="+", metavar="SIDE", help="average over a box")
    predict.add_argument("--progress", **_SWITCH)
    _table_flags(predict)

    check = command("cv", "fit a field and print its cross-validation scores")
    check.add_argument("-o", "--output", type=Path, metavar="OUT", help="also write the held-out predictions")
    check.add_argument("--folds", type=int, help="by default one site at a time, or 10 where that is slow")
    check.add_argument("--spatial", action="store_true", help="make the folds compact blocks")
    check.add_argument("--leave", choices=("site", "response"), default="site", help="what is held out together")
    check.add_argument("--refit", action="store_true", help="repeat the whole fit for each fold: slower, and honest")
    _fit_flags(check)

    command("show", "describe a saved file").add_argument("model", type=Path, metavar="MODEL")
    command("demo", "simulate a field, fit it, and compare with the truth")
    return main


def _fit_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("data", type=Path, metavar="DATA", help="CSV, TSV, text, GeoEAS, xlsx or NetCDF")
    add = command.add_argument_group("the model (see gspsx.fit)").add_argument
    add("--coords", nargs="+", metavar="NAME", help="by default found from attributes or usual names")
    add("--responses", nargs="+", metavar="NAME", help="by default every other numeric column")
    add("--realization", metavar="NAME", help="the column that tells days or runs apart")
    add("--geographic", **_SWITCH, help="whether the coordinates are longitude and latitude")
    add(
        "--kernel",
        nargs="+",
        help=f"auto, or for each structure: {_kernel_choices()}",
    )
    add("--anisotropy", choices=("isotropic", "axes", "rotated"), help="of the kernels that --kernel names")
    add("--nugget", **_SWITCH)
    add("--trend", nargs="+", help="zero, constant, linear, or the names of covariates")
    add("--shared-trend", **_SWITCH, help="one set of coefficients for all realizations")
    add("--transform", nargs="+", help="log, boxcox or a power; or NAME=log for some responses")
    add("--persistent", **_SWITCH, help="a field that all realizations share; by default if the data show one")
    add("--variance", choices=("auto", "local", "constant"), help="whether it follows how rough the data are")
    add("--algebra", choices=("auto", "exact", "vecchia"))
    add("--neighbors", type=int)
    add("--alpha", type=float)
    add("--form", choices=("kronecker", "full"))
    add("--solver")
    add("--refine", **_SWITCH)
    add("--progress", **_SWITCH)
    add("--rng", type=int, metavar="SEED")
    _table_flags(command)


def _table_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("tables (see gspsx.read_table)").add_argument
    add("--text", nargs="+", metavar="NAME", help="columns to keep as text")
    add(
        "--missing",
        nargs="*",
        metavar="CODE",
        help="codes for a missing value; none if -999 and the like are real",
    )
    add("--below-limit", choices=("half", "limit", "zero", "missing"), help="what <0.5 stands for")
    add("--decimal", choices=(".", ","), metavar="MARK")
    add("--dayfirst", **_SWITCH)
    add("--delimiter", type=lambda text: {"\\t": "\t", "tab": "\t"}.get(text, text))
    add("--encoding")
    add("--header-row", type=int, metavar="ROW", help="counted from 1; 0 for none")
    add("--sheet", metavar="NAME")


def fit_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of :func:`gspsx.fit` that were given."""
    options = {key: getattr(flags, key) for key in FIT if getattr(flags, key) is not None}
    if flags.kernel not in (None, ["auto"]):
        options["kernel"] = [_kernel(word, flags.anisotropy) for word in flags.kernel]
    elif flags.anisotropy:
        raise gx.ModelError("--anisotropy needs --kernel: the automatic choice includes the anisotropy.")
    if flags.trend:
        options["trend"] = flags.trend[0] if flags.trend in (["zero"], ["constant"], ["linear"]) else flags.trend
    if flags.transform:
        kinds = {name: _number(kind) for name, _, kind in (word.rpartition("=") for word in flags.transform)}
        if "" in kinds and len(flags.transform) > 1:
            raise gx.ModelError("--transform takes one kind for all the responses, or NAME=KIND for each.")
        options["transform"] = kinds.get("", kinds)
    return options


def _number(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return word


def _kernel(word: str, anisotropy: str | None) -> gx.Kernel:
    name, _, value = word.partition(":")
    family = KERNELS.get(name.lower().replace("-", "").replace("_", ""))
    shape = None if family is None else shape_of(family)
    if family is None or (value and shape is None):
        raise gx.ModelError(f"Unknown kernel {word!r}. See --help for the choices.")
    if value and shape is not None:
        return family(anisotropy=anisotropy, **{shape.name: _number(value)})
    return family(anisotropy=anisotropy)


def _kernel_choices() -> str:
    """Return the kernels as they are typed, such as "matern[:NU]"."""
    choices = []
    for name, family in BUILT_IN.items():
        word, shape = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower(), shape_of(family)
        choices.append(word if shape is None else f"{word}[:{shape.name.upper()}]")
    return ", ".join(choices)
