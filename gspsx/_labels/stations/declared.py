"""The roles that a user has given to the columns of a table of stations."""

from __future__ import annotations

from typing import Any, NamedTuple

from gspsx._common.errors import DataError, listing
from gspsx._labels.names.lookup import as_names


class Declared(NamedTuple):
    """Names as the user spelled them. A role that is left to the values has none."""

    time: tuple[str, ...] = ()
    station: tuple[str, ...] = ()
    variable: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    coords: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()
    extra: tuple[str, ...] = ()  # columns that other options name, such as marks of bounds

    @classmethod
    def of(cls, **options: Any) -> Declared:
        """Take each option as ``None``, a name, or several."""
        declared = cls(**{role: as_names(names, role) for role, names in options.items() if names is not None})
        if len(declared.value) > 1:
            raise DataError(f"value= takes one column, and not {listing(declared.value)}. responses= takes several.")
        return declared
