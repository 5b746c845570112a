"""Compare fits of one table, and eliminate terms backwards."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from anofa.design.terms import Term, renumber
from anofa.errors import OptionError, listing
from anofa.fitting.loglinear import support
from anofa.frequencies.hypotheses import PearsonPart
from anofa.frequencies.omnibus import run
from anofa.inference.results import check_nested
from anofa.inference.tables import chi2_pvalue, labelled
from anofa.progress import progress

if TYPE_CHECKING:
    from anofa.frequencies.results import ANOFAResults


class Selection(NamedTuple):
    """What `ANOFAResults.select` returns.

    Attributes
    ----------
    results : ANOFAResults
        The model that is left, fitted to the same table.
    path : DataFrame
        One row a step: the term dropped, its test, and the model that remained.
    """

    results: ANOFAResults
    path: pd.DataFrame


def select(results: ANOFAResults, criterion: str, alpha: float) -> Selection:
    table, lattice, fixed = results._table, results._lattice, results._tests.fixed
    penalty = 2 if criterion == "aic" else math.log(results.nobs)
    current, test = results, (math.nan,) * 3
    steps, dropped = [], [""]
    for _ in progress(itertools.count(), "Terms dropped"):
        steps.append((current, test))
        candidates = []
        for term in [t for t in current._generators if t and t not in fixed]:
            nested = current._tests.test(term, 3)  # both are hierarchical, for a highest term
            g, df, factor = (
                value[0] for value in run(nested, table, results._correction, table.nobs)
            )
            pvalue = float(chi2_pvalue(g / factor, df))
            if criterion == "p":
                merit = (pvalue if df else 2) - alpha
            else:
                merit = penalty * _parameters_lost(current, term, nested.nominal) - g
            candidates.append((merit, term, (g, df, pvalue)))
        merit, term, test = max(candidates, default=(-1, 0, test))
        if merit < 0:
            break
        dropped.append(lattice.name(term))
        current = current._refit([t for t in current._lattice.terms if t != term])
    names = ("deviance", "df_resid", "aic", "bic")
    columns = dict(zip(("G", "df", "pvalue"), np.array([t for _, t in steps]).T, strict=True))
    columns |= {name: np.array([getattr(fit, name) for fit, _ in steps]) for name in names}
    note = "Tests in a model that was chosen on the same data have p-values that are too small."
    index = pd.RangeIndex(len(steps), name="step")
    path = labelled(columns, index, f"Backward elimination by {criterion}", [note])
    path.insert(0, "dropped", dropped)
    path["model"] = [fit._describe(fit._lattice.terms) for fit, _ in steps]
    if current is not results:
        gone = [
            lattice.name(t)
            for t in lattice.terms
            if t.bit_count() == 1 and lattice.name(t) in dropped
        ]
        note += f" The table still has {listing(gone, quote=False)}, with no effect." * bool(gone)
        current.model._notes = [*results.model._notes, f"Chosen by backward elimination. {note}"]
    return Selection(current, path)


def _parameters_lost(results: ANOFAResults, term: Term, nominal: int) -> int:
    if results.model._allowed is None:
        return nominal
    rest = results._lattice.generators(t for t in results._lattice.terms if t != term)
    return results.df_model + 1 - support.rank(results.model._allowed, rest)


def compare_fits(fits: Sequence[ANOFAResults]) -> pd.DataFrame:
    fits = sorted(fits, key=lambda fit: len(fit._lattice.terms))
    largest = fits[-1]
    terms = [_terms_in(largest, fit) for fit in fits]
    formulas = [fit._formula for fit in fits]
    check_nested(formulas, list(map(set, terms)))
    table, tests = largest._table, largest._tests
    pearson = largest.model.family == "pearson"
    if pearson:
        rest = [
            PearsonPart(0, tests.between(t, None).nominal, tests.observed, set(t) - {*tests.fixed})  # type: ignore[arg-type]
            for t in terms
        ]
        outcomes = [run(part, table, None, table.nobs) for part in rest]
        misfit, df_resid = (np.ravel([outcome[i] for outcome in outcomes]) for i in (0, 1))
        columns = {"df_resid": df_resid, "chi2_resid": misfit}
        statistic, df = -np.diff(misfit), -np.diff(df_resid)
    else:
        columns = {
            name: np.array([getattr(fit, name) for fit in fits])
            for name in ("df_resid", "deviance", "aic", "bic")
        }
        steps = [
            run(tests.between(*pair), table, None, table.nobs) for pair in itertools.pairwise(terms)
        ]
        statistic, df = (np.ravel([step[i] for step in steps]) for i in (0, 1))
    tested = {"chi2" if pearson else "G": statistic, "df": df, "pvalue": chi2_pvalue(statistic, df)}
    columns |= {name: np.r_[np.nan, values] for name, values in tested.items()}
    notes = ["Each row is tested against the one above, with no small-sample correction."]
    index = pd.Index(formulas, name="model")
    return labelled(columns, index, "Nested models", notes + largest._convergence_notes())


def _terms_in(target: ANOFAResults, fit: ANOFAResults) -> list[Term]:
    """Check that two fits are of one table, and express the second's terms on the first's axes."""
    ours, theirs = target.model, fit.model
    if ours.family != theirs.family:
        raise OptionError("compare() needs fits of one family: all G or all Pearson.")
    labels = list(theirs.levels)
    if set(labels) != set(ours.levels):
        raise OptionError(
            f"{theirs.formula!r} and {ours.formula!r} have different factors, so they describe "
            "different tables. Name every factor in both, at least as a main effect."
        )
    order = [labels.index(label) for label in ours.levels]

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        return bool(
            np.allclose(first, second.reshape(theirs.counts.shape).transpose(order), 1e-12, 0)
        )

    if ours.levels != theirs.levels or not same(ours.counts, theirs.counts):
        raise OptionError("compare() needs fits of the same data, with the same order of levels.")
    observed = sorted(order.index(axis) for axis in theirs._margins.observed)
    if observed != ours._margins.observed or not same(
        target._table.offset()[..., 0], fit._table.offset()
    ):
        raise OptionError("compare() needs fits with the same margins and structural_zeros.")
    return [renumber(term, order) for term in fit._lattice.terms]
