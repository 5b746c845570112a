"""The model of proportions: successes and trials in each cell, and correlations within groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from anofa.data.loading import load_sample, read_formula
from anofa.data.outcomes import Outcome
from anofa.data.repeated import long_subjects, wide_subjects
from anofa.data.variables import caller_scope
from anofa.design.formula import Formula
from anofa.design.lattice import Lattice
from anofa.errors import (
    FormulaError,
    OptionError,
    check_choice,
    check_flag,
)
from anofa.proportions.analysis import Analysis
from anofa.proportions.problem import from_sample, from_subjects
from anofa.proportions.results import ANOPAResults

Within = str | Sequence[str] | Mapping[str, Sequence[Any]] | None
CORRECTIONS = ("williams", "harmonic", None)


class ANOPA:
    """Analysis of proportions; the arguments are those of `anofa.anopa`.

    Attributes
    ----------
    formula : str
    levels : dict
        The levels of each factor, in order.
    within : list of str
        The within-subject factors.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        trials: Any = None,
        subject: str | None = None,
        within: Within = None,
        missing: str = "drop",
    ) -> None:
        parsed, data = read_formula(formula, data, (trials, subject))
        wide = subject is None and (within is not None or len(parsed.responses) > 1)
        _check_arguments(parsed, wide, trials, subject)
        lattice, scope = Lattice.hierarchical(parsed), caller_scope()
        restored = lattice.restored_notes(parsed)
        if wide:
            found = wide_subjects(parsed.variables, parsed.responses, within, data, scope, missing)
            lattice = _crossed(lattice, [factor.name for factor in found.factors], found.within)
            problem = from_subjects(formula, lattice, found)
        elif subject is not None:
            arguments = parsed.variables, parsed.responses[0], subject, within, data, scope, missing
            problem = from_subjects(formula, lattice, long_subjects(*arguments))
        else:
            outcome = Outcome("binomial", parsed.responses[0], trials)
            sample = load_sample(parsed.variables, outcome, data, scope, missing, crossed=True)
            problem = from_sample(formula, lattice, sample)
        self._problem = replace(problem, notes=problem.notes + restored)
        self.formula, self.levels = formula, problem.levels
        self.within = [problem.factors[axis].label for axis in problem.within]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        trials: Any = None,
        subject: str | None = None,
        within: Within = None,
        missing: str = "drop",
    ) -> ANOPA:
        """Build the model; the arguments are those of `anofa.anopa`."""
        return cls(formula, data, trials=trials, subject=subject, within=within, missing=missing)

    def fit(self, correction: str | None = "williams", weighted: bool = False) -> ANOPAResults:
        """Return the results.

        Parameters
        ----------
        correction : {"williams", "harmonic", None}
            The small-sample correction takes as its size the number of all observations
            ("williams"), or the harmonic mean of the term's cell sizes.
        weighted : bool
            Use each cell's own error variance and not their mean, as unequal groups need.

        Returns
        -------
        ANOPAResults
        """
        check_choice("correction", correction, CORRECTIONS)
        check_flag("weighted", weighted)
        return ANOPAResults(self, Analysis(self._problem, correction, bool(weighted)))

    def __repr__(self) -> str:
        return f"<ANOPA model {self.formula!r}; call .fit()>"


def anopa(
    formula: str,
    data: Any,
    *,
    trials: Any = None,
    subject: str | None = None,
    within: Within = None,
    missing: str = "drop",
) -> ANOPA:
    """Analyse proportions by the arcsine transform, in a between, within or mixed design.

    Parameters
    ----------
    formula : str
        "s ~ A*B". The response counts successes out of `trials`, or is 0/1 with one row an
        observation. In wide form, "pre + post ~ group" has one response for each measure.
    data : DataFrame, dict, path, or (without repeated measures) a frame of another engine
    trials : str, number or array, optional
        The number of trials behind each row.
    subject : str, optional
        The column that names subjects in long data. Factors that vary inside a subject are
        within-subject factors, unless `within` names them.
    within : str, list of str or dict, optional
        In wide form, the name of the factor that the responses differ by, or a dict of factor to
        levels, the last changing fastest. In long form, the within-subject factors: subject
        numbers may then restart in each group.
    missing : {"drop", "raise"}
        A subject with a missing measure is dropped whole, and counted in the summary.

    Returns
    -------
    ANOPA

    Examples
    --------
    >>> import anofa
    >>> res = anofa.anopa("s ~ task", anofa.datasets.load("incubation"), trials="n").fit()
    >>> print(res.apa("task"))
    The effect of task was significant, corrected F(3, ∞) = 3.48, p = .015, η² = .131.
    """
    return ANOPA(formula, data, trials=trials, subject=subject, within=within, missing=missing)


def _check_arguments(formula: Formula, wide: bool, trials: Any, subject: str | None) -> None:
    if not formula.responses or not (wide or formula.variables):
        raise FormulaError(f"{formula.text!r} needs a response and a factor, as in 's ~ A*B'.")
    if subject is not None and len(formula.responses) > 1:
        raise OptionError("In wide form each row is a subject: drop subject=, and give within=.")
    if trials is not None and (wide or subject is not None):
        raise OptionError(
            "Repeated measures need each subject's own 0/1 values to estimate their correlation, "
            "so trials= does not go with subject= or within=."
        )


def _crossed(between: Lattice, names: list[str], within: list[int]) -> Lattice:
    repeated = [(), *Lattice.saturated(names, within).written.values()]
    terms = [ours + theirs for theirs in repeated for ours in [(), *between.written.values()]]
    return Lattice(names, terms[1:])
