"""Options that are given for each response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gspsx._common.errors import ModelError, listing
from gspsx._labels.names.lookup import match


def _is_list(option: Any) -> bool:
    return isinstance(option, list | tuple)


def for_each_response(option: Any, responses: Sequence[str], name: str) -> dict[str, Any]:
    """Return an option that is one thing for all the responses, a list in their order, or a mapping."""
    if _is_list(option) and len(option) != len(responses):
        raise ModelError(f"{name} lists {len(option)} item(s) for the responses {listing(responses, 30)}.")
    if not isinstance(option, Mapping):
        option = dict(zip(responses, option if _is_list(option) else [option] * len(responses), strict=True))
    result = {}
    for key, value in option.items():
        alike = match(str(key), responses)
        if len(alike) != 1:
            raise ModelError(f"{name} names {key!r}, which is not among the responses {listing(responses, 30)}.")
        if value is not None:
            result[alike[0]] = value
    return result
