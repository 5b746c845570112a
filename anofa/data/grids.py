"""Tables laid out as a grid, with labels on the rows and the columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.outcomes import as_numbers
from anofa.data.totals import is_total_label, split_subtotal
from anofa.errors import DataError, OptionError, listing, warn
from anofa.files.notes import FILE_NOTES


def from_crosstab(table: pd.DataFrame | pd.Series, count: str = "count") -> pd.DataFrame:
    """Turn a crosstab into one row a cell.

    Parameters
    ----------
    table : DataFrame or Series
        Counts with labelled rows and columns, as from `pandas.crosstab`; either axis may hold
        several factors. A Total, All or Sum row or column that equals the sum of the others is
        left out. Axes without a name become "row" and "column".
    count : str
        Name of the column of counts.

    Returns
    -------
    DataFrame
        The factors, with their levels in the table's order, and the counts.
    """
    if not isinstance(table, pd.DataFrame | pd.Series) or not table.size:
        raise DataError("A crosstab must be a pandas DataFrame or Series with counts in it.")
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    advice = "In a crosstab, all labels belong in the index and the header."
    columns = [
        as_numbers(f"Column {name!r}", frame.iloc[:, i], advice)
        for i, name in enumerate(frame.columns)
    ]
    values = np.column_stack(columns)
    notes: list[str] = []
    rows = _levels_not_totals(frame.index, values, notes)
    axes = [(frame.index[rows], "row")]
    values = values[rows]
    if isinstance(table, pd.DataFrame):
        kept = _levels_not_totals(frame.columns, values.T, notes)
        axes.append((frame.columns[kept], "column"))
        values = values[:, kept]
    long = {}
    places = np.unravel_index(np.arange(values.size), values.shape)
    for (index, default), place in zip(axes, places, strict=False):
        for depth, name in enumerate(index.names):
            if name is None:
                name = default if index.nlevels == 1 else f"{default}{depth + 1}"
            if name in long or name == count:
                raise OptionError(
                    f"The crosstab would have two columns named {name!r}; rename one."
                )
            labels = index.get_level_values(depth).tolist()
            order = pd.Series(labels, dtype=object).dropna().unique().tolist()
            long[name] = pd.Categorical(labels, order)[place]
    whole = (np.abs(values) < 2**53).all() and (values == np.rint(values)).all()
    long[count] = values.ravel().astype(np.int64 if whole else float)
    result = pd.DataFrame(long)
    if notes:
        result.attrs[FILE_NOTES] = notes
    return result


def _levels_not_totals(index: pd.Index, values: np.ndarray, notes: list[str]) -> np.ndarray:
    labels: Sequence[tuple[Any, ...]] = [
        split_subtotal(label) if isinstance(index, pd.MultiIndex) else (label,) for label in index
    ]
    suspects = [i for i, label in enumerate(labels) if any(map(is_total_label, label))]
    keep = np.ones(len(labels), dtype=bool)
    values = np.nan_to_num(values)
    for i in suspects:
        summed = [part == "" or is_total_label(part) for part in labels[i]]
        matching = [
            j
            for j, label in enumerate(labels)
            if j != i and all(s or a == b for s, a, b in zip(summed, label, labels[i], strict=True))
        ]
        plain = [j for j in matching if j not in suspects]
        # A real level named All is among the rows that a later Total sums.
        unexplained = [j for j in matching if keep[j]]
        keep[i] = not any(
            rows and np.allclose(values[rows].sum(axis=0), values[i], rtol=1e-9)
            for rows in (plain, unexplained)
        )
    names = {i: " ".join(map(str, labels[i])).strip() for i in suspects}
    if totals := [name for i, name in names.items() if not keep[i]]:
        notes.append(f"Left out as the sum of the others: {listing(totals)}.")
    others = values[keep][:-1]
    last_is_sum = len(others) > 1 and np.allclose(others.sum(axis=0), values[keep][-1], rtol=1e-9)
    if last_is_sum and not totals and np.count_nonzero(values[keep][-1]) > 1:
        notes.append(
            warn(
                f"{index[keep][-1]!r} equals the sum of the others, but is kept as a level. If it "
                "is a total, remove it or name it Total."
            )
        )
    if odd := [name for i, name in names.items() if keep[i]]:
        notes.append(
            warn(
                f"{listing(odd)} does not equal the sum of the others, so it is kept as a level. "
                "If it is a total, check the counts or remove it."
            )
        )
    return keep
