"""The fitted log-linear model, under the names that statsmodels uses."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div, ndtri, xlogy

from anofa.design.factors import Factor
from anofa.design.lattice import Lattice
from anofa.design.terms import Generators
from anofa.errors import (
    ConvergenceWarning,
    LimitError,
    OptionError,
    check_fraction,
    is_number,
    warn,
)
from anofa.fitting.loglinear import support
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.hypotheses import Tests
from anofa.frequencies.parameters import Coefficients
from anofa.inference.tables import cell_index, chi2_pvalue

if TYPE_CHECKING:
    from anofa.frequencies.model import ANOFA

_MAX_GLM_ENTRIES = 100_000_000


class FittedModel:
    """The part of `ANOFAResults` that describes the formula's own model."""

    _factors: list[Factor]
    _lattice: Lattice
    _formula: str

    def __init__(self, model: ANOFA, correction: str | None, tol: float, maxiter: int) -> None:
        self.model = model
        self._correction = correction
        self._factors, self._lattice, self._formula = model._factors, model._lattice, model.formula
        margins = model._margins
        self._table = LogLinear(model.counts[None], margins.shares, model._allowed, tol, maxiter)
        self._tests = Tests(self._lattice, model.counts.shape, margins.observed, model.family)

    @property
    def nobs(self) -> float:
        """The total count."""
        return float(self._table.nobs[0])

    @cached_property
    def deviance(self) -> float:
        """G of the model against the saturated one."""
        value = self._table.g(self._generators, (self._table.everything,))[0]
        self._convergence_notes()
        return float(value) if self.df_resid else 0.0

    @cached_property
    def pearson_chi2(self) -> float:
        """Pearson's statistic of the model against the saturated one."""
        return float((pearson_residuals(self.model.counts, self._fit) ** 2).sum())

    @cached_property
    def df_resid(self) -> int:
        """Residual degrees of freedom, counted on the cells that the fit keeps positive."""
        return int(self._tests.between(self._lattice.terms, None).df(self._table)[0])

    @cached_property
    def df_model(self) -> int:
        """The number of parameters besides the intercept, as the Poisson GLM counts them."""
        if self.model._allowed is None:
            return self._coefficients.size - 1
        return support.rank(self.model._allowed, self._generators) - 1

    @cached_property
    def llf(self) -> float:
        """The Poisson log-likelihood."""
        counts = self.model.counts
        return float(
            (xlogy(counts, counts) - counts - gammaln(counts + 1)).sum() - self.deviance / 2
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion, equal to the Poisson GLM's."""
        return -2 * self.llf + 2 * (self.df_model + 1)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the total count as the sample size."""
        return -2 * self.llf + math.log(self.nobs) * (self.df_model + 1)

    @property
    def converged(self) -> bool:
        """Whether the model, and every other fit made so far, reached the tolerance."""
        self.deviance  # noqa: B018
        return self._table.converged

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted count of every cell."""
        return self._by_cell(self._fit, "fitted")

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals; 0 where the fit is 0."""
        return self._by_cell(pearson_residuals(self.model.counts, self._fit), "resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """Deviance residuals."""
        counts = self.model.counts
        size = np.sqrt(2 * np.maximum(kl_div(counts, self._fit), 0))
        return self._by_cell(np.sign(counts - self._fit) * size, "resid_deviance")

    @property
    def params(self) -> pd.Series:
        """Coefficients in the formula's coding; NaN for those that cannot be estimated."""
        return self._estimates["params"].copy()

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params`."""
        return self._estimates["bse"].copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals for `params`.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            The lower limit in column 0 and the upper in column 1, as in statsmodels.
        """
        check_fraction("alpha", alpha)
        arm = -ndtri(alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - arm, 1: self.params + arm})

    def cressie_read(self, lambda_: float = 2 / 3) -> pd.Series:
        """Test the fit by the power-divergence statistic of Cressie and Read.

        Parameters
        ----------
        lambda_ : float
            1 gives Pearson's statistic, and 0 gives G.

        Returns
        -------
        Series
            `statistic`, `df` and `pvalue`.
        """
        if not is_number(lambda_) or not math.isfinite(lambda_):
            raise OptionError(f"lambda_ must be a finite number, not {lambda_!r}.")
        counts, fit = self.model.counts[self._fit > 0], self._fit[self._fit > 0]
        if lambda_ <= -1 and not counts.all():
            raise OptionError("With an empty cell the statistic is infinite; use lambda_ > -1.")
        if lambda_ in (0, -1):
            statistic = 2 * (kl_div(fit, counts) if lambda_ else kl_div(counts, fit)).sum()
        else:
            seen = counts > 0
            growth = np.expm1(lambda_ * np.log(counts[seen] / fit[seen]))
            statistic = 2 * (counts[seen] @ growth) / (lambda_ * (lambda_ + 1))
        pvalue = chi2_pvalue(statistic, self.df_resid)
        return pd.Series(
            [max(statistic, 0), self.df_resid, float(pvalue)], ["statistic", "df", "pvalue"]
        )

    def to_glm(self) -> Any:
        """Fit the same model as a statsmodels Poisson GLM, one row a cell.

        Structural zeros are left out, and prescribed margins are its offset. With sampling zeros
        the GLM has the same deviance, but does not reduce its degrees of freedom.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
        """
        from statsmodels.genmod.families import Poisson
        from statsmodels.genmod.generalized_linear_model import GLM
        from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

        offset = self._table.offset().ravel()
        cells = np.flatnonzero(offset)
        if len(cells) * self._coefficients.size > _MAX_GLM_ENTRIES:
            raise LimitError(
                f"A GLM of {len(cells):,} cells and {self._coefficients.size:,} coefficients needs "
                f"more than {_MAX_GLM_ENTRIES:,} entries. Use fittedvalues, params and deviance."
            )
        index = cell_index(self._factors)[cells]
        design = self._coefficients.rows(cells).toarray()
        with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
            # statsmodels takes the exact fit of a saturated model for separation.
            warnings.simplefilter("ignore", PerfectSeparationWarning)
            return GLM(
                pd.Series(self.model.counts.flat[cells], index, name="count"),
                pd.DataFrame(design, index, self._coefficients.names()),
                family=Poisson(),
                offset=None if (offset[cells] == 1).all() else np.log(offset[cells]),
            ).fit(tol=1e-10)

    @cached_property
    def _generators(self) -> Generators:
        return self._lattice.generators(self._lattice.terms)

    @cached_property
    def _fit(self) -> np.ndarray:
        return self._fit_of(self._generators)

    def _fit_of(self, model: Generators) -> np.ndarray:
        fit = self._table.fitted(model)[..., 0]
        self._convergence_notes()
        return fit

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._factors, self._lattice)

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        values, errors = self._coefficients.estimate(self._fit, self._table.offset()[..., 0])
        return pd.DataFrame({"params": values, "bse": errors}, self._coefficients.names())

    def _by_cell(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.flatten(), cell_index(self._factors), name=name)

    def _convergence_notes(self) -> list[str]:
        if self._table.converged:
            return []
        message = (
            f"A fit did not converge within maxiter={self._table.maxiter}, so the numbers may be "
            "wrong. Raise maxiter."
        )
        return [warn(message, ConvergenceWarning)]


def pearson_residuals(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return (counts - fitted) / np.sqrt(np.where(fitted > 0, fitted, 1))
