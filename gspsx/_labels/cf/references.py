"""The CF attributes that refer to variables or dimensions by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

_GEOMETRY_LISTS = ("geometry", "node_coordinates", "node_count", "part_node_count", "interior_ring")
_LABELLED_LISTS = ("cell_measures", "formula_terms")  # "area: cell_area volume: cell_volume"
# A reader must find the variables that these name. Ancillary ones only inform.
NEEDED_VARIABLES = ("coordinates", "bounds", "climatology", "grid_mapping", *_GEOMETRY_LISTS, *_LABELLED_LISTS)
TO_VARIABLES = ("ancillary_variables", *NEEDED_VARIABLES)
TO_DIMENSIONS = ("sample_dimension", "instance_dimension", "compress")


def referred_to(dataset: xr.Dataset, keys: Iterable[str]) -> set[str]:
    """Return the variables that attributes or encodings with these keys name."""
    known = {str(name) for name in dataset.variables}
    found: set[str] = set()
    for key in keys:
        for variable in dataset.variables.values():
            words = words_of(variable.attrs.get(key, variable.encoding.get(key, "")), known)
            found.update(word if word in known else word.removesuffix(":") for word in words)
    return found & known


def words_of(value: Any, known: Iterable[str]) -> list[str]:
    """Split an attribute at blanks, except at those inside a known name."""
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    with_blanks = sorted((name for name in known if name in text and re.search(r"\s", name)), key=len, reverse=True)
    patterns = [rf"(?<!\S){re.escape(name)}:?(?!\S)" for name in with_blanks]
    return re.findall("|".join([*patterns, r"\S+"]), text)


def with_references_to(
    attrs: Mapping[Any, Any], keys: Iterable[str], names: Mapping[str, str | None]
) -> dict[Any, Any]:
    """Return attributes in which those with these keys refer only to ``names``, each under its new spelling.

    A name whose new spelling is ``None`` is left out too, and so is an attribute of which nothing is left.

    >>> attrs = {"bounds": "x_edges", "grid_mapping": "crs: x y wgs84: lat lon"}
    >>> with_references_to(attrs, TO_VARIABLES, {"crs": "crs", "x": "east", "y": "north"})
    {'grid_mapping': 'crs: east north'}
    """
    result = dict(attrs)
    for key in keys:
        if result.get(key) is None:  # in an encoding, None tells xarray to write no such attribute
            continue
        words = words_of(result[key], names)
        if key in _LABELLED_LISTS or any(_is_label(word, names) for word in words):
            kept = _kept_groups(words, names, labels_are_variables=key == "grid_mapping")
        else:
            kept = [spelling for word in words if (spelling := names.get(word))]
        lacks_a_term = key == "formula_terms" and len(kept) < len(words)
        if kept and not lacks_a_term:
            result[key] = " ".join(kept)
        else:
            del result[key]
    return result


def _is_label(word: str, names: Mapping[str, str | None]) -> bool:
    return word.endswith(":") and word not in names


def _kept_groups(words: list[str], names: Mapping[str, str | None], labels_are_variables: bool) -> list[str]:
    """Respell the likes of "crs: x y" and "area: cell_area". A label goes if nothing is left after it."""
    groups: list[tuple[str | None, list[str]]] = []
    for word in words:
        if _is_label(word, names):
            groups.append((names.get(word[:-1]) if labels_are_variables else word[:-1], []))
        elif groups and (spelling := names.get(word)):
            groups[-1][1].append(spelling)
    return [word for label, members in groups if label and members for word in (f"{label}:", *members)]
