"""Rows of totals, means and the like within a table or at its foot, which are no data."""

from __future__ import annotations

import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from gspsx._common.errors import DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._io.tables.values import MISSING, is_date, is_numeric

_SUMS = (
    r"(sub|sous)?-?tota(l|ls|le|li|les|ux|al|lt|is)|sums?|summe|gesamt(summe)?|insgesamt|somme|summa|suma|somma|soma"
    r"|som|razem|ogółem|celkem|spolu|összesen|yhteensä|i alt|toplam|jumlah|итого?|всего|сумма|разом|σύνολο"
    r"|\N{GREEK SMALL LETTER SIGMA}|∑"
    r"|合计|总计|合計|總計|総計|計|합계|المجموع"
)
_MEANS = (
    r"means?|averages?|avg|mittel(wert)?|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde?|medel(värde)?|średnia"
    r"|gennemsnit|gjennomsnitt|keskiarvo|průměr|átlag|ortalama|среднее|平均值?|평균"
)
_OTHERS = r"median[ae]?|min(imum)?|max(imum)?|count|n|sd|st\.? ?dev|std\.?( ?dev)?|standard deviation|variance"
# The statistics that can be checked, by NumPy's names for them.
_NAMED = {"sum": _SUMS, "mean": _MEANS, "median": "median[ae]?", "min": "min(imum)?", "max": "max(imum)?"}
_LABEL = re.compile(rf"(?<!\w)({_SUMS}|{_MEANS}|{_OTHERS})(?!\w)")
# A label that names no place or sample needs less evidence from its row's numbers.
_PLAIN_LABEL = re.compile(
    rf"(grand |overall |column )?({_SUMS}|{_MEANS}|{_OTHERS})( g[eé]n[eé]ral| geral)?( ?\(.*\))?[:.]?"
)
# Statistics that follow a row of totals or means. Their names alone are no evidence.
_FURTHER = re.compile(r"(?<!\w)(cv|rsd|sem?|range|iqr|percentile|quartile|q[13]|skew(ness)?|kurtosis|mode)(?!\w)")
_ALSO_NAMES = {"media", "min", "max", "n", "sd", "som", "soma", "suma", "somma", "somme", "summa", "count", "std"}
_MOST_ROWS = 10  # of statistics below one table
_MOST_UNLABELLED = 3  # of those rows. Each one more costs a pass over every table that is read.
_SUBTOTAL = re.compile(r"(?<!\w)((sub|sous)[- ]?tota(l|ls|le|al)|zwischensumme)(?!\w)")  # never a class or a place
_OF_GROUP = re.compile(rf"(?<!\w)({_SUMS}|{_MEANS}|zwischensumme)(?!\w)")
_LETTER = re.compile(r"[^\d\s.,:/+-]")  # a quick test that spares most cells the long patterns
_LEAST_TERMS = 3  # in a sum that is evidence by itself; 3 after 1 and 2 is no total


def without_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of data without subtotals and any last rows of statistics, and warn of those."""
    rows = _without_subtotals(rows)
    if count := _unlabelled_run(rows):
        _warn_of_rows(list(rows.index[-count:]), "totals or other statistics")
        return rows.iloc[:-count]
    start = _start_of_foot(rows)
    # The statistics are those of the rows above the first of them.
    for first in range(start, len(rows)):
        if _label(rows.iloc[first]) and _is_labelled_summary(rows.iloc[first], rows.iloc[:first]):
            for number, row in rows.iloc[first:].iterrows():
                label = _label(row, further=True)
                warn(f"Row {number}, {label!r}, holds totals or other statistics, and was left out.", DataWarning)
            return rows.iloc[:first]

    last, above = rows.iloc[-1], rows.iloc[:-1]
    if kind := _unlabelled_summary(last, above):
        warn(f"Row {last.name} equals the columns' {kind}, so it was left out as a row of totals.", DataWarning)
        return above
    label = _plain_label(last, above)
    if label and len(above) > 1:
        warn(f"Row {last.name} is labelled {label!r}, but was read as data. Delete it if it holds totals.", DataWarning)
    return rows


def _start_of_foot(rows: pd.DataFrame) -> int:
    """Return the position from which every row has a statistic's name in it."""
    start = len(rows)
    while start > max(1, len(rows) - _MOST_ROWS) and _label(rows.iloc[start - 1], further=True):
        start -= 1
    return start


def _warn_of_rows(numbers: list[int], what: str) -> None:
    warn(f"Row(s) {listing(numbers)} hold {what}, and were left out.", DataWarning)


def _without_subtotals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows without the labelled ones that sum or average the group of rows just above them."""
    foot, found, doubtful = _start_of_foot(rows), list[int](), []
    start = end = 0  # of the group
    classes = set()  # labels that rows of data have too, such as "total" beside "dissolved"
    for position, label in _group_labels(rows):
        is_explicit = bool(_SUBTOTAL.search(label.casefold()))
        if (position >= foot and not found and not is_explicit) or (label in classes and not is_explicit):
            continue
        if not found or found[-1] != position - 1:  # or else a mean follows the same group's sum
            start, end = found[-1] + 1 if found else 0, position
        if end > start and _is_subtotal(rows.iloc[position], rows.iloc[start:end], label):
            found.append(position)
            continue
        classes.add(label)
        if position < foot and is_explicit:
            doubtful.append(rows.index[position])
    if found:
        _warn_of_rows(list(rows.index[found]), "subtotals")
    if doubtful:
        warn(f"Row(s) {listing(doubtful)} are labelled as subtotals, but were read as data.", DataWarning)
    return rows.drop(rows.index[found]) if found else rows


def _group_labels(rows: pd.DataFrame) -> list[tuple[int, str]]:
    """Return the position and the label of each row that has the name of a sum or a mean in it."""
    labels: dict[int, str] = {}
    for number, (_, cells) in enumerate(rows.items()):
        if number == 0 or not is_numeric(cells.iloc[0]):  # a label among numbers is looked for in the first column only
            words = [cell for cell in cells.unique() if _LETTER.search(cell) and _OF_GROUP.search(cell.casefold())]
            labels |= {int(position): cells.iloc[position] for position in np.flatnonzero(cells.isin(words))}
    return sorted(labels.items())


def _is_subtotal(row: pd.Series, group: pd.DataFrame, label: str) -> bool:
    """Return whether a labelled row's other cells show it to be the sum or the mean of a group."""
    statistic = "mean" if re.search(rf"(?<!\w)({_MEANS})(?!\w)", label.casefold()) else "sum"
    agrees = [_equals(statistic, cell, group[column]) for column, cell in row.items() if is_numeric(cell)]
    if _SUBTOTAL.search(label.casefold()):
        return any(agrees) or _lacks_cells(row, group)
    return bool(agrees) and all(agrees) and (len(group) >= _LEAST_TERMS or _lacks_cells(row, group))


def _unlabelled_run(rows: pd.DataFrame) -> int:
    """Return how many last rows are statistics, if there are several and some have no label. Otherwise return 0."""
    for count in range(_MOST_UNLABELLED, 1, -1):
        above, last = rows.iloc[:-count], [row for _, row in rows.iloc[-count:].iterrows()]
        if all(map(_label, last)) or not any(_unlabelled_summary(row, above) for row in last):
            continue
        if all(_is_statistic(row, above) for row in last):
            return count
    return 0


def _is_statistic(row: pd.Series, above: pd.DataFrame) -> bool:
    """Return whether a row's numbers are all one statistic of their columns, or its label says that they are."""
    numeric = [column for column, cell in row.items() if is_numeric(cell)]
    if _plain_label(row, above):
        return True
    return bool(numeric) and any(all(_equals(name, row[each], above[each]) for each in numeric) for name in _NAMED)


def _label(row: pd.Series, further: bool = False) -> str | None:
    """Return the first cell that has a statistic's name in it."""
    patterns = (_LABEL, _FURTHER) if further else (_LABEL,)
    cells = [cell for cell in row if cell.casefold() not in MISSING]
    return next((cell for pattern in patterns for cell in cells if pattern.search(cell.casefold())), None)


def _plain_label(row: pd.Series, above: pd.DataFrame) -> str | None:
    """Return a cell that is just a statistic's name, and is not a class such as "total" beside "dissolved"."""
    for column, cell in row.items():
        word = cell.casefold()
        if _PLAIN_LABEL.fullmatch(word) and word not in _ALSO_NAMES and not (above[column] == cell).any():
            return cell
    return None


def _is_labelled_summary(row: pd.Series, above: pd.DataFrame) -> bool:
    """Return whether a labelled row's other cells bear its label out."""
    words = [column for column, cell in row.items() if _LABEL.search(cell.casefold())]
    if all((above[column] == row[column]).any() for column in words):  # a class, or a compass point such as N
        return False
    numeric = [column for column, cell in row.items() if is_numeric(cell)]
    if _plain_label(row, above) is None:
        # A station may be called Media, and a county Somme, so each number must be that statistic of its column.
        label = str(_label(row)).casefold()
        names = [name for name, pattern in _NAMED.items() if re.search(rf"(?<!\w)({pattern})(?!\w)", label)]
        enough = len(above) >= _LEAST_TERMS and bool(numeric)
        return enough and any(all(_equals(name, row[each], above[each]) for each in numeric) for name in names)
    if not numeric or _lacks_cells(row, above):
        return True
    if any(is_numeric(above[column].iloc[-1]) or is_date(above[column].iloc[-1]) for column in words):
        return True  # the label stands where a number or a date belongs
    return any(_equals(name, row[each], above[each]) for each in numeric for name in (*_NAMED, "beyond"))


def _unlabelled_summary(row: pd.Series, above: pd.DataFrame) -> str | None:
    """Return "sums" or "means" if all of a row's numbers are those, and chance is no likely cause."""
    numeric = [column for column, cell in row.items() if is_numeric(cell)]
    if len(above) < 2 or not numeric or any(map(is_date, row)):
        return None
    if all(_equals("sum", row[column], above[column]) for column in numeric):
        terms = [np.count_nonzero(_numbers(above[column], ".")) for column in numeric]
        if _lacks_cells(row, above) and (max(terms) >= _LEAST_TERMS or sum(count > 1 for count in terms) > 1):
            return "sums"
        if sum(count >= _LEAST_TERMS for count in terms) > 1:
            return "sums"
    # A mean is an ordinary value, so its row must also lack the name that each other row has.
    unnamed = any(cell == "" and _holds_names(above[column]) for column, cell in row.items())
    varied = [column for column in numeric if unnamed and above[column].nunique() >= _LEAST_TERMS]
    if len(varied) > 1 and all(_equals("mean", row[column], above[column]) for column in numeric):
        return "means"
    return None


def _holds_names(cells: pd.Series) -> bool:
    return bool((cells != "").all()) and not is_numeric(cells.iloc[0])


def _lacks_cells(row: pd.Series, above: pd.DataFrame) -> bool:
    """Return whether a row has a gap in a column that has no other."""
    gaps = [column for column, cell in row.items() if cell.casefold() in MISSING]
    return any(above[column].iloc[0] != "" and not above[column].str.casefold().isin(MISSING).any() for column in gaps)


def _equals(statistic: str, cell: str, above: pd.Series) -> bool:
    """Return whether a cell is a statistic of the cells above, to their rounding, under either decimal mark."""
    for mark in ".,":
        try:
            stated = Decimal(_plain_spellings(pd.Series([cell], dtype=object), mark).iloc[0])
        except InvalidOperation:
            continue
        values = _numbers(above, mark)
        if not len(values) or not stated.is_finite():
            continue
        if statistic == "beyond":  # as a total is, even after some rows were edited
            return bool(abs(float(stated)) > np.abs(values).max() and abs(float(stated)) > abs(values.sum()) / 2)
        last_digit = 10.0 ** min(int(stated.as_tuple().exponent), 0)
        tolerance = last_digit / 2
        if statistic == "sum" and last_digit < 1:  # the terms may have been summed before they were rounded
            tolerance *= 1 + np.sqrt(len(values))
        if np.isclose(float(stated), getattr(np, statistic)(values), rtol=1e-9, atol=tolerance):
            return True
        if "," not in cell and not above.str.contains(",", regex=False).any():
            break  # the other mark would take each point for a mark of thousands
    return False


def _plain_spellings(cells: pd.Series, mark: str) -> pd.Series:
    thousands = "," if mark == "." else "."
    ignored = dict.fromkeys([thousands, " ", "'", "%", "\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}"], "")
    return cells.str.translate(str.maketrans({**ignored, mark: ".", "\N{MINUS SIGN}": "-"}))


def _numbers(cells: pd.Series, mark: str) -> Array:
    """Return the cells that are numbers, which are those that a spreadsheet would add."""
    if mark == ".":
        with suppress(ValueError):  # a column of plain numbers needs no respelling, which is slow
            values = cells[cells != ""].to_numpy(dtype=float)
            return values[np.isfinite(values)]
    values = pd.to_numeric(_plain_spellings(cells, mark), errors="coerce").to_numpy(dtype=float)
    return values[np.isfinite(values)]
