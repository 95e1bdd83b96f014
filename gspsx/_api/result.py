"""What a notebook shows, and saving: the behaviour that all results share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import Generic, NamedTuple, TypeVar

import pandas as pd

from gspsx._io.saved.write import write_saved
from gspsx._labels.contents import Contents

Held = TypeVar("Held", bound=Contents)


class Overview(NamedTuple):
    """What a result shows of itself."""

    facts: Mapping[str, str]
    tables: Sequence[tuple[str, pd.DataFrame]]  # with their titles

    def lines(self) -> list[str]:
        """Return it as text."""
        lines = [f"{key}: {value}" for key, value in self.facts.items()]
        for title, frame in self.tables:
            lines += [title, *table(frame)]
        return lines


class Result(ABC, Generic[Held]):
    """A model, a field, a network or a Stage-I result."""

    def __init__(self, contents: Held) -> None:
        self._contents = contents

    @abstractmethod
    def _overview(self) -> Overview:
        """Return what to show."""

    def save(self, path: str | os.PathLike) -> None:
        """Write one NetCDF file for :func:`gspsx.load`. A write that fails leaves an earlier file whole."""
        write_saved(self._contents, path)

    def __repr__(self) -> str:
        return "\n".join([f"<gspsx.{type(self).__name__}>", *self._overview().lines()])

    def _repr_html_(self) -> str:
        facts, tables = self._overview()
        parts = [f"<div>{escape(key)}: {escape(value)}</div>" for key, value in facts.items()]
        for title, frame in tables:
            shown = frame.rename_axis(index=None, columns=None).to_html(
                float_format="{:.5g}".format, border=0, escape=True
            )
            parts.append(f"<details open><summary>{escape(title)}</summary>{shown}</details>")
        # The classes keep MathJax from reading dollar signs in names.
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>gspsx.{type(self).__name__}</b>{"".join(parts)}</div>'


def contents_of(result: Result[Held]) -> Held:
    """Return what a result holds. This is how the rest of the package looks inside one."""
    return result._contents  # noqa: SLF001  (this module's own, kept off the public classes)


def table(frame: pd.DataFrame) -> list[str]:
    """Return a table's lines, indented."""
    with pd.option_context("display.max_colwidth", None):
        text = frame.rename_axis(index=None, columns=None).to_string(float_format="{:.5g}".format)
    return [f"  {line}".rstrip() for line in text.splitlines()]
