"""A repeated-measures model, fitted: its strata, and the hypothesis behind each term."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anofa.design.coding import term_rows
from anofa.design.comparisons import Typ
from anofa.design.factors import cell_text, shape_of
from anofa.design.terms import Term, renumber
from anofa.errors import DataError, counted, listing
from anofa.fitting.linalg import NEGLIGIBLE
from anofa.means.repeated.design import Design
from anofa.means.repeated.hypotheses import crossed
from anofa.means.repeated.measures import Measures
from anofa.means.repeated.problem import RepeatedProblem
from anofa.notes import warn


class TermTest(NamedTuple):
    """A term is some orthonormal rows `between` subjects, applied to every column of a stratum."""

    stratum: Measures
    between: np.ndarray
    nominal_df: int

    @property
    def df(self) -> int:
        return len(self.between) * self.stratum.width

    @property
    def sum_sq(self) -> float:
        total = float(np.sum((self.between @ self.stratum.coordinates) ** 2))
        rounding = self.stratum.subjects * self.stratum.width * self.stratum.noise**2
        return 0.0 if total <= rounding and not self.stratum.error_sum_sq else total

    @property
    def weights(self) -> np.ndarray:
        return crossed(self.between, self.stratum.width)


class RepeatedFit:
    """`whole` is the fit of the measures, and `strata` that of each stratum's `contrasts`."""

    def __init__(self, problem: RepeatedProblem, robust: bool) -> None:
        self.problem, self.robust = problem, robust
        self.design = Design(problem.between)
        self.origin = float(problem.measures.mean())
        groups, _ = problem.between.coded.cell_numbers()
        self.whole = Measures.fit(self.design.basis, problem.measures, self.origin, groups)
        if not self.whole.error_df:
            raise DataError.of(
                "There are no degrees of freedom for error: {count}, and as many between-subject "
                "parameters. Fit fewer between-subject terms, or check that `subject=` names the "
                "people.",
                count=counted(len(groups), "subject"),
            )
        shape = shape_of(problem.factors[axis] for axis in problem.within)
        self.contrasts = {
            term: term_rows(renumber(term, problem.within_places), range(len(shape)), shape).T
            for term in problem.strata
        }
        self.strata = {term: self.whole.combined(own) for term, own in self.contrasts.items()}
        self.notes = self._no_error_notes()
        self._tests: dict[Typ, list[TermTest]] = {}
        if robust and (obstacle := self.robust_obstacle()):
            raise DataError.of(
                "`robust=True` takes each group's variances from its own subjects, and "
                "{obstacle}. Merge that group with another or leave it out, or fit without "
                "`robust=True`.",
                obstacle=obstacle,
            )

    def tests(self, typ: Typ) -> list[TermTest]:
        if typ not in self._tests:
            problem = self.problem
            parts = {t: self.design.term(t, typ) for t in (0, *problem.between.lattice.terms)}
            self._tests[typ] = []
            for term in problem.lattice.terms:
                stratum = self.strata[problem.stratum(term)]
                rows, nominal = parts[term & ~problem.stratum(term)]
                self._tests[typ].append(TermTest(stratum, rows, nominal * stratum.width))
        return self._tests[typ]

    def robust_obstacle(self) -> str:
        """Say which group cannot estimate its own variances; nothing if all can."""
        whole = self.whole
        if (alone := whole.freedom < NEGLIGIBLE).any():
            subject = int(alone.argmax())
            if len(whole.members[whole.groups[subject]]) == 1:
                return f"{self._group_of(subject)} has only one"
            return f"the model fits a subject of {self._group_of(subject)} exactly"
        for members in whole.members:
            if np.abs(whole.residuals[members]).max() <= whole.noise:
                return f"those of {self._group_of(members[0])} do not vary"
        return ""

    def _group_of(self, subject: int) -> str:
        rows = self.problem.between.coded
        return cell_text(rows.factors, [codes[subject] for codes in rows.codes]) or "the sample"

    def _no_error_notes(self) -> list[str]:
        exact: list[Term] = [term for term, own in self.strata.items() if not own.error_sum_sq]
        notes = []
        if 0 in exact:
            notes.append(
                "Subjects of a group all have the same mean, so between-subject terms have no "
                "error to be tested against."
            )
        if names := listing(map(self.problem.lattice.name, filter(None, exact)), quote=False):
            notes.append(
                f"Subjects of a group all change alike over {names}, so those terms and their "
                "interactions with groups have no error to be tested against."
            )
        return [warn(note) for note in notes]
