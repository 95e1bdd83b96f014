"""What a notebook shows, and saving: the behaviour that all results share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, cast

import pandas as pd


class Result(ABC):
    """A model, a field or a Stage-I result."""

    @abstractmethod
    def _overview(self) -> tuple[Mapping[str, str], Sequence[tuple[str, pd.DataFrame]]]:
        """Return facts by name, and titled tables."""

    def save(self, path: str | os.PathLike) -> None:
        """Write one NetCDF file for :func:`gspsx.load`. A write that fails leaves an earlier file whole."""
        from gspsx._api.load import save

        save(cast(Any, self), path)

    def _lines(self) -> list[str]:
        facts, tables = self._overview()
        lines = [f"{key}: {value}" for key, value in facts.items()]
        return lines + [line for title, frame in tables for line in (title, *table(frame))]

    def __repr__(self) -> str:
        return "\n".join([f"<gspsx.{type(self).__name__}>", *self._lines()])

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


def table(frame: pd.DataFrame) -> list[str]:
    """Return a table's lines, indented."""
    with pd.option_context("display.max_colwidth", None):
        text = frame.rename_axis(index=None, columns=None).to_string(float_format="{:.5g}".format)
    return [f"  {line}".rstrip() for line in text.splitlines()]
