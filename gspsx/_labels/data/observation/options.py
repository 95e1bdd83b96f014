"""Options that are given for each response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gspsx._common.errors import ModelError, listing
from gspsx._labels.names.lookup import match


def _is_list(option: Any) -> bool:
    return isinstance(option, list | tuple)


def by_response(value: Any, responses: Sequence[str], option: str) -> dict[str, Any]:
    """Return an option that is one value for all the responses, or a mapping from some, by their own spelling."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(responses, value)
    given = {}
    for key, own in value.items():
        names = match(str(key), responses)
        if len(names) != 1:
            raise ModelError(f"{option} names {key!r}, which is not among the responses {listing(responses, 30)}.")
        given[names[0]] = own
    return given


def for_each_response(option: Any, responses: Sequence[str], name: str) -> dict[str, Any]:
    """Act as ``by_response``, but also take a list in the responses' order, and leave out those given ``None``."""
    if _is_list(option) and len(option) != len(responses):
        raise ModelError(f"{name} lists {len(option)} item(s) for the responses {listing(responses, 30)}.")
    if _is_list(option):
        option = dict(zip(responses, option, strict=True))
    return {response: own for response, own in by_response(option, responses, name).items() if own is not None}
