"""Names that a format accepts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from gspsx._labels.cf.references import (
    NEEDED_VARIABLES,
    TO_DIMENSIONS,
    TO_VARIABLES,
    referred_to,
    with_references_to,
    words_of,
)

TRUE_NAME = "original_name"  # the attribute that keeps a name which had to change
_MOST_BYTES = 200  # NetCDF and most file systems allow about 255, and a number may be added
_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # Windows gives no file such a name


class Naming(NamedTuple):
    """A format's rules for names."""

    accepts: Callable[[str], bool]
    compared_as: Callable[[str], str]  # two names collide if this makes them equal


def netcdf_accepts(name: str) -> bool:
    """Return whether NetCDF stores a name, and gives it back unchanged."""
    if not name.isprintable() or "/" in name or name != unicodedata.normalize("NFC", name).strip():
        return False
    return bool(re.match(r"\w|[^\x00-\x7f]", name)) and len(name.encode()) <= _MOST_BYTES


def _zarr_accepts(name: str) -> bool:
    """Return whether a name can be a Zarr array's, and so a folder's on every system."""
    if not (netcdf_accepts(name) and name.isascii()) or name.startswith("__"):
        return False
    return not (re.search(r'[.\\<>:"|?*]', name) or _DEVICES.fullmatch(name))


NETCDF = Naming(netcdf_accepts, compared_as=str)
ZARR = Naming(_zarr_accepts, compared_as=str.casefold)  # as Windows and macOS compare the names of folders


def safe_spelling(name: str) -> str:
    """Return a name like this one that every format accepts, with no blank.

    >>> safe_spelling("nitrate (µg/L)"), safe_spelling("% clay"), safe_spelling("Température ")
    ('nitrate_(ug_per_L)', 'percent_clay', 'Temperature')
    """
    for sign, word in (("/", " per "), ("%", " percent "), ("µ", "u"), ("°", "deg")):
        name = name.replace(sign, word)
    letters = [letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter)]
    name = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in letters)
    name = re.sub(r"[^A-Za-z0-9()+-]+", "_", name).strip("_")[:_MOST_BYTES]
    if not name[:1].isalnum() or _DEVICES.fullmatch(name):
        name = f"v{name}"
    return name


def choose_names(names: Iterable[Hashable], naming: Naming, blankless: Iterable[Hashable] = ()) -> dict[Hashable, str]:
    """Return a distinct name for each. Acceptable ones stay, unless they have a blank and are among ``blankless``."""
    names, blankless = list(dict.fromkeys(names)), set(blankless)
    chosen: dict[Hashable, str] = {}
    taken: set[str] = set()
    for name in names:
        if not isinstance(name, str) or (" " in name and name in blankless):
            continue
        if naming.accepts(name) and naming.compared_as(name) not in taken:
            chosen[name] = name
            taken.add(naming.compared_as(name))
    for name in names:
        if name in chosen:
            continue
        stem = spelling = safe_spelling(str(name))
        number = 1
        while naming.compared_as(spelling) in taken:
            number += 1
            spelling = f"{stem}_{number}"
        chosen[name] = spelling
        taken.add(naming.compared_as(spelling))
    return chosen


def with_safe_names(dataset: xr.Dataset, naming: Naming) -> xr.Dataset:
    """Return the dataset under names that a format accepts, with every reference following its variable."""
    # CF parts the names in an attribute by blanks, so those that a reader must find there can have none.
    blankless = {name for name in dataset.coords if name not in dataset.dims}
    blankless |= referred_to(dataset, (*NEEDED_VARIABLES, *TO_DIMENSIONS))
    chosen = choose_names([*dataset.dims, *dataset.variables], naming, blankless)
    present = {str(name): chosen[name] for name in dataset.variables}
    dimensions = {str(dim): chosen[dim] for dim in dataset.dims}

    variables = {}
    for name, variable in dataset.variables.items():
        attrs = _with_true_references(variable.attrs, present, dimensions)
        if chosen[name] != str(name):
            attrs[TRUE_NAME] = str(name)
            attrs.setdefault("long_name", str(name))
        dims = [chosen[dim] for dim in variable.dims]
        variables[chosen[name]] = xr.Variable(dims, variable.data, attrs, variable.encoding)
    attrs = _with_true_references(dataset.attrs, present, dimensions)
    attrs.pop("coordinates", None)  # xarray writes this one itself
    for dim in dataset.dims:
        if dim not in dataset.variables and chosen[dim] != str(dim):
            attrs[f"{TRUE_NAME}_of_{chosen[dim]}"] = str(dim)
    return xr.Dataset(variables, attrs=attrs).set_coords([chosen[name] for name in dataset.coords])


def _with_true_references(
    attrs: Mapping[Any, Any], variables: Mapping[str, str], dimensions: Mapping[str, str]
) -> dict[Any, Any]:
    """Return attributes that name only what is there, under its new name. CF can list no name with a blank."""
    result = dict(attrs)
    for keys, names in ((TO_VARIABLES, variables), (TO_DIMENSIONS, dimensions)):
        listable = {old: None if " " in new else new for old, new in names.items()}
        result = with_references_to(result, keys, listable)
    if isinstance(result.get("cell_methods"), str):  # such as "time: mean"
        labels = {f"{old}:": f"{new}:" for old, new in dimensions.items()}
        words = words_of(result["cell_methods"], dimensions)
        result["cell_methods"] = " ".join(labels.get(word, word) for word in words)
    return result
