"""Pearson's partition under a null that is weaker than complete independence."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from anofa.design.terms import Term, holds, maximal, nominal_df, term_of
from anofa.errors import OptionError, listing
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.cells import read_null
from anofa.frequencies.classical.projection import Parts, PartsPair, check_size
from anofa.frequencies.classical.statistics import is_sparse
from anofa.frequencies.hypotheses import Nested, term_columns
from anofa.frequencies.omnibus import fixed_by_design
from anofa.frequencies.pairs import TablePair
from anofa.frequencies.problem import TableProblem
from anofa.frequencies.rows import RESIDUAL, TOTAL
from anofa.frequencies.summary import summary_facts
from anofa.inference.comparing import rows_short_of_df
from anofa.inference.doubts import ALPHA, Doubt, add_doubt
from anofa.inference.references import DEFAULT_DRAWS, DEFAULT_SEED, Simulated, Verdicts
from anofa.reporting.attrs import add_caveat
from anofa.reporting.summary import Summary

# A summary's simulated p-values may take about a second: this many entries of the draws' matrices.
_SUMMARY_ENTRIES = 1.2e7
_FEWEST_DRAWS = 999


def read_weaker_null(problem: TableProblem, null: str | None) -> list[Term] | None:
    """Return the terms of the null model, or None if it is the partition's usual one."""
    if null is None:
        return None
    if problem.family != "pearson":
        raise OptionError(
            "null= is for Pearson's partition; give family='pearson'. For G, typ=2 tests each "
            "term after the others, and anofa.compare tests any two nested models."
        )
    terms = read_null(problem, null)
    if problem.rows.everything in terms:
        raise OptionError(
            f"null={null!r} is the saturated model, which leaves nothing to partition. Join its "
            "terms with +, as in 'A*C + B*C'."
        )
    return None if set(terms) == set(problem.rows.fixed) else terms


class WeakerNull:
    """The formula's terms that the null lacks, each after those above it; then the rest."""

    def __init__(self, analysis: Analysis, null: list[Term]) -> None:
        problem = analysis.problem
        self.analysis, self.null = analysis, null
        terms = [term for term in problem.lattice.terms if term not in null]
        # The highest term of a saturated formula is what the others leave, and needs no columns.
        lower = [term for term in terms if term != problem.rows.everything]
        every_row = [*terms, TOTAL] if problem.rows.saturated else [*terms, RESIDUAL, TOTAL]
        fixed = fixed_by_design(analysis)
        shown = [place for place, row in enumerate(every_row) if row not in fixed]
        self.rows = [every_row[place] for place in shown]

        width = sum(nominal_df(term, problem.shape) for term in [0, *null, *lower])
        check_size(math.prod(problem.shape), width, "Use a smaller formula, or family='g'.")
        axes, model = list(range(len(problem.shape))), maximal(null)
        groups = [[0, *null], *([term] for term in lower)]
        blocks = [term_columns(group, axes, problem.shape) for group in groups]
        # Tables are quick to draw with margins fixed only if the null fixes them jointly.
        observed = problem.margins.fixed if holds(model, term_of(problem.margins.fixed)) else []
        self.parts = Parts(0, 0, observed, model, blocks, shown)

        models = [maximal([*null, *lower[:last]]) for last in range(len(lower) + 1)]
        saturated = (problem.rows.everything,)
        compared = [*zip(models, [*models[1:], saturated], strict=True), (model, saturated)]
        each = [self._pair(Nested(0, 0, (), *compared[place])) for place in shown]
        self.pair = PartsPair(self._pair(self.parts), each)
        self.found = self.parts.findings(analysis.table)
        nominal = [nominal_df(term, problem.shape) for term in lower]
        left = math.prod(problem.shape) - width
        self.nominal = np.array([*nominal, left, left + sum(nominal)])[shown]

    def table(self, adjust: str | None) -> pd.DataFrame:
        analysis, problem = self.analysis, self.analysis.problem
        names = [problem.rows.name(row) for row in self.rows]
        index, notes = pd.Index(names, name="term"), list(problem.notes)
        if short := rows_short_of_df(names, self.found.df, self.nominal):
            notes.append(f"Empty cells reduce the df of {short}.")
        if sum(row > 0 and row != problem.rows.everything for row in self.rows) > 1:
            notes.append("Each term is taken after those above it.")
        columns, judged = analysis.judge_effects(self.found, [self.pair], index)
        title = f"Partition of Pearson's chi-square under {problem.describe(self.null)}"
        if problem.survey is not None:
            title += "; Rao-Scott F"
        verdicts, terms = Verdicts(columns, notes + judged), np.array(self.rows) > 0
        table = analysis.tabulate(verdicts, index, title, adjust, terms)
        table.attrs["null"] = problem.describe(self.null)
        add_caveat(table, None, f"under the model {table.attrs['null']}")
        return table

    def summary(self, adjust: str | None) -> Summary:
        table = self.table(adjust)
        pvalues = dict(zip(self.rows, table["pvalue"], strict=True))
        strong = [row for row in self.rows if row > 0 and pvalues[row] < ALPHA]
        above = [
            name
            for row, name in zip(self.rows, table.index, strict=True)
            if row > 0 and any(lower & row == lower != row for lower in strong)
        ]
        if above:
            table.attrs["notes"].append(
                f"{listing(above, quote=False)}: the test assumes the null model, but a lower term "
                "inside it is significant, so its p-value may be off. Add that term to null."
            )
        if self.analysis.problem.survey is None and "pvalue_asymptotic" not in table:
            add_doubt(table, self._doubt(table.index), adjust, np.array(self.rows) > 0)
        known = summary_facts(self.analysis, table, [*self.rows, *self.null])
        return Summary("Analysis of frequencies (ANOFA)", table, table.attrs["notes"], known)

    def _pair(self, test: Parts | Nested) -> TablePair:
        return TablePair(test, self.analysis.table, self.analysis.fitters)

    def _doubt(self, index: pd.Index) -> Doubt | None:
        table = self.analysis.table
        expected = self.parts.null_fit(table)
        if not is_sparse(expected):
            return None
        reason = f"expected counts are small (least {expected[expected > 0].min():.2g})"
        entries = 2 * sum(block.size for block in self.parts.blocks)
        draws = min(DEFAULT_DRAWS, int(_SUMMARY_ENTRIES // entries))
        if draws < _FEWEST_DRAWS or (table.counts != np.rint(table.counts)).any():
            return Doubt(self.found.df > 0, reason, None)
        verdicts = Simulated.seeded(draws, DEFAULT_SEED).judge(self.found, [self.pair], index)
        return Doubt(self.found.df > 0, reason, verdicts.columns["pvalue"])
