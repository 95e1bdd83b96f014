"""Rows such as "Lat,56.4,57.1" under a wide table's header, which give a fact of each station."""

from __future__ import annotations

from itertools import takewhile

from gspsx._io.tables.rows.shape import count_filled, count_names
from gspsx._io.tables.spelling import Kind, holds_values, kind_of
from gspsx._labels.names.vocabulary import POSITIONS, proposes


def rows_of_facts(rows: dict[int, list[str]]) -> list[int]:
    """Return the labelled rows of numbers between the names and the first time, if one of them gives a position."""
    before_times = list(takewhile(lambda row: not holds_values(rows[row][:1]), rows))
    if len(before_times) == len(rows):
        return []
    found, most_names = [], 0
    for row in before_times:
        label, *cells = rows[row]
        are_numbers = set(map(kind_of, cells)) - {Kind.GAP} == {Kind.NUMBER}
        if label and are_numbers and count_filled(cells) <= most_names:
            found.append(row)
        elif label and count_names(cells) >= most_names:
            found = []  # these may be the names, and then the rows above are titles
        most_names = max(most_names, count_names(cells))
    return found if any(proposes(rows[row][0], *POSITIONS) for row in found) else []
