"""From a family's tables to its figures. matplotlib loads only when one is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anofa.design.factors import Names
from anofa.errors import OptionError, check_choice
from anofa.inference.power import Plan, power_table, sample_size_table
from anofa.inference.problem import Problem


def draw_estimates(table: pd.DataFrame, ax: Any, kind: str, scale: str) -> Any:
    from anofa.reporting.plots.interaction import interaction_plot

    ylabel = table.attrs["title"]
    if scale == "arcsine":
        ylabel += " (arcsine scale)"
    return interaction_plot(table, ax, kind, ylabel, table.attrs["intervals"], scale)


def draw_lattice(problem: Problem, table: pd.DataFrame, alpha: float, ax: Any) -> Any:
    lattice = problem.lattice
    if not lattice.terms:
        raise OptionError("This model has no terms to draw; add some to the formula.")
    from anofa.reporting.plots.lattice import Node, lattice_plot

    column = next(name for name in ("F", "G", "chi2") if name in table)
    shown = table[[column, "pvalue"]].reindex([lattice.name(term) for term in lattice.terms])
    labels = {factor.name: factor.label for factor in problem.factors}
    names = [labels.get(name, name) for name in lattice.variables]
    nodes = [
        Node([names[axis] for axis in axes], *values)
        for axes, values in zip(lattice.written.values(), shown.to_numpy(), strict=True)
    ]
    return lattice_plot(nodes, column.replace("chi2", "χ²"), table.attrs["title"], alpha, ax)


def draw_power(
    plan: Plan, nobs: ArrayLike | None, terms: Names | None, alpha: float, ax: Any
) -> Any:
    chosen = list(plan.terms if terms is None else [terms] if isinstance(terms, str) else terms)
    for term in chosen:
        check_choice("terms", term, plan.terms)
    if nobs is None:
        needed = sample_size_table(plan, max(0.8, (1 + alpha) / 2), alpha)["nobs"][chosen]
        finite = needed[np.isfinite(needed)]
        top = max(2 * finite.median() if len(finite) else 1000, plan.least + 20)
        nobs = np.linspace(plan.least + max(1, top / 200), top, 80)
    sizes = np.ravel(nobs)
    power = power_table(plan, sizes, alpha)["power"].to_numpy().reshape(len(sizes), -1)
    from anofa.reporting.plots.curves import power_plot

    curves = {term: power[:, plan.terms.get_loc(term)] for term in chosen}
    return power_plot(sizes, curves, 0.8, f"Term (α = {alpha:g})", ax)
