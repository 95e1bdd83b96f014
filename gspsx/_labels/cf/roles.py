"""The roles that CF attributes give to variables."""

from __future__ import annotations

import xarray as xr

from gspsx._labels.names.roles import Evidence, Finding, Role, Roles


def declared_roles(dataset: xr.Dataset) -> Roles:
    """Return the data variables that are no responses, by their own attributes or by those of another."""
    findings = {}
    for name, variable in dataset.variables.items():
        for other in _named_by(variable, "ancillary_variables"):
            if other in dataset.variables and name not in _named_by(dataset.variables[other], "ancillary_variables"):
                reason = f"is among the ancillary_variables of {name!r} (if it holds errors, give it as errors=)"
                findings[other] = _declared(Role.HELPER, reason)
        for key in ("coordinates", "cell_measures"):
            for other in _named_by(variable, key):
                findings[other] = _declared(Role.HELPER, f"is among the {key} of {name!r}")
    for name, variable in dataset.variables.items():
        if finding := _by_own_attributes(variable):
            findings[str(name)] = finding
    return Roles(findings).only(map(str, dataset.data_vars))


def _declared(role: Role, reason: str) -> Finding:
    return Finding(role, Evidence.ATTRIBUTES, reason)


def _by_own_attributes(variable: xr.Variable) -> Finding | None:
    attrs = variable.attrs
    standard_name = str(attrs.get("standard_name", ""))
    # A measurement may have flag_values for a few special codes, but then it has units too.
    has_flags = {"flag_values", "flag_masks", "flag_meanings"} & attrs.keys() and not _has_units(variable)
    if has_flags or standard_name.endswith(("status_flag", "quality_flag")):
        return _declared(Role.FLAG, "holds flags")
    if standard_name.endswith(" standard_error"):
        return _declared(Role.ERROR, "holds errors (give it as errors=)")
    if standard_name.endswith((" number_of_observations", " detection_minimum")):
        return _declared(Role.HELPER, f"is the {standard_name.split()[-1]} of another variable")
    if standard_name == "cell_area":
        return _declared(Role.HELPER, "holds the cells' areas")
    if {"sample_dimension", "instance_dimension"} & attrs.keys():
        return _declared(Role.HELPER, "lays out a ragged array")
    if str(attrs.get("axis")) in ("X", "Y", "Z", "T"):
        return _declared(Role.DESIGN, "is a coordinate (to use it, name it in coords=)")
    return None


def _named_by(variable: xr.Variable, key: str) -> list[str]:
    value = variable.attrs.get(key, variable.encoding.get(key))
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")
    return [word for word in text.split() if not word.endswith(":")]


def _has_units(variable: xr.Variable) -> bool:
    return str(variable.attrs.get("units", "")).lower() not in ("", "1", "none", "n/a", "flag", "unitless")
