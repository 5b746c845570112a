"""One row of a table with all that is known about it, and the test that it reports."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pandas as pd

from anofa.design.factors import plain_level_text
from anofa.errors import is_number
from anofa.reporting.attrs import of_row, row_kind
from anofa.reporting.names import Names
from anofa.reporting.sentences.order import Order

# In order of preference: the first that a row has is the one behind its p-value.
_STATISTICS = ("q_corrected", "F_corrected", "t", "F", "G_corrected", "G", "chi2", "z")
# The statistic of each row of the classical tests and the checks; other rows have chi-square.
_OF_TEST = {
    "G": "G",
    "quasi-symmetry": "G",
    "quasi-independence": "G",
    "Shapiro-Wilk": "W",
    "Mauchly": "W",
    "Fisher": None,
    "exact McNemar": None,
}


class Row(NamedTuple):
    """`labels` pairs each name of the index with its value; `cells` are its columns.

    `numbers` has those that are not NaN, and the `values` that the table carries for the row.
    """

    kind: str
    labels: list[tuple[str, Any]]
    numbers: dict[str, float]
    cells: dict[str, Any]
    caveats: list[str]
    attrs: dict[Any, Any]
    names: Names

    @property
    def label(self) -> str:
        return str(self.labels[-1][1])

    @property
    def error_df(self) -> float:
        own = (self.numbers[name] for name in ("df_den", "df_error") if name in self.numbers)
        return next(own, self.attrs.get("error_df", math.inf))


class Statistic(NamedTuple):
    """`prefix` is what goes before the name, such as "corrected"."""

    prefix: str
    name: str
    df: list[float]
    value: float


def read_rows(table: pd.DataFrame, positions: list[int]) -> list[Row]:
    kind, names, rows = row_kind(table), Names.of(table), []
    index_names = [names.prose(str(name)) for name in table.index.names]
    chosen, order = table.iloc[positions], Order(table.attrs, names)
    for label, cells in zip(chosen.index, chosen.to_numpy(object), strict=True):
        found = {"nobs": table.attrs.get("nobs")}
        for values in of_row(table, "values", label):
            found |= values
        own = dict(zip(table.columns, cells, strict=True))
        found |= own
        numbers = {name: float(x) for name, x in found.items() if is_number(x) and x == x}
        parts = label if table.index.nlevels > 1 else [label]
        *outer, last = parts
        shown = [*map(plain_level_text, outer), last if kind == "term" else plain_level_text(last)]
        labels = list(zip(index_names, shown, strict=True))
        caveats = [clause for clauses in of_row(table, "caveats", label) for clause in clauses]
        if clause := order.caveat(label):
            caveats.append(clause)
        rows.append(Row(kind, labels, numbers, own, caveats, table.attrs, names))
    return rows


def statistic_of(row: Row) -> Statistic | None:
    """Return the statistic that the row's p-value comes from, for sentences and figures alike."""
    numbers, prefix = row.numbers, row.attrs.get("test_name", "")
    if "resid_adjusted" in numbers:
        return Statistic("", "z", [], numbers["resid_adjusted"])
    if "statistic" in numbers and "design_effect" not in numbers:
        return _named_test(row)
    column = next((name for name in _STATISTICS if name in numbers), None)
    if column is None:
        return None
    name = column.removesuffix("_corrected")
    if name != column and numbers.get("correction", 1) != 1:
        prefix = f"corrected {prefix}".strip()
    if "design_effect" in numbers and name == "F":
        prefix = "Rao–Scott"
    if name == "q" and row.attrs.get("adjust") == "dunnett":
        # Dunnett's method refers the difference over its standard error, and not Tukey's range.
        ratio = math.copysign(numbers[column] / math.sqrt(2), numbers.get("estimate", 1))
        name, numbers = "t", {column: ratio}
    if name in ("q", "z"):
        return Statistic(prefix, name, [], numbers[column])
    if name == "t":
        if math.isinf(row.error_df):
            return Statistic(prefix, "z", [], numbers[column])
        return Statistic(prefix, name, [row.error_df], numbers[column])
    if "df" not in numbers and "df_num" not in numbers:
        return None
    if name != "F":
        return Statistic(prefix, name, [numbers["df"]], numbers[column])
    if "df_num" in numbers:
        return Statistic(prefix, name, [numbers["df_num"], row.error_df], numbers[column])
    # The p-value of repeated measures comes from df that are shrunk by epsilon.
    shrunk = [numbers.get("epsilon", 1) * df for df in (numbers["df"], row.error_df)]
    return Statistic(prefix, name, shrunk, numbers[column])


def _named_test(row: Row) -> Statistic | None:
    numbers = row.numbers
    df = [numbers[name] for name in ("df", "df_resid", "df_den") if name in numbers][:2]
    if len(df) == 2:
        return Statistic("", "F", df, numbers["statistic"])
    name = next((s for test, s in _OF_TEST.items() if row.label.startswith(test)), "chi2")
    if name is None:
        return None
    return Statistic("", name, [] if name == "W" else df, numbers["statistic"])
