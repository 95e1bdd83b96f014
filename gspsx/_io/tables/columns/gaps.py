"""Words and codes that may stand for missing values, and the one ``missing=`` that settles them all."""

from __future__ import annotations

import shlex
from typing import Any

import numpy as np

from gspsx._common.typing import Array
from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.options import Options
from gspsx._io.tables.spelling import is_non_detect, is_numeric
from gspsx._labels.data.records import MISSING_CODES, likely_code
from gspsx._labels.names.vocabulary import POSITIONS, proposes

_SHORT_CODES = (99, 99.9, 99.99)  # as often real values, so they need more evidence than the usual codes
_SURE_CODE = -999  # a column of nothing but a usual code this low is empty
_MOST_WORDS = 30  # in a piece of advice


def check_gaps(columns: list[Column], options: Options) -> None:
    """Raise for the first word among numbers, or likely code. Any ``missing=`` says that other numbers are real."""
    codes = {column: _likely_codes(column, column.numbers) if options.missing is None else [] for column in columns}
    # Beside another column with a code, one of nothing but nines is empty.
    others = [column for column in columns if not codes[column] and not proposes(column.name, "label", *POSITIONS)]
    nines = {column: code for column in others if options.missing is None and (code := _only_code(column.numbers))}
    if any(codes.values()) or sum(np.nanmin(column.numbers) == code[0] for column, code in nines.items()) > 1:
        codes |= nines
    words = {}
    for column in columns:
        is_amount = not column.parsed and np.isin(column.numbers[column.numbers < 0], codes[column]).all()
        words[column] = column.odd_words(allow_traces=bool(is_amount))
    if not any(codes.values()) and not any(words.values()):
        return

    advice = _advice({column: [*codes[column], *words[column]] for column in columns}, options)
    for column in columns:
        if words[column]:
            first = words[column][0]
            problem = f"is not a number, as the column's other cells are. Mend it, give {advice}"
            problem += ", or name the column in text="
            if options.below_limit is None and (is_non_detect(first) or is_numeric(first)):
                problem += ". If it lies beyond a laboratory's limit, give below_limit='censored'"
            if is_numeric(first.strip("()")) and first.startswith("("):
                problem = "is not a number: brackets may mark a negative value or an estimate. Write it without them"
            column.fail(column.cells == first, problem)
    column = next(column for column in columns if codes[column])
    problem = f"looks like a code for a missing value. Give {advice}, or missing=[] if it is real"
    column.fail(column.numbers == codes[column][0], problem)


def _likely_codes(column: Column, numbers: Array) -> list[float]:
    """Return the usual codes that lie far from a column's other values."""
    lowest, highest = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    if highest not in _SHORT_CODES and not any(
        np.isinf(end) or likely_code(np.array([0, end])) for end in (lowest, highest)
    ):
        return []  # the ends alone clear most columns, which spares a long one several passes
    known = numbers[np.isfinite(numbers)]
    code, rest = likely_code(known), known[known != highest]
    if lowest == highest <= _SURE_CODE:
        return _only_code(numbers)
    if code is None and highest in _SHORT_CODES and (rest % 1).any() and np.abs(rest).max() < highest / 3:
        is_padded = column.cells[np.argmax(column.numbers == highest)] != "99"  # as 99.0 and 99.00 are
        code = highest if is_padded else None
    return [] if code is None else [float(code), *_likely_codes(column, known[known != code])]


def _only_code(numbers: Array) -> list[float]:
    """Return a code that is all that a column holds, or a 99 that is over twice its other values."""
    highest = float(np.fmax.reduce(numbers))
    if highest in _SHORT_CODES:
        return [highest] if (numbers[numbers < highest] < highest / 2).all() else []
    return [highest] if highest in MISSING_CODES and not (numbers < highest).any() else []


def _advice(suspects: dict[Column, list[Any]], options: Options) -> str:
    """Return ``missing=`` as a list, or by column if a code of one column is a real value in another."""
    by_name = {}
    for column, own in suspects.items():
        shown = [int(code) if isinstance(code, float) and abs(code) < 1e15 and code % 1 == 0 else code for code in own]
        if codes := [*options.missing_in(column.name), *shown[:_MOST_WORDS]]:
            by_name[column.name] = codes
    every = list(dict.fromkeys(code for codes in by_name.values() for code in codes))
    numbers = [code for code in every if not isinstance(code, str)]
    for column in suspects:
        if np.isin(column.numbers, [code for code in numbers if code not in by_name.get(column.name, [])]).any():
            pairs = (f"{name}={code}" for name, codes in by_name.items() for code in codes)
            flags = shlex.join(pairs)
            return f"missing={by_name} (on the command line, --missing {flags})"
    return f"missing={every}"
