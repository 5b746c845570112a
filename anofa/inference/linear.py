"""Follow-ups as linear hypotheses on marginal means, for proportions and for means."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from anofa.design.coding import sum_coding, term_rows
from anofa.design.factors import Factor, shape_of
from anofa.design.terms import cells_of, nominal_df, term_of
from anofa.errors import LimitError, OptionError
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.references import Verdicts
from anofa.inference.simultaneous import scheffe_pvalues, tukey_pvalues
from anofa.inference.tables import (
    adjusted,
    check_adjust,
    labelled,
    others_note,
    unadjusted_note,
    with_pvalues,
)

MAX_HYPOTHESIS_CELLS = 5000


class Hypothesis(NamedTuple):
    """Orthogonal rows of one length that send the cell means to zero.

    It is part of `term`, whose df are `nominal`; `single` asks for an estimate too.
    """

    weights: np.ndarray
    term: int
    nominal: int
    single: bool = False


class Questions(NamedTuple):
    """The rows of a follow-up: every hypothesis on the cells of `axes`, in each cell of `by`."""

    by: list[int]
    axes: list[int]
    hypotheses: Sequence[Hypothesis]
    rows: pd.Index

    def each(self) -> list[tuple[int, Hypothesis]]:
        """Return each row's hypothesis, after the number of its cell of `by`."""
        slices = range(len(self.rows) // len(self.hypotheses))
        return [(number, hypothesis) for number in slices for hypothesis in self.hypotheses]


class LinearTests(ABC):
    """What a family whose estimates are normal, exactly or nearly, supplies to its follow-ups."""

    factors: list[Factor]
    error_df = math.inf

    @abstractmethod
    def answer(self, questions: Questions) -> Verdicts:
        """Return all the columns of the table, and the family's notes."""

    @abstractmethod
    def squares(self, table: pd.DataFrame) -> np.ndarray:
        """Return df times F, or whatever plays that part, for each row."""

    @abstractmethod
    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        """Add the family's own columns to a table of pairs."""


def check_hypothesis_size(cells: int) -> None:
    if cells > MAX_HYPOTHESIS_CELLS:
        raise LimitError(
            f"This test spans {cells:,} cells, and the limit is {MAX_HYPOTHESIS_CELLS:,}. Name "
            "fewer factors, or merge levels."
        )


def simple_effects(tests: LinearTests, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
    check_adjust(adjust)
    shape, axes = shape_of(tests.factors), request.axes
    check_hypothesis_size(cells_of(term_of(axes), shape))
    hypotheses = [
        Hypothesis(term_rows(term, axes, shape), term, nominal_df(term, shape))
        for term in request.effect.terms
    ]
    questions = Questions(request.by, axes, hypotheses, request.rows)
    return adjusted(_table(tests, questions, request.title, adjust), adjust)


def compare_levels(tests: LinearTests, request: Comparisons, adjust: str | None) -> pd.DataFrame:
    check_adjust(adjust, ("tukey", "scheffe"))
    if adjust == "tukey" and (request.across or not request.pairwise):
        raise OptionError("Tukey's method is for pairs of means; use 'holm' or 'scheffe' here.")
    axes, levels = request.axes + request.across, len(request.contrasts[0].weights)
    cells = cells_of(term_of(axes), shape_of(tests.factors))
    check_hypothesis_size(cells)
    across = sum_coding(cells // levels).T if request.across else np.ones((1, 1))
    rank = (levels - 1) * len(across)
    hypotheses = [
        Hypothesis(np.kron(contrast.weights, across), term_of(axes), rank, not request.across)
        for contrast in request.contrasts
    ]
    questions = Questions(request.by, axes, hypotheses, request.rows)
    table = _table(tests, questions, request.title, adjust)
    table.attrs["notes"] += request.notes
    if not request.pairwise:
        table.attrs["notes"].append(
            "Each contrast is tested on its own: they add up to the whole effect only when "
            "they are a full orthogonal set and the groups are balanced."
        )
    elif not request.across:
        tests.describe_pairs(table, request, adjust)
    unadjusted = table["pvalue"].to_numpy()
    if adjust == "tukey":
        pvalues = tukey_pvalues(tests.squares(table), unadjusted, levels, error_df_of(table))
        return with_pvalues(table, pvalues, f"by Tukey's method, for {levels} means")
    if adjust == "scheffe":
        pvalues = scheffe_pvalues(tests.squares(table), unadjusted, rank, error_df_of(table))
        return with_pvalues(table, pvalues, f"by Scheffe's method, with rank {rank}")
    return adjusted(table, adjust)


def with_error_df(table: pd.DataFrame, error_df: float) -> pd.DataFrame:
    if math.isfinite(error_df):
        table.attrs["error_df"] = error_df
    return table


def error_df_of(table: pd.DataFrame) -> np.ndarray:
    """Return each row's denominator df: its own if it has one, or else the table's."""
    for name in ("df_den", "df_error"):
        if name in table:
            return table[name].to_numpy()
    return np.full(len(table), table.attrs.get("error_df", math.inf))


def stacked(rows: Sequence[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _table(
    tests: LinearTests, questions: Questions, title: str, adjust: str | None
) -> pd.DataFrame:
    columns, own_notes = tests.answer(questions)
    notes = others_note("Averaged", tests.factors, questions.axes + questions.by) + own_notes
    if np.isnan(columns["pvalue"]).any():
        notes.append(
            "A row with no p-value cannot be tested: it involves an empty cell, the model "
            "sets it to zero, or its error variance is zero."
        )
    table = labelled(columns, questions.rows, title, notes + unadjusted_note(adjust))
    return with_error_df(table, tests.error_df)
