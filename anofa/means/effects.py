"""Effect sizes with their limits.

A term's statistic, over its error, is noncentral chi-square or F. The limits of that noncentrality
give those of every effect size. With a sampling design or unequal variances, the statistic is taken
as a multiple of such a variable with fewer df, as in Rao and Scott's test.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import nctdtrinc, stdtr

from anofa.design.comparisons import DESCRIPTIONS, Typ
from anofa.errors import OptionError
from anofa.inference.noncentrality import noncentrality_limits
from anofa.inference.tables import labelled
from anofa.means import notes
from anofa.means.fit import Fit
from anofa.means.generalized import GeneralizedFit
from anofa.means.sandwich import Sandwich
from anofa.means.space import Step

# Beyond either, scipy's noncentral t is slow or unsure, and the normal limits are close to it.
_MOST_EXACT_DF, _LARGEST_EXACT_T = 10_000, 30


def effect_sizes(fit: Fit, typ: Typ, level: float) -> pd.DataFrame:
    if fit.simulated:
        raise OptionError.of(
            "The limits of V rest on large samples, so they cannot follow `robust=True`. Use "
            "`fit()` without it; or `posthoc()` here, whose ratios have limits that hold with few "
            "events."
        )
    tested = fit.term_tests(typ).columns
    drop, df = tested[fit.statistic], np.where(np.isnan(tested["pvalue"]), np.nan, tested["df"])
    said = [f"Limits are two-sided {100 * level:g}% intervals, from the noncentral distribution."]
    statistic, error_df = drop / fit.scale, tested.get("df_den", fit.error_df)
    unit, df_num = tested.get("design_effect", np.ones(len(df))), tested.get("df_num", df)
    if isinstance(fit.reference, Sandwich):
        unit, df_num = np.reshape(
            [_inflation(fit, step) for step in fit.term_steps(typ)], (-1, 2)
        ).T
    multiple = unit * df / df_num
    limits = multiple * noncentrality_limits(statistic / multiple, df_num, level, error_df)
    if "df_den" in tested:
        said.append("They allow for this fit's own variances and df, and are approximate.")
    if isinstance(fit, GeneralizedFit):
        lower, upper = np.sqrt(limits * fit.scale / (fit.nobs * df))
        columns = {"V": tested["V"], "V_lower": lower, "V_upper": upper}
        said += notes.count_notes(fit)
    else:
        df_resid = fit.df_resid if np.isfinite(fit.error_df) else fit.nobs - df - 1
        columns = variance_shares(statistic, df, df_resid, fit.nobs, limits, unit)
    title = f"Effect sizes, {DESCRIPTIONS[typ]}"
    table = labelled(columns, fit.problem.terms, title, said)
    table.attrs["level"] = level
    return table


def _inflation(fit: Fit, step: Step) -> tuple[float, float]:
    """Return the design effect and the df that unequal variances give a term's statistic."""
    if not step.df:
        return np.nan, np.nan
    usual = fit.scale * (fit.root @ fit.root.T)
    own = step.contrasts(usual)
    effects = np.linalg.solve(own.T @ usual @ own, own.T @ fit.covariance @ own)
    return np.trace(effects) / step.df, np.trace(effects) ** 2 / np.trace(effects @ effects)


def variance_shares(
    statistic: np.ndarray,
    df: np.ndarray,
    error_df: Any,
    nobs: Any,
    limits: np.ndarray,
    unit: Any = 1,
) -> dict[str, np.ndarray]:
    """`statistic` is df times F, `limits` those of its noncentrality, and `unit` F's null mean.

    Partial eta squared has Smithson's limits, and partial omega squared Steiger's. They differ only
    in whether the other terms' df count as observations.
    """
    own_size, excess = df + error_df + 1, statistic - df * unit
    sizes = {
        "partial_eta2": (statistic / (statistic + error_df), limits / (limits + own_size)),
        "partial_omega2": (excess / (excess + nobs), limits / (limits + nobs)),
        "cohen_f": (np.sqrt(statistic / error_df), np.sqrt(limits / own_size)),
    }
    columns: dict[str, np.ndarray] = {}
    for name, (estimate, (lower, upper)) in sizes.items():
        columns |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    return columns


def cohen_d_columns(
    table: pd.DataFrame, sd: Any, df: Any, pooled: bool = False
) -> dict[str, np.ndarray]:
    """Divide pairs by an SD that has `df`, with limits as wide in coverage as the pairs' own.

    If `se` is a multiple of that `pooled` SD, t is noncentral and the limits are exact. Otherwise
    they add the SD's error to that of the difference.
    """
    estimate, error = (table[name].to_numpy() / sd for name in ("estimate", "se"))
    error = np.where(error > 0, error, np.nan)
    multiple = (table["upper"] - table["estimate"]).to_numpy() / (error * sd)
    arm = multiple * np.sqrt(error**2 + estimate**2 / (2 * df))
    limits = np.array([estimate - arm, estimate + arm])
    if pooled and df < _MOST_EXACT_DF:
        rows = np.abs(estimate / error) < _LARGEST_EXACT_T
        tail, t = stdtr(df, -multiple[rows]), (estimate / error)[rows]
        exact = nctdtrinc(df, [1 - tail, tail], t) * error[rows]
        limits[:, rows] = np.where(np.isfinite(exact), exact, limits[:, rows])
    return {"cohen_d": estimate, "cohen_d_lower": limits[0], "cohen_d_upper": limits[1]}
