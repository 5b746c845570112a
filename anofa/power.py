"""Power and sample size from an effect size.

For every term of a factorial design, use ``results.power`` and ``results.sample_size``.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anofa.errors import OptionError, check_fraction
from anofa.planning.effects import (
    f2_frequencies,
    f2_proportions,
    sufficient_nobs,
    v_binary,
    v_count,
)
from anofa.planning.equations import checked_array, solve_power, solve_power_v

__all__ = [
    "calculator",
    "f2_frequencies",
    "f2_proportions",
    "plot_curves",
    "solve_power",
    "solve_power_v",
    "sufficient_nobs",
    "v_binary",
    "v_count",
]


def plot_curves(
    *,
    f2: ArrayLike | None = None,
    df: float | None = None,
    v: ArrayLike | None = None,
    k_groups: float | None = None,
    nobs: ArrayLike | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw power against the total sample size, one curve for each effect size.

    Parameters
    ----------
    f2, df
        As for `solve_power`; `f2` may be a list.
    v, k_groups
        Or as for `solve_power_v`; `v` may be a list.
    nobs : array, optional
        By default, up to where the smallest effect has a power of 0.95.
    alpha : float
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    given = [value is not None for value in (f2, df, v, k_groups)]
    if given not in ([True, True, False, False], [False, False, True, True]):
        raise OptionError("Give either f2 and df, or v and k_groups.")
    check_fraction("alpha", alpha)
    solve, name, design = (solve_power, "f2", df) if v is None else (solve_power_v, "v", k_groups)
    effects = checked_array(name, f2 if v is None else v).ravel()
    if nobs is None:
        top = solve(effects.min(), design, None, alpha, max(0.95, (1 + alpha) / 2))
        nobs = np.linspace(top / 200, top, 100)
    sizes = checked_array("nobs", nobs).ravel()
    from anofa.reporting.plots.curves import power_plot

    curves = {f"{effect:.4g}": solve(effect, design, sizes, alpha) for effect in effects}
    return power_plot(sizes, curves, 0.8, f"{'f²' if v is None else 'V'} (α = {alpha:g})", ax)


def calculator() -> Any:
    """Show a form for notebooks: fill in all fields but one, and get the last and the curve.

    It needs ipywidgets, which the extra ``anofa[widgets]`` installs.

    Returns
    -------
    ipywidgets.Widget
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError:
        raise OptionError(
            "The calculator needs ipywidgets: run `pip install ipywidgets`, or install "
            "anofa[widgets]."
        ) from None
    from anofa.planning.calculator import Calculator

    return Calculator()
