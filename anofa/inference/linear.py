"""Follow-ups as linear hypotheses on marginal means, for proportions and for means."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from anofa.design.coding import sum_coding, term_rows
from anofa.design.factors import shape_of
from anofa.design.terms import cells_of, nominal_df, term_of
from anofa.errors import LimitError, OptionError
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.results import Results
from anofa.inference.tables import (
    adjusted,
    check_adjust,
    chi2_pvalue,
    labelled,
    others_note,
    unadjusted_note,
    with_pvalues,
)
from anofa.progress import progress

MAX_HYPOTHESIS_CELLS = 5000


class Hypothesis(NamedTuple):
    """Orthogonal rows of one length that send the cell means to zero.

    It is part of `term`, whose df are `nominal`; `single` asks for an estimate too.
    """

    weights: np.ndarray
    term: int
    nominal: int
    single: bool = False


# (number of the slice, hypothesis) -> a row of the table
Tester = Callable[[int, Hypothesis], dict[str, float]]


def f_pvalue(ratio: np.ndarray, df: np.ndarray, error_df: float) -> np.ndarray:
    if math.isinf(error_df):
        return chi2_pvalue(ratio * df, df)
    return np.where(df > 0, fdtrc(np.maximum(df, 1), error_df, ratio), np.nan)


def t_quantile(probability: float, df: float) -> float:
    return float(stdtrit(min(df, 1e12), probability))


def check_hypothesis_size(cells: int) -> None:
    if cells > MAX_HYPOTHESIS_CELLS:
        raise LimitError(
            f"This test spans {cells:,} cells, and the limit is {MAX_HYPOTHESIS_CELLS:,}. Name "
            "fewer factors, or merge levels."
        )


class LinearResults(Results):
    """Results whose estimates are asymptotically, or exactly, normal."""

    _error_df = math.inf

    @abstractmethod
    def _tester(self, by: list[int], axes: list[int]) -> Tester: ...

    @abstractmethod
    def _followup_notes(self) -> list[str]: ...

    @abstractmethod
    def _chi2_scale(self, table: pd.DataFrame) -> np.ndarray:
        """Return df times F, or whatever plays that part, for each row."""

    def _simple_effects(self, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
        check_adjust(adjust)
        shape, axes = shape_of(self._factors), request.axes
        check_hypothesis_size(cells_of(term_of(axes), shape))
        hypotheses = [
            Hypothesis(term_rows(term, axes, shape), term, nominal_df(term, shape))
            for term in request.effect.terms
        ]
        return adjusted(self._followup_table(request, axes, hypotheses, adjust), adjust)

    def _compare_levels(self, request: Comparisons, adjust: str | None) -> pd.DataFrame:
        check_adjust(adjust, ("tukey", "scheffe"))
        if adjust == "tukey" and (request.across or not request.pairwise):
            raise OptionError("Tukey's method is for pairs of means; use 'holm' or 'scheffe' here.")
        axes, levels = request.axes + request.across, len(request.contrasts[0].weights)
        cells = cells_of(term_of(axes), shape_of(self._factors))
        check_hypothesis_size(cells)
        across = sum_coding(cells // levels).T if request.across else np.ones((1, 1))
        rank = (levels - 1) * len(across)
        hypotheses = [
            Hypothesis(np.kron(contrast.weights, across), term_of(axes), rank, not request.across)
            for contrast in request.contrasts
        ]
        table = self._followup_table(request, axes, hypotheses, adjust)
        table.attrs["notes"] += request.notes
        if not request.pairwise:
            table.attrs["notes"].append(
                "Each contrast is tested on its own: they add up to the whole effect only when "
                "they are a full orthogonal set and the groups are balanced."
            )
        if request.pairwise and not request.across:
            self._describe_pairs(table, request, adjust)
        if adjust == "tukey":
            pvalues = _tukey(self._chi2_scale(table), table["pvalue"], levels, self._error_df)
            return with_pvalues(table, pvalues, f"by Tukey's method, for {levels} means")
        if adjust == "scheffe":
            pvalues = f_pvalue(self._chi2_scale(table) / rank, np.array(rank), self._error_df)
            pvalues[table["pvalue"].isna()] = np.nan
            return with_pvalues(table, pvalues, f"by Scheffe's method, with rank {rank}")
        return adjusted(table, adjust)

    def _describe_pairs(
        self, table: pd.DataFrame, request: Comparisons, adjust: str | None
    ) -> None:
        """Add a family's own columns to a table of pairs."""

    def _followup_table(
        self,
        request: SimpleEffects | Comparisons,
        axes: list[int],
        hypotheses: Sequence[Hypothesis],
        adjust: str | None,
    ) -> pd.DataFrame:
        tester, count = self._tester(request.by, axes), len(request.rows)
        places = (divmod(row, len(hypotheses)) for row in range(count))
        rows = [tester(cell, hypotheses[i]) for cell, i in progress(places, "Tests", count)]
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        notes = others_note("Averaged", self._factors, axes + request.by) + self._followup_notes()
        if np.isnan(columns["pvalue"]).any():
            notes.append(
                "A row with no p-value cannot be tested: it involves an empty cell, the model "
                "sets it to zero, or its error variance is zero."
            )
        table = labelled(columns, request.rows, request.title, notes + unadjusted_note(adjust))
        return self._with_error_df(table)

    def _with_error_df(self, table: pd.DataFrame) -> pd.DataFrame:
        if math.isfinite(self._error_df):
            table.attrs["error_df"] = self._error_df
        return table


def simultaneous_quantile(
    adjust: str | None, levels: int, tests: int, df: float
) -> tuple[float, str]:
    """Return the multiple of the standard error in 95% intervals of pairs, and its name."""
    from scipy.stats import f, studentized_range

    if adjust in (None, "none"):
        return t_quantile(0.975, df), "unadjusted"
    if adjust not in ("tukey", "scheffe"):
        return t_quantile(1 - 0.025 / max(tests, 1), df), "Bonferroni"
    if levels == 2:
        return t_quantile(0.975, df), adjust.capitalize()
    if adjust == "tukey":
        return studentized_range.ppf(0.95, levels, df) / math.sqrt(2), "Tukey"
    return math.sqrt((levels - 1) * f.ppf(0.95, levels - 1, min(df, 1e9))), "Scheffe"


def _tukey(squares: np.ndarray, unadjusted: pd.Series, levels: int, df: float) -> np.ndarray:
    from scipy.stats import studentized_range

    single = unadjusted.to_numpy()
    pvalues = single * math.comb(levels, 2)
    # Far out in the tail the integral is all rounding error, and Bonferroni's bound is close.
    rows = np.flatnonzero(pvalues > 1e-9) if levels > 2 else np.array([], dtype=int)
    for row in progress(rows, "Tukey", len(rows)):
        tail = studentized_range.sf(math.sqrt(2 * squares[row]), levels, df)
        pvalues[row] = min(max(tail, single[row]), pvalues[row])
    return pvalues
