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
from anofa.errors import Caveat, LimitError, OptionError, counted
from anofa.inference.followups import Averaging, Comparisons, SimpleEffects
from anofa.inference.references import LargeSample, Reference, Verdicts, draws_notes
from anofa.inference.simultaneous import SIMULTANEOUS, Family, LargestT
from anofa.inference.tables import (
    adjusted,
    check_adjust,
    labelled,
    others_note,
    unadjusted_note,
    with_pvalues,
)

MAX_HYPOTHESIS_CELLS = 5000
# At this multiple of the standard error, equal weights waste over half of the observations.
COSTLY_WEIGHTS = 1.5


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
    """What a family whose estimates are normal, exactly or nearly, supplies to its follow-ups."""

    factors: list[Factor]
    reference: Reference = LargeSample()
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

    @abstractmethod
    def covariances(self, questions: Questions) -> Sequence[np.ndarray]:
        """Return the covariance, up to a scale, of the estimates in each cell of `by`."""

    def limits(
        self, questions: Questions, table: pd.DataFrame, multiples: np.ndarray
    ) -> np.ndarray:
        """Return (lower, upper) for pairs, given their multiples of the standard error."""
        estimate, arm = table["estimate"].to_numpy(), multiples * table["se"].to_numpy()
        return np.array([estimate - arm, estimate + arm])

    def existing(self, questions: Questions) -> np.ndarray | None:
        """Mark the cells of `by` and `axes` that exist, if nested factors rule some out."""
        return None

    def annotate(self, table: pd.DataFrame) -> None:
        """Add the family's own `attrs` to a table of follow-ups."""
        return None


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
    return _finished(tests, _table(tests, questions, request.title, adjust), adjust)


def compare_levels(tests: LinearTests, request: Comparisons, adjust: str | None) -> pd.DataFrame:
    check_adjust(adjust, SIMULTANEOUS)
    if adjust == "dunnett" and (request.across or not request.control):
        raise OptionError.of(
            "Dunnett's method needs `posthoc(control=...)` and no `across`; use 'holm' here."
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
    family = Family(adjust, np.full(len(table), levels), error_df_of(table))
    if adjust == "dunnett":
        family = family._replace(largest=[LargestT(own) for own in tests.covariances(questions)])
    kept = None
    if request.pairwise and not request.across:
        # With two levels, each cell of `by` keeps its one row, as in a table of simple effects.
        if levels > 2 and (existing := tests.existing(questions)) is not None:
            existing = existing.reshape(-1, levels)
            compared = np.array([contrast.weights != 0 for contrast in request.contrasts])
            kept = ~(~existing @ compared.T).ravel()
            family = family._replace(levels=np.repeat(existing.sum(axis=1), len(compared)))
        _add_limits(tests, questions, table, family)
        tests.describe_pairs(table, request, adjust)
    elif not request.pairwise:
        table.attrs["notes"].append(
            "Each contrast is tested on its own: they add up to the whole effect only when "
            "they are a full orthogonal set and the groups are balanced."
        )
    if adjust in SIMULTANEOUS:
        _adjust_together(tests, table, family, len(across))
    return _finished(tests, table if kept is None else _only(table, kept), adjust)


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


def costly_weights_notes(cost: float) -> list[str]:
    """`cost` is the standard error with equal weights over that with proportional ones."""
    if cost < COSTLY_WEIGHTS:
        return []
    note = (
        f"Small cells weigh as much as large ones, which makes a standard error here up to "
        f"{cost:.1f} times as large. To average over the sample as it is, use "
        "weights='proportional'."
    )
    return [Caveat.of(note, "small cells weigh as much as large ones")]


def stacked(rows: Sequence[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _adjust_together(tests: LinearTests, table: pd.DataFrame, family: Family, df: int) -> None:
    """Adjust within each cell of `by`; `df` is that of one row."""
    pvalues = family.pvalues(tests.squares(table), table["pvalue"].to_numpy(), df)
    least, most = family.levels.min(), family.levels.max()
    name, means = family.adjust, f"{most} means" if least == most else f"up to {most} means"
    if name == "scheffe":
        how = f"by Scheffe's method, with rank {(most - 1) * df}"
    elif name == "dunnett":
        how = f"by Dunnett's method, for {counted(most - 1, 'comparison')} with the control"
    elif tests.tukey_name == "Tukey":
        how = f"by Tukey's method, for {means}"
    else:
        name, how = tests.tukey_name.lower(), f"by the {tests.tukey_name} method, for {means}"
    with_pvalues(table, pvalues, how, name)
    if most == 2 and df == 1:
        table.attrs["notes"][-1] = "p-values need no adjustment, with only two levels to compare."
        if len(table) > 1:
            table.attrs["notes"][-1] += " adjust='holm' allows for all the rows."


def _add_limits(
    tests: LinearTests, questions: Questions, table: pd.DataFrame, family: Family
) -> None:
    count = int(table["pvalue"].notna().sum())
    multiples, method = family.multiples(count)
    lower, upper = tests.limits(questions, table, multiples)
    place = list(table.columns).index("se") + 1
    table.insert(place, "lower", lower)
    table.insert(place + 1, "upper", upper)
    if family.adjust in SIMULTANEOUS and family.levels.max() == 2:
        method = "unadjusted"
    table.attrs["simultaneous"] = method != "unadjusted" and count > 1
    name = tests.tukey_name if method == "Tukey" else method
    table.attrs["notes"].append(f"Limits are 95% {name} intervals.")


def _only(table: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    if not kept.any():
        raise OptionError.of("The factors are nested so that no such pair exists; change `by`.")
    attrs, table = table.attrs, table[kept].copy()
    table.attrs = attrs
    return table


def _finished(tests: LinearTests, table: pd.DataFrame, adjust: str | None) -> pd.DataFrame:
    if adjust not in SIMULTANEOUS:
        table = adjusted(table, adjust)
    if table["pvalue"].isna().any():
        table.attrs["notes"].append(
            "A row with no p-value cannot be tested: it involves an empty cell, its estimate does "
            "not exist, the model sets it to zero, or its error variance is zero."
        )
    table.attrs["notes"] += draws_notes(tests.reference, table)
    return table


def _table(
    tests: LinearTests, questions: Questions, title: str, adjust: str | None
) -> pd.DataFrame:
    columns, own_notes = tests.answer(questions)
    averaged = f"Averaged with {questions.averaging.weights} weights"
    notes = others_note(averaged, tests.factors, questions.axes + questions.by) + own_notes
    table = labelled(columns, questions.rows, title, notes + unadjusted_note(adjust))
    tests.annotate(table)
    return table
