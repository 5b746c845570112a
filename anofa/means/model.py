"""The model of means: a response, factors and covariates."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from anofa.data.loading import load_sample
from anofa.data.outcomes import Outcome
from anofa.data.sample import without_unused_levels
from anofa.data.variables import caller_scope
from anofa.design.formula import parse
from anofa.design.lattice import Lattice
from anofa.errors import DataError, FormulaError, OptionError, check_choice, check_positive, counted
from anofa.means.columns import Columns
from anofa.means.gaussian import GaussianResults
from anofa.means.generalized import GeneralizedResults
from anofa.means.results import ANOVAResults

FAMILIES = ("gaussian", "binomial", "poisson", "quasibinomial", "quasipoisson")
_FEW_VALUES = 10


class ANOVA:
    """Factorial analysis of means; the arguments are those of `anofa.anova`.

    Attributes
    ----------
    formula : str
    family : str
    levels : dict
        The levels of each factor, in order.
    covariates : list of str
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str = "gaussian",
        trials: Any = None,
        exposure: Any = None,
        missing: str = "drop",
    ) -> None:
        check_choice("family", family, FAMILIES)
        self.formula, self.family, self._kind = formula, family, family.removeprefix("quasi")
        for name, value, kind in (
            ("trials", trials, "binomial"),
            ("exposure", exposure, "poisson"),
        ):
            if value is not None and self._kind != kind:
                raise OptionError(f"{name}= is for family={kind!r}, and the family is {family!r}.")
        parsed = parse(formula)
        if len(parsed.responses) != 1:
            raise FormulaError(
                f"{formula!r} needs one response on the left, as in 'y ~ A*B'. For successes and "
                "failures, give the successes there and their total as trials=."
            )
        self._response = parsed.responses[0]
        self._outcome = Outcome(self._kind, self._response, exposure if trials is None else trials)
        self._rows = load_sample(
            parsed.variables, self._outcome, data, caller_scope(), missing, False
        )
        cells = self._rows.pooled(self._kind)
        assert cells.size is not None
        if not cells.size.any():
            raise DataError(f"{self._outcome.size_name} is 0 in every row.")
        if not cells.size.all():
            cells = without_unused_levels(cells.take(cells.size > 0))
        self._cells, self._notes = cells, cells.notes
        self._check_response_varies()
        self._lattice = Lattice(parsed.variables, parsed.terms)
        self._columns = Columns(self._lattice, cells.factors, cells.covariates)
        self._notes += self._covariate_notes() + self._nesting_notes()
        self.levels = {factor.label: list(factor.levels) for factor in cells.factors}
        self.covariates = list(cells.covariates)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        family: str = "gaussian",
        trials: Any = None,
        exposure: Any = None,
        missing: str = "drop",
    ) -> ANOVA:
        """Build the model; the arguments are those of `anofa.anova`."""
        return cls(formula, data, family=family, trials=trials, exposure=exposure, missing=missing)

    def fit(self, scale: float | None = None) -> ANOVAResults:
        """Return the results.

        Parameters
        ----------
        scale : float, optional
            For a Gaussian model, the error variance, when it is known and not to be estimated:
            as when the data are a table of expected means, for `power` and `sample_size`.

        Returns
        -------
        ANOVAResults
        """
        if scale is not None:
            check_positive("scale", scale)
        if self._kind == "gaussian":
            return GaussianResults(self, scale)
        if scale is not None:
            raise OptionError(f"scale= is for Gaussian models; use family='quasi{self._kind}'.")
        return GeneralizedResults(self)

    def _check_response_varies(self) -> None:
        cells = self._cells
        assert cells.response is not None and cells.size is not None and cells.within is not None
        rates = cells.response / cells.size
        constant = rates.min() == rates.max() and not cells.within.any()
        if self._outcome.size is not None:  # equal rates in grouped data are a fair result
            constant = not rates.any() or (self._kind == "binomial" and rates.min() == 1)
        if constant:
            raise DataError(
                f"The response {self._response!r} is constant, so there is nothing to analyse. "
                "Check the column, and any filter on the rows."
            )

    def _covariate_notes(self) -> list[str]:
        notes = []
        for name, values in self._cells.covariates.items():
            if values.shape[1] == 1 and (values == np.rint(values)).all():
                distinct = len(np.unique(values))
                if distinct <= min(_FEW_VALUES, len(values) / 2):
                    notes.append(
                        f"{name} is a number, so it is fitted as a covariate with one slope, but "
                        f"it has only {counted(distinct, 'whole value')}. If it is a factor, "
                        f"write C({name})."
                    )
        return notes

    def _nesting_notes(self) -> list[str]:
        notes = []
        coded = list(zip(self._cells.factors, self._cells.codes, strict=True))
        for (outer, above), (inner, below) in itertools.permutations(coded, 2):
            pairs = below.astype(np.int64) * len(outer.levels) + above
            if len(outer.levels) < len(inner.levels) == np.count_nonzero(np.bincount(pairs)):
                notes.append(
                    f"Each level of {inner.label} occurs in only one level of {outer.label}. For "
                    f"marginal means and Type III tests of {outer.label}, number the levels of "
                    f"{inner.label} afresh within each, and write {outer.name}/{inner.name}."
                )
        return notes

    def __repr__(self) -> str:
        return f"<ANOVA model {self.formula!r}; call .fit()>"


def anova(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    trials: Any = None,
    exposure: Any = None,
    missing: str = "drop",
) -> ANOVA:
    """Analyse the means of a continuous, binary or count outcome in a factorial design.

    Parameters
    ----------
    formula : str
        "y ~ A*B + x". Text, boolean and categorical columns are factors, and numbers are
        covariates; C(x) makes a factor of a number.
    data : DataFrame, dict, path, or (with factors only) a frame of another engine
    family : {"gaussian", "binomial", "poisson", "quasibinomial", "quasipoisson"}
        The quasi families estimate the dispersion, and give F tests.
    trials : str, number or array, optional
        For a binomial response that counts successes; without it the response is 0/1.
    exposure : str, number or array, optional
        For Poisson counts: the time or size that each was collected over.
    missing : {"drop", "raise"}
        Dropped rows are counted in the summary.

    Returns
    -------
    ANOVA

    Examples
    --------
    >>> import anofa
    >>> res = anofa.anova("breaks ~ wool*tension", anofa.datasets.load("warpbreaks")).fit()
    >>> res.anova_table()["F"].dropna().round(2).tolist()
    [3.77, 8.5, 4.19]
    """
    return ANOVA(formula, data, family=family, trials=trials, exposure=exposure, missing=missing)
