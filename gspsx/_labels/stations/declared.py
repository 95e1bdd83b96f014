"""The roles that a user has given to the columns of a table of stations."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._labels.names.lookup import as_names, match


class TableRoles(NamedTuple):
    """The columns that lay out a table of station records, as far as they are declared. See ``join_sites``."""

    time: str | Sequence[str] | None = None
    station: str | Sequence[str] | None = None
    variable: str | None = None
    value: str | None = None

    def declared(self) -> dict[str, Any]:
        """Return those that are given, as keywords."""
        return {key: names for key, names in self._asdict().items() if names is not None}

    def as_far_as_in(self, data: Any) -> TableRoles:
        """Return the roles whose columns other data have too, which may be in another layout."""
        if not isinstance(data, pd.DataFrame):
            return TableRoles()
        headings = [name for name in (*data.columns, *data.index.names) if name is not None]
        kept = {}
        for key, names in self.declared().items():
            columns = as_names(names, key)
            if key == "time" and len(columns) > 1:  # the last may name the headings, such as the days of a month
                columns = columns[:-1]
            if all(match(name, headings) for name in columns):
                kept[key] = names
        return TableRoles(**kept)

    def time_of_dataset(self) -> str | None:
        """Return the name of the times for data that are no table, or raise if more than that is declared."""
        if others := [f"{key}=" for key in self.declared() if key != "time"]:
            raise DataError(
                f"{' and '.join(others)} only applies to tables. These data have their own dimensions and variables, "
                "so leave that out, or make them a table first."
            )
        if not isinstance(self.time, list | tuple):
            return None if self.time is None else str(self.time)
        if len(names := as_names(self.time, "time")) > 1:
            raise DataError(
                f"A time in several columns, {listing(names)}, only applies to tables. Name one dimension or "
                "variable with time=, or make the data a table first."
            )
        return names[0]


def covariate_names(covariates: Any) -> tuple[str, ...]:
    """Return the names in ``covariates=``, which may be none."""
    is_empty = covariates is None or (isinstance(covariates, Sized) and not len(covariates))
    return () if is_empty else as_names(covariates, "covariates")


class Declared(NamedTuple):
    """All the names that bear on a table's layout, as the user spelled them. An open role has none."""

    time: tuple[str, ...] = ()
    station: tuple[str, ...] = ()
    variable: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    coords: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()
    extra: tuple[str, ...] = ()  # columns that other options name, such as marks of bounds
    covariates: tuple[str, ...] = ()

    @classmethod
    def of(cls, **options: Any) -> Declared:
        """Take each option as ``None``, a name, or several."""
        declared = cls(**{role: as_names(names, role) for role, names in options.items() if names is not None})
        if len(declared.value) > 1:
            raise DataError(f"value= takes one column, and not {listing(declared.value)}. responses= takes several.")
        return declared
