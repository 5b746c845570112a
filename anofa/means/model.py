"""The model of means: a response, factors and covariates."""

from __future__ import annotations

from typing import Any

from anofa.data.loading import load_sample, read_formula
from anofa.data.outcomes import Outcome
from anofa.data.variables import caller_scope
from anofa.errors import FormulaError, OptionError, check_choice, check_positive
from anofa.means.gaussian import GaussianFit
from anofa.means.generalized import GeneralizedFit
from anofa.means.problem import pose
from anofa.means.results import ANOVAResults

FAMILIES = ("gaussian", "binomial", "poisson", "quasibinomial", "quasipoisson")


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
        kind = family.removeprefix("quasi")
        for name, value, needs in (
            ("trials", trials, "binomial"),
            ("exposure", exposure, "poisson"),
        ):
            if value is not None and kind != needs:
                raise OptionError(f"{name}= is for family={needs!r}, and the family is {family!r}.")
        parsed, data = read_formula(formula, data, (trials, exposure))
        if len(parsed.responses) != 1:
            raise FormulaError(
                f"{formula!r} needs one response on the left, as in 'y ~ A*B'. For successes and "
                "failures, give the successes there and their total as trials=."
            )
        outcome = Outcome(kind, parsed.responses[0], exposure if trials is None else trials)
        rows = load_sample(parsed.variables, outcome, data, caller_scope(), missing, False)
        self._problem = pose(parsed, family, outcome, rows)
        self.formula, self.family, self.levels = formula, family, self._problem.levels
        self.covariates = list(self._problem.cells.covariates)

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
        kind = self._problem.outcome.kind
        if kind == "gaussian":
            return ANOVAResults(self, GaussianFit(self._problem, scale))
        if scale is not None:
            raise OptionError(f"scale= is for Gaussian models; use family='quasi{kind}'.")
        return ANOVAResults(self, GeneralizedFit(self._problem))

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
