"""Names that a format accepts, and the attributes that refer to variables by name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import xarray as xr

TRUE_NAME = "original_name"  # the attribute that keeps a name which had to change
_MOST_BYTES = 200  # NetCDF and most file systems allow about 255, and a number may be added
_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # Windows gives no file such a name

# The CF attributes that list variables or dimensions, and those that list them after labels, as in "area: cell_area".
_GEOMETRY_LISTS = ("geometry", "node_coordinates", "node_count", "part_node_count", "interior_ring")
_DIMENSION_LISTS = ("sample_dimension", "instance_dimension", "compress")
_NEEDED_LISTS = ("coordinates", "bounds", "climatology", "grid_mapping", *_GEOMETRY_LISTS, *_DIMENSION_LISTS)
_LABELLED_LISTS = ("cell_measures", "formula_terms")
REFERENCES = ("ancillary_variables", *_NEEDED_LISTS, *_LABELLED_LISTS)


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
    blankless |= referred_to(dataset, (*_NEEDED_LISTS, *_LABELLED_LISTS))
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


def referred_to(dataset: xr.Dataset, keys: Iterable[str]) -> set[str]:
    """Return the variables that attributes or encodings with these keys name."""
    known = {str(name) for name in dataset.variables}
    found: set[str] = set()
    for key in keys:
        for variable in dataset.variables.values():
            words = _words(variable.attrs.get(key, variable.encoding.get(key, "")), known)
            found.update(word if word in known else word.removesuffix(":") for word in words)
    return found & known


def _words(value: Any, known: Iterable[str]) -> list[str]:
    """Split an attribute at blanks, except at those inside a known name."""
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    with_blanks = sorted((name for name in known if name in text and re.search(r"\s", name)), key=len, reverse=True)
    patterns = [rf"(?<!\S){re.escape(name)}:?(?!\S)" for name in with_blanks]
    return re.findall("|".join([*patterns, r"\S+"]), text)


def _with_true_references(
    attrs: Mapping[Any, Any], variables: Mapping[str, str], dimensions: Mapping[str, str]
) -> dict[Any, Any]:
    """Return attributes that name only what is there, under its new name."""
    result = dict(attrs)
    for key in REFERENCES:
        if key not in result:
            continue
        known = dimensions if key in _DIMENSION_LISTS else variables
        words = _words(result.pop(key), known)
        listable = {old: new for old, new in known.items() if " " not in new}
        if key in _LABELLED_LISTS or any(word.endswith(":") and word not in known for word in words):
            words = _renamed_groups(words, listable, labels_are_variables=key == "grid_mapping")
        else:
            words = [listable[word] for word in words if word in listable]
        if words:
            result[key] = " ".join(words)
    if isinstance(result.get("cell_methods"), str):  # such as "time: mean"
        labels = {f"{old}:": f"{new}:" for old, new in dimensions.items()}
        words = _words(result["cell_methods"], dimensions)
        result["cell_methods"] = " ".join(labels.get(word, word) for word in words)
    return result


def _renamed_groups(words: list[str], names: Mapping[str, str], labels_are_variables: bool) -> list[str]:
    """Rename in the likes of "crs: x y" and "area: cell_area". A label goes if nothing is left after it."""
    result = []
    label = None
    is_kept = False
    for word in words:
        if word.endswith(":") and word not in names:
            label = names.get(word[:-1]) if labels_are_variables else word[:-1]
            is_kept = label is not None
        elif is_kept and word in names:
            if label is not None:
                result.append(f"{label}:")
                label = None
            result.append(names[word])
    return result
