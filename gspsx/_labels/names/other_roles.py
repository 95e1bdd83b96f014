"""Variables whose attributes or names show that they are no measurements: flags, errors and identifiers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._labels.containers import is_whole

Reasons = dict[str, str]  # by variable, why it is no response, in words that follow its name

_FLAG_WORDS = "(qc|qa|qf|qual|quality|q?flag|flags|flg|status)( (flag|flags|code|level|control))?"
_ERROR_WORDS = (
    "err|error|([123] ?)?(sd|se|sigma|\N{GREEK SMALL LETTER SIGMA})|std|stdev|stddev|stderr|var|variance"
    "|(std|standard) (dev|deviation|err|error)|unc|uncert|uncertainty|plus minus"
)
# Measurements that are named as errors would be: selenium, and the densities of sea water.
_MEASURED = re.compile(r"(.*[\W_])?Se([\W_].*)?|(?i:sigma[\W_]?(t|theta)\b.*)")
_LIMIT_WORDS = "lod|loq|mdl|dl|detection limit"
_LONE_FLAG = re.compile("(qc|qa|q?flag|flags)|(qc|qa|quality|status) (flag|flags|code|level)")
_LABELLED = (
    "station|stn|site|sample|well|hole|borehole|plot|point|record|row|obs|sensor|gauge|location|profile|lab|probe"
)
# What GIS programs and registers call their keys. Each may be numbered, as in OBJECTID_1.
_KEYS = r"((ogc )?[fgou]id|objectid|geoid\d\d|[bd]hid|fips|zip|zip ?code|post ?code|wmo|wban|usaf)( \d)?"
_IDENTIFIER = re.compile(
    rf"(.+ )?(id|identifier)|id .+|{_KEYS}|idx|index (left|right)|unnamed \d+|level 0|station|stn"
    rf"|({_LABELLED}) ?(id|no|nr|num|number|code|index)"
)
# A gauge or an index may as well be a reading, so these name identifiers only if their values tell things apart.
_PERHAPS_IDENTIFIER = re.compile(f"{_LABELLED}|geoid|index|code|number|no|nr|key")
# Among targets, a column of numbers is an identifier if its name is one of these or ends in one, as "well_id" does.
_IDENTIFIER_WORDS = re.compile(
    r"(f|g|o|u|uu|geo|object|station|site|point|sample|well|loc)?id|identifier|code|key|name|label|no|nr|num|number"
    r"|station|stn|site|well|borehole|point|plot|sample|index"
)
_NAMES_A_SYSTEM = re.compile("(utm )?zone|epsg( code)?|srid")
_LEAST_COUNTED = 10  # rows. Fewer counts may be consecutive numbers by chance.
_MOST_NAMED = 8  # in a warning


def words(name: str) -> str:
    """Return a name's words: "tempQC", "temp_qc" and "Temp (K) QC" are all "temp qc"."""
    without_unit = re.sub(r"\(.*?\)|\[.*?\]", " ", name)
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", without_unit)
    spaced = re.sub(r"±|\+/-", " plus minus ", spaced)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def declared_roles(dataset: xr.Dataset) -> Reasons:
    """Return the variables to which CF attributes give another role."""
    reasons = {}
    for name, variable in dataset.variables.items():
        for other in _named_by(variable, "ancillary_variables"):
            if other in dataset.variables and name not in _named_by(dataset.variables[other], "ancillary_variables"):
                reasons[other] = (
                    f"is among the ancillary_variables of {name!r} (if it holds errors, give it as errors=)"
                )
        for key in ("coordinates", "cell_measures"):
            reasons |= dict.fromkeys(_named_by(variable, key), f"is among the {key} of {name!r}")
    for name, variable in dataset.variables.items():
        attrs = variable.attrs
        standard_name = str(attrs.get("standard_name", ""))
        # A measurement may have flag_values for a few special codes, but then it has units too.
        has_flags = {"flag_values", "flag_masks", "flag_meanings"} & attrs.keys() and not _has_units(variable)
        if has_flags or standard_name.endswith(("status_flag", "quality_flag")):
            reasons[str(name)] = "holds flags"
        elif standard_name.endswith(" standard_error"):
            reasons[str(name)] = "holds errors (give it as errors=)"
        elif standard_name.endswith((" number_of_observations", " detection_minimum")):
            reasons[str(name)] = f"is the {standard_name.split()[-1]} of another variable"
        elif standard_name == "cell_area":
            reasons[str(name)] = "holds the cells' areas"
        elif {"sample_dimension", "instance_dimension"} & attrs.keys():
            reasons[str(name)] = "lays out a ragged array"
        elif str(attrs.get("axis")) in ("X", "Y", "Z", "T"):
            reasons[str(name)] = "is a coordinate (to use it, name it in coords=)"
    return {name: reason for name, reason in reasons.items() if name in dataset.data_vars}


def _named_by(variable: xr.Variable, key: str) -> list[str]:
    value = variable.attrs.get(key, variable.encoding.get(key))
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")
    return [word for word in text.split() if not word.endswith(":")]


def _has_units(variable: xr.Variable) -> bool:
    return str(variable.attrs.get("units", "")).lower() not in ("", "1", "none", "n/a", "flag", "unitless")


def qualifiers(names: Iterable[str], beside: Iterable[str]) -> Reasons:
    """Return the names such as ``r_qc`` or ``err_r`` that say something about another variable ``r``."""
    by_words = {words(name): name for name in beside}
    reasons = {}
    for name in names:
        if _MEASURED.fullmatch(name):
            continue
        for pattern, reason in (
            (_FLAG_WORDS, "holds flags for {!r}"),
            (_ERROR_WORDS, "holds the errors of {!r} (give standard deviations as errors=)"),
            (_LIMIT_WORDS, "holds the detection limits of {!r} (mark bounds with censored=)"),
        ):
            for form in (f"(?P<subject>.+?) ({pattern})", f"({pattern}) (?P<subject>.+)"):
                found = re.fullmatch(form, words(name))
                if found and found["subject"] in by_words:
                    reasons[name] = reason.format(by_words[found["subject"]])
    return reasons


def may_label(name: str) -> bool:
    """Return whether a name is one that :func:`label_role` knows, so that its values are worth reading."""
    return may_identify(name) or any(pattern.fullmatch(words(name)) for pattern in (_LONE_FLAG, _NAMES_A_SYSTEM))


def may_identify(name: str) -> bool:
    """Return whether a name is a usual one for identifiers."""
    return any(pattern.fullmatch(words(name)) for pattern in (_IDENTIFIER, _PERHAPS_IDENTIFIER))


def names_a_label(name: str) -> bool:
    """Return whether a name is a usual one for what identifies the targets."""
    words = re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower())
    return may_identify(name) or (bool(words) and bool(_IDENTIFIER_WORDS.fullmatch(words[-1]) or words[0] == "id"))


def label_role(name: str, numbers: Array, site: Array | None = None) -> str | None:
    """Return why a column of numbers is a flag, an identifier or a counter, if it is. ``site`` is each row's."""
    known = np.isfinite(numbers)
    if not known.any() or not is_whole(numbers):
        return None
    if _LONE_FLAG.fullmatch(words(name)):
        return "holds flags"
    if _IDENTIFIER.fullmatch(words(name)):
        return "is an identifier"
    if _NAMES_A_SYSTEM.fullmatch(words(name)):
        return "numbers a zone or a reference system"
    distinct = len(np.unique(numbers[known]))
    tells_apart = distinct == len(numbers)
    if site is not None and not tells_apart:
        tells_apart = distinct == len(np.unique(site)) == len(np.unique(np.column_stack([site, numbers]), axis=0))
    all_differ = distinct == known.sum() >= _LEAST_COUNTED  # though some rows have no label
    if (tells_apart or all_differ) and _PERHAPS_IDENTIFIER.fullmatch(words(name)):
        return "is an identifier"
    if tells_apart and distinct >= _LEAST_COUNTED and np.ptp(numbers[known]) == distinct - 1:
        return "numbers the rows or the sites"
    return None


def listed(reasons: Mapping[str, str]) -> str:
    """Join the reasons for a message."""
    parts = [f"{name!r} {reason}" for name, reason in reasons.items()]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"and {len(parts) - _MOST_NAMED} more"]
    return "; ".join(parts)


def warn_of_left_out(reasons: Mapping[str, str], advice: str = "Give responses= to choose.") -> None:
    """Say which variables are left out, and why."""
    if reasons:
        warn(f"Left out of the responses: {listed(reasons)}. {advice}", DataWarning)
