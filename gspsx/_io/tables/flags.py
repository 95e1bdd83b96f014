"""Columns that mark bounds or presence with the words true and false, which the reader leaves as text."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gspsx._common.errors import DataError
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.names.lookup import CENSORED_SUFFIX, match

_FLAGS = {"true": True, "t": True, "yes": True, "y": True, "false": False, "f": False, "no": False, "n": False}


def with_presence(table: pd.DataFrame, counting: Counting, responses: Any) -> pd.DataFrame:
    """Return a table with true and false, as words or as booleans, as 1 and 0 in its binomial responses."""
    numbers = {}
    for name in counting.may_be_presence([name for name in table if isinstance(name, str)], responses):
        column = table[name]
        if isinstance(column, pd.Series) and column.dtype.kind in "bO" and column.notna().any():
            flags = column.astype(str).str.casefold().map(_FLAGS)
            if (flags.notna() == column.notna()).all():
                numbers[name] = flags.astype(float)
    return table.assign(**numbers) if numbers else table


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
