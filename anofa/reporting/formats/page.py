"""A table as printed cells, with its title, facts and notes: what every format starts from."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.reporting.attrs import is_crosstab, row_kind
from anofa.reporting.escaping import ESCAPES
from anofa.reporting.names import TIMES, Names
from anofa.reporting.numbers import format_column
from anofa.reporting.symbols import symbol, typeset


class Column(NamedTuple):
    """`name` is the table's own, and `symbol` the reader's, or None if the name is the user's.

    `numeric` marks printed numbers, which need no escaping. In a crosstab, `above` has the heads
    that span several columns, from the top down.
    """

    name: str
    symbol: str | None
    cells: list[str]
    numeric: bool = False
    above: tuple[str, ...] = ()

    def head(self, format: str) -> str:
        if self.symbol is None:
            return ESCAPES[format](self.name)
        return typeset(self.symbol, format)


class Page(NamedTuple):
    """`labels` are the columns of the index, which every part of a folded table repeats."""

    title: str
    facts: Sequence[tuple[str, str]]
    labels: list[Column]
    values: list[Column]
    notes: Sequence[str]

    @property
    def columns(self) -> list[Column]:
        return self.labels + self.values

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    def spanners(self) -> list[list[tuple[str, int]]]:
        """Return each row of heads above the last, as texts with the columns that they span."""
        rows = []
        for depth in range(len(self.values[0].above) if self.values else 0):
            groups = itertools.groupby(column.above[: depth + 1] for column in self.values)
            spans = [(heads[-1], len(list(members))) for heads, members in groups]
            rows.append([("", len(self.labels)), *spans])
        return rows

    def folded(self, widths: Sequence[float], limit: float) -> list[Page]:
        """Cut a table whose columns pass the limit into the fewest parts, of about one width."""
        room = limit - sum(widths[: len(self.labels)])
        sizes = list(widths[len(self.labels) :])
        # Where the labels take nearly all the room, folding would only multiply them.
        room = max(room, limit / 5, *sizes)
        count = len(_starts(sizes, room))
        even = next(r for r in np.linspace(sum(sizes) / count, room) if _fits(sizes, r, count))
        cuts = [*_starts(sizes, even), len(sizes)]
        return [self._replace(values=self.values[a:b]) for a, b in itertools.pairwise(cuts)]


def _starts(sizes: Sequence[float], room: float) -> list[int]:
    starts, used = [0], 0.0
    for position, size in enumerate(sizes):
        if used and used + size > room:
            starts.append(position)
            used = 0
        used += size
    return starts


def _fits(sizes: Sequence[float], room: float, parts: int) -> bool:
    return len(_starts(sizes, room)) <= parts


def text_width(text: str) -> int:
    """Count the columns that a text takes on a terminal."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(sign) in "WF" for sign in text)
    return len(text) + wide - sum(unicodedata.combining(sign) > 0 for sign in text)


def make_page(
    title: str,
    table: pd.DataFrame,
    notes: Sequence[str],
    facts: Sequence[tuple[str, str]],
    console: bool = False,
) -> Page:
    """Print the cells. The console keeps the formula and the columns' names as they are typed."""
    names = Names.of(table)
    hidden = set(table.attrs.get("not_printed", ()))
    if hidden >= set(table.columns):
        hidden = set()
    values = [
        _value_column(table, position)
        for position, name in enumerate(table.columns)
        if name not in hidden
    ]
    if not console:
        facts = [
            ("Model", names.formula(fact)) if name == "Formula" else (name, fact)
            for name, fact in facts
        ]
        notes = [_with_symbols(note, values) for note in notes]
        values = [_with_plain_models(column, names) for column in values]
    facts = [(name, fact if name == "Formula" else names.prose(fact)) for name, fact in facts]
    labels = _label_columns(table, names, console)
    return Page(names.prose(title), facts, labels, values, list(map(names.prose, notes)))


def _label_columns(table: pd.DataFrame, names: Names, console: bool) -> list[Column]:
    index, kind = table.index, row_kind(table)
    columns = [
        Column("" if name is None else str(name), None, list(map(str, index.get_level_values(i))))
        for i, name in enumerate(index.names)
    ]
    last = columns[-1]
    if kind == "pair" and not console:
        for place in (-2, -1):
            name = re.sub(r"_([12])$", r" (\1)", columns[place].name)
            if len(table.attrs.get("factors", ())) > 1:
                name = name.replace(":", TIMES)
            columns[place] = columns[place]._replace(name=name)
    if kind in ("pair", "level"):
        return columns
    cells = last.cells
    if kind == "term":
        cells = [names.term(cell, ":" if console else TIMES) for cell in cells]
    elif kind == "measure" and not console:
        cells = [typeset(symbol(cell), "text") for cell in cells]
    elif kind == "model" and not console:
        cells = list(map(names.formula, cells))
    elif kind == "test":
        cells = list(map(names.prose, cells))
    return [*columns[:-1], Column(last.name, symbol(last.name), cells)]


def _value_column(table: pd.DataFrame, position: int) -> Column:
    series, label = table.iloc[:, position], table.columns[position]
    numeric = series.dtype.kind in "iuf"
    values: Any = series.to_numpy(float, na_value=np.nan) if numeric else series.tolist()
    if not numeric:
        values = [None if value is pd.NA else value for value in values]
    if not is_crosstab(table):
        return Column(str(label), symbol(str(label)), format_column(label, values), numeric)
    levels = [str(level) for level in (label if table.columns.nlevels > 1 else [label])]
    factors = TIMES.join(str(name) for name in table.columns.names if name is not None)
    above = (factors, *levels[:-1]) if factors else tuple(levels[:-1])
    form = "percent" if table.attrs.get("percent") and levels[0] not in ("n", "N") else None
    return Column(levels[-1], None, format_column(form, values), numeric, above)


def _with_plain_models(column: Column, names: Names) -> Column:
    if column.name == "dropped" and not column.numeric:
        return column._replace(cells=list(map(names.term, column.cells)))
    if column.numeric or column.name not in ("null", "alternative", "model", "formula"):
        return column
    return column._replace(cells=list(map(names.formula, column.cells)))


def _with_symbols(note: str, columns: Sequence[Column]) -> str:
    """Make a note call a column, such as pvalue_robust, what its head calls it."""
    heads = {
        column.name: column.head("text")
        for column in columns
        if column.symbol and ("_" in column.name or column.name == "pvalue")
    }
    return re.sub(r"(?<![\w.\"'])\w+(?![\w(=\"'])", lambda word: heads.get(word[0], word[0]), note)
