"""Words and codes that may stand for missing values, and the one ``missing=`` that settles them all."""

from __future__ import annotations

import shlex
from typing import Any

import numpy as np

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.options import Options
from gspsx._io.tables.spelling import is_non_detect, is_numeric
from gspsx._labels.containers import EXACT_IN_FLOAT
from gspsx._labels.data.records import MISSING_CODES, is_usual_code, likely_code
from gspsx._labels.names.vocabulary import POSITIONS, proposes

_SHORT_CODES = (99, 99.9, 99.99)  # as often real percentages
_FAR_ABOVE = 2  # a short code stands out if it is this many times each other value
_SURE_CODE = -999  # a column of nothing but a usual code this low is empty
_MOST_WORDS = 30  # in a piece of advice


def check_gaps(columns: list[Column], options: Options) -> None:
    """Raise for the first word among numbers, or likely code. Any ``missing=`` says that other numbers are real."""
    codes = _codes(columns) if options.missing is None else {column: [] for column in columns}
    words = {column: column.odd_words(codes[column]) for column in columns}
    if not any(codes.values()) and not any(words.values()):
        return
    advice = _advice({column: [*codes[column], *words[column]] for column in columns}, options)
    for column in columns:
        for word in words[column]:
            column.fail(column.cells == word, _problem_with(word, advice, options))
    for column in columns:
        for code in codes[column]:
            problem = f"looks like a code for a missing value. Give {advice}, or missing=[] if it is real"
            column.fail(column.numbers == code, problem)


def _codes(columns: list[Column]) -> dict[Column, list[float]]:
    """Return each column's codes. A doubtful one counts only in a file that shows a code of the same sign."""
    codes = {column: _sure_codes(column.numbers) for column in columns}
    doubtful = {}
    for column in columns:
        code = _doubtful_code(column.numbers, codes[column])
        if code is not None and not proposes(column.name, "label", *POSITIONS):
            doubtful[column] = code

    shown = [code for own in codes.values() for code in own]
    if len(doubtful) > 1:  # a column of 999 beside one of 99.0
        shown += [code for code in doubtful.values() if code not in _SHORT_CODES]
    for column, code in doubtful.items():
        if np.sign(code) in np.sign(shown):
            codes[column].append(code)
        elif (column.numbers[column.numbers < code] % 1).any():  # whole numbers may be counts or classes
            warn(
                f"Column {column.name!r} holds {code:g}, far above its other values, and it was read as a number. "
                f"Give missing={ {column.name: [_plain(code)]} } if it is a code, or missing=[] if it is real.",
                DataWarning,
            )
    return codes


def _sure_codes(numbers: Array) -> list[float]:
    """Return the usual codes that lie far from the other values."""
    lowest, highest = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    if not any(np.isinf(end) or is_usual_code(end) for end in (lowest, highest)):
        return []  # the ends alone clear most columns, which spares a long one several passes
    if lowest == highest <= _SURE_CODE and np.isfinite(lowest):
        return [float(lowest)]
    codes, known = [], numbers[np.isfinite(numbers)]
    while (code := likely_code(known)) is not None:
        codes.append(code)
        known = known[known != code]
    return codes


def _doubtful_code(numbers: Array, sure_codes: list[float]) -> float | None:
    """Return a 99 or the like that is far above any other values, or a usual code that is all that a column holds."""
    if sure_codes:
        numbers = numbers[~np.isin(numbers, sure_codes)]
    highest = float(np.fmax.reduce(numbers, initial=-np.inf))
    if highest not in (*_SHORT_CODES, *MISSING_CODES):
        return None
    others = numbers[numbers < highest]
    if not len(others):
        return None if sure_codes else highest
    return highest if highest in _SHORT_CODES and _FAR_ABOVE * others.max() < highest else None


def _problem_with(word: str, advice: str, options: Options) -> str:
    """Return what is wrong with a word among numbers, and what to do."""
    if word.startswith("(") and is_numeric(word.strip("()")):
        return "is not a number: brackets may mark a negative value or an estimate. Write it without them"
    problem = f"is not a number, as the column's other cells are. Mend it, give {advice}, or name the column in text="
    if options.below_limit is None and (is_non_detect(word) or is_numeric(word)):
        problem += ". If it lies beyond a laboratory's limit, give below_limit='censored'"
    return problem


def _advice(suspects: dict[Column, list[Any]], options: Options) -> str:
    """Return ``missing=`` as a list, or by column if a code of one column is a real value in another."""
    by_name = {}
    for column, own in suspects.items():
        if codes := [*options.missing_in(column.name), *map(_plain, own[:_MOST_WORDS])]:
            by_name[column.name] = codes
    every = list(dict.fromkeys(code for codes in by_name.values() for code in codes))
    numbers = [code for code in every if not isinstance(code, str)]
    for column in suspects:
        of_others = [code for code in numbers if code not in by_name.get(column.name, [])]
        if np.isin(column.numbers, of_others).any():
            flags = shlex.join(f"{name}={code}" for name, codes in by_name.items() for code in codes)
            return f"missing={by_name} (on the command line, --missing {flags})"
    return f"missing={every}"


def _plain(code: Any) -> Any:
    """Return a code as a user would type it: -999, and not -999.0."""
    return int(code) if isinstance(code, float) and code.is_integer() and abs(code) < EXACT_IN_FLOAT else code
