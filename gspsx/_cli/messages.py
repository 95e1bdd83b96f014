"""The library's messages in the words of the command line, so that their advice can be pasted."""

from __future__ import annotations

import ast
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gspsx._cli import arguments

_OTHER_KEYWORDS = (
    "trend",
    "transform",
    "refit",
    "sites",
    "where",
    "errors",
    "censored",
    "thresholds",
    "threshold",
    "family",
    "trials",
    "exposure",
)
_KEYWORDS = "|".join(
    arguments.TABLE_KEYWORDS + arguments.FIT_KEYWORDS + arguments.FILL_KEYWORDS + arguments.ROLES + _OTHER_KEYWORDS
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_COLLECTION = rf"[\[({{](?:{_QUOTED}|[^\])}}'\"])*[\])}}]"
# A keyword as the library's messages spell it: by itself, or with a value that Python could read.
_KEYWORD_IN_MESSAGE = re.compile(
    rf"(?<![\w'\"])(?P<keyword>{_KEYWORDS})=(?:(?P<value>True\b|False\b|{_QUOTED}|{_COLLECTION}|-?\d+(?:\.\d+)?)|(?!\w))"
)
_TAKING_NAMES = (*arguments.ROLES, "realization")
_OPENING = 50  # characters of a warning, which tell its subject


def say(kind: str, message: object) -> None:
    """Print an error, a warning or a note."""
    print(f"gspsx: {kind}: {with_flags(str(message))}", file=sys.stderr)


@contextmanager
def once_for_all_strips() -> Iterator[None]:
    """Say only the first of the warnings that begin alike but for their counts: each strip of a map gives one."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    alike: dict[str, list[str]] = {}
    for message in (str(warning.message) for warning in caught):
        alike.setdefault(re.sub(r"[\d,]+", "", message)[:_OPENING], []).append(message)
    for first, *others in alike.values():
        say("warning", f"In one of {len(others) + 1} such strips of the map: {first}" if others else first)


def with_flags(text: str) -> str:
    """Spell ``nugget=False`` as ``--no-nugget``, and ``missing=[-99, -9]`` as ``--missing -99 -9``."""
    return _KEYWORD_IN_MESSAGE.sub(_as_flag, text)


def _as_flag(match: re.Match) -> str:
    name = match["keyword"].replace("_", "-")
    try:
        value = ast.literal_eval(match["value"] or "True")
    except (SyntaxError, ValueError):  # a stand-in, such as [code]
        return f"--{name} {match['value'][1:-1]}"
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if isinstance(value, int | float) and match["keyword"] in _TAKING_NAMES:  # a place in the data, as station=7 is
        return match[0]
    return " ".join([f"--{name}", *_words(value)])


def _words(value: Any) -> list[str]:
    """Return a keyword's value as the words of a shell."""
    if isinstance(value, dict):
        return _words([f"{response}={each}" for response, each in value.items()])
    if isinstance(value, list | tuple | set):
        return [word for each in value for word in _words(each)]
    if isinstance(value, str):  # quoted even without a blank, so that the sentence's full stop is no part of it
        return ["'" + value.replace("'", "'\"'\"'") + "'"]
    return [str(value)]
