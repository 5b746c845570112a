"""The checks of a Gaussian model, and what to do about each that fails."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from anofa.data.sample import Sample
from anofa.design.lattice import Lattice
from anofa.errors import Caveat, DataError, LimitError, OptionError, listing
from anofa.inference.doubts import ALPHA
from anofa.inference.pvalues import f_pvalue
from anofa.inference.tables import labelled
from anofa.means.columns import Columns
from anofa.means.gaussian import GaussianFit

_SHAPIRO_MOST = 5000
# With this many rows for each parameter, means are near normal unless the skew is extreme.
_AMPLE = 30


def assumptions(fit: GaussianFit, center: str) -> pd.DataFrame:
    if fit.survey is not None:
        raise OptionError(
            "These checks need independent rows, and a design-based fit assumes neither equal "
            "variances nor normal residuals. summary() checks for equal slopes."
        )
    problem, residuals = fit.problem, fit.fitted_and_residuals("assumptions()")[1]
    tests, notes = check(problem.coded, residuals, center)
    for name, larger in slope_models(problem.columns, problem.cells).items():
        tests[name] = _test_larger(fit, larger)
    failed = [name for name, (*_, pvalue) in tests.items() if pvalue < ALPHA]
    if "Levene" in failed:
        remedy = "This fit allows for that." if fit.robust else "Use fit(robust=True)."
        notes.append(f"The variances differ between cells. {remedy}")
    if "Shapiro-Wilk" in failed:
        notes.append(f"The residuals are not normal. {_normality_advice(fit, residuals)}")
    if slopes := [name for name in failed if name.startswith("Equal slopes")]:
        notes.append(
            f"Rejected: {listing(slopes, quote=False)}. Add the covariate's interaction with the "
            "factors to the formula; then see slopes(), and compare the groups with at=."
        )
    names = ("statistic", "df", "df_resid", "pvalue")
    columns = dict(zip(names, np.array(list(tests.values())).T, strict=True))
    return labelled(columns, pd.Index(list(tests), name="test"), "Checks of assumptions", notes)


def slope_notes(fit: GaussianFit) -> list[str]:
    """Return the summary's notes on covariates whose slope differs between the cells."""
    try:
        models = slope_models(fit.problem.columns, fit.problem.cells, each_factor=False)
    except LimitError:
        return ["The model is too large to check that its slopes are equal."]
    notes: list[str] = []
    for name, larger in models.items():
        ratio, df, error_df, pvalue = _test_larger(fit, larger)
        if pvalue < ALPHA:
            note = (
                f"{name} is rejected, F({round(df, 1):g}, {error_df:.0f}) = {ratio:.2f}, so the "
                "group differences depend on the covariate. Add its interaction with the factors."
            )
            clause = f"the {name.removeprefix('Equal ')} differ between the groups"
            notes.append(Caveat.of(note, clause))
    return notes


def _normality_advice(fit: GaussianFit, residuals: np.ndarray) -> str:
    rows, name = fit.problem.coded, str(fit.problem.outcome.response)
    values = rows.response + rows.origin
    if np.isin(values, (0, 1)).all():
        return "The response is 0 or 1, so use family='binomial'."
    advice = "Look at plot_qq() for outliers."
    if np.mean(residuals**3) > 0.5 * residuals.std() ** 3 and values.min() >= 0:
        if values.min() > 0 and "log" not in name:
            advice += f" They are skewed, which log({name}) on the left may cure."
        elif (values == np.rint(values)).all():
            advice += " If the response is a count, use family='quasipoisson'."
    if fit.nobs >= _AMPLE * fit.rank:
        advice += " With this many rows, mild departures hardly affect the tests."
    return advice


def _test_larger(fit: GaussianFit, columns: Columns) -> list[float]:
    """Test the fit against a larger model, by its own method; NaN if that cannot be done."""
    larger = GaussianFit(replace(fit.problem, columns=columns), None, fit.robust)
    step = larger.space.between(columns.blocks(fit.problem.lattice.terms), larger.space.full)
    untested = [np.nan, step.df, larger.df_resid, np.nan]
    if np.isnan(larger.scale):
        return untested
    try:
        tested = larger.test(lambda: [step], pd.Index(["slopes"])).columns
    except (DataError, LimitError):
        return untested
    df, error_df = tested.get("df_num", tested["df"]), tested.get("df_den", [larger.df_resid])
    return [tested["F"][0], df[0], error_df[0], tested["pvalue"][0]]


def check(
    rows: Sample, residuals: np.ndarray, center: str
) -> tuple[dict[str, list[float]], list[str]]:
    """Return (statistic, df, residual df, p-value) of each test, and notes."""
    from scipy.stats import shapiro

    tests, notes = {}, []
    if rows.factors:
        tests["Levene"] = _levene(residuals, rows.cell_numbers()[0], center)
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


def _levene(residuals: np.ndarray, cells: np.ndarray, center: str) -> list[float]:
    centres = pd.Series(residuals).groupby(cells).transform(center).to_numpy()
    return equal_distances(np.abs(residuals - centres), cells)


def equal_distances(distances: np.ndarray, cells: np.ndarray) -> list[float]:
    """Return (F, df, residual df, p-value) of the one-way ANOVA of distances."""
    means = (np.bincount(cells, distances) / np.bincount(cells))[cells]
    between, within = np.sum((means - distances.mean()) ** 2), np.sum((distances - means) ** 2)
    df, error_df = cells.max(), len(cells) - cells.max() - 1
    if within <= 1e-20 * np.sum(distances**2):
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
            models[f"Equal slopes of {label}"] = Columns(
                larger, cells.factors, cells.covariates, columns.nests, centre=True
            )
    return models
