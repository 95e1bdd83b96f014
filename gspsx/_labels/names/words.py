"""The one tokeniser of names."""

from __future__ import annotations

import re

_IN_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_CHANGE_OF_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+|[±∑]")


def words(name: str) -> list[str]:
    """Return a name's words in lower case, however they were joined.

    >>> words("tempQC"), words("Temp (K) +/-")
    (['temp', 'qc'], ['temp', 'k', '±'])
    """
    spaced = _CHANGE_OF_CASE.sub(" ", name.replace("+/-", "±"))
    return _WORD.findall(spaced.casefold())


def without_brackets(name: str) -> str:
    """Return a name without what stands in brackets, which is a unit or a remark."""
    return _IN_BRACKETS.sub(" ", name)


def in_brackets(name: str) -> list[str]:
    """Return each unit or remark that stands in brackets."""
    return [found[1:-1].strip() for found in _IN_BRACKETS.findall(name)]


def before_unit(name: str) -> str:
    """Return the "zinc" of "zinc (ppm)" and of "zinc, ppm"."""
    return re.split(r"\s*[,(\[]", name)[0]
