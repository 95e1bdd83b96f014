"""Checks of the plainest kinds of option."""

from numbers import Integral

import numpy as np

from gspsx._common.errors import ModelError


def flag(value: object, option: str) -> bool:
    """Return an option that must be true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def count(value: object, option: str, least: int = 1) -> int:
    """Return an option that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
