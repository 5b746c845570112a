"""Eliminate terms backwards."""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd

from anofa.inference.regression import Regression
from anofa.inference.tables import Table, stacked
from anofa.notes import Note
from anofa.progress import progress

_CAVEAT = "Tests in a model that was chosen on the same data have p-values that are too small."


def penalty(criterion: str, nobs: float) -> float:
    """Return what each parameter adds to a criterion."""
    return 2 if criterion == "aic" else math.log(nobs)


def select(start: Regression, criterion: str, alpha: float) -> tuple[Regression, Table]:
    """Return the model that is left, and a row for each step."""
    if criterion != "p":
        start.require_likelihood()
    fit, removals, notes = start, start.removals(criterion), [Note("selection", _CAVEAT)]
    chosen, first = Note("selection", f"Chosen by backward elimination. {_CAVEAT}"), removals.tests
    rows = [{"dropped": ""} | dict.fromkeys(first.columns, math.nan) | start.measures()]
    for _ in progress(itertools.count(), "Terms dropped"):
        terms, (tested, own, _), loss, saved = removals
        if criterion == "p":
            merits = np.where(tested["df"] > 0, tested["pvalue"], 2) - alpha  # no df: it goes first
        else:
            merits = penalty(criterion, start.nobs) * saved - loss
        if not (merits >= 0).any():
            break
        best = int(np.nanargmax(merits))
        row = {"dropped": fit.problem.lattice.name(terms[best])} | {
            name: values[best] for name, values in tested.items()
        }
        fit, notes = fit.without(terms[best], chosen), [*notes, *own]
        rows.append(row | fit.measures())
        removals = fit.removals(criterion)
    columns = {
        name: own if own.dtype.kind == "U" else own.astype(float)
        for name, own in stacked(rows).items()
    }
    index, title = pd.RangeIndex(len(rows), name="step"), f"Backward elimination by {criterion}"
    return fit, Table("step", title, index, columns, notes, first.statistic)
