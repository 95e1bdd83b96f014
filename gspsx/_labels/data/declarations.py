"""The units and the CRS that a fitted model remembers, since its ranges and variances hold in no others."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gspsx._labels.cf.agreement import Sides, check_coordinates, check_units
from gspsx._labels.cf.crs import declared_crs
from gspsx._labels.cf.units import declared_unit, differ_only_in_zero, split_heading, without_origin
from gspsx._labels.names.dates import holds_dates

_ROLE_KEYS = ("standard_name", "axis")  # they tell a longitude from an easting
_MAPPING = "gspsx_crs"
_MODEL = "the fitted model"


@dataclass(frozen=True, eq=False)
class Declarations:
    """What a dataset declares of some variables, without their values."""

    attrs: dict[str, dict[str, str]]  # by variable
    crs: dict[str, Any] | None  # the attributes of a CF grid mapping

    @classmethod
    def of(cls, dataset: xr.Dataset, coords: Sequence[str], responses: Sequence[str] = ()) -> Declarations:
        """Return the declarations of these coordinates and responses."""
        return cls({name: _attributes(dataset, name) for name in (*coords, *responses)}, declared_crs(dataset, coords))

    def check_coordinates(
        self,
        names: Sequence[str],
        given: xr.Dataset,
        spellings: Sequence[str],
        sphere: tuple[int, int] | None,
        what: str,
    ) -> None:
        """Raise if the coordinates of "the data" or "the targets", as ``what`` says, are in other units or CRS."""
        other = Declarations.of(given, spellings).as_dataset()
        check_coordinates(self.as_dataset(), names, other, spellings, sphere, Sides(_MODEL, what))

    def check_responses(
        self, names: Sequence[str], data: xr.Dataset, spellings: Sequence[str], any_zero: Collection[str]
    ) -> None:
        """Raise if a response is in another unit. Those in ``any_zero`` may be in K for degC, say."""
        own, other = self.as_dataset(), Declarations.of(data, (), spellings).as_dataset()
        for name, spelling in zip(names, spellings, strict=True):
            units = declared_unit(own, name), declared_unit(other, spelling)
            if not (name in any_zero and differ_only_in_zero(*units)):
                check_units(own, name, other, spelling, "response", Sides(_MODEL, "the data"))

    def as_dataset(self) -> xr.Dataset:
        """Return a dataset of zeros that declares the same."""
        variables = {name: ((), 0.0, {**attrs, "grid_mapping": _MAPPING}) for name, attrs in self.attrs.items()}
        return xr.Dataset(variables, {_MAPPING: ((), 0, self.crs)})


def _attributes(dataset: xr.Dataset, name: str) -> dict[str, str]:
    """Return a variable's role and unit. A time's origin is left out, as a model sees only differences of times."""
    variable = dataset.variables[name]
    attrs = {key: str(variable.attrs[key]) for key in _ROLE_KEYS if key in variable.attrs}
    unit = declared_unit(dataset, name)
    if variable.dtype.kind == "m" or holds_dates(variable):
        attrs["units"] = "days"
    elif unit is not None and ("units" in variable.attrs or unit != split_heading(name).unit):  # a name keeps its own
        attrs["units"] = without_origin(unit)
    return attrs
