"""The model of frequencies: a table of counts, its terms, and what is assumed of its margins."""

from __future__ import annotations

import copy
import keyword
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from anofa.data.counts import CountTable, table_from_array, table_from_rows
from anofa.data.variables import caller_scope, plain_column, unknown_column
from anofa.design.formula import MAX_CROSSED, Formula, parse
from anofa.design.lattice import Lattice
from anofa.design.terms import Term
from anofa.errors import (
    FormulaError,
    LimitError,
    OptionError,
    check_choice,
    check_positive,
    check_whole,
)
from anofa.fitting.loglinear.fitter import DEFAULT_MAXITER, DEFAULT_TOL
from anofa.frequencies.hypotheses import read_correction
from anofa.frequencies.results import ANOFAResults
from anofa.frequencies.settings import (
    MarginsArgument,
    StructuralZeros,
    read_margins,
    read_structural_zeros,
)


class ANOFA:
    """Analysis of frequencies, from a table of counts.

    Parameters
    ----------
    table : array or DataFrame
        Counts with one axis a factor, or a `pandas.crosstab`, whose totals are left out.
    factors : list of str, or dict of name to levels, optional
        By default a crosstab's own names, or A, B, ... with the levels 0, 1, ...
    formula : str, optional
        The terms, as in "~ A*B + C"; all of them by default. Other factors are summed over.
    family, margins, structural_zeros
        As for `anofa.anofa`.

    Attributes
    ----------
    formula : str
    family : str
    counts : ndarray
        The table, read-only, with one axis for each key of `levels`.
    levels : dict
        The levels of each factor, in order.
    """

    def __init__(
        self,
        table: Any,
        factors: Sequence[str] | Mapping[str, Sequence[Any]] | None = None,
        *,
        formula: str | None = None,
        family: str = "g",
        margins: MarginsArgument = None,
        structural_zeros: StructuralZeros = None,
    ) -> None:
        check_choice("family", family, ("g", "pearson"))
        counted = table_from_array(table, factors)
        if formula is None:
            if len(counted.factors) > MAX_CROSSED:
                raise LimitError(f"At most {MAX_CROSSED} factors can be crossed; give a formula.")
            formula = "count ~ " + "*".join(_quoted(f.name) for f in counted.factors)
            parsed = parse(formula.replace("count ~", "~", 1))
        else:
            parsed = _parsed(formula)
        selected = _select(counted, parsed.variables)
        self._build(selected, parsed, family, margins, structural_zeros)
        self.formula = formula

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        family: str = "g",
        margins: MarginsArgument = None,
        structural_zeros: StructuralZeros = None,
        missing: str = "drop",
    ) -> ANOFA:
        """Build the model from a formula and data; the arguments are those of `anofa.anofa`."""
        check_choice("family", family, ("g", "pearson"))
        parsed = _parsed(formula)
        response = parsed.responses[0] if parsed.responses else None
        table = table_from_rows(parsed.variables, response, data, caller_scope(), missing)
        model = cls.__new__(cls)
        model._build(table, parsed, family, margins, structural_zeros)
        return model

    def _build(
        self,
        table: CountTable,
        formula: Formula,
        family: str,
        margins: MarginsArgument,
        structural_zeros: StructuralZeros,
    ) -> None:
        self.formula, self.family = formula.text, family
        self.counts, self._factors = table.counts, table.factors
        self.counts.flags.writeable = False
        self.levels = {factor.label: list(factor.levels) for factor in table.factors}
        self._lattice = Lattice.hierarchical(formula)
        self._margins = read_margins(margins, table.factors, family)
        self._allowed = read_structural_zeros(structural_zeros, table.factors, table.counts)
        if self._allowed is not None and family == "pearson":
            raise OptionError(
                "Pearson's partition needs a complete table, so it cannot take structural_zeros. "
                "Use family='g'."
            )
        self._notes = table.notes + self._lattice.restored_notes(formula)
        if table.listed is not None:
            absent = ~table.listed if self._allowed is None else ~table.listed & self._allowed
            if absent.any():
                self._notes.append(
                    f"Combinations absent from the data, taken as zero counts: {absent.sum():,} of "
                    f"{absent.size:,}. Declare any that cannot occur in structural_zeros."
                )

    def fit(
        self,
        correction: str | None = "default",
        tol: float = DEFAULT_TOL,
        maxiter: int = DEFAULT_MAXITER,
    ) -> ANOFAResults:
        """Return the results; each table is computed when first asked for.

        Parameters
        ----------
        correction : {"williams", "bartlett", None}
            The small-sample correction of G, by default "williams". Pearson's statistic has none.
        tol : float
            The error allowed in the deviance of each iterative fit.
        maxiter : int
            The most cycles of one fit; a fit that needs more warns.

        Returns
        -------
        ANOFAResults
        """
        check_positive("tol", tol)
        chosen = read_correction(correction, self.family)
        return ANOFAResults(self, chosen, tol, check_whole("maxiter", maxiter))

    def _with_terms(self, terms: Iterable[Term]) -> ANOFA:
        """Return a smaller model of the same table."""
        model = copy.copy(self)
        model._lattice = self._lattice.keeping(terms)
        right = model._lattice.describe(model._lattice.terms, hierarchical=True)
        left = parse(self.formula).responses
        model.formula = f"{left[0] if left else ''} ~ {right}".strip()
        return model

    def __repr__(self) -> str:
        return f"<ANOFA model {self.formula!r}; call .fit()>"


def anofa(
    formula: str,
    data: Any,
    *,
    family: str = "g",
    margins: MarginsArgument = None,
    structural_zeros: StructuralZeros = None,
    missing: str = "drop",
) -> ANOFA:
    """Analyse frequencies: test every term of a table of counts.

    Parameters
    ----------
    formula : str
        "count ~ A*B" reads counts, and adds up repeated cells; "~ A*B" counts rows. Every
        variable is a factor, and a term implies the terms inside it.
    data : DataFrame, dict, path, or a frame of another engine
        Columns that the formula does not name are summed over.
    family : {"g", "pearson"}
        Likelihood-ratio tests, or the partition of Pearson's chi-square.
    margins : str or dict, optional
        "uniform", "observed", or a dict from factor to one of those or to {level: probability}.
        By default uniform for G, and observed for Pearson with two or more factors.
    structural_zeros : list of dict, optional
        Cells that cannot occur, such as ``[{"Class": "Crew", "Age": "Child"}]``.
    missing : {"drop", "raise"}
        Dropped rows are counted in the summary.

    Returns
    -------
    ANOFA

    Examples
    --------
    >>> import anofa
    >>> res = anofa.anofa("count ~ source*program", anofa.datasets.load("landis")).fit()
    >>> res.anova_table()["G"].round(2).tolist()
    [206.57, 307.77, 18.85, 533.19]
    """
    return ANOFA.from_formula(
        formula,
        data,
        family=family,
        margins=margins,
        structural_zeros=structural_zeros,
        missing=missing,
    )


def _parsed(formula: str) -> Formula:
    parsed = parse(formula)
    if len(parsed.responses) > 1 or not parsed.variables:
        raise FormulaError(
            f"{formula!r} needs at most one column of counts on the left, and at least one factor "
            "on the right, as in 'count ~ A*B'."
        )
    return parsed


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def _select(table: CountTable, variables: Sequence[str]) -> CountTable:
    """Sum a table over the factors that the formula leaves out."""
    names = [factor.name for factor in table.factors]
    axes = []
    for variable in variables:
        name = plain_column(variable, names)
        if name is None or (variable.startswith("C(") and variable not in names):
            raise FormulaError(f"The formula of a table names its factors as they are: {variable}.")
        if name not in names:
            raise unknown_column(name, names, "The factor ")
        axes.append(names.index(name))
    kept = np.einsum(table.counts, list(range(len(names))), axes)
    factors = [table.factors[a]._replace(name=v) for a, v in zip(axes, variables, strict=True)]
    return CountTable(np.ascontiguousarray(kept), factors, table.notes)
