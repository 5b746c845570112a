"""The analysis of deviance of a binomial or Poisson response."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from anofa.data.sampling.subjects import cell_numbers
from anofa.design.factors import shape_of
from anofa.design.terms import term_of
from anofa.errors import OptionError
from anofa.fitting.linalg import unit_columns
from anofa.inference.fit import Link, Observed, once_per_type
from anofa.inference.grid import (
    EACH_CELL,
    GridRequest,
    Intervals,
    within_subjects,
    within_subjects_note,
)
from anofa.inference.pvalues.distributions import clopper_pearson, poisson_rate, t_quantile
from anofa.inference.regression import Functions
from anofa.inference.tables import Columns, Table, terms_of, with_limits
from anofa.inference.verbs.doubts import Doubt
from anofa.inference.verbs.limits import Inversion
from anofa.inference.verbs.rank_tests import single_trials
from anofa.means.counts.count_model import CountModel
from anofa.means.linear.effect_sizes import Noncentralities, effect_table
from anofa.means.linear.linear_grid import LinearGrid
from anofa.means.linear.model_fit import ModelFit
from anofa.means.linear.robustness import few_events_doubts
from anofa.means.linear.sandwich import Sandwich
from anofa.means.matrix.space import Step
from anofa.messages import Text, term_name, term_names
from anofa.notes import Note

_LINKS = {"binomial": Link("logit", "odds ratio"), "poisson": Link("log", "rate ratio")}


class CountFit(ModelFit):
    title = "Analysis of deviance (analogous ANOVA)"
    model: CountModel

    def __init__(self, model: CountModel) -> None:
        super().__init__(model)
        self.link = _LINKS[model.problem.outcome.kind]

    def own_test(self) -> tuple[str, str]:
        name = "Likelihood-ratio G" + " with simulated mid-p-values" * self.reference.simulated
        if self.problem.quasi:
            name = f"F with dispersion {self.model.scale:.4g}"
        return name, f"Likelihood-ratio tests on the {self.link.name} scale."

    def method(self, typ: Any) -> tuple[str, str]:
        family = self.problem.family.replace("poisson", "Poisson").replace("quasi", "quasi-")
        return self.method_sentence(typ, f"a {family} analysis of deviance")

    def refusal(self, what: str) -> OptionError:
        advice = "use the residuals of to_glm()"
        if not self.problem.design.independent:
            advice = "set estimates() beside describe() to check the fit"
        advice = {
            "assumptions()": "see .dispersion, and the summary's notes",
            "to_ols()": "use to_glm()",
        }.get(what, advice)
        return OptionError(
            f"{what} is for Gaussian models; with {self.problem.family!r}, {advice}."
        )

    def grid(self, request: GridRequest) -> CountGrid:
        return CountGrid(self.model, request, self.model_notes)

    def test_terms(self, typ: Any) -> Table:
        table = super().test_terms(typ)
        unexplained = np.isnan(table.columns.get("design_effect", np.nan))
        blank = (table["df"] > 0) & np.isnan(table["pvalue"]) & unexplained & terms_of(table)
        if blank.any():
            reason = f": the effect has no estimate, as it rests on {self.model.boundary_text()}."
            table.notes.append(
                Note("untestable", "No test of " + term_names(table.index[blank]) + reason)
            )
        return table

    def diagnostics(self) -> list[Note]:
        model = self.model
        notes = model.convergence_notes() + model.dispersion_notes
        if not model.interior.all():
            rough = (
                "Estimates"
                if self.reference.simulated
                else "G is right, but its p-value is rough, and estimates"
            )
            finding = (
                f"The fit is on the boundary in {model.boundary_text()}. {rough} that involve "
                "them have no standard error."
            )
            if not self.problem.design.independent:
                finding += (
                    " Their tests and limits take the design effect that the other cells show."
                )
            notes.append(Note("boundary", finding))
        return notes

    @once_per_type
    def doubts(self, typ: Any) -> list[Doubt]:
        if self.problem.quasi or not self.problem.design.independent:
            return self.robustness_doubts(typ)
        # Simulation assumes the family's variance too, so it is no remedy for overdispersion.
        return [] if self.model.dispersion_notes else few_events_doubts(self.model, typ)

    def effect_sizes(self, typ: Any, level: float) -> Table:

        def sizes(found: Noncentralities) -> Columns:
            limits = np.sqrt(found.limits * self.model.scale / (self.nobs * found.df))
            return with_limits({"V": [self.model.term_tests(typ).columns["V"], *limits]})

        return effect_table(self.model, typ, level, sizes)

    def coefficients(self) -> Functions:
        found, model, functions = super().coefficients(), self.model, self._coding[1]

        def tested(rows: np.ndarray) -> tuple[Table, Inversion]:
            nothing, names = np.zeros((model.rank, 0)), (None, model.space.full)
            steps = [Step(unit_columns(own[:, None]), nothing, names) for own in functions[rows]]
            columns, notes, statistic = model.test(lambda: steps, found.index[rows])
            own = {"estimate": found.estimates.values[rows], "se": found.estimates.errors[rows]}
            table = Table("coefficient", "", found.index[rows], own | columns, notes, statistic)
            return table, model.inversion(functions[rows], table)

        return found._replace(
            by_likelihood=self.reference.simulated | np.isinf(found.estimates.values), tested=tested
        )

    def ranked(self) -> Observed:
        observed, rows = super().ranked(), self.problem.observations("rank_tests()")
        if self.problem.family != "binomial" or rows.size is None or observed.subject is not None:
            return observed
        return single_trials(rows.response, rows.size, rows.codes)

    def regression(self, verb: str) -> Any:
        if verb == "to_ols()":
            raise self.refusal(verb)
        return super().regression(verb)


class CountGrid(LinearGrid):
    model: CountModel

    @property
    def link(self) -> Link:
        return _LINKS[self.problem.outcome.kind]

    def inversion(self, weights: np.ndarray, table: Table) -> Inversion:
        if isinstance(self.model.reference, Sandwich):
            return super().inversion(weights, table)
        return self.model.inversion(self.functions(weights), table)

    def complete(self, table: Table) -> None:
        if "estimate" in table.columns:
            note = f"estimate is on the {self.link.name} scale, and ratio is its antilog"
            if len(self.axes) < 2:
                note = (
                    f"estimate is on the {self.link.name} scale, and ratio is the {self.link.ratio}"
                )
            table.notes.append(Note("columns", f"{note}."))
            table.notes += self._infinite_average_notes(table["estimate"])
        if self.by and self.slope is None:
            self._add_slice_sizes(table)

    def intervals(self, level: float, difference: bool) -> Intervals:
        model, problem, simulated = self.model, self.problem, self.model.reference.simulated
        values, errors, df = self.estimate(EACH_CELL)
        multiples = t_quantile((1 + level) / 2, df) * math.sqrt(1 + difference)
        found = np.array([values, *model.limits(self.functions(EACH_CELL), multiples)])
        repeated = [
            axis
            for axis in self.by
            if problem.design.subjects and difference and axis not in problem.design.between
        ]
        if repeated and np.isfinite(values).all():
            shape = shape_of(problem.factors[axis] for axis in self.by)
            centred = within_subjects(
                self.functions(EACH_CELL).reshape(*shape, -1), [*map(self.by.index, repeated)]
            )
            found[1:] = values + np.outer(
                [-1, 1], multiples * model.values(centred.reshape(len(values), -1))[1]
            )
        found = model.means(found)
        method, note = f"{model.reference.label}Wald intervals on the {self.link.name} scale", ""
        if simulated:
            method = f"intervals from Firth's penalised fit, on the {self.link.name} scale"
        rough = model.uses_firth(values)
        of_cells = len(self.by) == len(problem.factors) and not problem.cells.covariates
        if of_cells and simulated and model.own_means:
            self._use_exact_limits(found, rough, level, difference)
            method = "exact intervals"
        elif of_cells and (rough & np.isinf(values)).any():
            self._use_exact_limits(found, np.isinf(values) & (df > 0), level, difference)
            note = "A cell whose estimate is on the boundary has exact limits from its own data."
        elif rough.any() and not simulated:
            note = "An estimate on the boundary has its limit from Firth's penalised fit."
        notes = [Note("limits", note)] if note else []
        if repeated and np.isfinite(values).all():
            method = f"within-subject intervals on the {self.link.name} scale"
            notes.append(within_subjects_note(problem.factors[axis] for axis in repeated))
        elif repeated:
            fact = "the limits do not allow for the pairing within subjects"
            notes.append(Note("limits", f"With an estimate on the boundary, {fact}.", caveat=fact))
        notes += self._infinite_average_notes(values[~np.isnan(self.rows[:, 0, 0])])
        notes += self.missing_notes(
            found, "What depends on an empty cell, or one on the boundary, is NaN."
        )
        title = "Proportion " if model.data.binomial else "Mean "
        title += term_name(str(problem.outcome.response))
        if not model.data.binomial and problem.outcome.grouped:
            title += " per unit of exposure"
        slopes = found[0] * (1 - found[0] * model.data.binomial)  # of the inverse link
        columns = dict(
            zip(("estimate", "lower", "upper", "se"), [*found, errors * slopes], strict=True)
        )
        return Intervals(columns, title, method, notes)

    def _use_exact_limits(
        self, found: np.ndarray, chosen: np.ndarray, level: float, difference: bool
    ) -> None:
        """Replace the limits of the `chosen` cells by those of their own counts."""
        (counts, sizes, binomial), scale = self.model.data, self.model.boundary_scale
        places = cell_numbers(self.problem.cells, self.by)
        rows, exact = chosen[places], clopper_pearson if binomial else poisson_rate
        # Overdispersed counts hold the information of fewer.
        limits = exact(counts[rows] / scale, sizes[rows] / scale, level)
        centre = found[0, places[rows]]
        widened = centre + (limits - centre) * math.sqrt(1 + difference)
        found[1:, places[rows]] = np.clip(widened, 0, 1 if binomial else None)

    def _infinite_average_notes(self, values: np.ndarray) -> list[Note]:
        """Warn where one cell on the boundary may have made a whole average infinite."""
        averaged = len(self.by + self.axes) < len(self.problem.factors)
        if not averaged or self.model.interior.all() or np.isfinite(values).all():
            return []
        finding = (
            f"An average on the {self.link.name} scale is infinite if one of its cells is on the "
            "boundary, however small that cell or its weight."
        )
        advice = Text("Drop the highest interactions from the formula, or see `describe()`.")
        return [Note("boundary", finding, advice)]

    def _add_slice_sizes(self, table: Table) -> None:
        """A G test inside a slice has that slice's N, if the model lets the slices differ."""
        problem, cells = self.problem, self.problem.cells
        crossed = [problem.factors[axis].name for axis in self.by + self.axes]
        if term_of(map(problem.lattice.variables.index, crossed)) in problem.lattice.terms:
            counts = cells.size if self.model.data.binomial else cells.rows
            sizes = np.bincount(cell_numbers(cells, self.by), counts, self.slices)
            own = np.repeat(np.where(sizes > 0, sizes, np.nan), len(table.index) // self.slices)
            table.extras |= {"nobs": own, "slice_V": table["V"] * np.sqrt(sizes.sum() / own)}
