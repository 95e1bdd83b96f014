"""The command line's flags, which are named after the keywords."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import gspsx as gx
from gspsx._covariance.kernels import BUILT_IN
from gspsx._covariance.kernels.base import shape_of
from gspsx._io.stacks import is_stack
from gspsx._logdet.backends.choice import METHODS
from gspsx._observation.transforms import NAMED

KERNELS = {name.lower(): kernel_class for name, kernel_class in BUILT_IN.items()}
# The keywords of read_table, of fit and of fill whose flags are passed on as they are.
TABLE_KEYWORDS = (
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
FIT_KEYWORDS = (
    "coords",
    "responses",
    "realization",
    "geographic",
    "nugget",
    "shared_trend",
    "covariates",
    "persistent",
    "variance",
    "robust",
    "alpha",
    "form",
    "solver",
    "refine",
    "algebra",
    "neighbors",
    "progress",
    "rng",
)
ROLES = ("time", "station", "variable", "value")  # the keywords of join_sites
FILL_KEYWORDS = (
    "max_gap",
    "coords",
    "responses",
    "covariates",
    "geographic",
    "lags",
    "alpha",
    "solver",
    "progress",
    "rng",
)
_TRANSFORM_HELP = f"{', '.join(NAMED)} or a power; or NAME=log for some responses"
_CENSORED_HELP = "marks of bounds: true or -1 if the truth is below the value, 1 if above, false or 0 if exact"
_ERRORS_HELP = "the errors' standard deviation: a number, or a column"
_SHORT_FOR_VARIANCE = ("--v", "--va", "--var", "--vari", "--varia")  # which --variable and --value would make ambiguous
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}  # --name, --no-name, or None if not given


class _Parser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without the whole usage."""

    file: argparse.Action | None = None  # see ``add_file``

    def add_file(self, name: str, metavar: str, text: str) -> None:
        """Add the file of data, which may follow the names of ``--time`` or ``--station`` as if it were one more."""
        self.file = self.add_argument(name, type=Path, metavar=metavar, help=text)
        self.file.required = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse, and take the file back from a list of names that swallowed it."""
        flags, unknown = super().parse_known_args(args, namespace)
        if self.file is not None and getattr(flags, self.file.dest) is None:
            lists = [names for names in (flags.time, flags.station) if names and len(names) > 1]
            if not lists:
                self.error(f"the following arguments are required: {self.file.metavar}")
            names = max(lists, key=lambda names: os.path.exists(names[-1]))
            setattr(flags, self.file.dest, Path(names.pop()))
        return flags, unknown

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    main = _Parser(prog="gspsx", description="Fit multivariate Gaussian random fields, and co-krige with them.")
    main.add_argument("--version", action="version", version=f"gspsx {gx.__version__}")
    commands = main.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> _Parser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    _fit_flags(command("fit", "fit a field to a table or a NetCDF file, and save it"))
    _predict_flags(command("predict", "predict from a saved field or network, at targets or on a grid"))
    _next_flags(command("next", "choose where to measure next, from a saved field"))
    _cv_flags(command("cv", "fit a field and print its cross-validation scores"))
    _fill_flags(command("fill", "fill the gaps in station records, and keep the file's layout"))
    _show_flags(command("show", "say what each column of a file of data is taken for, or describe a saved model"))
    command("demo", "simulate a field, fit it, and compare with the truth")
    return main


def _fit_flags(command: _Parser) -> None:
    command.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL")
    command.add_argument("--f", dest="form", help=argparse.SUPPRESS)  # which --family would make ambiguous
    _data_and_model_flags(command)


def _predict_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", type=Path, metavar="MODEL")
    add(
        "targets",
        type=Path,
        nargs="*",
        metavar="TARGETS",
        help="a table, a NetCDF file, stacks on one grid, or polygons in GeoJSON, a GeoPackage or a shapefile",
    )
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="ends in .csv, .tsv, .xlsx, .nc, .zarr or .tif")
    add("--spacing", type=float, nargs="+", help="of a grid over the data, in place of TARGETS")
    add("--mask", metavar="hull|FILE", help="with --spacing: keep to the data's convex hull, or to a file's polygons")
    add("--thresholds", type=float, nargs="+", metavar="VALUE", help="add the probability of exceeding each")
    add("--quantiles", type=float, nargs="+", metavar="Q", help="such as 0.05 0.95")
    add("--filter-nugget", action="store_true", help="predict the smooth field")
    add("--average", action="store_true", help="predict the mean over the realizations")
    add("--support", type=float, nargs="+", metavar="SIDE", help="average over a box")
    add("--progress", **_SWITCH)
    _table_flags(command)


def _next_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", type=Path, metavar="MODEL")
    add("candidates", type=Path, nargs="*", metavar="CANDIDATES", help="a table, a NetCDF file, or stacks on one grid")
    add("-o", "--output", type=Path, metavar="OUT", help="also write the sites, to .csv, .tsv, .xlsx, .nc or .zarr")
    add("-n", "--count", type=int, default=1, help="how many to choose")
    add("--spacing", type=float, nargs="+", help="of a grid over the data, in place of CANDIDATES")
    add("--mask", metavar="hull|FILE", help="with --spacing: keep to the data's convex hull, or to a file's polygons")
    add("--responses", nargs="+", metavar="NAME", help="that a new site measures; by default all")
    add("--threshold", nargs="+", metavar="[NAME=]VALUE", help="settle on which side of it the response lies")
    add("--targets", type=Path, nargs="+", metavar="FILE", help="where the field matters; by default the candidates")
    _table_flags(command)


def _cv_flags(command: _Parser) -> None:
    add = command.add_argument
    add("-o", "--output", type=Path, metavar="OUT", help="also write the held-out predictions")
    add("--folds", type=int, help="by default one site at a time, or 10 where that is slow")
    add("--spatial", action="store_true", help="make the folds compact blocks")
    add("--leave", choices=("site", "response"), default="site", help="what is held out together")
    add("--refit", action="store_true", help="repeat the whole fit for each fold: slower, and honest")
    _data_and_model_flags(command)


def _fill_flags(command: _Parser) -> None:
    add = command.add_argument
    command.add_file("values", "VALUES", "a table of station records in any layout, or a NetCDF file")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="ends in .csv, .tsv, .xlsx, .nc, .zarr or .tif")
    add("--std", type=Path, metavar="FILE", help="also write the standard deviations, in the layout of VALUES")
    add("--where", metavar="NAME", help="a mask in a NetCDF file; gaps stay empty where it is 0 or missing")
    add("--max-gap", metavar="LENGTH", help="longer gaps stay empty: a number of steps, or the likes of 6h, 3D, 2MS")
    add("--limits", nargs="+", metavar="[NAME=]LOW:HIGH", help="of the fills, as 0:100 or rain=0:; or --limits=-5:40")
    _station_flags(command)
    add = command.add_argument_group("the network (see gspsx.fit_network)").add_argument
    add("--coords", nargs="+", metavar="NAME", help="by default found from attributes or usual names")
    add("--responses", nargs="+", metavar="NAME", help="by default every measured variable")
    add("--geographic", **_SWITCH, help="whether the coordinates are longitude and latitude")
    add("--trend", nargs="+", metavar="NAME", help="covariates of the stations; by default a height, if it helps")
    _covariates_flag(add, "not to fill but to use, as far as they help")
    add("--lags", type=_auto_or(int), metavar="COUNT", help="auto, or how many earlier steps a value depends on")
    add("--alpha", type=_auto_or(float), help="auto, or the penalty")
    add("--transform", nargs="+", help=f"auto, none, {_TRANSFORM_HELP}")
    add("--censored", nargs="+", metavar="[NAME=]COLUMN", help=_CENSORED_HELP)
    add("--solver", help=f"{', '.join(METHODS)}, or one of CVXPY's")
    add("--progress", **_SWITCH)
    add("--rng", type=int, metavar="SEED")
    _count_flags(command.add_argument_group("counts, which a field fills (see gspsx.fit)").add_argument)
    add("--e", dest="encoding", help=argparse.SUPPRESS)  # which --exposure would make ambiguous
    _table_flags(command)


def _show_flags(command: _Parser) -> None:
    command.add_file("file", "FILE", "a table, a NetCDF file of data, or a saved model")
    _station_flags(command)
    _role_flags(
        command.add_argument_group("other roles (see gspsx.fit)").add_argument,
        responses="by default every measured variable",
        trend="covariates with a linear trend",
        covariates="further covariates",
    )
    command.add_argument("--tr", nargs="+", dest="trend", help=argparse.SUPPRESS)  # which --trials would make ambiguous
    _table_flags(command)


def _role_flags(add: Callable[..., Any], *, responses: str, trend: str, covariates: str) -> None:
    """Add the flags that give columns their roles in a fit. The keywords are the help that differs by command."""
    add("--coords", nargs="+", metavar="NAME", help="by default found from attributes or usual names")
    add("--responses", nargs="+", metavar="NAME", help=responses)
    add("--realization", metavar="NAME", help="the column that tells days or runs apart")
    add("--trend", nargs="+", metavar="NAME", help=trend)
    _covariates_flag(add, covariates)
    add("--errors", nargs="+", metavar="[NAME=]STD", help=_ERRORS_HELP)
    add("--censored", nargs="+", metavar="[NAME=]COLUMN", help=_CENSORED_HELP)
    _count_flags(add)


def _count_flags(add: Callable[..., Any]) -> None:
    add(
        "--family",
        nargs="+",
        metavar="[NAME=]FAMILY",
        help="poisson for counts, binomial for positives or presence, or classes",
    )
    add("--trials", nargs="+", metavar="[NAME=]SIZE", help="what each binomial count is out of: a number, or a column")
    add("--exposure", nargs="+", metavar="[NAME=]SIZE", help="the effort behind each Poisson count, likewise")


def _covariates_flag(add: Callable[..., Any], text: str) -> None:
    add("--covariates", nargs="+", metavar="NAME|STACK", help=f"{text}; a GeoTIFF or NetCDF file gives its layers")
    add("--co", nargs="+", dest="coords", help=argparse.SUPPRESS)  # which would otherwise be ambiguous


def _station_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("station records (see gspsx.join_sites)").add_argument
    add("--sites", type=Path, metavar="STATIONS", help="the stations' identifiers and coordinates")
    add("--time", nargs="+", metavar="NAME", help="the column or dimension of times, or columns such as year month day")
    add("--station", nargs="+", metavar="NAME", help="the column of stations, or several that together identify one")
    add("--variable", metavar="NAME", help="the column that says what each row measures")
    add("--value", metavar="NAME", help="the column of that variable's values")


def _auto_or(kind: type) -> Callable[[str], Any]:
    """Return a reader of a flag that takes a number of this kind. "auto" is the same as leaving the flag out."""

    def number(word: str) -> Any:
        return None if word == "auto" else kind(word)

    return number


def _data_and_model_flags(command: _Parser) -> None:
    command.add_file("data", "DATA", "CSV, TSV, text, GeoEAS, xlsx or NetCDF")
    _station_flags(command)
    add = command.add_argument_group("the model (see gspsx.fit)").add_argument
    _role_flags(
        add,
        responses="by default every other numeric column",
        trend="zero, constant, linear, or the names of covariates",
        covariates="to learn a trend from, as far as they help",
    )
    add("--geographic", **_SWITCH, help="whether the coordinates are longitude and latitude")
    add("--kernel", nargs="+", help=f"auto, or for each structure: {_kernel_choices()}")
    add("--anisotropy", choices=("isotropic", "axes", "rotated"), help="of the kernels that --kernel names")
    add("--nugget", **_SWITCH)
    add("--shared-trend", **_SWITCH, help="one set of coefficients for all realizations")
    add("--transform", nargs="+", help=_TRANSFORM_HELP)
    add("--robust", **_SWITCH, help="distrust values that their neighbours contradict")
    add("--persistent", **_SWITCH, help="a field that all realizations share; by default if the data show one")
    variances = ("auto", "local", "constant")
    add("--variance", choices=variances, help="whether it follows how rough the data are")
    add(*_SHORT_FOR_VARIANCE, dest="variance", choices=variances, help=argparse.SUPPRESS)
    add("--algebra", choices=("auto", "exact", "vecchia"))
    add("--neighbors", type=int)
    add("--alpha", type=float, help="Stage I's penalty")
    add("--form", choices=("kronecker", "full"))
    add("--solver", help=f"for Stage I: {', '.join(METHODS)}, or one of CVXPY's")
    add("--refine", **_SWITCH)
    add("--progress", **_SWITCH)
    add("--rng", type=int, metavar="SEED")
    _table_flags(command)


def _table_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("tables (see gspsx.read_table)").add_argument
    add("--text", nargs="+", metavar="NAME", help="columns to keep as text")
    add("--missing", nargs="*", metavar="CODE", help="codes for a missing value; none if -999 and the like are real")
    add("--below-limit", choices=("censored", "half", "limit", "zero", "missing"), help="what <0.5 stands for")
    add("--decimal", choices=(".", ","), metavar="MARK")
    add("--dayfirst", **_SWITCH)
    add("--delimiter", type=_delimiter)
    add("--encoding")
    add("--header-row", type=int, metavar="ROW", help="counted from 1; 0 for none")
    add("--sheet", metavar="NAME")


def _delimiter(word: str) -> str:
    """Return the delimiter. A tab is hard to type in a shell, so it may be spelled out."""
    return "\t" if word in ("\\t", "tab") else word


def fit_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of :func:`gspsx.fit` that were given."""
    options = {key: getattr(flags, key) for key in FIT_KEYWORDS if getattr(flags, key) is not None}
    if flags.kernel not in (None, ["auto"]):
        options["kernel"] = [_kernel(word, flags.anisotropy) for word in flags.kernel]
    elif flags.anisotropy:
        raise gx.ModelError("--anisotropy needs --kernel: the automatic choice includes the anisotropy.")
    if flags.transform:
        options["transform"] = _transform(flags.transform)
    return options | _other_roles(flags)


def role_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of :func:`gspsx.join_sites` that were given."""
    given = {key: getattr(flags, key) for key in ROLES if getattr(flags, key) is not None}
    return {key: names[0] if isinstance(names, list) and len(names) == 1 else names for key, names in given.items()}


def show_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the roles that were given to :func:`gspsx.describe`."""
    keys = ("coords", "responses", "realization", "covariates")
    named = {key: getattr(flags, key) for key in keys if getattr(flags, key)}
    return role_options(flags) | named | _other_roles(flags)


def _other_roles(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the covariates, the errors, the marks and the counts' options that were given."""
    options: dict[str, Any] = {}
    if flags.trend:
        options["trend"] = _trend(flags.trend)
    if flags.errors:
        options["errors"] = _by_response(flags.errors, "--errors", "number or column", _number_or_word)
    if flags.censored:
        options["censored"] = _by_response(flags.censored, "--censored", "column", str)
    return options | _count_options(flags)


def _count_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the families and the sizes that were given."""
    options = {"family": _by_response(flags.family, "--family", "family", str)} if flags.family else {}
    for key in ("trials", "exposure"):
        if words := getattr(flags, key):
            options[key] = _by_response(words, f"--{key}", "number or column", _number_or_word)
    return options


def fill_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of :func:`gspsx.fill` that were given."""
    options = {key: getattr(flags, key) for key in FILL_KEYWORDS if getattr(flags, key) is not None}
    options |= role_options(flags)
    if flags.trend not in (None, ["auto"]):
        options["trend"] = _trend(flags.trend)
    if flags.transform == ["none"]:
        options["transform"] = None
    elif flags.transform not in (None, ["auto"]):
        options["transform"] = _transform(flags.transform)
    if flags.limits:
        options["limits"] = _limits(flags.limits)
    if flags.censored:
        options["censored"] = _by_response(flags.censored, "--censored", "column", str)
    return options | _count_options(flags)


def stack_files(flags: argparse.Namespace) -> list[Path]:
    """Return the files among the words of ``--covariates``."""
    return [Path(word) for word in flags.covariates or () if is_stack(word)]


def columns_in(option: Any) -> list[str]:
    """Return the columns that the keyword ``errors`` or ``censored`` names."""
    values = option.values() if isinstance(option, dict) else [option]
    return [value for value in values if isinstance(value, str)]


def next_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of :meth:`gspsx.Field.next_sites` that are no files."""
    threshold = flags.threshold and _by_response(flags.threshold, "--threshold", "number", _number_or_word)
    return {"count": flags.count, "responses": flags.responses, "threshold": threshold}


def table_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of :func:`gspsx.read_table`, with ``None`` for those that were not given."""
    return {key: getattr(flags, key) for key in TABLE_KEYWORDS}


def _trend(words: list[str]) -> str | list[str]:
    """Return the name of a built-in trend, or the names of covariates."""
    if len(words) == 1 and words[0] in ("zero", "constant", "linear"):
        return words[0]
    return words


def _transform(words: list[str]) -> Any:
    return _by_response(words, "--transform", "kind", _number_or_word)


def _limits(words: list[str]) -> Any:
    """Return the limits that are typed as LOW:HIGH, as NAME=LOW:HIGH for each response, or as two numbers."""
    if len(words) == 2 and not any(re.search("[=:,]", word) for word in words):
        words = [":".join(words)]
    return _by_response(words, "--limits", "range", _range)


def _range(word: str) -> tuple[float | None, float | None]:
    try:
        low, high = (None if side.lower() in ("", "none") else float(side) for side in re.split("[:,]", word))
    except ValueError:
        raise gx.ModelError(f"--limits takes LOW:HIGH, with either left out for an open side, not {word!r}.") from None
    return low, high


def _by_response(words: list[str], flag: str, what: str, read: Callable[[str], Any]) -> Any:
    """Return one value for all the responses, or a value for each one that is named as in NAME=VALUE."""
    values = {}
    for word in words:
        response, _, value = word.rpartition("=")
        if response:
            values[response] = read(value)
        elif len(words) == 1:
            return read(value)
        else:
            typed = " or ".join(f"NAME={kind.upper()}" for kind in what.split(" or "))
            raise gx.ModelError(f"{flag} takes one {what} for all the responses, or {typed} for each.")
    return values


def _number_or_word(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return word


def _kernel(word: str, anisotropy: str | None) -> gx.Kernel:
    """Return the kernel that is typed as NAME, or as NAME:VALUE to give its shape parameter."""
    name, _, value = word.partition(":")
    kernel_class = KERNELS.get(name.lower().replace("-", "").replace("_", ""))
    shape = None if kernel_class is None else shape_of(kernel_class)
    if kernel_class is None or (value and shape is None):
        raise gx.ModelError(f"Unknown kernel {word!r}. See --help for the choices.")
    if value and shape is not None:
        return kernel_class(anisotropy=anisotropy, **{shape.name: _number_or_word(value)})
    return kernel_class(anisotropy=anisotropy)


def _kernel_choices() -> str:
    """Return the kernels as they are typed, such as "matern[:NU]"."""
    choices = []
    for name, kernel_class in BUILT_IN.items():
        word = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower()  # CamelCase becomes camel-case
        shape = shape_of(kernel_class)
        choices.append(word if shape is None else f"{word}[:{shape.name.upper()}]")
    return ", ".join(choices)
