"""From a DataFrame to a `Page`: print its numbers, and give its labels their plain names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.factors import plain_level_text
from anofa.reporting.attrs import is_crosstab, row_kind
from anofa.reporting.formats.page import Column, Page
from anofa.reporting.names import TIMES, Names
from anofa.reporting.numbers import format_column
from anofa.reporting.symbols import symbol, typeset


def make_page(
    title: str,
    table: pd.DataFrame,
    notes: Sequence[str],
    facts: Sequence[tuple[str, str]],
    console: bool = False,
    apa: bool = False,
) -> Page:
    """Print the cells. The console keeps the formula and the columns' names as they are typed.

    `apa` rounds statistics and p-values as sentences do.
    """
    names = Names.of(table)
    if is_crosstab(table):
        values = _crosstab_columns(table, names)
    else:
        values = _own_columns(table, console, apa)
    if not console:
        facts = [
            ("Model", names.formula(fact)) if name == "Formula" else (name, fact)
            for name, fact in facts
        ]
        notes = [_with_symbols(note, table, values) for note in notes]
        values = [_with_plain_models(column, names) for column in values]
    facts = [(name, fact if name == "Formula" else names.prose(fact)) for name, fact in facts]
    labels, joint = _label_columns(table, names, console), ":" if console else TIMES
    return Page(
        names.prose(title), facts, labels, values, [names.prose(note, joint) for note in notes]
    )


def _label_columns(table: pd.DataFrame, names: Names, console: bool) -> list[Column]:
    index, kind = table.index, row_kind(table)
    columns = [
        Column(
            "" if name is None else names.prose(str(name)),
            None,
            list(map(plain_level_text, index.get_level_values(i))),
        )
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
    cells = list(map(str, index.get_level_values(-1)))
    if kind == "term":
        cells = [names.term(cell, ":" if console else TIMES) for cell in cells]
    elif kind == "measure" and not console:
        cells = [typeset(symbol(cell), "text") for cell in cells]
    elif kind == "model" and not console:
        cells = list(map(names.formula, cells))
    elif kind == "test":
        cells = [names.prose(cell, ":" if console else TIMES) for cell in cells]
    return [*columns[:-1], Column(last.name, symbol(last.name), cells)]


def _values(series: pd.Series) -> Any:
    if _is_numeric(series):
        return series.to_numpy(float, na_value=np.nan)
    return [None if value is pd.NA else value for value in series.tolist()]


def _is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "iuf"


def _own_columns(table: pd.DataFrame, console: bool, apa: bool) -> list[Column]:
    """Print our own columns, each followed by its limits; for a reader, those share a column."""
    hidden = set(table.attrs.get("not_printed", ()))
    shown = [(str(name), series) for name, series in table.items() if name not in hidden]
    shown = shown or [(str(name), series) for name, series in table.items()]
    numbers = {name: series for name, series in shown if _is_numeric(series)}
    limits = {}
    for name in numbers:
        ends = [end if name == "estimate" else f"{name}_{end}" for end in ("lower", "upper")]
        if set(ends) <= set(numbers):
            limits[name] = ends
    are_limits = {end for ends in limits.values() for end in ends}
    # In a table of comparisons the limits come after the standard error, and stay there.
    if "se" in numbers and "pvalue" in numbers and "estimate" in limits:
        limits["se"] = limits.pop("estimate")
    columns = []
    for name, series in shown:
        if name in are_limits:
            continue
        cells = format_column(name, _values(series), apa)
        columns.append(Column(name, symbol(name), cells, _is_numeric(series)))
        ends = limits.get(name, [])
        if console:
            for end in ends:
                cells = format_column(end, _values(numbers[end]))
                columns.append(Column(end, symbol(end), cells, numeric=True, attached=True))
        elif ends:
            columns.append(_interval_column(table, ends, apa))
    return columns


def _interval_column(table: pd.DataFrame, ends: list[str], apa: bool) -> Column:
    texts = format_column(ends[0], np.concatenate([_values(table[end]) for end in ends]), apa)
    pairs = zip(texts[: len(table)], texts[len(table) :], strict=True)
    cells = [f"[{lower}, {upper}]" if lower or upper else "" for lower, upper in pairs]
    head = f"{100 * table.attrs['level']:g}% CI" if "level" in table.attrs else "CI"
    return Column(", ".join(ends), head, cells, numeric=True, attached=True)


def _crosstab_columns(table: pd.DataFrame, names: Names) -> list[Column]:
    """The heads are the user's levels, and all the cells are of one kind, so they print alike."""
    everything = [series for _, series in table.items()]
    form = "percent" if table.attrs.get("percent") else None
    if everything and all(map(_is_numeric, everything)):
        texts = format_column(form, np.concatenate(list(map(_values, everything))))
        cells = [texts[i * len(table) : (i + 1) * len(table)] for i in range(len(everything))]
    else:
        cells = [format_column(form, _values(series)) for series in everything]
    factors = TIMES.join(names.prose(str(name)) for name in table.columns.names if name is not None)
    columns = []
    for label, series, printed in zip(table.columns, everything, cells, strict=True):
        *outer, last = map(str, label if table.columns.nlevels > 1 else [label])
        above = (factors, *outer) if factors else tuple(outer)
        columns.append(Column(last, None, printed, _is_numeric(series), above))
    return columns


def _with_plain_models(column: Column, names: Names) -> Column:
    if column.name == "dropped" and not column.numeric:
        return column._replace(cells=list(map(names.term, column.cells)))
    if column.numeric or column.name not in ("null", "alternative", "model", "formula"):
        return column
    return column._replace(cells=list(map(names.formula, column.cells)))


def _with_symbols(note: str, table: pd.DataFrame, columns: Sequence[Column]) -> str:
    """Make a note call a column or a measure, such as pvalue_robust, what the table calls it."""
    ours = [column.name for column in columns if column.symbol] + ["pvalue_uncorrected"]
    if row_kind(table) == "measure":
        ours += table.index.get_level_values(-1).tolist()
    heads = {n: typeset(symbol(n), "text") for n in ours if "_" in n or n == "pvalue"}
    return re.sub(r"(?<![\w.\"'])\w+(?![\w(=\"'])", lambda word: heads.get(word[0], word[0]), note)
