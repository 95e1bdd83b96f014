"""Columns that mark bounds with the words true and false, which the reader leaves as text."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from gspsx._common.errors import DataError
from gspsx._labels.names.lookup import CENSORED_SUFFIX, match

_FLAGS = {"true": True, "t": True, "yes": True, "y": True, "false": False, "f": False, "no": False, "n": False}


def with_boolean_marks(table: pd.DataFrame, named: Iterable[str]) -> pd.DataFrame:
    """Return a table with the text in the named columns, and in each ``r_censored``, as booleans. A gap is false."""
    names = [marks for name in table if (marks := f"{name}{CENSORED_SUFFIX}") in table]
    names += [spelling for name in named for spelling in match(name, table.columns)]
    flags = {}
    for name in names:
        if table[name].dtype.kind != "O":
            continue
        words = table[name].fillna("false")
        flags[name] = words.str.casefold().map(_FLAGS)
        if (unknown := flags[name].isna().to_numpy()).any():
            raise DataError(
                f"Column {name!r} holds {words[unknown].iloc[0]!r} in row {unknown.argmax() + 1} of the data. Marks "
                "of bounds are true (below) and false, or else -1 (below), 0 and 1 (above)."
            )
    return table.assign(**{name: column.astype(bool) for name, column in flags.items()})
