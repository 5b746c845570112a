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
from anofa.errors import LimitError, OptionError, counted
from anofa.inference.followups import Averaging, Comparisons, SimpleEffects
from anofa.inference.references import LargeSample, Reference, Verdicts, draws_notes
from anofa.inference.simultaneous import (
    LargestT,
    dunnett_pvalues,
    limit_multiples,
    scheffe_pvalues,
    tukey_pvalues,
)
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
    averaging: Averaging = Averaging()

    def each(self) -> list[tuple[int, Hypothesis]]:
        """Return each row's hypothesis, after the number of its cell of `by`."""
        slices = range(len(self.rows) // len(self.hypotheses))
        return [(number, hypothesis) for number in slices for hypothesis in self.hypotheses]


class LinearTests(ABC):
    """What a family whose estimates are normal, exactly or nearly, supplies to its follow-ups.

    With `gives_limits`, pairs get the limits that go with their adjustment.
    """

    factors: list[Factor]
    error_df = math.inf
    reference: Reference = LargeSample()
    gives_limits = False
    tukey_name = "Tukey"

    @abstractmethod
    def answer(self, questions: Questions) -> Verdicts:
        """Return all the columns of the table, and the family's notes."""

    @abstractmethod
    def squares(self, table: pd.DataFrame) -> np.ndarray:
        """Return df times F, or whatever plays that part, for each row."""

    @abstractmethod
    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        """Add the family's own columns to a table of pairs."""

    def covariances(self, questions: Questions) -> Sequence[np.ndarray]:
        """Return the covariance, up to a scale, of the estimates in each cell of `by`."""
        raise OptionError("Dunnett's method is not available here; use adjust='holm'.")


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
    questions = Questions(request.by, axes, hypotheses, request.rows, request.averaging)
    return _adjusted(tests, _table(tests, questions, request.title, adjust), adjust)


def compare_levels(tests: LinearTests, request: Comparisons, adjust: str | None) -> pd.DataFrame:
    check_adjust(adjust, ("tukey", "scheffe", "dunnett"))
    if adjust == "dunnett" and (request.across or not request.control):
        raise OptionError(
            "Dunnett's method needs posthoc(control=...) and no `across`; use 'holm' here."
        )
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
    questions = Questions(request.by, axes, hypotheses, request.rows, request.averaging)
    table = _table(tests, questions, request.title, adjust)
    table.attrs["notes"] += request.notes
    families = (
        [LargestT(own) for own in tests.covariances(questions)] if adjust == "dunnett" else []
    )
    if not request.pairwise:
        table.attrs["notes"].append(
            "Each contrast is tested on its own: they add up to the whole effect only when "
            "they are a full orthogonal set and the groups are balanced."
        )
    elif not request.across:
        if tests.gives_limits:
            _add_limits(table, adjust, levels, families, tests.tukey_name)
        tests.describe_pairs(table, request, adjust)
    if adjust not in ("tukey", "scheffe", "dunnett"):
        return _adjusted(tests, table, adjust)
    squares, unadjusted, df = tests.squares(table), table["pvalue"].to_numpy(), error_df_of(table)
    if adjust == "tukey":
        pvalues = tukey_pvalues(squares, unadjusted, levels, df)
        how = f"by {tests.tukey_name}'s method, for {levels} means"
    elif adjust == "scheffe":
        pvalues = scheffe_pvalues(squares, unadjusted, rank, df)
        how = f"by Scheffe's method, with rank {rank}"
    else:
        pvalues = dunnett_pvalues(squares, unadjusted, families, df)
        how = f"by Dunnett's method, for {counted(levels - 1, 'comparison')} with the control"
    table = with_pvalues(table, pvalues, how, adjust)
    table.attrs["notes"] += draws_notes(tests.reference, table)
    return table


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


def _adjusted(tests: LinearTests, table: pd.DataFrame, adjust: str | None) -> pd.DataFrame:
    table = adjusted(table, adjust)
    table.attrs["notes"] += draws_notes(tests.reference, table)
    return table


def _add_limits(
    table: pd.DataFrame, adjust: str | None, levels: int, families: list[LargestT], tukey_name: str
) -> None:
    tests = int(table["pvalue"].notna().sum())
    multiples, method = limit_multiples(adjust, levels, tests, error_df_of(table), families)
    place = list(table.columns).index("se") + 1
    table.insert(place, "lower", table["estimate"] - multiples * table["se"])
    table.insert(place + 1, "upper", table["estimate"] + multiples * table["se"])
    table.attrs["simultaneous"] = method != "unadjusted" and tests > 1
    table.attrs["notes"].append(f"Limits are 95% {method.replace('Tukey', tukey_name)} intervals.")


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
