"""What a table may carry in ``DataFrame.attrs`` for its printing and its sentences.

This is the one list of those keys. All are optional. Values are plain (text, numbers, lists and
dicts), since pandas copies `attrs` at every step and writes them to Parquet as JSON.

For any table

title : str
notes : list of str
names : dict
    The plain name of each variable, by its code in the formula.
not_printed : list of str
    Columns that only repeat others. CSV and JSON keep them.
percent : str
    Present when the cells of a crosstab are percentages.

For a test

nobs : float
    The N of G or chi-square.
error_df : float
    The denominator df, for rows with no `df_den` or `df_error` of their own.
test_name, p_method : str
    What goes before the statistic ("Welch"), and before p ("simulated").
adjust : str
    The adjustment for many tests; "none" if it changed nothing, as with a single pair.
caveats : dict
    Short clauses that the sentence of a row must carry, by `row_key`, or by None for every row.
values : dict
    Numbers that are no columns, such as a row's own `nobs` or `cramers_v`; keyed as `caveats`.
typ : int or str
    The type of an omnibus table.
terms : str
    Its rows in their first order, as JSON: one text costs pandas nothing to copy.
opening : str
    The sentence that starts the paragraph of the whole table.

For what was tested

counts : bool
    The table is of frequencies, where a term of two factors is an association.
null : str
    The model under which Pearson's statistic is partitioned, if it is not independence.
shares : dict
    For frequencies: what each factor, by its plain name, is tested against ("equal shares").
response : str
    What the estimates measure ("mean breaks").
factors, by, across : list of str
    Plain names: the factors compared or associated, the strata, and the factors across which a
    comparison may differ.
pairs : bool
    The last two levels of the index are the levels compared.
levels : list of str
    The two levels of a simple effect whose `values` have an `estimate`, first minus second.
undirected : bool
    The null of a comparison is not that `estimate` is zero, so its sign is no direction.
covariate : str
    The variable whose slopes the rows are.

For estimates

scale : str
    The scale of `estimate` in a comparison, where it is not that of the response ("arcsine").
ratio : str
    What the column `ratio` is ("odds ratio").
level : float
    The coverage of the limits, if it is not 0.95. `lower` and `upper` belong to `estimate`;
    `X_lower` and `X_upper` to the column X.
simultaneous : bool
    The limits allow for many comparisons.
intervals : str
    The limits in words, for the caption of a figure.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

# These methods estimate the share of true nulls at one alpha, so their p-values hold for no other.
TWO_STAGE = ("fdr_tsbh", "fdr_tsbky")
# Columns that show the rows to be levels or cells, even of a factor that is called "term".
_OF_LEVELS = ("estimate", "observed", "n")


def row_key(label: Any) -> str:
    return "|".join(map(str, label)) if isinstance(label, tuple) else str(label)


def of_row(table: pd.DataFrame, key: str, label: Any) -> list[Any]:
    """Return the entries of `caveats` or `values` that hold for a row, the general one first."""
    entries = table.attrs.get(key, {})
    # JSON, and so Parquet, turns the key None into "null".
    wanted = dict.fromkeys([None, "null", row_key(label), label])
    return [entries[name] for name in wanted if name in entries]


def add_caveat(table: pd.DataFrame, label: Any, clause: str) -> None:
    """Give a clause to the sentence of one row or, for the label None, to those of all."""
    key = None if label is None else row_key(label)
    clauses = table.attrs.setdefault("caveats", {}).setdefault(key, [])
    if clause not in clauses:
        clauses.append(clause)


def take_caveats(table: pd.DataFrame, notes: Sequence[str]) -> list[str]:
    """Give every sentence of the table the clause of each `Caveat`; return plain notes."""
    for note in notes:
        if clause := getattr(note, "caveat", ""):
            add_caveat(table, None, clause)
    return list(dict.fromkeys(notes))


def add_values(table: pd.DataFrame, label: Any, values: Mapping[str, Any]) -> None:
    """Give the sentence of one row some numbers that the table does not show."""
    known = table.attrs.setdefault("values", {}).setdefault(row_key(label), {})
    known |= {name: float(value) for name, value in values.items() if value == value}


def is_term(label: str) -> bool:
    """Say whether a row of an omnibus table is an effect, and not an error or a total."""
    return label not in ("Total", "Residual", "Error") and not label.startswith("Error(")


def is_crosstab(table: pd.DataFrame) -> bool:
    """Say whether the heads of the columns are the user's levels, and not our own names."""
    return table.columns.nlevels > 1 or table.columns.name is not None


def row_kind(table: pd.DataFrame) -> str:
    """Say what the rows are: "pair", "term", "test" and so on, or else "level"."""
    name = table.index.names[-1]
    if table.attrs.get("pairs"):
        return "pair"
    if is_crosstab(table) or "covariate" in table.attrs or "resid_adjusted" in table:
        return "level"
    if name in ("term", "test", "model", "k"):
        is_level = any(column in table for column in _OF_LEVELS) and "df" not in table
        return "level" if is_level else name
    if name == "step" and "dropped" in table:
        return name
    if name == "contrast" and "pvalue" in table and "log_estimate" not in table:
        return name
    if name == "measure" and name not in table.attrs.get("names", {}).values():
        return name
    return "level"
