"""Effect sizes with their limits.

A term's statistic, over its error, is noncentral chi-square or F. The limits of that noncentrality
give those of every effect size. Where the test has its own F, from the design or from unequal
variances, they are the limits of that F's noncentrality, rescaled to the statistic.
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

# Beyond either, scipy's noncentral t is slow or unsure, and the normal limits are close to it.
_MOST_EXACT_DF, _LARGEST_EXACT_T = 10_000, 30


def effect_sizes(fit: Fit, typ: Typ, level: float) -> pd.DataFrame:
    if fit.simulated:
        raise OptionError(
            "The limits of V rest on large samples, so they cannot follow robust=True. Use fit() "
            "without it; or posthoc() here, whose ratios have limits that hold with few events."
        )
    tested = fit.term_tests(typ).columns
    drop, df = tested[fit.statistic], np.where(np.isnan(tested["pvalue"]), np.nan, tested["df"])
    said = [f"Limits are two-sided {100 * level:g}% intervals, from the noncentral distribution."]
    statistic, error_df = drop / fit.scale, tested.get("df_den", fit.error_df)
    unit = tested.get("design_effect", np.ones(len(df)))
    if "df_den" in tested:
        df_num = tested.get("df_num", df)
        own = tested["F"] * df_num
        rescaled = np.divide(statistic, own, out=np.ones(len(df)), where=own > 1e-12)
        limits = noncentrality_limits(own, df_num, level, error_df) * rescaled
        unit = rescaled * df_num / df
        said.append("They use the F and the df of this fit's own tests, and are approximate.")
    else:
        limits = noncentrality_limits(statistic, df, level, error_df)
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
