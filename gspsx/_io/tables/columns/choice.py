"""Which of a file's columns are read, and which of those stay text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gspsx._common.errors import DataError, listing
from gspsx._io.tables.options import Options
from gspsx._labels.names.lookup import CENSORED_SUFFIX, as_names, match
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles
from gspsx._labels.names.rules import NAMED_AS_IDENTIFIER
from gspsx._labels.names.vocabulary import proposes


class Chosen(NamedTuple):
    """The columns to read, and the roles that bear on how to read them. A fit settles the others."""

    names: list[str]
    roles: Roles

    @property
    def text(self) -> set[str]:
        """The columns that stay as they are written."""
        return set(self.roles.names(Role.TEXT, Role.IDENTIFIER))


def choose_columns(body: list[str], limits: dict[str, Finding], options: Options) -> Chosen:
    """Return the columns that the user asks for, or else all but those of limits."""
    text = _find_columns(body, options.text, "text") if options.text else []
    if isinstance(options.missing, Mapping) and (unknown := [name for name in options.missing if name not in body]):
        raise DataError(f"missing= names {listing(unknown)}, and its columns are {listing(body, 30)}.")
    if options.columns is None:
        names = [name for name in body if name not in limits or name in text]
    else:
        names = _wanted_columns(body, options.columns, options)

    roles = Roles.alike(text, Finding.given(Role.TEXT, "text"))
    if options.identifiers_as_text:
        roles = roles.then(Roles.alike((name for name in names if proposes(name, "name")), NAMED_AS_IDENTIFIER))
    if options.as_values is not None:
        others = set(names).difference(options.as_values(names))
        roles = roles.then(Roles.alike(others, Finding(Role.TEXT, Evidence.DEFAULT, "is not needed as values")))
    return Chosen(names, roles.then(limits).only(body))


def _wanted_columns(body: list[str], columns: Sequence[str], options: Options) -> list[str]:
    """Return the header's spelling of the columns to read. Marks that the reader will make need not be there."""
    names = list(as_names(columns, "columns"))
    if options.below_limit in (None, "censored"):
        made = {name + CENSORED_SUFFIX for name in names} - set(body)
        names = [name for name in names if name not in made]
    wanted = _find_columns(body, names, "columns")
    if options.with_marks:
        wanted += [name + CENSORED_SUFFIX for name in wanted if name + CENSORED_SUFFIX in body]
    return list(dict.fromkeys(wanted))


def _find_columns(body: list[str], names: Sequence[str], keyword: str) -> list[str]:
    """Return the header's spelling of each name that the user gave."""
    spellings = []
    for name in as_names(names, keyword):
        matches = match(name, body)
        if len(matches) != 1:
            how_many = "more than one" if matches else "no"
            raise DataError(f"It has {how_many} column {name!r} among {listing(body, 30)}.")
        spellings.append(matches[0])
    return spellings
