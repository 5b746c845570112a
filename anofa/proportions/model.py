"""The model of proportions: successes and trials in each cell, and correlations within groups."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anofa.data.counts import cell_sums
from anofa.data.loading import load_sample
from anofa.data.outcomes import Outcome
from anofa.data.repeated import Subjects, long_subjects, wide_subjects
from anofa.data.variables import caller_scope
from anofa.design.factors import Factor, cell_text, shape_of
from anofa.design.formula import Formula, parse
from anofa.design.lattice import Lattice
from anofa.errors import (
    DataError,
    FormulaError,
    OptionError,
    check_choice,
    check_flag,
    listing,
    warn,
)
from anofa.proportions.arcsine import from_groups, unitary_alpha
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
        parsed, scope = parse(formula), caller_scope()
        wide = subject is None and (within is not None or len(parsed.responses) > 1)
        _check_arguments(parsed, wide, trials, subject)
        self.formula = formula
        self._within: list[int] = []
        self._lattice = Lattice.hierarchical(parsed)
        restored = self._lattice.restored_notes(parsed)
        if wide:
            found = wide_subjects(parsed.variables, parsed.responses, within, data, scope, missing)
            self._lattice = _crossed(self._lattice, [f.name for f in found.factors], found.within)
            self._from_subjects(found)
        elif subject is not None:
            arguments = parsed.variables, parsed.responses[0], subject, within, data, scope, missing
            self._from_subjects(long_subjects(*arguments))
        else:
            outcome = Outcome("binomial", parsed.responses[0], trials)
            sample = load_sample(parsed.variables, outcome, data, scope, missing, crossed=True)
            self._factors, self._notes = sample.factors, sample.notes
            self._successes = cell_sums(sample, sample.response)
            self._trials = cell_sums(sample, sample.size)
            self._alpha = np.zeros(self._trials.shape)
            _check_filled(self._factors, self._trials)
        self._notes += restored
        self.levels = {factor.label: list(factor.levels) for factor in self._factors}
        self.within = [self._factors[axis].label for axis in self._within]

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
        return ANOPAResults(self, correction, bool(weighted))

    def _from_subjects(self, subjects: Subjects) -> None:
        self._factors, self._within, self._notes = subjects.factors, subjects.within, subjects.notes
        shape = shape_of(self._factors)
        between = [factor for axis, factor in enumerate(self._factors) if axis not in self._within]
        sizes = np.bincount(subjects.groups, minlength=math.prod(shape_of(between)))
        _check_filled(between, sizes.reshape(shape_of(between)))
        order = np.argsort(subjects.groups, kind="stable")
        groups = np.split(subjects.measures[order], sizes.cumsum()[:-1])
        alpha = np.array([unitary_alpha(group) if self._within else 0.0 for group in groups])

        def arranged(values: Any) -> np.ndarray:
            return from_groups(np.reshape(values, (1, len(groups), -1)), shape, self._within)[0]

        self._successes = arranged([group.sum(axis=0) for group in groups])
        self._trials = np.broadcast_to(arranged(sizes), shape).astype(float)
        self._alpha = arranged(alpha)
        least = -1 / max(subjects.measures.shape[1] - 1, 1)
        for odd, message in (
            (np.isnan(alpha), "Subjects do not vary in {}, so unitary alpha is taken as 0 there."),
            (alpha > 1 - 1e-10, "Each subject's repeated measures are identical in {}."),
            (alpha < least + 1e-10, "Every subject has the same total in {}."),
        ):
            if odd.any():
                cells = np.argwhere(odd.reshape(shape_of(between) or 1))[:, : len(between)]
                where = listing([cell_text(between, c) or "the sample" for c in cells], 4, False)
                self._notes.append(warn(message.format(where)))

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


def _check_filled(factors: Sequence[Factor], sizes: np.ndarray) -> None:
    if not sizes.all():
        empty = np.argwhere(sizes == 0)
        more = f" (and {len(empty) - 1:,} more)" * (len(empty) > 1)
        raise DataError(
            f"The cell {cell_text(factors, empty[0])}{more} is empty, and ANOPA needs observations "
            'in every cell. anofa.anova(..., family="binomial") allows for empty cells.'
        )


def _crossed(between: Lattice, names: list[str], within: list[int]) -> Lattice:
    repeated = [(), *Lattice.saturated(names, within).written.values()]
    terms = [ours + theirs for theirs in repeated for ours in [(), *between.written.values()]]
    return Lattice(names, terms[1:])
