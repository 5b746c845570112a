"""A table with its title and notes, ready to print or export."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from anofa.errors import OptionError
from anofa.reporting import layout
from anofa.reporting.apa import sentence
from anofa.reporting.escaping import to_spreadsheet
from anofa.reporting.numbers import format_column


class Summary:
    """A formatted table, from ``results.summary()`` or `anofa.report`.

    It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
    facts : list of (str, str)
        The lines above the table.
    table : DataFrame
        The unrounded numbers.
    notes : list of str
    """

    def __init__(
        self,
        title: str,
        table: pd.DataFrame,
        notes: Sequence[str] = (),
        facts: Sequence[tuple[str, str]] = (),
    ) -> None:
        self.title, self.table, self.facts = title, table, list(facts)
        self.notes = list(dict.fromkeys(notes))

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return layout.as_text(self._page())

    def as_html(self) -> str:
        """Return an HTML fragment that takes the colours of the page around it."""
        return layout.as_html(self._page())

    def as_latex(self) -> str:
        """Return a LaTeX table that needs no packages."""
        return layout.as_latex(self._page())

    def as_markdown(self) -> str:
        """Return Markdown with a pipe table."""
        return layout.as_markdown(self._page())

    def as_csv(self) -> str:
        """Return the unrounded table, without notes; text that looks like a formula gets a '."""
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(
            [to_spreadsheet(c) if isinstance(c, str) else "" if pd.isna(c) else c for c in row]
            for row in (self._head(), *self._records())
        )
        return stream.getvalue()

    def as_json(self) -> str:
        """Return title, facts, unrounded rows and notes; a number that is not finite is null."""
        head = self._head()
        keys = [f"{name}_{i}" if name in head[i + 1 :] else name for i, name in enumerate(head)]
        rows = [
            {
                key: None if isinstance(cell, float) and not math.isfinite(cell) else cell
                for key, cell in zip(keys, record, strict=True)
            }
            for record in self._records()
        ]
        content = {"title": self.title, "facts": dict(self.facts), "table": rows}
        return json.dumps(content | {"notes": self.notes}, indent=2, default=str)

    def apa(self, row: Any, format: str = "text", alpha: float = 0.05) -> str:
        """Write one row as a sentence in APA style.

        Parameters
        ----------
        row : label
            The row's index: a tuple where the index has several levels.
        format : {"text", "markdown", "html", "latex"}
        alpha : float
            The level below which the result is called significant.

        Returns
        -------
        str
        """
        return sentence(self.table, row, format, alpha)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html

    def _head(self) -> list[str]:
        names = [*self.table.index.names, *self.table.columns]
        return ["" if name is None else str(name) for name in names]

    def _columns(self) -> list[list[Any]]:
        index = self.table.index
        labels = [index.get_level_values(depth).tolist() for depth in range(index.nlevels)]
        return labels + [values.tolist() for _, values in self.table.items()]

    def _records(self) -> list[tuple[Any, ...]]:
        return list(zip(*self._columns(), strict=True))

    def _page(self) -> layout.Page:
        # A table of pairs says the same thing in several columns, too many for a page.
        repeats = set(self.table.attrs.get("not_printed", ()))
        if repeats and repeats < set(self.table.columns):
            return Summary(
                self.title, self.table.drop(columns=repeats), self.notes, self.facts
            )._page()
        depth, head, columns = self.table.index.nlevels, self._head(), self._columns()
        printed = [list(map(str, labels)) for labels in columns[:depth]]
        printed += map(format_column, head[depth:], columns[depth:])
        numeric = [False] * depth + [dtype.kind in "iuf" for dtype in self.table.dtypes]
        rows = [list(row) for row in zip(*printed, strict=True)]
        return layout.Page(self.title, self.facts, head, rows, numeric, self.notes)


def report(table: pd.DataFrame, title: str | None = None) -> Summary:
    """Format any table that anofa returns, with the notes that came with it.

    Parameters
    ----------
    table : DataFrame
        From ``simple_effects``, ``contrasts``, ``posthoc`` and the rest. Its ``attrs["notes"]``
        say what was summed over and how p was adjusted. A table of pairs is printed without the
        columns that repeat its t or q; CSV and JSON keep them.
    title : str, optional
        In place of the table's own.

    Returns
    -------
    Summary
    """
    if not isinstance(table, pd.DataFrame):
        raise OptionError(f"report() takes a DataFrame, not a {type(table).__name__}.")
    return Summary(title or table.attrs.get("title", "Table"), table, table.attrs.get("notes", ()))
