"""Levene's and Shapiro and Wilk's tests, and the models that let slopes differ."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from anofa.data.sample import Sample
from anofa.design.lattice import Lattice
from anofa.inference.pvalues import f_pvalue
from anofa.means.columns import Columns

_SHAPIRO_MOST = 5000


def check(
    rows: Sample, residuals: np.ndarray, center: str
) -> tuple[dict[str, list[float]], list[str]]:
    """Return (statistic, df, residual df, p-value) of each test, and notes."""
    from scipy.stats import shapiro

    tests, notes = {}, []
    if rows.factors:
        tests["Levene"] = _levene(residuals, *rows.cell_numbers(), center)
        notes.append(f"Levene's test is on the residuals, about the {center} of each cell.")
        if np.isnan(tests["Levene"][0]):
            notes.append("Levene's test needs a cell of three or more observations that vary.")
    statistic = pvalue = np.nan
    if len(residuals) > 2 and residuals.std():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*N > 5000")
            statistic, pvalue = shapiro(residuals / residuals.std())
    tests["Shapiro-Wilk"] = [statistic, np.nan, np.nan, pvalue]
    if len(residuals) > _SHAPIRO_MOST:
        notes.append("Shapiro-Wilk's p-value is unreliable above 5,000 rows; look at plot_qq().")
    return tests, notes


def _levene(residuals: np.ndarray, cells: np.ndarray, count: int, center: str) -> list[float]:
    centres = pd.Series(residuals).groupby(cells).transform(center).to_numpy()
    distances = np.abs(residuals - centres)
    means = (np.bincount(cells, distances) / np.bincount(cells))[cells]
    between, within = np.sum((means - distances.mean()) ** 2), np.sum((distances - means) ** 2)
    df, error_df = count - 1, len(cells) - count
    if within <= 1e-20 * np.sum(residuals**2):
        return [np.nan, df, error_df, np.nan]
    ratio = between / df / (within / error_df)
    return [ratio, df, error_df, float(f_pvalue(ratio, np.array(df), error_df))]


def slope_models(columns: Columns, cells: Sample, each_factor: bool = True) -> dict[str, Columns]:
    """Cross each covariate with all the terms of factors, and with each factor alone."""
    lattice = columns.lattice
    groups = {t: axes for t, axes in lattice.written.items() if not t & ~columns.categorical}
    models = {}
    for name in cells.covariates:
        place = lattice.variables.index(name)
        new = {
            t: (place, *axes) for t, axes in groups.items() if t | 1 << place not in columns.spans
        }
        choices = {name: list(new.values())} if new else {}
        if each_factor and len(new) > 1:
            choices |= {f"{name}:{lattice.name(t)}": [new[t]] for t in new if t.bit_count() == 1}
        for label, added in choices.items():
            larger = Lattice(lattice.variables, [*lattice.written.values(), *added])
            models[f"Equal slopes of {label}"] = Columns(larger, cells.factors, cells.covariates)
    return models
